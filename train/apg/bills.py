"""A window's bill as a function of the network's outputs, with its exact gradient.

The values come from the model's own rules and the agent's own head. Beside each step stands its
derivative, noted on a tape. A name that ends in `_node` is the node of the quantity that it names.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale_env.model.battery import Battery, as_action, charge_battery
from twoscale_env.model.costs import marginal_price, open_quote
from twoscale_env.model.demand import MONTH_ENDS, bill_demand, month_share
from twoscale_env.model.dynamics import PERIOD_FIELDS, SLOT_FIELDS, Commitment, Plant, run_limited_slot, run_period
from twoscale_env.policies.networks.bids import (
    BET,
    FAST,
    LOAD_SHIFT,
    LOAD_SLOPE,
    OF_CHARGE,
    OF_DISCHARGE,
    OF_LOAD,
    OUTPUTS,
    PURCHASE,
    SLOPE,
    SLOW,
    SOFTNESS,
    TARGET,
    TARGET_SLOPE,
    WORTH,
    Bid,
    Ceiling,
    ceiling,
    coming_load,
    delivery_for,
    fast_bid,
    slow_bid,
)
from twoscale_env.simulation.observation import scale_soc
from twoscale_env.simulation.retail import Calendar
from twoscale_env.support.jit import kernel
from twoscale_env.train.apg.tape import note, restart, rewind

LOAD, BUY, SELL, AHEAD_BUY, AHEAD_SELL = range(5)  # the columns of `series`
_B, _NEXT_SOC, _P, _COST, _GRID = map(
    SLOT_FIELDS.index, ("fast_charge_kwh", "fast_soc_after_kwh", "real_time_purchase_kwh", "cost", "grid_kwh")
)
_AHEAD_COST, _SLOW_WEAR = map(PERIOD_FIELDS.index, ("time_ahead_cost", "slow_wear_cost"))
_TAPE_ROWS = 80  # at most, for a slot and a commitment; each demand charge adds six
_FAR = 12.0  # blurs below a peak, where an interval's weight is as good as none


class Windows(NamedTuple):
    """Episodes of equal length. Each array has a row for each."""

    terms: np.ndarray  # by slot, as the head reads them
    series: np.ndarray  # by slot
    first: np.ndarray  # its first slot on the calendar
    socs: np.ndarray  # slow and fast, at the start
    worth: np.ndarray  # of a kWh that is left in a battery at the end
    blur: float  # of demand peaks in the gradient, in kW; 0 is exact


class Bills(NamedTuple):
    costs: np.ndarray  # the bill, less the worth of the energy gained
    gains: np.ndarray  # slow and fast, in kWh
    by_slot_outputs: np.ndarray
    by_period_outputs: np.ndarray


class _State(NamedTuple):
    """The arrays that a window's steps share."""

    tape: np.ndarray
    outputs: np.ndarray  # the running slot's
    meter: np.ndarray
    meter_nodes: np.ndarray
    blurred_peaks: np.ndarray
    plans: np.ndarray  # a Commitment for each period
    plan_nodes: np.ndarray


@kernel
def bills_of(
    plant: Plant, calendar: Calendar, bet: float, windows: Windows, slot_outputs: np.ndarray, period_outputs: np.ndarray
) -> Bills:
    """The outputs before SLOW come for every slot, and the others for every commit slot. They are the first nodes."""
    count, slots, _ = slot_outputs.shape
    periods, charges = period_outputs.shape[1], plant.demand_charges
    bills = Bills(np.empty(count), np.empty((count, 2)), np.empty_like(slot_outputs), np.empty_like(period_outputs))
    tape = np.empty((slots * (_TAPE_ROWS + 6 * charges) + 8, 3))
    for w in range(count):
        restart(tape, slots * SLOW + periods * (OUTPUTS - SLOW))
        meter = np.zeros(charges + 1), np.zeros(charges + 1, np.int64), np.zeros(charges + 1)
        plans = np.zeros((periods + plant.lead + 1, 4)), np.zeros((periods + plant.lead + 1, 4), np.int64)
        state = _State(tape, np.empty(OUTPUTS), meter[0], meter[1], meter[2], plans[0], plans[1])
        played = _play(plant, calendar, bet, windows, w, slot_outputs[w], period_outputs[w], state)
        bills.costs[w], bills.gains[w, 0], bills.gains[w, 1] = played
        by_node = rewind(tape)
        for t, k in np.ndindex(slots, SLOW):
            bills.by_slot_outputs[w, t, k] = by_node[1 + t * SLOW + k]
        for n, k in np.ndindex(periods, OUTPUTS - SLOW):
            bills.by_period_outputs[w, n, k] = by_node[1 + slots * SLOW + n * (OUTPUTS - SLOW) + k]
    return bills


