"""Many sites laid end to end in arrays, for compiled code that plays another one in each copy."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from twoscale_env.fleet.episodes import played_scenario, reward_unit
from twoscale_env.fleet.observation import CHANGING, FleetObservation, with_fleet_positions
from twoscale_env.model.bill import DEMAND_PRICES
from twoscale_env.simulation.world import World
from twoscale_env.support.jit import kernel

# A row of `series`. The price level and spread scale the observation, and the bill's terms come last.
LOAD, BUY, SELL, AHEAD_BUY, AHEAD_SELL, LEVEL, SPREAD, TERMS = range(8)
SERIES_WIDTH = TERMS + DEMAND_PRICES + 1  # a fleet's site has at most one demand charge
_SITE = np.dtype(
    [
        ("first_row", np.int64),
        ("periods", np.int64),
        ("episode_periods", np.int64),
        ("lead", np.int64),
        ("simulated", np.int64),  # whether its real-time prices are
        ("reward_unit", float),
        ("demand_price", float),  # per kW
    ]
)


class FleetTables(NamedTuple):
    """The first four have an item for each site, and the last two a row for each slot."""

    plants: Any
    spread_models: Any
    sites: np.ndarray
    parameters: np.ndarray  # the end of the observation
    observations: np.ndarray  # the rest of it, where no action or seed has a part
    series: np.ndarray


@functools.lru_cache(maxsize=2)
def tables_of(names: tuple[str, ...], split: str, episode_days: float | None) -> FleetTables:
    plants, models, sites, parameters, observations, series, first = None, None, [], [], [], [], 0
    for name in names:
        world = World(played_scenario(name, split), split)
        plants, models = _appended(plants, with_fleet_positions(world.plant)), _appended(models, world.spread_model)
        shown, own = _laid_out(world)
        periods = world.periods, world.episode_periods(episode_days), world.plant.lead
        sites.append((first, *periods, world.real_time_buy is None, reward_unit(world), own[:, -1].max()))
        parameters.append(shown[0, len(CHANGING) :].copy())
        observations.append(shown[:, : len(CHANGING)].copy())
        series.append(own)
        first += len(own)
    rows = np.concatenate(observations), np.concatenate(series)
    return FleetTables(plants, models, np.array(sites, _SITE), np.array(parameters), *rows)


def _laid_out(world: World) -> tuple[np.ndarray, np.ndarray]:
    """The fleet's observations and the series, with one more slot for an episode's final observation."""
    T = world.plant.slots_per_period
    slots = np.arange(world.periods * T + 1)
    load, buy, sell = world.slot_series(0, 0, len(slots))
    ahead = world.time_ahead_buy[slots // T], world.time_ahead_sell[slots // T]
    scales = world.price_scales[2 * (slots // T) + (slots % T == T - 1)]
    series = np.column_stack([load, buy, sell, *ahead, scales, world.calendar[slots]])
    padded = np.pad(series, ((0, 0), (0, SERIES_WIDTH - series.shape[1])))
    return FleetObservation(world.scenario)(world.observations(slots, buy)), padded


@kernel
def _appended(items: Any, item: Any) -> Any:
    """Numba's own list, made in a kernel so that its code is cached."""
    if items is None:
        return List([item])
    items.append(item)
    return items
