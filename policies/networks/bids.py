"""The head of `apg`: the network says what a stored kWh is worth, and each battery trades on that, smoothly.

A battery's range of charges falls into stretches with one marginal price each: surplus that would be
curtailed, energy that would be sold, energy that must be bought, and what would pass a ceiling on
imports. It takes the share σ((worth − price)/softness) of each of the first three, and none of the last.

The network reads only entries that no action changes. The states of charge and the peaks enter here,
so that training can run the network on all slots at once and step only this rule through time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale_env.model.battery import Battery, as_action, charge_battery, fraction_of_limit
from twoscale_env.model.costs import selling_price
from twoscale_env.model.dynamics import Plant
from twoscale_env.policies.networks.peaks import load_peak, peak_so_far
from twoscale_env.simulation.observation import COMMITTED_SOC, FAST_SOC, RECENT_LOAD, USUAL_LOAD, read
from twoscale_env.support.jit import kernel

# The outputs: five for the fast battery, the same and two more for the slow one, and four for the purchase P.
WORTH, SLOPE, SOFTNESS, TARGET, TARGET_SLOPE, LOAD_SHIFT, LOAD_SLOPE = range(7)
OF_LOAD, OF_CHARGE, OF_DISCHARGE, BET = range(4)
FAST, SLOW, PURCHASE, OUTPUTS = 0, 5, 12, 16

# A row of terms: what the rule reads of a slot, apart from the state. Each demand charge adds the load's own peak.
NET_LOAD, COMING_LOAD, FAST_PRICES, SLOW_PRICES, LOAD_PEAKS = 0, 1, 2, 8, 14


class Bid(NamedTuple):
    """A battery's charge in kWh, and its derivatives."""

    charge: float
    by_worth: float
    by_slope: float
    by_softness: float
    by_fill: float
    by_lowest: float
    by_balance: float
    by_highest: float


class Ceiling(NamedTuple):
    """The most to import in a slot, and what sets it."""

    kwh: float
    by_target: float
    by_slope: float
    by_fill: float
    peak: int  # the place on the meter of the peak that sets it, or 0


def put_terms(plant: Plant, row: np.ndarray, terms: np.ndarray) -> None:
    """Fill in a row of terms from a float64 observation."""
    now = read(plant, row)
    usual, recent = plant.load_scale * math.sinh(row[USUAL_LOAD]), plant.load_scale * math.sinh(row[RECENT_LOAD])
    terms[NET_LOAD], terms[COMING_LOAD] = now.net_load, usual if plant.lead else (usual + recent) / 2.0
    unit = now.spread + now.volatility
    _put_prices(plant.fast, now.real_time_buy, now.real_time_sell, now.level, unit, terms, FAST_PRICES)
    if now.commit_slot:
        buy = now.commit_price
        sell = min(buy, now.real_time_sell) if plant.retail else selling_price(buy, plant.sell_discount)
        _put_prices(plant.slow, buy, sell, now.level, now.spread, terms, SLOW_PRICES)
    for j in range(plant.demand_charges):
        terms[LOAD_PEAKS + j] = load_peak(plant, row, j)


def _put_prices(battery: Battery, buy: float, sell: float, level: float, unit: float, out: np.ndarray, at: int) -> None:
    """What a stored kWh costs to put in, and then earns on its way out, in each stretch. Scaled like any price."""
    for k, price in enumerate((0.0, sell, buy)):
        out[at + k] = math.asinh(((price + battery.wear) / battery.charge_efficiency - level) / unit)
        out[at + 3 + k] = math.asinh(((price - battery.wear) * battery.discharge_efficiency - level) / unit)