def _play(
    plant: Plant,
    calendar: Calendar,
    bet: float,
    windows: Windows,
    w: int,
    slot_outputs: np.ndarray,
    period_outputs: np.ndarray,
    state: _State,
) -> tuple[float, float, float]:
    """Window w's cost, which is the tape's last node, and its two gains."""
    tape, outputs, meter, meter_nodes, _, plans, plan_nodes = state
    T, slots, periods, first = plant.slots_per_period, len(slot_outputs), len(period_outputs), windows.first[w]
    slow_soc, soc = windows.socs[w, 0], windows.socs[w, 1]
    for n in range(plant.lead + 1):
        plans[n, 0], plans[n, 3] = slow_soc, charge_battery(plant.slow, slow_soc, 0.0)[1]
        slow_soc = plans[n, 3]
    total, total_node, soc_node, slow_node = 0.0, 0, 0, 0
    for n in range(periods):
        plan = Commitment(plans[n, 0], plans[n, 1], plans[n, 2], plans[n, 3])
        B_node, E_node = plan_nodes[n, 1], plan_nodes[n, 2]
        buy, sell = windows.series[w, n * T, AHEAD_BUY], windows.series[w, n * T, AHEAD_SELL]
        period = run_period(plant, plan, buy, sell)
        total += T * (period[_AHEAD_COST] + period[_SLOW_WEAR])
        price = marginal_price(open_quote(buy, sell, plant.time_ahead_cost), plan.charge + plan.delivery, True)
        by_B = price + plant.slow.wear * np.sign(plan.charge)
        total_node = note(tape, (1.0, total_node), (by_B, B_node), (price, E_node))
        for t in range(n * T, (n + 1) * T):
            terms, at = windows.terms[w, t], first + t
            for k in range(SLOW):
                outputs[k] = slot_outputs[t, k]
            fill, fill_node = scale_soc(plant.fast, soc), _fill_node(tape, plant.fast, soc_node)
            if t % T == T - 1:
                for k in range(SLOW, OUTPUTS):
                    outputs[k] = period_outputs[n, k - SLOW]
                nodes = 1 + slots * SLOW + n * (OUTPUTS - SLOW) - SLOW
                slow_node = _commit(plant, state, bet, terms, n + plant.lead + 1, nodes, fill, fill_node, slow_node)

            most, nodes = ceiling(plant, terms, meter, outputs, FAST, fill), 1 + t * SLOW
            bid = fast_bid(plant, terms, outputs, fill, plan.charge, plan.delivery, most.kwh)
            edges = (-(bid.by_lowest + bid.by_highest) / T, B_node), (bid.by_balance / T, E_node)
            highest = bid.by_highest, _ceiling_node(plant, state, most, nodes, fill_node)
            b_node = _bid_node(tape, bid, nodes, fill_node, edges[0], edges[1], highest)
            cost, cost_node, soc, soc_node, grid, grid_node = _slot(
                plant, tape, windows.series[w, t], plan, B_node, E_node, soc, soc_node, bid.charge, b_node
            )
            total += cost + calendar.fee[at] if plant.retail else cost
            total_node = note(tape, (1.0, total_node), (1.0, cost_node))
            if plant.demand_charges:
                share = month_share(calendar.month_start[at], calendar.month_stop[at], first, first + slots)
                kw, by_grid = grid / plant.demand_hours, (grid > 0.0) / plant.demand_hours
                mean, mean_node = meter[0] + max(kw, 0.0), note(tape, (1.0, meter_nodes[0]), (by_grid, grid_node))
                total += bill_demand(meter, calendar.terms[at], share, kw)
                total_node = _demand_node(state, calendar.terms[at], share, windows.blur, mean, mean_node, total_node)

    worth, slow_gain, fast_gain = windows.worth[w], plans[periods, 0] - windows.socs[w, 0], soc - windows.socs[w, 1]
    note(tape, (1.0, total_node), (-worth, plan_nodes[periods, 0]), (-worth, soc_node))
    return total - worth * (slow_gain + fast_gain), slow_gain, fast_gain


