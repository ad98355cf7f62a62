"""The generalist's inputs. A row describes one battery at one decision.

It has no units, so one network serves any site. Energies are divided by the battery's capacity or by the site's
power, and prices are scaled as `bids.py` scales them. No action changes a row: it follows from the site's
parameters, and from the loads and prices observed so far.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale_env.model.battery import Battery, with_rates
from twoscale_env.model.costs import premium_slope, selling_price
from twoscale_env.model.plant import Plant
from twoscale_env.policies.networks.history import (
    CHARGED,
    COLUMNS,
    DAYS,
    LOAD,
    PEAK,
    PRICE,
    SPREAD_PRODUCTS,
    SPREAD_SQUARES,
    forecast,
    mean_of,
)
from twoscale_env.scenarios.entries import coming_periods, entries_of
from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.simulation.observation import (
    DEMAND_UNIT,
    SLOT_IN_PERIOD,
    Reading,
    minute_of_angle,
    read,
    read_demand_prices,
)
from twoscale_env.support.jit import kernel

FEATURES = 135
_HOURS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21, 24)  # the edges of the spans in which the coming day is given
_HORIZON_DAYS = 1.5
_PRICES = (-8.0, -2.0, -1.0, -0.4, 0.0, 0.4, 1.0, 2.0)  # spreads from the price level
_CUTS = (0.0, 0.15, 0.35, 0.6, 1.0)  # of the load's peak, as parts of the site's power
_LATELY = 3 + 3 * len(_CUTS) + 4
_COPIED = (
    *("slot_in_period", "price_day_mean", "price_month_mean", "usual_price", "real_time_volatility"),
    *("price_outlook_1h", "price_outlook_4h", "price_outlook_12h", "day_sin", "day_cos"),
)
# The rows of a forecast. Each quantity has two: its expected value, and its standard deviation.
_LOAD, _PEAK, _CHARGED, _BUY, _SELL = 0, 2, 4, 6, 8


class Places(NamedTuple):
    """Where the observation has the entries of these names, or −1."""

    week_sin: int
    week_cos: int
    usual_load_kwh: int
    recent_load_kwh: int
    month_left: int
    coming_buy_1: int
    coming_sell_1: int


class Memory(NamedTuple):
    places: Places
    copied: np.ndarray  # the places of the entries that are inputs as they stand
    day: int  # periods
    coming: int  # periods for which a tariff's prices are shown
    past: np.ndarray  # the columns of `history.py`
    running: np.ndarray  # the periods that are over, the last slot's real-time spread, and the slots so far
    ahead: np.ndarray  # the forecast, from the first period that is not over
    lately: np.ndarray  # the inputs that sum up the periods that are over


def new_memory(scenario: Scenario) -> Memory:
    """What an episode starts with."""
    at, day = {name: k for k, name in enumerate(entries_of(scenario))}, scenario.time.periods_in(24)
    places, copied = Places(*(at.get(name, -1) for name in Places._fields)), np.array([at[name] for name in _COPIED])
    past = np.full((COLUMNS, (DAYS + 1) * day + scenario.lead + 2), np.nan)
    ahead = np.zeros((_SELL + 1, scenario.lead + 2 + round(_HORIZON_DAYS * day)))
    return Memory(places, copied, day, coming_periods(scenario), past, np.zeros(3), ahead, np.zeros(_LATELY))


@kernel
def features_of(plant: Plant, memory: Memory, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For an episode's next float64 observations: the fast battery's rows, and the slow one's of each commit slot."""
    T = plant.slots_per_period
    fast = np.zeros((len(rows), FEATURES), np.float32)
    slow, commits = np.zeros((len(rows) // T + 1, FEATURES), np.float32), 0
    for i in range(len(rows)):
        row, now = rows[i], read(plant, rows[i])
        slot = round(row[SLOT_IN_PERIOD] * T)
        _record(plant, memory, row, now, slot)
        if now.commit_slot or memory.running[2] == 1.0:
            _forecast(plant, memory, row, now, memory.ahead)
            _sum_up(plant, memory, row, now)
        for is_slow in range(1 + now.commit_slot):
            out = slow[commits] if is_slow else fast[i]
            if (plant.slow if is_slow else plant.fast).max_discharge > 0.0 or (is_slow and not plant.retail):
                _describe(plant, memory, row, now, slot, is_slow, out)
        commits += now.commit_slot
    return fast, slow[:commits]


def _record(plant: Plant, memory: Memory, row: np.ndarray, now: Reading, slot: int) -> None:
    past, period, size = memory.past, int(memory.running[0]), memory.past.shape[1]
    at, spread = period % size, math.asinh((now.real_time_buy - now.time_ahead_buy) / (now.spread + now.volatility))
    if slot == 0 or math.isnan(past[LOAD, at]):
        past[LOAD, at] = past[CHARGED, at] = past[SPREAD_SQUARES, at] = past[SPREAD_PRODUCTS, at] = 0.0
        past[PEAK, at], past[PRICE, at] = -math.inf, now.time_ahead_buy
    past[LOAD, at] += now.net_load / plant.slots_per_period
    past[PEAK, at] = max(past[PEAK, at], now.net_load)
    past[CHARGED, at] = max(past[CHARGED, at], 1.0 if not plant.demand_charges or _demand_price(plant, row) else 0.0)
    past[SPREAD_SQUARES, at] += spread * spread
    past[SPREAD_PRODUCTS, at] += spread * memory.running[1]
    memory.running[0], memory.running[1] = period + now.commit_slot, spread
    memory.running[2] += 1.0
    past[PRICE, (period + now.commit_slot + plant.lead) % size] = now.commit_price


def _forecast(plant: Plant, memory: Memory, row: np.ndarray, now: Reading, ahead: np.ndarray) -> None:
    """From the first period that is not over."""
    past, at, day, start = memory.past, memory.places, memory.day, int(memory.running[0])
    start_day = minute_of_angle(row[at.week_sin], row[at.week_cos]) / 1440 + now.commit_slot / day
    load = plant.load_scale * math.sinh(row[at.usual_load_kwh])
    forecast(past[LOAD], start - 1, start, day, start_day, load, 1e-4, ahead[_LOAD : _LOAD + 2])
    if _reference_peak(plant, row) < math.inf:
        forecast(past[PEAK], start - 1, start, day, start_day, load, 1e-4, ahead[_PEAK : _PEAK + 2])
        forecast(past[CHARGED], start - 1, start, day, start_day, 1.0, 0.0, ahead[_CHARGED : _CHARGED + 2])
    if not plant.retail:
        forecast(past[PRICE], start + plant.lead, start, day, start_day, now.level, 0.3, ahead[_BUY : _BUY + 2])
        for j in range(ahead.shape[1]):
            ahead[_SELL, j] = selling_price(ahead[_BUY, j], plant.sell_discount)
        return
    for side, first, price in (
        (_BUY, at.coming_buy_1, now.time_ahead_buy),
        (_SELL, at.coming_sell_1, now.real_time_sell),
    ):
        for j in range(ahead.shape[1]):
            k = j + now.commit_slot
            if first < 0 or k == 0:
                ahead[side, j] = price
            elif k <= memory.coming:
                ahead[side, j] = now.level + now.spread * math.sinh(row[first + k - 1])
            else:
                ahead[side, j] = ahead[side, max(j - day, 0)]


def _demand_price(plant: Plant, row: np.ndarray) -> float:
    return sum(read_demand_prices(plant, row))


def _reference_peak(plant: Plant, row: np.ndarray) -> float:
    """kWh a slot: the load's own recent peak under the demand charges, or else the import limit."""
    peak, at = 0.0, plant.positions.load_peak_1_kw
    for j in range(plant.demand_charges):
        peak = max(peak, plant.load_scale * math.sinh(row[at + j]))
    return peak if plant.demand_charges else plant.connection.import_limit


def _shortfall(plant: Plant, so_far: float, load: float, peak: float, charged: float, ceiling: float) -> float:
    """The energy that holding imports to a ceiling has drawn from the batteries, after one more period."""
    T = plant.slots_per_period
    most = T * plant.fast.max_charge + plant.slow.max_charge
    return max(
        so_far
        + charged * max(T * (load - ceiling), peak - ceiling if peak > ceiling else -most)
        - (1.0 - charged) * most,
        0.0,
    )


def _sum_up(plant: Plant, memory: Memory, row: np.ndarray, now: Reading) -> None:
    """How real-time spreads persist, and the mean load of a day and a week. Under a demand charge, also the energy
    that each cut would have taken (now, at most in a week, and at most at all), and the recent peaks."""
    past, day, end, reference = memory.past, memory.day, int(memory.running[0]), _reference_peak(plant, row)
    squares, out = mean_of(past[SPREAD_SQUARES], end - 1, 3 * day, 0.0), memory.lately[3:]
    memory.lately[0] = mean_of(past[SPREAD_PRODUCTS], end - 1, 3 * day, 0.0) / (squares + 1e-6)
    memory.lately[1] = mean_of(past[LOAD], end - 1, day, now.net_load)
    memory.lately[2] = mean_of(past[LOAD], end - 1, 7 * day, now.net_load)
    if reference == math.inf:
        return
    room = plant.slow.capacity - plant.slow.floor + plant.fast.capacity - plant.fast.floor + 1e-9
    left = row[memory.places.month_left] if plant.demand_charges else 0.0
    spans, count = (1.0 * day, 3.0 * day, 7.0 * day, (1.0 - left) * 30.4 * day), len(_CUTS)
    out[: 3 * count], out[3 * count :] = 0.0, -2.0
    for period in range(max(end - DAYS * day, 0), end):
        at = period % past.shape[1]
        for k in range(count):
            ceiling = reference - _CUTS[k] * plant.load_scale
            out[k] = _shortfall(plant, out[k], past[LOAD, at], past[PEAK, at], past[CHARGED, at], ceiling)
            out[count + k] = max(out[count + k], out[k] * (end - period <= 7 * day))
            out[2 * count + k] = max(out[2 * count + k], out[k])
        for k in range(len(spans)):
            if past[CHARGED, at] and end - period <= spans[k]:
                out[3 * count + k] = max(out[3 * count + k], (past[PEAK, at] - reference) / plant.load_scale)
    for k in range(3 * count):
        out[k] = _squashed(3.0 * out[k] / room)


def _squashed(x: float) -> float:
    return math.asinh(min(max(x, -30.0), 30.0))


def _worth_keeping(
    plant: Plant,
    battery: Battery,
    ahead: np.ndarray,
    first: int,
    part: float,
    shift: float,
    prices: np.ndarray,
    unit: float,
) -> np.ndarray:
    """For each price: how full to be, from −1 to 1, for the last stored kWh to be worth it if the forecast came true.

    It is a running sum, backwards in time: what dearer periods can take, less what cheaper ones can supply.
    The battery's rates are for a period, of which the `first` has only this `part` left. The load is taken
    `shift` standard deviations above its forecast.
    """
    room, eta_in, eta_out = battery.capacity - battery.floor, battery.charge_efficiency, battery.discharge_efficiency
    levels, T, steep, drawn = np.full(len(prices), room / 2.0), plant.slots_per_period, 3.0 / unit, 1.0 / eta_out
    for j in range(ahead.shape[1] - 1, first - 1, -1):
        load, buy, sell = T * (ahead[_LOAD, j] + shift * ahead[_LOAD + 1, j]), ahead[_BUY, j], ahead[_SELL, j]
        surplus, served = min(max(-load, 0.0), battery.max_charge), min(max(load, 0.0), battery.max_discharge)
        curtailed = min(max(-load - T * plant.connection.export_limit, 0.0), surplus)
        bought = max(min(battery.max_charge, T * battery.import_limit - load) - surplus, 0.0)
        sold = max(min(battery.max_discharge, T * battery.export_limit + load) - served, 0.0)
        length = part if j == first else 1.0
        for k in range(len(prices)):
            paid, earned = prices[k] * eta_in - battery.wear, prices[k] * drawn + battery.wear  # to break even
            supply = curtailed * _ramp(steep * paid) + (surplus - curtailed) * _ramp(steep * (paid - sell))
            supply += bought * _ramp(steep * (paid - buy))
            take = served * _ramp(steep * (buy - earned)) + sold * _ramp(steep * (sell - earned))
            levels[k] = min(max(levels[k] + length * (take * drawn - supply * eta_in), 0.0), room)
    for k in range(len(prices)):
        levels[k] = 2.0 * levels[k] / room - 1.0 if room > 0.0 else 0.0
    return levels


def _ramp(x: float) -> float:
    return min(max(x + 0.5, 0.0), 1.0)


def _put(out: np.ndarray, at: int, *values: float) -> int:
    for k in range(len(values)):
        out[at + k] = values[k]
    return at + len(values)


def _describe(
    plant: Plant,
    memory: Memory,
    row: np.ndarray,
    now: Reading,
    slot: int,
    is_slow: int,
    out: np.ndarray,
) -> None:
    """One battery's row."""
    T, day, scale, over = plant.slots_per_period, memory.day, plant.load_scale, int(memory.running[0])
    ahead = memory.ahead
    fast = with_rates(plant.fast, T * plant.fast.max_charge, T * plant.fast.max_discharge)
    own, other = (plant.slow, fast) if is_slow else (fast, plant.slow)
    room, other_room, hour = own.capacity - own.floor + 1e-9, other.capacity - other.floor, day / 24
    if is_slow:
        buy, load, unit, first, part = now.commit_price, ahead[_LOAD, plant.lead], now.spread, plant.lead + 1, 1.0
        sell = min(buy, now.real_time_sell) if plant.retail else selling_price(buy, plant.sell_discount)
    else:
        buy, sell, load, unit = now.real_time_buy, now.real_time_sell, now.net_load, now.spread + now.volatility
        first, part = 0, 1.0 if now.commit_slot else (T - 1 - slot) / T

    # The site and the battery.
    at = _put(out, 0, 1.0 * is_slow, 1.0 * plant.retail, math.log(plant.slot_hours) / 2.0, math.log(T) / 2.0)
    at = _put(out, at, _squashed(plant.lead / hour / 12.0), _squashed(own.max_discharge * hour / room * 3.0))
    at = _put(out, at, _squashed(own.max_charge * hour / room * 3.0), _squashed(own.max_discharge / T / scale))
    at = _put(
        out,
        at,
        _squashed(other_room / room),
        _squashed(other.max_discharge / T / scale),
        _squashed(200 * own.leak * hour),
    )
    at = _put(out, at, 1.0 * (own.import_limit == 0.0), 1.0 * (own.export_limit == 0.0), 10.0 * plant.sell_discount)
    at = _put(out, at, _squashed(premium_slope(plant.real_time_cost, scale, True) / unit), _squashed(now.level / unit))
    at = _put(out, at, min(over / day, 1.0), min(over / day / 7.0, 1.0), _squashed(2.0 * other.wear / unit))
    for place in memory.copied:
        at = _put(out, at, row[place])

    # The prices of this step, after losses and wear, and how full to be at each.
    prices = np.empty(4 + len(_PRICES))
    _put(prices, 0, (sell + own.wear) / own.charge_efficiency, (buy + own.wear) / own.charge_efficiency)
    _put(prices, 2, (sell - own.wear) * own.discharge_efficiency, (buy - own.wear) * own.discharge_efficiency)
    for k in range(4):
        at = _put(out, at, math.asinh((prices[k] - now.level) / unit) / 2.0)
    for k in range(len(_PRICES)):
        prices[4 + k] = now.level + unit * _PRICES[k]
    for shift in (-1.0, 0.0, 1.0):
        for level in _worth_keeping(plant, own, ahead, first, part, shift, prices[: 4 if shift else len(prices)], unit):
            at = _put(out, at, level)
    persistence, last_day, last_week = memory.lately[0], memory.lately[1], memory.lately[2]
    at = _put(out, at, memory.running[1], persistence, persistence * memory.running[1])

    # The load of this step, and lately.
    recent = scale * math.sinh(row[memory.places.recent_load_kwh])
    usual = scale * math.sinh(row[memory.places.usual_load_kwh])
    at = _put(out, at, _squashed(load / scale), _squashed(now.net_load / scale - ahead[_LOAD, 0] / scale))
    at = _put(out, at, _squashed(2.0 * (recent - load) / scale), _squashed(2.0 * (usual - load) / scale))
    at = _put(
        out,
        at,
        _squashed(2.0 * (ahead[_LOAD, first - is_slow] - (usual if plant.lead else (usual + recent) / 2)) / scale),
    )
    at = _put(out, at, _squashed(3.0 * ahead[_LOAD + 1, first] / scale))
    at = _put(
        out, at, _squashed(T * day * (last_day - last_week) / room) / 2.0, _squashed(T * day * last_week / room) / 2.0
    )

    # The coming day.
    reference = _reference_peak(plant, row)
    for k in range(len(_HOURS) - 1):
        start = first + int(_HOURS[k] * hour)
        stop = max(first + int(_HOURS[k + 1] * hour), start + 1)
        at = _put(out, at, _squashed((ahead[_BUY, start:stop].mean() - now.level) / unit))
        at = _put(out, at, _squashed(T * hour * 2.0 * ahead[_LOAD, start:stop].mean() / room))
        high = -2.0
        for j in range(start, stop if reference < math.inf else start):
            if ahead[_CHARGED, j] > 0.3:
                high = max(high, (ahead[_PEAK, j] + ahead[_PEAK + 1, j] - reference) / scale)
        at = _put(out, at, _squashed(high + 2.0) if reference < math.inf else 0.0)

    # The demand charge, or the import limit.
    if reference < math.inf:
        price = plant.connection.over_limit_price / DEMAND_UNIT
        if plant.demand_charges:
            price = _demand_price(plant, row) / DEMAND_UNIT
        left = row[memory.places.month_left] if plant.demand_charges else 0.0
        at = _put(out, at, 1.0, _squashed(price / unit) / 2.0, left, min(6.0 * left, 1.0), _squashed(reference / scale))
        at = _put(out, at, _squashed(max((load - reference) / scale, -2.0) + 2.0))
        for cut in _CUTS:
            for shift in (0.0, 1.0):
                drawn = most = 0.0
                for j in range(first - is_slow, min(first + day, ahead.shape[1])):
                    expected = ahead[_LOAD, j] + shift * ahead[_LOAD + 1, j]
                    peak = ahead[_PEAK, j] + shift * ahead[_PEAK + 1, j]
                    drawn = _shortfall(plant, drawn, expected, peak, ahead[_CHARGED, j], reference - cut * scale)
                    most = max(most, drawn)
                at = _put(out, at, _squashed(3.0 * most / (room + other_room)))
        for value in memory.lately[3:]:
            at = _put(out, at, value)
