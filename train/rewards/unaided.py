"""The reward of `ppo-unaided`. It knows no future, plans nothing, and leaves the best policy the best.

    reward = (what the idle site's energy would cost − cost + Φ′ − Φ) / unit

The first term is one that no action changes. The potential Φ depends only on what has been observed, so
over an episode it adds up to its last value less its first. The unit is fixed when the episode starts.
Φ counts at once what the bill shows only later:

- stored energy, at the mean price of the hours around, and at less as a battery fills;
- each commitment, at what it would cost if the load were as usual and real-time prices were the time-ahead one;
- each demand peak, up to a level that the month would reach anyway.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale_env.model.battery import Battery
from twoscale_env.model.bill import MONTH_SHARE, PEAKS, fees, month_ends
from twoscale_env.model.costs import energy_cost, selling_price
from twoscale_env.model.dynamics import FIELDS, SLOT_FIELDS, run_slot
from twoscale_env.model.plant import Plant
from twoscale_env.simulation.microgrid import Microgrid, position_of
from twoscale_env.simulation.observation import (
    COMMITTED_SOC,
    DAY_MEAN,
    FAST_SOC,
    OUTLOOK_12H,
    RECENT_LOAD,
    USUAL_LOAD,
    Reading,
    read,
    read_meter,
    read_newest_commitment,
)
from twoscale_env.support.jit import kernel

_COST, _LOAD, _BUY, _SELL = map(FIELDS.index, ("cost", "net_load_kwh", "real_time_buy", "real_time_sell"))
_SLOT_COST = SLOT_FIELDS.index("cost")
_LOAD_FACTORS = (0.4, 0.7, 1.1, 1.8)  # how a slot's load scatters around its expectation
_SWING = 0.3  # of a stored kWh's worth from half full to either end, in price spreads
_SHORT_HOURS = 8.0  # a battery that lasts longer is priced more by the week than by the day


class _Potentials(NamedTuple):
    """Each array has a row for each copy."""

    unit: np.ndarray
    potential: np.ndarray  # without the commitments
    expected_costs: np.ndarray  # the expected cost of period n, at n modulo (lead + 1)
    unavoidable_peaks: np.ndarray  # in kWh a slot
    peak_prices: np.ndarray  # for each charge, per kWh a slot


class Unaided:
    """The rewards of a site's running episodes."""

    def __init__(self, site: Microgrid) -> None:
        self._site = site

    def start(self, rows: np.ndarray) -> None:
        plant, tariff = self._site.scenario.plant, self._site.scenario.tariff
        seen, charges = self._site.layout.decode(rows), tariff.demand if tariff else ()
        unavoidable_peaks = np.zeros((len(rows), len(charges)))
        power = plant.slow.max_discharge / plant.slots_per_period + plant.fast.max_discharge
        for j in range(len(charges)):
            unavoidable_peaks[:, j] = np.maximum(seen[f"load_peak_{j + 1}_kw"] * plant.slot_hours - power / 2.0, 0.0)
        # A flat tariff has no spread, and the gap between its two prices is what there is to earn.
        gap = np.abs(seen["real_time_buy"] - seen["real_time_sell"]) / 4.0 if tariff else 0.0
        unit = plant.load_scale * (seen["price_spread"] + seen["real_time_volatility"] + gap)
        prices = np.array([charge.per_kw / plant.slot_hours for charge in charges], float)
        self._state = _Potentials(
            unit, np.zeros(len(rows)), np.zeros((len(rows), plant.lead + 1)), unavoidable_peaks, prices
        )
        _open(plant, self._state, rows)

    def __call__(self, before: np.ndarray, after: np.ndarray, results: np.ndarray) -> np.ndarray:
        world, slots = position_of(self._site)
        plant, slots = world.plant, slots - 1
        calendar = world.calendar[slots]
        ends, paid = month_ends(calendar), results[_COST] - fees(plant, calendar)
        return _rewards(plant, self._state, slots, ends, before, after, paid, results[[_LOAD, _BUY, _SELL]])