def _slot(
    plant: Plant,
    tape: np.ndarray,
    series: np.ndarray,
    plan: Commitment,
    B_node: int,
    E_node: int,
    soc: float,
    soc_node: int,
    asked: float,
    b_node: int,
) -> tuple[float, int, float, int, float, int]:
    """The slot's own cost, the fast battery's next state and the meter's kWh, each followed by its node."""
    fast, T, load, buy, sell = plant.fast, plant.slots_per_period, series[LOAD], series[BUY], series[SELL]
    action = as_action(fast, asked)
    feasible, _, moved = charge_battery(fast, soc, action)
    b_node = _feasible_node(tape, fast, feasible, moved, b_node, soc_node)
    slot, curtailed, over, _ = run_limited_slot(
        plant, soc, action, load, buy, sell, plan.delivery / T, plan.charge / T, 0.0
    )
    b = slot[_B]
    if abs(b - feasible) > 1e-9 * plant.load_scale:  # cut back at a limit of the grid
        b_node = note(tape, (-1.0 / T if b else 0.0, B_node))
    held = curtailed > 0.0 and curtailed != -load  # curtailment holds the meter still, unless it is the whole surplus
    grid_node = 0 if held else note(tape, (1.0, b_node), (1.0 / T, B_node))
    price = marginal_price(open_quote(buy, sell, plant.real_time_cost), slot[_P], True)
    penalty = plant.connection.over_limit_price if over > 0.0 else 0.0
    by_b = fast.wear * np.sign(b) + penalty * (b < 0.0)
    cost_node = note(tape, (price, grid_node), ((penalty - price) / T, B_node), (-price / T, E_node), (by_b, b_node))
    return slot[_COST], cost_node, slot[_NEXT_SOC], _soc_node(tape, fast, b, b_node, soc_node), slot[_GRID], grid_node


def _commit(
    plant: Plant,
    state: _State,
    bet: float,
    terms: np.ndarray,
    period: int,
    nodes: int,
    fast_fill: float,
    fast_fill_node: int,
    soc_node: int,
) -> int:
    """Fix this period's B and E, and return the node of the charge that they leave. Output k has node `nodes` + k."""
    tape, outputs, meter, _, _, plans, plan_nodes = state
    slow, T, soc = plant.slow, plant.slots_per_period, plans[period - 1, 3]
    fill, fill_node = scale_soc(slow, soc), _fill_node(tape, slow, soc_node)
    most = ceiling(plant, terms, meter, outputs, SLOW, fill)
    most_node = _ceiling_node(plant, state, most, nodes + SLOW, fill_node)
    load, by_slope, by_fill = coming_load(plant, terms, outputs, fast_fill)
    own = (plant.load_scale, nodes + SLOW + LOAD_SHIFT), (by_slope, nodes + SLOW + LOAD_SLOPE)
    load_node = note(tape, *own, (by_fill, fast_fill_node))
    bid = slow_bid(plant, terms, outputs, fill, load, most.kwh)
    by_load = -T * (bid.by_lowest + bid.by_balance + bid.by_highest)
    B_node = _bid_node(tape, bid, nodes + SLOW, fill_node, (by_load, load_node), (T * bid.by_highest, most_node))
    B, next_soc, moved = charge_battery(slow, soc, as_action(slow, bid.charge))
    B_node = _feasible_node(tape, slow, B, moved, B_node, soc_node)
    E, by_B, by_of_load, by_of_charge, by_bet = delivery_for(plant, terms, outputs, bet, B)
    E_node = note(
        tape,
        (by_B, B_node),
        (by_of_load, nodes + PURCHASE + OF_LOAD),
        (by_of_charge, nodes + PURCHASE + (OF_CHARGE if B > 0.0 else OF_DISCHARGE)),
        (by_bet, nodes + PURCHASE + BET),
    )
    plans[period, 0], plans[period, 1], plans[period, 2], plans[period, 3] = soc, B, E, next_soc
    plan_nodes[period, 0], plan_nodes[period, 1], plan_nodes[period, 2] = soc_node, B_node, E_node
    return _soc_node(tape, slow, B, B_node, soc_node)