def ceiling(plant: Plant, terms: np.ndarray, meter: np.ndarray, outputs: np.ndarray, at: int, fill: float) -> Ceiling:
    """Under a demand charge, the month's peak so far or a target below the load's own peak, whichever is higher."""
    most = Ceiling(plant.connection.import_limit, 0.0, 0.0, 0.0, 0)
    for j in range(plant.demand_charges):
        higher, by_slope, by_fill = _leaning(plant, outputs[at + TARGET_SLOPE], fill)
        target = terms[LOAD_PEAKS + j] - plant.load_scale * outputs[at + TARGET] + higher
        so_far = meter[j + 1] * plant.slot_hours
        if so_far <= target < most.kwh:
            most = Ceiling(target, -plant.load_scale, by_slope, by_fill, 0)
        elif target < so_far < most.kwh:
            most = Ceiling(so_far, 0.0, 0.0, 0.0, j + 1)
    return most


def _leaning(plant: Plant, output: float, fill: float) -> tuple[float, float, float]:
    """kWh a slot that grow as a battery empties, and their derivatives. A steeper slope would make it swing."""
    share, most = _share(output), plant.load_scale / 2.0
    return most * share * (1.0 - fill), most * share * (1.0 - share) * (1.0 - fill), -most * share


def fast_bid(
    plant: Plant, terms: np.ndarray, outputs: np.ndarray, fill: float, charge: float, delivery: float, most: float
) -> Bid:
    """b, beside the period's B and E. A fill runs from −1 to 1, and `most` is the ceiling."""
    T, load = plant.slots_per_period, terms[NET_LOAD]
    others = load + charge / T
    edges = -plant.connection.export_limit - others, delivery / T - load, most - others
    return _bid(plant.fast, terms, FAST_PRICES, outputs, FAST, fill, edges)


def coming_load(plant: Plant, terms: np.ndarray, outputs: np.ndarray, fast_fill: float) -> tuple[float, float, float]:
    """What the slow battery expects of a slot that it commits, and its derivatives by LOAD_SLOPE and the fast fill."""
    refill, by_slope, by_fill = _leaning(plant, outputs[SLOW + LOAD_SLOPE], fast_fill)
    return terms[COMING_LOAD] + plant.load_scale * outputs[SLOW + LOAD_SHIFT] + refill, by_slope, by_fill


def slow_bid(plant: Plant, terms: np.ndarray, outputs: np.ndarray, fill: float, load: float, most: float) -> Bid:
    """B, for a coming load and a ceiling in kWh a slot."""
    T = plant.slots_per_period
    edges = -T * (plant.connection.export_limit + load), -T * load, T * (most - load)
    return _bid(plant.slow, terms, SLOW_PRICES, outputs, SLOW, fill, edges)


def delivery_for(
    plant: Plant, terms: np.ndarray, outputs: np.ndarray, bet: float, charge: float
) -> tuple[float, float, float, float, float]:
    """E, and its derivatives by B and by the three outputs in use: OF_LOAD, OF_CHARGE or OF_DISCHARGE, and BET.

    The purchase P = B + E is a share of the coming load, a share of B, and a bet between the two markets.
    """
    if plant.retail:
        return -charge, -1.0, 0.0, 0.0, 0.0
    load, reach = plant.slots_per_period * terms[COMING_LOAD], bet * (plant.max_delivery - plant.min_delivery) / 2.0
    of_load = _share(outputs[PURCHASE + OF_LOAD])
    of_charge = _share(outputs[PURCHASE + (OF_CHARGE if charge > 0.0 else OF_DISCHARGE)])
    side = math.tanh(outputs[PURCHASE + BET])
    delivery = of_load * load + (of_charge - 1.0) * charge + reach * side
    if not plant.min_delivery < delivery < plant.max_delivery:
        return min(max(delivery, plant.min_delivery), plant.max_delivery), 0.0, 0.0, 0.0, 0.0
    by_load, by_charge = load * of_load * (1.0 - of_load), charge * of_charge * (1.0 - of_charge)
    return delivery, of_charge - 1.0, by_load, by_charge, reach * (1.0 - side * side)


