"""The observation's entries, and their scaling in both directions.

The scaling depends on the scenario's parameters and never on its data. Prices are given relative
to the trailing `price_level`, in units of the trailing `price_spread`, and squashed by asinh. So
they look alike in any currency, and a spike stays a small number.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from twoscale_env.model.battery import Battery, fraction_of_limit
from twoscale_env.model.costs import Quote, Values, selling_price
from twoscale_env.model.dynamics import Plant, meter_quote, to_action
from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.scenarios.tariff import Tariff
from twoscale_env.support.errors import InputError

BOUND = 30.0  # of a squashed entry; sinh(30) is 5·10¹²
SPREAD_UNIT = 0.01  # per kWh
OUTLOOK_HOURS = (1, 2, 4, 6, 9, 12)
DATE_UNIT = 2.0**17  # days; a power of two keeps a date exact
HOURS_UNIT = 64.0
DEMAND_UNIT = 100.0  # hours, which turn a price per kW into one per kWh

# Each entry's name and scaling. The first five change every slot, the next four every period,
# and `trailing.py` tabulates the rest.
ENTRIES = {
    "first_slot": "unit",
    "slot_in_period": "unit",
    "net_load_kwh": "load",
    "real_time_buy": "price",
    "fast_soc_kwh": "fast_soc",
    "slow_soc_kwh": "slow_soc",
    "committed_soc_kwh": "slow_soc",
    "slow_charge_kwh": "charge",
    "time_ahead_delivery_kwh": "delivery",
    "commit_slot": "unit",
    "time_ahead_buy": "price",
    "commit_price": "price",
    "price_level": "difference",
    "price_spread": "spread",
    "price_day_mean": "price",
    "price_month_mean": "price",
    "usual_price": "price",
    **{f"price_outlook_{hours}h": "price" for hours in OUTLOOK_HOURS},
    "real_time_premium": "difference",
    "real_time_volatility": "difference",
    "recent_load_kwh": "load",
    "usual_load_kwh": "load",
    "day_sin": "wave",
    "day_cos": "wave",
    "week_sin": "wave",
    "week_cos": "wave",
}
_at = list(ENTRIES).index
FIRST_SLOT, SLOT_IN_PERIOD, NET_LOAD, REAL_TIME_BUY, FAST_SOC = range(5)
SLOW_SOC, COMMITTED_SOC, SLOW_CHARGE, DELIVERY, COMMIT_SLOT = range(5, 10)
TIME_AHEAD_BUY, COMMIT_PRICE = _at("time_ahead_buy"), _at("commit_price")
PRICE_LEVEL, PRICE_SPREAD, DAY_MEAN = _at("price_level"), _at("price_spread"), _at("price_day_mean")
OUTLOOK_4H, OUTLOOK_12H = _at("price_outlook_4h"), _at("price_outlook_12h")
PREMIUM, VOLATILITY = _at("real_time_premium"), _at("real_time_volatility")
RECENT_LOAD, USUAL_LOAD = _at("recent_load_kwh"), _at("usual_load_kwh")


def scale_soc(battery: Battery, soc: Values) -> Values:
    """−1 at the floor and 1 at the capacity; 0 for a missing battery."""
    room = battery.capacity - battery.floor
    return 2.0 * (soc - battery.floor) / room - 1.0 if room > 0.0 else 0.0 * soc


def unscale_soc(battery: Battery, entry: Values) -> Values:
    return battery.floor + (entry + 1.0) / 2.0 * (battery.capacity - battery.floor)


def scale_commitment(plant: Plant, charge: float, delivery: float) -> tuple[float, float]:
    """(B, E) as fractions of their limits, like the action."""
    return (
        fraction_of_limit(charge, plant.slow.max_discharge, plant.slow.max_charge),
        fraction_of_limit(delivery, -plant.min_delivery, plant.max_delivery),
    )


def unscale_fraction(entry: Values, down: float, up: float) -> Values:
    return entry * (down + (entry > 0.0) * (up - down))


class Reading(NamedTuple):
    """The physical values that controllers use most, in kWh and per kWh."""

    first_slot: bool
    commit_slot: bool
    net_load: float
    real_time_buy: float
    time_ahead_buy: float
    commit_price: float
    fast_soc: float
    committed_soc: float
    delivery: float
    level: float
    spread: float
    volatility: float
    real_time_sell: float
    slow_charge: float
    demand_price: float  # per kWh that this slot imports past `peak`; zero if no demand charge is in force
    peak: float  # the most that this slot can import and raise no peak; infinite if none is in force
    usual_peak: float  # the same, if each peak were at least the load's own of the last four weeks


def read(plant: Plant, row: Any) -> Reading:
    """Part of `Layout.decode` for one float64 row or list, some twenty times faster and usable in a kernel."""
    spread = SPREAD_UNIT * math.exp(row[PRICE_SPREAD])
    level = spread * math.sinh(row[PRICE_LEVEL])
    buy = level + spread * math.sinh(row[REAL_TIME_BUY])
    sell, price, peak, usual = selling_price(buy, plant.sell_discount), 0.0, math.inf, math.inf
    if plant.retail:
        charges = plant.demand_charges
        at = len(row) - 1 - (3 * charges + 2 if charges else 0)  # see `_slot_entries` and `_meter_entries`
        sell = level + spread * math.sinh(row[at])
        slots = plant.demand_hours / plant.slot_hours
        for j in range(1, charges + 1):
            if row[at + j] > 0.0:
                share, so_far = row[at + 2 * charges + 1], math.sinh(row[at + 2 * charges + 2])
                own, loads = row[at + 2 * charges + 2 + j], row[at + charges + j]
                left = slots * plant.load_scale
                price += share * DEMAND_UNIT * spread * math.sinh(row[at + j]) / plant.demand_hours
                peak = min(peak, left * (math.sinh(own) - so_far))
                usual = min(usual, left * (math.sinh(max(own, loads)) - so_far))
    return Reading(
        row[FIRST_SLOT] > 0.5,
        row[COMMIT_SLOT] > 0.5,
        plant.load_scale * math.sinh(row[NET_LOAD]),
        buy,
        level + spread * math.sinh(row[TIME_AHEAD_BUY]),
        level + spread * math.sinh(row[COMMIT_PRICE]),
        unscale_soc(plant.fast, row[FAST_SOC]),
        unscale_soc(plant.slow, row[COMMITTED_SOC]),
        unscale_fraction(row[DELIVERY], -plant.min_delivery, plant.max_delivery),
        level,
        spread,
        spread * math.sinh(row[VOLATILITY]),
        sell,
        unscale_fraction(row[SLOW_CHARGE], plant.slow.max_discharge, plant.slow.max_charge),
        price,
        peak,
        usual,
    )


def slot_quote(plant: Plant, now: Reading) -> Quote:
    """The terms of this slot's purchase p."""
    buy, sell = now.real_time_buy, now.real_time_sell
    return meter_quote(plant, buy, sell, now.net_load, now.slow_charge, now.delivery, now.demand_price, now.peak)


