"""The compiled loops of `batch.py`: each applies one rule to every copy. Results are fields by copies."""

from __future__ import annotations

import numpy as np

from twoscale_env.model.battery import Battery
from twoscale_env.model.costs import CostShape, selling_price
from twoscale_env.model.demand import MONTH_ENDS, bill_demand, month_share
from twoscale_env.model.dynamics import (
    FIELDS,
    PERIOD_FIELDS,
    SLOT_FIELDS,
    Commitment,
    Plant,
    commit,
    run_limited_slot,
    run_period,
    run_slot,
)
from twoscale_env.simulation.noise import SpreadModel, shock
from twoscale_env.simulation.observation import (
    COMMITTED_SOC,
    DELIVERY,
    FAST_SOC,
    FIRST_SLOT,
    NET_LOAD,
    REAL_TIME_BUY,
    SLOT_IN_PERIOD,
    SLOW_CHARGE,
    SLOW_SOC,
    scale_commitment,
    scale_soc,
)
from twoscale_env.simulation.retail import Calendar
from twoscale_env.support.jit import kernel

COST = FIELDS.index("cost")
_CHARGE, _DELIVERY, _TIME_AHEAD_COST, _SLOW_WEAR = map(
    FIELDS.index, ("slow_charge_kwh", "time_ahead_delivery_kwh", "time_ahead_cost", "slow_wear_cost")
)
_PERIOD_ROWS, _SLOT_ROWS = len(PERIOD_FIELDS), len(SLOT_FIELDS)
_SOC_BEFORE, _SOC_AFTER = map(SLOT_FIELDS.index, ("fast_soc_kwh", "fast_soc_after_kwh"))
_GRID, _METER_ROW = FIELDS.index("grid_kwh"), len(FIELDS)
LOAD, PRICE, SELL = range(3)  # as the first of SLOT_FIELDS
FEE, SHARE = range(2)


@kernel
def all_finite(numbers: np.ndarray) -> bool:
    bad = False
    for i in range(len(numbers)):
        bad |= numbers[i] - numbers[i] != 0.0
    return not bad


@kernel
def run_slots(
    fast: Battery,
    shape: CostShape,
    T: int,
    actions: np.ndarray,
    series: np.ndarray,
    socs: np.ndarray,
    results: np.ndarray,
) -> None:
    """It takes no whole `Plant`, whose types take Numba longer to check than a thousand copies take to run.

    The fields that only repeat an input are copied apart: with more rows, the compiler would not vectorise.
    """
    for row in range(len(series)):
        for i in range(len(socs)):
            results[_PERIOD_ROWS + row, i] = series[row, i]
    for i in range(len(socs)):
        results[_PERIOD_ROWS + _SOC_BEFORE, i] = socs[i]
    for i in range(len(socs)):
        slot = run_slot(fast, shape, socs[i], actions[i, 2], *_slot_terms(T, series, results, i))
        socs[i] = slot[_SOC_AFTER]
        for row in range(_SOC_BEFORE + 1, _SLOT_ROWS):
            results[_PERIOD_ROWS + row, i] = slot[row]


@kernel
def run_limited_slots(
    plant: Plant, actions: np.ndarray, series: np.ndarray, socs: np.ndarray, results: np.ndarray
) -> None:
    """Apart from `run_slots`, whose loop the compiler can vectorise only without these branches."""
    for i in range(len(actions)):
        slot, results[_METER_ROW, i], results[_METER_ROW + 1, i], results[_METER_ROW + 2, i] = run_limited_slot(
            plant, socs[i], actions[i, 2], *_slot_terms(plant.slots_per_period, series, results, i)
        )
        socs[i] = slot[_SOC_AFTER]
        for row in range(_SLOT_ROWS):
            results[_PERIOD_ROWS + row, i] = slot[row]


def _slot_terms(
    T: int, series: np.ndarray, results: np.ndarray, i: int
) -> tuple[float, float, float, float, float, float]:
    """A copy's load and prices, and its slot's share of the period."""
    share, slow_cost = 1.0 / T, results[_TIME_AHEAD_COST, i] + results[_SLOW_WEAR, i]
    delivered, charge = share * results[_DELIVERY, i], share * results[_CHARGE, i]
    return series[LOAD, i], series[PRICE, i], series[SELL, i], delivered, charge, slow_cost


@kernel
def bill(
    calendar: Calendar,
    demand_hours: float,
    first: np.ndarray,
    slot: int,
    length: int,
    months: np.ndarray,
    meters: np.ndarray,
    results: np.ndarray,
) -> None:
    """Add the demand charges and the fee, which are the last two fields.

    `first` and `length` place the episodes, in slots. `months` holds the running month's fee a slot and share.
    """
    fees, terms, starts, stops = calendar
    for i in range(len(first)):
        at = first[i] + slot
        paid = bill_demand(meters[i], terms[at], months[SHARE, i], results[_GRID, i] / demand_hours)
        results[-2, i], results[-1, i] = paid, months[FEE, i]
        results[COST, i] += months[FEE, i] + paid
        if terms[at, 0] == MONTH_ENDS:
            months[FEE, i] = fees[at + 1]
            months[SHARE, i] = month_share(starts[at + 1], stops[at + 1], first[i], first[i] + length)