def _bid(
    battery: Battery,
    terms: np.ndarray,
    prices: int,
    outputs: np.ndarray,
    at: int,
    fill: float,
    edges: tuple[float, float, float],
) -> Bid:
    """`edges` are the charges at which the export limit is met, the purchase is zero, and the ceiling is met.

    The worth falls as the battery fills. The softness grows with that fall over one step, or else the
    battery would overshoot and swing.
    """
    room = battery.capacity - battery.floor
    if room <= 0.0:
        return Bid(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    slope, own_softness = math.exp(outputs[at + SLOPE]), math.exp(outputs[at + SOFTNESS])
    stride = min(max(battery.max_charge, battery.max_discharge) / room, 1.0) / 4.0
    worth, softness = outputs[at + WORTH] - slope * fill, own_softness + slope * stride
    lowest, balance, highest = edges
    highest = max(highest, lowest)
    middle = min(max(balance, lowest), highest)
    bounds = -math.inf, lowest, middle, highest

    charge, by_worth, by_softness = -battery.max_discharge, 0.0, 0.0
    by_lowest = by_middle = by_highest = 0.0
    for side in range(2):
        start, stop = (-battery.max_discharge, 0.0) if side else (0.0, battery.max_charge)
        for k in range(3):
            left, right = max(bounds[k], start), min(bounds[k + 1], stop)
            if left < right:
                margin = (worth - terms[prices + 3 * side + k]) / softness
                share = _share(margin)
                change = (right - left) * share * (1.0 - share) / softness
                charge += (right - left) * share
                by_worth, by_softness = by_worth + change, by_softness - change * margin
                opens, closes = share * (left > start), share * (right < stop)
                by_lowest += closes * (k == 0) - opens * (k == 1)
                by_middle += closes * (k == 1) - opens * (k == 2)
                by_highest += closes * (k == 2)
    if middle != balance:
        by_lowest += by_middle * (middle > balance)
        by_highest += by_middle * (middle < balance)
        by_middle = 0.0
    if highest != edges[2]:
        by_lowest, by_highest = by_lowest + by_highest, 0.0
    by_slope = slope * (by_softness * stride - by_worth * fill)
    return Bid(
        charge, by_worth, by_slope, by_softness * own_softness, -slope * by_worth, by_lowest, by_middle, by_highest
    )


def _share(margin: float) -> float:
    return 1.0 / (1.0 + math.exp(min(-margin, 50.0)))


@kernel
def bid_actions(plant: Plant, bet: float, rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The rule's actions for float64 observations."""
    actions, charges = np.zeros((len(rows), 3), np.float32), plant.demand_charges
    terms, meter = np.empty(LOAD_PEAKS + charges), np.zeros(charges + 1)
    for i in range(len(rows)):
        row, out, now = rows[i], outputs[i], read(plant, rows[i])
        put_terms(plant, row, terms)
        for j in range(charges):
            meter[j + 1] = peak_so_far(plant, row, j) / plant.slot_hours
        most = ceiling(plant, terms, meter, out, FAST, row[FAST_SOC]).kwh
        asked = fast_bid(plant, terms, out, row[FAST_SOC], now.slow_charge, now.delivery, most).charge
        b = charge_battery(plant.fast, now.fast_soc, as_action(plant.fast, asked))[0]
        actions[i, 2] = as_action(plant.fast, b)
        if now.commit_slot:
            most = ceiling(plant, terms, meter, out, SLOW, row[COMMITTED_SOC]).kwh
            load = coming_load(plant, terms, out, row[FAST_SOC])[0]
            asked = slow_bid(plant, terms, out, row[COMMITTED_SOC], load, most).charge
            B = charge_battery(plant.slow, now.committed_soc, as_action(plant.slow, asked))[0]
            E = delivery_for(plant, terms, out, bet, B)[0]
            actions[i, 0] = as_action(plant.slow, B)
            actions[i, 1] = fraction_of_limit(E, -plant.min_delivery, plant.max_delivery)
    return actions
