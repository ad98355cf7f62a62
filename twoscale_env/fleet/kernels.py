"""The compiled loops of the fleet's batch. Each copy has its own site and clock; the rules are those of `model/`."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from twoscale_env.fleet.observation import CHANGING, NAMES
from twoscale_env.fleet.tables import AHEAD_BUY, AHEAD_SELL, BUY, LEVEL, LOAD, SELL, SPREAD, TERMS, FleetTables
from twoscale_env.model.bill import INTERVAL_IMPORT, MONTH_SHARE, PEAKS, open_meter
from twoscale_env.model.costs import selling_price
from twoscale_env.model.dynamics import PERIOD_FIELDS, SLOT_FIELDS, Commitment, commit, run_period, run_slot
from twoscale_env.model.plant import Plant
from twoscale_env.simulation.noise import scramble, shock, uniform
from twoscale_env.simulation.observation import (
    FAST_SOC,
    FIRST_SLOT,
    REAL_TIME_BUY,
    SLOW_SOC,
    scale_commitment,
    scale_power,
    scale_slow,
    scale_soc,
)
from twoscale_env.support.jit import kernel

_TIME_AHEAD_COST, _SLOW_WEAR = map(PERIOD_FIELDS.index, ("time_ahead_cost", "slow_wear_cost"))
_COST, _SOC_AFTER = map(SLOT_FIELDS.index, ("cost", "fast_soc_after_kwh"))
_MONTH_SHARE, _INTERVAL, _PEAK, _NEWEST = map(
    NAMES.index, ("month_share", "interval_import_kw", "peak_kw", "newest_charge_kwh")
)
_CHANGING, _WIDTH = len(CHANGING), len(NAMES)
COPY = np.dtype(
    [
        ("seed", np.uint64),
        ("key", np.uint64),
        ("site", np.int64),
        ("row", np.int64),  # of the tables
        ("slot", np.int64),  # slots played
        ("slots", np.int64),  # and those of the whole episode
        ("phase", np.int64),  # slots played of the period
        ("current", np.int64),  # the place of its commitment; the pending ones follow, round to the start
        ("newest", np.int64),
        ("fast_soc", float),
        ("spread_level", float),
        ("delivered", float),  # this and the next two are the slot's part of its period, as `run_slot` takes it
        ("slow_charge", float),
        ("slow_cost", float),
    ]
)


class FleetState(NamedTuple):
    """Each array has a row for each copy."""

    copies: np.ndarray  # of COPY
    now: np.ndarray  # the slot's row of the series
    meters: np.ndarray
    commitments: np.ndarray
    shown: np.ndarray  # the observation's entries of the commitments
    stream: int  # the split's
    at_random: bool  # whether episodes open at a random period with random charges


@kernel
def begin(tables: FleetTables, state: FleetState, which: np.ndarray, sites: np.ndarray) -> None:
    """Open these copies' episodes from their seeds, on these sites."""
    for k in range(len(which)):
        _begin(tables, state, which[k], sites[k])


@kernel
def step(
    tables: FleetTables, state: FleetState, actions: np.ndarray, costs: np.ndarray, rewards: np.ndarray, ended: Any
) -> None:
    """Play the slot of each copy whose episode is not over."""
    copies, now, meters, commitments, shown = state.copies, state.now, state.meters, state.commitments, state.shown
    plants, models, sites = tables.plants, tables.spread_models, tables.sites
    for i in range(len(copies)):
        copy = copies[i]
        if copy.slot == copy.slots:
            continue
        plant, site = plants.getitem_unchecked(copy.site), sites[copy.site]
        T = plant.slots_per_period
        if copy.phase == 0:
            current = _commitment(commitments, i, copy.current)
            fields = run_period(plant, current, now[i, AHEAD_BUY], now[i, AHEAD_SELL])
            copy.delivered, copy.slow_charge = current.delivery / T, current.charge / T
            copy.slow_cost = fields[_TIME_AHEAD_COST] + fields[_SLOW_WEAR]
        period = copy.delivered, copy.slow_charge, copy.slow_cost
        given = plant, copy.fast_soc, actions[i, 2], now[i, LOAD], now[i, BUY], now[i, SELL], period, plant.connection
        played = run_slot(*given, meters[i], now[i, TERMS:])[0]
        copy.fast_soc, costs[i], rewards[i] = played[_SOC_AFTER], played[_COST], -played[_COST] / site.reward_unit
        copy.row, copy.slot, copy.phase = copy.row + 1, copy.slot + 1, copy.phase + 1
        ended[i] = copy.slot == copy.slots
        if copy.phase == T:
            _commit(plant, copy, commitments, shown, i, actions[i, 0], actions[i, 1])
        if site.simulated:
            _draw_spread(models.getitem_unchecked(copy.site), copy)