def _fill_node(tape: np.ndarray, battery: Battery, soc_node: int) -> int:
    room = battery.capacity - battery.floor
    return note(tape, (2.0 / room, soc_node)) if room > 0.0 else 0


def _ceiling_node(plant: Plant, state: _State, most: Ceiling, nodes: int, fill_node: int) -> int:
    if most.peak:
        return note(state.tape, (plant.slot_hours, state.meter_nodes[most.peak]))
    if not most.by_target:
        return 0
    own = (most.by_target, nodes + TARGET), (most.by_slope, nodes + TARGET_SLOPE)
    return note(state.tape, *own, (most.by_fill, fill_node))


def _bid_node(tape: np.ndarray, bid: Bid, nodes: int, fill_node: int, *edges: tuple[float, int]) -> int:
    own = (bid.by_worth, nodes + WORTH), (bid.by_slope, nodes + SLOPE), (bid.by_softness, nodes + SOFTNESS)
    return note(tape, *own, (bid.by_fill, fill_node), *edges)


def _feasible_node(tape: np.ndarray, battery: Battery, charge: float, moved: float, node: int, soc_node: int) -> int:
    """A charge that fills or empties the battery depends on its state alone."""
    if moved <= 1e-12 * battery.capacity:
        return node
    per_stored = 1.0 / battery.charge_efficiency if charge > 0.0 else battery.discharge_efficiency
    return note(tape, (-(1.0 - battery.leak) * per_stored, soc_node))


def _soc_node(tape: np.ndarray, battery: Battery, charge: float, node: int, soc_node: int) -> int:
    stored = battery.charge_efficiency if charge > 0.0 else 1.0 / battery.discharge_efficiency
    return note(tape, (1.0 - battery.leak, soc_node), (stored, node))


def _demand_node(
    state: _State, terms: np.ndarray, share: float, blur: float, mean: float, mean_node: int, total_node: int
) -> int:
    """Follow `bill_demand`, given the running interval's mean import in kW.

    A peak's exact derivative lies on one interval of the month. With a `blur`, it is that of the
    smooth maximum blur·log Σ exp(mean/blur), which all intervals near the peak share.
    """
    tape, nodes, peaks = state.tape, state.meter_nodes, state.blurred_peaks
    nodes[0] = 0 if terms[0] else mean_node
    for j in range(1, len(peaks)):
        if terms[j] > 0.0 and mean > peaks[j] - _FAR * blur:
            risen = blur * np.logaddexp(peaks[j] / blur, mean / blur) if blur else mean
            weight = 1.0 - math.exp((peaks[j] - risen) / blur) if blur else 1.0
            rise_node = note(tape, (weight, mean_node), (-weight, nodes[j]))
            total_node = note(tape, (1.0, total_node), (share * terms[j], rise_node))
            peaks[j], nodes[j] = risen, note(tape, (1.0, nodes[j]), (1.0, rise_node))
        if terms[0] == MONTH_ENDS:
            peaks[j], nodes[j] = 0.0, 0
    return total_node
