"""A slot's choice: ask the policy at a few loads, and fit the inverter's rule to its answers."""

from __future__ import annotations

import math

import numpy as np

from twoscale_env.live.guard import LiveGuard
from twoscale_env.live.inverter import Rule, fit_rule, self_consumption
from twoscale_env.live.policy import LivePolicy
from twoscale_env.live.state import Choice, State
from twoscale_env.model.battery import charge_battery
from twoscale_env.model.dynamics import commit
from twoscale_env.model.plant import Plant
from twoscale_env.simulation.observation import NET_LOAD, read

_FAR, _FAR_WEIGHT = 1.25, 0.1  # the outer loads lie this many times the battery's power away, and count for less
_SAME_ACTION = 1e-3


def with_load(plant: Plant, row: np.ndarray, load: float) -> np.ndarray:
    changed = row.copy()
    changed[NET_LOAD] = np.arcsinh(load / plant.load_scale, dtype=np.float32)
    return changed


def ask(
    policy: LivePolicy, guard: LiveGuard | None, state: State, row: np.ndarray, notices: list[str]
) -> tuple[np.ndarray | None, bool]:
    """Show a policy its next slot. Returns the action to play, if there is one, and whether the guard changed b."""
    wanted = policy.see(row, notices)
    if guard is None:
        return wanted, False
    action = guard.limit(state, row, wanted, notices)
    return action, wanted is not None and abs(float(action[2] - wanted[2])) > _SAME_ACTION


def choose(
    plant: Plant,
    policy: LivePolicy,
    guard: LiveGuard | None,
    state: State,
    row: np.ndarray,
    load: float,
    likely: np.ndarray,
) -> Choice:
    """Show the policy its next slot, whose observation has this load. The rule gives its own action at that load.

    `likely` are loads that the slot may turn out to have. All are in kWh.
    """
    current, T, fast = state.commitments[0], plant.slots_per_period, plant.fast
    loads, weights = _trial_loads(plant, load, likely)
    rows = [with_load(plant, row, other) for other in loads[1:]]
    trials = [ask(policy.copy(), guard, state, other, [])[0] for other in rows]
    notices: list[str] = []
    action, is_limited = ask(policy, guard, state, row, notices)
    if action is None:
        return Choice(rule=self_consumption(plant), why="because the policy failed, ", notices=notices)

    others = loads + current.charge / T
    asked = [float((action if trial is None else trial)[2]) for trial in (action, *trials)]
    charges = np.array([charge_battery(fast, state.fast_soc, *pair)[0] for pair in zip(asked, others, strict=True)])
    bought_ahead, peak = (current.charge + current.delivery) / T, read(plant, row.tolist()).peak
    targets = [kwh for kwh in (bought_ahead, peak, plant.connection.import_limit) if kwh < math.inf]
    rule = Rule(*(kwh / plant.slot_hours for kwh in fit_rule(others, charges, weights, targets)))
    new = commit(plant, state.commitments[-1].next_soc, *action[:2].tolist())[0] if state.slot % T == T - 1 else None
    return Choice(rule=rule, commitment=new, why="as the guard's budget requires, " * is_limited, notices=notices)


def _trial_loads(plant: Plant, load: float, likely: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The load that was read, the ends of the likely range, and two at which the battery reaches its limits."""
    power = max(plant.fast.max_charge, plant.fast.max_discharge)
    if not power:
        return np.array([load]), np.ones(1)
    low, high = min(likely.min(initial=load), load - power / 10), max(likely.max(initial=load), load + power / 10)
    loads = [load, low, high, low - _FAR * power, high + _FAR * power]
    return np.array(loads), np.array([1.0, 1.0, 1.0, _FAR_WEIGHT, _FAR_WEIGHT])
