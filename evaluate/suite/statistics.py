"""Scores over tasks. Each is an estimate followed by its draws, as in `scores`, and paired across policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from twoscale_env.evaluate.step1_load.specs import NO_BATTERY_ORACLE
from twoscale_env.evaluate.step3_score.scores import Blocks, cost_draws, share_draws, with_interval
from twoscale_env.evaluate.suite.tasks import STREAMS

_TIE = 1e-6  # of what the batteries are worth in a mean block


def task_row(task: str, blocks: Blocks, policy: str, rival: str) -> dict[str, Any]:
    row = {"task": task, "policy": policy, **with_interval("storage_share", _share(task, blocks, policy))}
    row |= _against_rival({task: blocks}, policy, rival)
    row |= with_interval("total_cost", cost_draws(blocks, policy, STREAMS[task]))
    baselines = {"idle_cost": "idle", "no_battery_oracle_cost": NO_BATTERY_ORACLE, "oracle_cost": "oracle"}
    return row | {name: float(blocks[one].sum()) for name, one in baselines.items()} | {"runs": len(blocks[policy])}


def overall_row(by_task: Mapping[str, Blocks], policy: str, rival: str) -> dict[str, Any]:
    """All NaN for a policy that lacks a task: leaving out a hard one must not help."""
    shares = np.array([_share(task, blocks, policy) for task, blocks in by_task.items()])
    row = {"policy": policy, **with_interval("mean", shares.mean(axis=0))}
    row |= with_interval("interquartile_mean", interquartile_mean(shares))
    row |= worst_with_interval(shares)
    row["worst_task"] = "" if np.isnan(shares[:, 0]).any() else list(by_task)[shares[:, 0].argmin()]
    runs = [len(blocks[policy]) for blocks in by_task.values() if policy in blocks] or [0]
    return row | _against_rival(by_task, policy, rival) | {"fewest_runs": min(runs), "most_runs": max(runs)}


def worst_with_interval(shares: np.ndarray) -> dict[str, float]:
    """The lowest of the tasks' shares, between the lowest of their own lower bounds and of their upper bounds.

    Any one task's upper bound can make it miss, so those allow for the number of tasks (Bonferroni).
    """
    low, high = np.quantile(shares[:, 1:], (0.025, 1 - 0.025 / len(shares)), axis=1).min(axis=1)
    return {"worst": shares[:, 0].min(), "worst_low": low, "worst_high": high}


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the first axis. A value on a quartile counts in part."""
    weights = np.diff(np.linspace(0.0, 1.0, len(values) + 1).clip(0.25, 0.75))
    return 2.0 * weights @ np.sort(values, axis=0)


def _against_rival(by_task: Mapping[str, Blocks], policy: str, rival: str) -> dict[str, Any]:
    leads = [_share(task, blocks, policy) - _share(task, blocks, rival) for task, blocks in by_task.items()]
    wins = [_wins(task, blocks, policy, rival) for task, blocks in by_task.items()]
    name = "chance_of_beating_rival"
    chance = with_interval(name, np.mean(wins, axis=0).clip(0.0, 1.0))
    # Blocks that all went one way show no spread, and yet prove only so much: the exact binomial bound.
    sure = 0.025 ** (1 / sum(blocks["idle"].size for blocks in by_task.values()))
    chance[f"{name}_low"], chance[f"{name}_high"] = (
        min(chance[f"{name}_low"], sure),
        max(chance[f"{name}_high"], 1 - sure),
    )
    return {"rival": rival, **with_interval("lead_over_rival", np.mean(leads, axis=0)), **chance}


def _share(task: str, blocks: Blocks, policy: str) -> np.ndarray:
    return share_draws(blocks, policy, STREAMS[task]) if policy in blocks else _nothing(blocks)


def _wins(task: str, blocks: Blocks, policy: str, rival: str) -> np.ndarray:
    """The part of the blocks in which it costs less, over all pairs of training seeds. A tie counts as half."""
    if policy == rival or policy not in blocks or rival not in blocks:
        return _nothing(blocks)
    lead = blocks[rival][None] - blocks[policy][:, None]
    tie = _TIE * abs(np.mean(blocks[NO_BATTERY_ORACLE] - blocks["oracle"]))
    wins = np.where(np.abs(lead) <= tie, 0.5, lead > 0.0) / lead.shape[-1]
    own, theirs, neither = (
        cost_draws({label: wins.mean(axis=averaged)}, label, STREAMS[task])
        for label, averaged in ((policy, 1), (rival, 0), (policy, (0, 1)))
    )
    return own + theirs - neither  # the blocks' error once, and that of each side's training seeds


def _nothing(blocks: Blocks) -> np.ndarray:
    return np.full_like(cost_draws(blocks, "idle"), np.nan)
