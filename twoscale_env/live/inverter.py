"""The rule that an inverter applies, how it is fitted to a policy, and the nearest mode. Powers are in kW.

A policy decides for a known load, and a real site knows only its last reading. So the policy is asked what it would
do at a few loads, and the inverter gets the rule that best repeats those answers:

    fast charge = clip(grid target − the meter's reading without the fast battery, lowest, highest)
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twoscale_env.live.messages import Mode
from twoscale_env.model.battery import longer_steps, within_limits
from twoscale_env.model.costs import Values
from twoscale_env.model.plant import Plant

_ROUNDING = 2e-6  # of an observation or an action, as a share of the largest power
_MODE_SLACK = 0.02  # of the battery's power: a mode stays while its mean error is within this of the best mode's


class Rule(NamedTuple):
    target: float
    lowest: float
    highest: float

    def charge(self, others: Values) -> Values:
        """At this reading of the meter without the fast battery."""
        return np.clip(self.target - others, self.lowest, self.highest)

    def within(self, lowest: float, highest: float) -> Rule:
        return Rule(self.target, min(max(self.lowest, lowest), highest), min(max(self.highest, lowest), highest))


def fit_rule(others: np.ndarray, charges: np.ndarray, weights: np.ndarray, likely_targets: Sequence[float]) -> Rule:
    """Of the rules that give the first charge exactly, the one with the least weighted error in the others.

    Its bounds are among the charges. Its target is one of the likely ones, which win ties in their order, or else a
    reading of the meter that one of the charges leads to.
    """
    rounding = _ROUNDING * max(np.abs(others).max(), np.abs(charges).max())
    targets, lows, highs = np.meshgrid([*likely_targets, *(others + charges)], charges, charges, indexing="ij")
    errors = np.abs(np.clip(targets[..., None] - others, lows[..., None], highs[..., None]) - charges)
    total = np.where((errors[..., 0] <= rounding) & (lows <= highs), errors @ weights, np.inf)
    best = np.argmax(total <= total.min() + rounding * weights.sum())
    return Rule(*(float(part.flat[best]) for part in (targets, lows, highs)))


def self_consumption(plant: Plant) -> Rule:
    """What an inverter does on its own, and so wherever there is no decision."""
    return Rule(0.0, -plant.fast.max_discharge / plant.slot_hours, plant.fast.max_charge / plant.slot_hours)


def possible_powers(plant: Plant, soc: float, hours: float) -> tuple[float, float]:
    """The lowest and the highest charge that the fast battery can keep up for this long."""
    possible = within_limits(longer_steps(plant.fast, hours / plant.slot_hours), soc)
    return -possible.max_discharge / hours, possible.max_charge / hours


def _mode_rules(rule: Rule, down: float, up: float) -> dict[Mode, Rule]:
    """What each mode that may stand for a rule does, in a battery that can now take from `down` to `up`."""
    modes: dict[Mode, Rule] = {
        "self-consume": Rule(0.0, down, up),
        "hold": Rule(0.0, 0.0, 0.0),
        "no-discharge": Rule(0.0, 0.0, up),
        "no-charge": Rule(0.0, down, 0.0),
    }
    if rule.lowest > 0.0:
        modes["charge"] = Rule(0.0, rule.lowest, rule.lowest)
    if rule.highest < 0.0:
        modes["discharge"] = Rule(0.0, rule.highest, rule.highest)
    if rule.target and rule.lowest < rule.highest:
        modes["grid-target"] = Rule(rule.target, down, rule.highest)
    return modes


def nearest_mode(
    plant: Plant, rule: Rule, possible: tuple[float, float], others: np.ndarray, previous: Mode | None
) -> Mode:
    """The mode that differs least from a rule at these likely loads, of which the first is the one that was read.

    Inverters store their mode in memory that wears out, so the previous one stays while it is almost as near.
    """
    wanted, errors = rule.charge(others), {}
    for mode, applied in _mode_rules(rule, *possible).items():
        misses = np.abs(applied.charge(others) - wanted)
        tie_break = _ROUNDING * (abs(applied.lowest - rule.lowest) + abs(applied.highest - rule.highest))
        errors[mode] = (misses[0] + misses.mean()) / 2 + tie_break
    power = max(plant.fast.max_charge, plant.fast.max_discharge) / plant.slot_hours
    best = min(errors, key=errors.__getitem__)
    return previous if previous in errors and errors[previous] <= errors[best] + _MODE_SLACK * power else best
