"""The cost curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from twoscale_env.evaluate.step4_report.style import colours, dash, new_figure, plain
from twoscale_env.scenarios.scenario import Scenario


def plot_cost_curves(curves: pd.DataFrame, scenario: Scenario, split: str, labels: Mapping[str, str]) -> Figure:
    """The legend lists the policies as their savings end, the largest first."""
    figure, (average, savings) = new_figure(2, size=(13, 4.6))
    colour = colours(curves["policy"])
    by_policy = {policy: curves[curves["policy"] == policy] for policy in colour}
    for policy in sorted(by_policy, key=lambda name: by_policy[name]["cumulative_cost"].iloc[-1]):
        curve = by_policy[policy]
        days = curve["slots"] * scenario.time.slot_minutes / 1440
        look: dict[str, Any] = {"color": colour[policy], "linestyle": dash(policy), "linewidth": 1.5}
        average.plot(days, curve["average_cost"], **look)
        savings.plot(days, curve["cumulative_savings"], label=plain(labels.get(policy, policy)), **look)

    average.set_ylim(settled_range(curves))
    average.set_title("Time-averaged cost")
    average.set_ylabel(plain(f"{scenario.currency} per {scenario.time.slot_minutes}-minute slot"))
    savings.set_title("Cumulative savings over idle")
    savings.set_ylabel(plain(scenario.currency))
    for axes in (average, savings):
        axes.set_xlabel(f"Days from {curves['time'].iloc[0]:%Y-%m-%d}")
        axes.margins(x=0)
    figure.suptitle(plain(f"{scenario.name}, {split} split: cost with stored energy settled"))
    figure.legend(loc="outside right center")
    return figure


def settled_range(curves: pd.DataFrame) -> tuple[float, float]:
    """Limits for the time-averaged cost that leave out the swings of its first days."""
    later = curves.loc[curves["slots"] >= curves["slots"].max() / 20, "average_cost"]
    margin = 0.08 * (later.max() - later.min()) or 0.1 * abs(later.max()) or 1.0
    return later.min() - margin, later.max() + margin