@kernel
def copy_rows(table: np.ndarray, rows: np.ndarray, shift: int, out: np.ndarray, column: int) -> None:
    """out[i, column:] starts with table[rows[i] + shift]. Unsigned indices let the compiler copy in blocks."""
    for i in range(len(rows)):
        row = np.uint64(rows[i] + shift)
        for j in range(np.uint64(table.shape[1])):
            out[i, np.uint64(column) + np.uint64(j)] = table[row, j]


@kernel
def copy_periods(values: np.ndarray, periods: np.ndarray, series: np.ndarray, which: int) -> None:
    """From a value for each slot of the split, to one of `series` for each slot of each copy's period."""
    for phase in range(len(series)):
        for i in range(len(periods)):
            series[phase, which, i] = values[np.uint64(periods[i] * len(series) + phase)]


@kernel
def commit_all(plant: Plant, period: int, actions: np.ndarray, commitments: np.ndarray, moved: np.ndarray) -> None:
    before, at = (period - 1) % len(commitments), period % len(commitments)
    for i in range(len(actions)):
        new, distance = commit(plant, commitments[before, i, 3], actions[i, 0], actions[i, 1])
        moved[i] += distance
        for column in range(4):
            commitments[at, i, column] = new[column]


@kernel
def run_periods(
    plant: Plant,
    period: int,
    prices: np.ndarray,
    sells: np.ndarray,
    commitments: np.ndarray,
    results: np.ndarray,
    template: np.ndarray,
) -> None:
    at, newest = period % len(commitments), (period + plant.lead) % len(commitments)
    pending = template.shape[1] - 2 * plant.lead
    for i in range(len(prices)):
        soc, charge = commitments[at, i, 0], commitments[at, i, 1]
        delivery, next_soc = commitments[at, i, 2], commitments[at, i, 3]
        values = run_period(plant, Commitment(soc, charge, delivery, next_soc), prices[i], sells[i])
        for row in range(_PERIOD_ROWS):
            results[row, i] = values[row]
        template[i, SLOW_SOC] = scale_soc(plant.slow, soc)
        template[i, COMMITTED_SOC] = scale_soc(plant.slow, commitments[newest, i, 3])
        template[i, SLOW_CHARGE], template[i, DELIVERY] = scale_commitment(plant, charge, delivery)
        if plant.lead:
            for column in range(pending, template.shape[1] - 2):
                template[i, column] = template[i, column + 2]
            last = scale_commitment(plant, commitments[newest, i, 1], commitments[newest, i, 2])
            template[i, -2], template[i, -1] = last


@kernel
def simulate(
    model: SpreadModel, slot: int, keys: np.ndarray, around: np.ndarray, levels: np.ndarray, series: np.ndarray
) -> None:
    for phase in range(len(series)):
        for i in range(len(keys)):
            levels[i] = model.carry * levels[i] + shock(model, keys[i], np.uint64(slot + phase))
            series[phase, PRICE, i] = around[i] + min(max(levels[i], -model.cap), model.cap)


@kernel
def set_selling_prices(discount: float, series: np.ndarray) -> None:
    for phase in range(len(series)):
        buy, sell = series[phase, PRICE], series[phase, SELL]
        for i in range(len(buy)):
            sell[i] = selling_price(buy[i], discount)


@kernel
def relate(series: np.ndarray, load_scale: float, price_scales: np.ndarray, out: np.ndarray) -> None:
    """`price_scales` holds the level and spread of the ordinary slots, and then those of the commit slot."""
    for phase in range(len(series)):
        row = 2 * (phase == len(series) - 1)
        load, price, level, spread = series[phase, LOAD], series[phase, PRICE], price_scales[row], price_scales[row + 1]
        shown_load, shown_price = out[phase, LOAD], out[phase, PRICE]
        for i in range(len(load)):  # two loops over plain rows, which the compiler vectorises
            shown_load[i] = load[i] / load_scale
        for i in range(len(load)):
            shown_price[i] = (price[i] - level[i]) / spread[i]


@kernel
def show_slots(
    fast: Battery, first: bool, elapsed: float, entries: np.ndarray, socs: np.ndarray, observations: np.ndarray
) -> None:
    for i in range(len(socs)):
        observations[i, FIRST_SLOT] = first
        observations[i, SLOT_IN_PERIOD] = elapsed
        observations[i, NET_LOAD] = entries[LOAD, i]
        observations[i, REAL_TIME_BUY] = entries[PRICE, i]
        observations[i, FAST_SOC] = scale_soc(fast, socs[i])


@kernel
def show_meters(months: np.ndarray, powers: np.ndarray, observations: np.ndarray) -> None:
    """The last entries under a demand charge: the month's share, and the meter's scaled powers."""
    at = np.uint64(observations.shape[1] - powers.shape[1])
    for i in range(len(powers)):
        observations[i, at - np.uint64(1)] = months[SHARE, i]
        for j in range(np.uint64(powers.shape[1])):
            observations[i, at + np.uint64(j)] = powers[i, j]
