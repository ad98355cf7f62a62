"""The month's bill under a tariff: all of it but the price of each slot's energy.

    bill = share · (monthly fee + Σⱼ priceⱼ · peakⱼ)

The share is the part of the month that the episode covers, and peak j is the highest mean import over a demand
interval in the hours of charge j. Each slot pays what it adds to the bill, so the rewards add up to it.

Two lists, or arrays, of floats hold what this needs. A *meter* is the running month's state. A slot's *terms* are
what the clock decides, and a *calendar* has a row of them for each slot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twoscale_env.model.costs import Values
from twoscale_env.model.plant import Plant

# A slot's terms: whether a demand interval ends with it; the slots left of its month, itself included; the slots in
# that month and in the next; and each demand charge's price per kW, which is zero outside the charge's hours.
INTERVAL_ENDS, SLOTS_LEFT, MONTH_SLOTS, NEXT_MONTH_SLOTS, DEMAND_PRICES = range(5)
# A meter: the episode's slots after this month; its share of this month; and, in kW, the running interval's
# mean import so far and each charge's peak. The observation shows all but the first.
SLOTS_AFTER, MONTH_SHARE, INTERVAL_IMPORT, PEAKS = range(4)


def open_meter(plant: Plant, terms: Any, slots: float, peaks_kw: Sequence[float] | None = None) -> list[float]:
    """The meter at the start of an episode of this many slots, given its first slot's terms and any earlier peaks."""
    meter = [0.0] * (PEAKS + plant.demand_charges)
    meter[SLOTS_AFTER] = slots
    _open_month(meter, terms[SLOTS_LEFT], terms[MONTH_SLOTS])
    if peaks_kw is not None:
        meter[PEAKS:] = peaks_kw
    return meter


def _open_month(meter: Any, slots_left: float, month_slots: float) -> None:
    covered = min(meter[SLOTS_AFTER], slots_left)
    meter[SLOTS_AFTER], meter[MONTH_SHARE] = meter[SLOTS_AFTER] - covered, covered / max(month_slots, 1.0)
    for at in range(INTERVAL_IMPORT, len(meter)):
        meter[at] = 0.0


def bill_slot(plant: Plant, meter: Any, terms: Any, imported: float) -> tuple[float, float]:
    """Record a slot's net import in kWh on the meter. Returns what it adds to the demand charges, and to the fee."""
    demand = 0.0
    if plant.demand_charges:
        mean = meter[INTERVAL_IMPORT] + imported / plant.demand_hours if imported > 0.0 else meter[INTERVAL_IMPORT]
        meter[INTERVAL_IMPORT] = 0.0 if terms[INTERVAL_ENDS] else mean
        for j in range(plant.demand_charges):
            if mean > meter[PEAKS + j] and terms[DEMAND_PRICES + j] > 0.0:
                demand += terms[DEMAND_PRICES + j] * (mean - meter[PEAKS + j])
                meter[PEAKS + j] = mean
        demand *= meter[MONTH_SHARE]
        if terms[SLOTS_LEFT] == 1.0:
            _open_month(meter, terms[NEXT_MONTH_SLOTS], terms[NEXT_MONTH_SLOTS])
    return demand, plant.monthly_fee / terms[MONTH_SLOTS]


def marginal_demand(plant: Plant, meter: Any, prices: Any) -> tuple[float, float]:
    """The price per kWh of an import that raises a peak in this slot, and the most kWh that raises none.

    `prices` are the slot's demand prices. With no charge in force, the two are zero and infinity.
    """
    price, most = 0.0, math.inf
    for j in range(plant.demand_charges):
        if prices[j] > 0.0:
            price += meter[MONTH_SHARE] * prices[j] / plant.demand_hours
            most = min(most, (meter[PEAKS + j] - meter[INTERVAL_IMPORT]) * plant.demand_hours)
    return price, most


def month_ends(terms: np.ndarray) -> Values:
    """Whether a month ends with this slot, or with each slot of a calendar."""
    return terms[..., SLOTS_LEFT] == 1.0


def fees(plant: Plant, calendar: np.ndarray) -> Values:
    """Each slot's part of the bill that no action changes."""
    return plant.monthly_fee / calendar[:, MONTH_SLOTS] if plant.retail else np.zeros(len(calendar))


def add_bill_rows(program: Any, plant: Plant, calendar: np.ndarray, imports: np.ndarray) -> np.ndarray:
    """Add the bill, without its fee, to a `LinearProgram` that has a column of `imports` for each slot of a calendar.

    Each month's peak of each charge is a column, and no interval's mean import lies above it. Returns the new columns.
    """
    slots, prices = np.arange(len(calendar)), calendar[:, DEMAND_PRICES:]
    opens = np.append(True, calendar[:-1, INTERVAL_ENDS] > 0.0)
    opened = np.maximum.accumulate(np.where(opens, slots, 0))
    month = np.append(0, month_ends(calendar[:-1]).cumsum())
    prices = prices * (np.bincount(month)[month] / calendar[:, MONTH_SLOTS])[:, None]
    last = np.vstack([(prices[1:] == 0.0) | opens[1:, None], np.ones(prices.shape[1], bool)])
    slot, charge = np.nonzero((prices > 0.0) & last)  # an interval's mean so far is highest in its last slot
    _, first, peak = np.unique(month[slot] * prices.shape[1] + charge, return_index=True, return_inverse=True)
    peaks = program.add_columns(len(first), 0.0, np.inf, prices[slot[first], charge[first]])
    earlier = range(int((slot - opened[slot]).max(initial=0)) + 1)
    interval = [(imports[slot - k], 1.0 * (slot - k >= opened[slot])) for k in earlier]
    program.add_rows(-np.inf, 0.0, (peaks[peak], -plant.demand_hours), *interval)
    return peaks