def coming_periods(scenario: Scenario) -> int:
    """How far a tariff's coming prices reach: a day, or as far as spot prices are ever published."""
    tariff = scenario.tariff
    if tariff is None or not (tariff.varies("buy") or tariff.varies("sell")):
        return 0
    return scenario.time.periods_in(49 - tariff.published_minute // 60 if tariff.uses_spot else 24)


def _period_entries(scenario: Scenario, tariff: Tariff) -> dict[str, str]:
    entries = {"date": "date"} | ({"published_hours": "hours"} if tariff.uses_spot else {})
    entries |= {"month_left": "unit"} if tariff.demand else {}
    for side in filter(tariff.varies, ("buy", "sell")):
        entries |= {f"coming_{side}_{k}": "price" for k in range(1, coming_periods(scenario) + 1)}
    return entries


def _slot_entries(tariff: Tariff) -> dict[str, str]:
    charges = range(1, len(tariff.demand) + 1)
    prices = {f"demand_price_{j}": "demand" for j in charges}
    return {"real_time_sell": "price"} | prices | {f"load_peak_{j}_kw": "power" for j in charges}


def _meter_entries(tariff: Tariff) -> dict[str, str]:
    peaks = {f"peak_{j}_kw": "power" for j in range(1, len(tariff.demand) + 1)}
    return {"month_share": "unit", "interval_import_kw": "power"} | peaks if peaks else {}


def scale_power(plant: Plant, kw: float) -> float:
    return math.asinh(kw * plant.slot_hours / plant.load_scale)


class _Inverse(NamedTuple):
    """value = (fixed + per_spread·spread + if_positive·[x > 0])·(sinh x or x) + offset + per_level·level"""

    squashed: bool
    fixed: float = 0.0
    per_spread: float = 0.0
    if_positive: float = 0.0
    offset: float = 0.0
    per_level: float = 0.0


def _inverses(plant: Plant) -> dict[str, _Inverse]:
    """From each kind of entry back to its physical value."""

    def soc(battery: Battery) -> _Inverse:
        return _Inverse(False, (battery.capacity - battery.floor) / 2.0, offset=unscale_soc(battery, 0.0))

    def fraction(down: float, up: float) -> _Inverse:
        return _Inverse(False, down, if_positive=up - down)

    return {
        "unit": _Inverse(False, 1.0),
        "wave": _Inverse(False, 1.0),
        "date": _Inverse(False, DATE_UNIT),
        "hours": _Inverse(False, HOURS_UNIT),
        "load": _Inverse(True, plant.load_scale),
        "power": _Inverse(True, plant.load_scale / plant.slot_hours),
        "price": _Inverse(True, per_spread=1.0, per_level=1.0),
        "difference": _Inverse(True, per_spread=1.0),
        "demand": _Inverse(True, per_spread=DEMAND_UNIT),
        "spread": _Inverse(True),  # by its logarithm instead
        "fast_soc": soc(plant.fast),
        "slow_soc": soc(plant.slow),
        "charge": fraction(plant.slow.max_discharge, plant.slow.max_charge),
        "delivery": fraction(-plant.min_delivery, plant.max_delivery),
    }


class Layout:
    """What a scenario's observations and actions mean. Every environment has one, as `layout`.

    Attributes:
        names: The observation's entries, in order.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._plant = scenario.plant
        hours = scenario.forecast.hours
        ahead = range(1, scenario.time.periods_in(hours) + 1) if hours else ()
        self._kinds = ENTRIES | {f"price_forecast_{k}": "price" for k in ahead}
        self._kinds |= {f"load_forecast_{k}_kwh": "load" for k in ahead}
        if tariff := scenario.tariff:
            self._kinds |= _period_entries(scenario, tariff) | _slot_entries(tariff) | _meter_entries(tariff)
        for k in range(1, self._plant.lead + 1):
            self._kinds |= {f"pending_charge_{k}_kwh": "charge", f"pending_delivery_{k}_kwh": "delivery"}
        self.names = tuple(self._kinds)
        inverses = _inverses(self._plant)
        self._inverses = tuple(np.array([inverses[kind] for kind in self._kinds.values()], float).T.copy())

    def decode(self, observation: np.ndarray) -> dict[str, Any]:
        """Physical values by name, in kWh and per kWh: floats for one observation, arrays for a batch."""
        entries = np.asarray(observation, dtype=float)
        if entries.shape[-1:] != (len(self.names),):
            raise InputError(f"Expected observations of {len(self.names)} entries, got shape {entries.shape}.")
        squashed, fixed, per_spread, if_positive, offset, per_level = self._inverses
        spread = SPREAD_UNIT * np.exp(entries[..., PRICE_SPREAD, None])
        level = spread * np.sinh(entries[..., PRICE_LEVEL, None])
        scale = fixed + per_spread * spread + if_positive * (entries > 0.0)
        values = scale * np.where(squashed, np.sinh(entries), entries) + offset + per_level * level
        values[..., PRICE_SPREAD] = spread[..., 0]
        return dict(zip(self.names, values.tolist() if values.ndim == 1 else np.moveaxis(values, -1, 0), strict=True))

    def action(
        self, slow_charge_kwh: float = 0.0, delivery_kwh: float = 0.0, fast_charge_kwh: float = 0.0
    ) -> np.ndarray:
        """The action that asks for B and E over a period and b over a slot."""
        return np.array(to_action(self._plant, slow_charge_kwh, delivery_kwh, fast_charge_kwh), np.float32)


def make_spaces(layout: Layout) -> tuple[Box, Box]:
    """A fresh observation space and action space."""
    kinds = np.array(list(layout._kinds.values()))
    high = np.where(layout._inverses[0], BOUND, 1.0).astype(np.float32)
    low = np.where(kinds == "unit", 0.0, -high).astype(np.float32)
    return Box(low, high, dtype=np.float32), Box(-1.0, 1.0, (3,), np.float32)