@kernel
def observe(tables: FleetTables, state: FleetState, out: np.ndarray) -> None:
    """The rows are fetched in a loop of their own, in which the processor can wait for many at once."""
    copies, now, meters, shown = state.copies, state.now, state.meters, state.shown
    plants, models, sites, parameters, observations, series = tables
    for i in range(len(copies)):
        row, site = np.uint64(copies[i].row), np.uint64(copies[i].site)
        for j in range(_CHANGING):
            out[i, j] = observations[row, j]
        for j in range(_WIDTH - _CHANGING):
            out[i, _CHANGING + j] = parameters[site, j]
        for j in range(np.uint64(series.shape[1])):
            now[i, j] = series[row, j]
    for i in range(len(copies)):
        copy = copies[i]
        plant = plants.getitem_unchecked(copy.site)
        out[i, FIRST_SLOT], out[i, FAST_SOC] = copy.slot == 0, scale_soc(plant.fast, copy.fast_soc)
        for j in range(4):
            out[i, SLOW_SOC + j] = shown[i, j]
        out[i, _NEWEST], out[i, _NEWEST + 1] = shown[i, 4], shown[i, 5]
        if sites[copy.site].simulated:
            cap = models.getitem_unchecked(copy.site).cap
            now[i, BUY] = buy = now[i, AHEAD_BUY] + min(max(copy.spread_level, -cap), cap)
            now[i, SELL] = selling_price(buy, plant.sell_discount)
            out[i, REAL_TIME_BUY] = math.asinh((buy - now[i, LEVEL]) / now[i, SPREAD])
        if plant.demand_charges:
            out[i, _MONTH_SHARE] = meters[i, MONTH_SHARE]
            out[i, _INTERVAL] = scale_power(plant, meters[i, INTERVAL_IMPORT])
            out[i, _PEAK] = scale_power(plant, meters[i, PEAKS])


def _begin(tables: FleetTables, state: FleetState, i: int, index: int) -> None:
    """As the site's own environment does when it is reset with the copy's seed."""
    copy, plant, site = state.copies[i], tables.plants[index], tables.sites[index]
    key, T = scramble(copy.seed, np.uint64(state.stream)), plant.slots_per_period
    window, slow_fill, fast_fill = 0.0, 0.5, 0.5
    if state.at_random:
        window, slow_fill, fast_fill = (
            uniform(key, np.uint64(0)),
            uniform(key, np.uint64(1)),
            uniform(key, np.uint64(2)),
        )
    copy.key, copy.site, copy.slot, copy.slots = key, index, 0, T * site.episode_periods
    copy.row = site.first_row + T * int(window * (site.periods - site.episode_periods + 1))
    copy.fast_soc = plant.fast.floor + fast_fill * (plant.fast.capacity - plant.fast.floor)
    copy.current, copy.newest = 0, plant.lead
    state.commitments[i, plant.lead, 3] = plant.slow.floor + slow_fill * (plant.slow.capacity - plant.slow.floor)
    for _ in range(plant.lead + 1):
        _commit(plant, copy, state.commitments, state.shown, i, 0.0, 0.0)
    for k, value in enumerate(open_meter(plant, tables.series[copy.row, TERMS:], copy.slots, None)):
        state.meters[i, k] = value
    copy.spread_level = 0.0
    _draw_spread(tables.spread_models[index], copy)


def _commit(
    plant: Plant, copy: Any, commitments: np.ndarray, shown: np.ndarray, i: int, charge: float, delivery: float
) -> None:
    """End a period. The new commitment takes the place of the one that has been played."""
    new = commit(plant, commitments[i, copy.newest, 3], charge, delivery)[0]
    for j in range(4):
        commitments[i, copy.current, j] = new[j]
    copy.phase, copy.newest, copy.current = 0, copy.current, copy.current + 1 if copy.current < plant.lead else 0
    entries = scale_slow(plant, _commitment(commitments, i, copy.current), new.next_soc)
    for j, entry in enumerate(entries + scale_commitment(plant, new.charge, new.delivery)):
        shown[i, j] = entry


def _commitment(commitments: np.ndarray, i: int, at: int) -> Commitment:
    return Commitment(commitments[i, at, 0], commitments[i, at, 1], commitments[i, at, 2], commitments[i, at, 3])


def _draw_spread(model: Any, copy: Any) -> None:
    copy.spread_level = model.carry * copy.spread_level + shock(model, copy.key, np.uint64(copy.slot))