@kernel
def _open(plant: Plant, state: _Potentials, rows: np.ndarray) -> None:
    for i in range(len(rows)):
        state.potential[i] = _potential(plant, state, i, rows[i])


@kernel
def _rewards(
    plant: Plant,
    state: _Potentials,
    slots: np.ndarray,
    ends: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    costs: np.ndarray,
    series: np.ndarray,
) -> np.ndarray:
    rewards, T = np.empty(len(slots)), plant.slots_per_period
    for i in range(len(slots)):
        at, potential = slots[i] // T % (plant.lead + 1), _potential(plant, state, i, after[i])
        reward = _slot_cost(plant, series[0, i], series[1, i], series[2, i], 0.0, 0.0) - costs[i]
        reward += potential - state.potential[i] + state.expected_costs[i, at] / T
        state.potential[i] = potential
        if slots[i] % T == T - 1:
            state.expected_costs[i, at] = _expected_cost(plant, before[i], after[i])
            reward -= state.expected_costs[i, at]
        if ends[i]:  # the peaks drop out of the potential, and this much of that is no action's doing
            for j in range(plant.demand_charges):
                reward += (
                    read_meter(plant, before[i])[MONTH_SHARE] * state.peak_prices[j] * state.unavoidable_peaks[i, j]
                )
        rewards[i] = reward / state.unit[i]
    return rewards


def _potential(plant: Plant, state: _Potentials, i: int, row: np.ndarray) -> float:
    now, period_hours = read(plant, row), plant.slots_per_period * plant.slot_hours
    total = _stored_worth(
        plant.slow, period_hours, now, row[DAY_MEAN if plant.lead else OUTLOOK_12H], row[COMMITTED_SOC]
    )
    total += _stored_worth(plant.fast, plant.slot_hours, now, row[OUTLOOK_12H], row[FAST_SOC])
    for j in range(plant.demand_charges):
        meter = read_meter(plant, row)
        unavoidable = min(meter[PEAKS + j] * plant.slot_hours, state.unavoidable_peaks[i, j])
        total += meter[MONTH_SHARE] * state.peak_prices[j] * unavoidable
    return total


def _stored_worth(battery: Battery, step_hours: float, now: Reading, day_price: float, fill: float) -> float:
    """Against a half-full battery. The day's price is an entry of the observation, and a fill runs from −1 to 1."""
    room = battery.capacity - battery.floor
    if room <= 0.0:
        return 0.0
    shortness = min(_SHORT_HOURS * battery.max_discharge / step_hours / room, 1.0)
    return room / 2.0 * fill * (now.level + now.spread * (shortness * math.sinh(day_price) - _SWING * fill / 2.0))


def _expected_cost(plant: Plant, before: np.ndarray, after: np.ndarray) -> float:
    """Of the commitment just made, against none."""
    now, T = read(plant, before), plant.slots_per_period
    (B, E), buy = read_newest_commitment(plant, after), now.commit_price
    sell = min(buy, now.real_time_sell) if plant.retail else selling_price(buy, plant.sell_discount)
    usual, recent = math.sinh(before[USUAL_LOAD]), math.sinh(before[RECENT_LOAD])
    expected = plant.load_scale * (usual if plant.lead else (usual + recent) / 2.0)
    cost = energy_cost(plant.time_ahead_cost, buy, sell, B + E) + plant.slow.wear * abs(B)
    for factor in _LOAD_FACTORS:
        load = factor * expected
        change = _slot_cost(plant, load, buy, sell, B / T, E / T) - _slot_cost(plant, load, buy, sell, 0.0, 0.0)
        cost += T * change / len(_LOAD_FACTORS)
    return cost


def _slot_cost(plant: Plant, load: float, buy: float, sell: float, slow_charge: float, delivered: float) -> float:
    """With the fast battery at rest."""
    period = delivered, slow_charge, 0.0
    return run_slot(plant, plant.fast.floor, 0.0, load, buy, sell, period, plant.connection, None, None)[0][_SLOT_COST]
