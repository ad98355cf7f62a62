"""The suite in one picture: the overall statistics above, and each task below."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twoscale_env.evaluate.step4_report.formatting import legend_label
from twoscale_env.evaluate.step4_report.style import colours, plain
from twoscale_env.evaluate.suite.tables import seed_counts

_LOWEST, _HIGHEST = -0.25, 1.5  # shares beyond these stand at the edge, so that one disaster hides nothing


def plot_suite(by_task: pd.DataFrame, overall: pd.DataFrame, title: str, caveats: Sequence[str]) -> Figure:
    policies, rival = overall["policy"], overall["rival"].iloc[0]
    tasks = {
        str(task): part.set_index("policy").reindex(policies) for task, part in by_task.groupby("task", sort=False)
    }
    shares = by_task["storage_share"].fillna(0.0)
    limits = max(min(shares.min(), 0.0), _LOWEST) - 0.05, min(max(shares.max(), 1.0), _HIGHEST) + 0.05
    figure = Figure(figsize=(13, 2.0 + 0.56 * len(policies)), layout="constrained")
    figure.suptitle(f"{title}: storage share, with 95% intervals", fontweight="bold")
    above, below = figure.subfigures(2, 1, squeeze=False)[:, 0]

    panels = {"mean": "Mean", "interquartile_mean": "Interquartile mean", "worst": "Worst task"}
    panels |= {"chance_of_beating_rival": f"Chance of beating {rival}"} if len(policies) > 1 else {}
    rows = overall.set_index("policy")
    for axes, column in zip(above.subplots(1, len(panels), sharey=True), panels, strict=True):
        chance = column == "chance_of_beating_rival"
        _draw(axes, rows, column, panels[column], (-0.05, 1.05) if chance else limits, 0.5 if chance else 0.0)
    for axes, task in zip(below.subplots(1, len(tasks), sharey=True, squeeze=False)[0], tasks, strict=True):
        _draw(axes, tasks[task], "storage_share", task, limits, 0.0)
    labels = map(legend_label, policies, seed_counts(overall), overall["in_sample"])
    names = [plain(label) for label in labels]
    for axes in (above.axes[0], below.axes[0]):
        axes.set_yticks(range(len(names)), names)
    key = "A hollow arrow marks an interval that is cut, and a filled one a share off the scale."
    figure.supxlabel(plain("\n".join([key, *caveats])), size=9)
    return figure


def _draw(axes: Axes, rows: pd.DataFrame, column: str, title: str, limits: tuple[float, float], neutral: float) -> None:
    """A dot, a bar and a number for each policy."""
    left, right = limits
    numbers = rows[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    for place, (colour, (value, low, high)) in enumerate(zip(colours(rows.index).values(), numbers, strict=True)):
        if math.isnan(value):
            continue
        start, end = max(low, left), min(high, right)
        if start < end:
            axes.plot((start, end), (place, place), color=colour, linewidth=2.5, alpha=0.55, solid_capstyle="butt")
        for is_cut, edge, arrow in ((low < left, left, "<"), (high > right, right, ">")):
            if is_cut:
                axes.plot(edge, place, arrow, color=colour, markerfacecolor="white", markersize=6)
        marker = "<" if value < left else ">" if value > right else "o"
        axes.plot(min(max(value, left), right), place, marker, color=colour, markersize=6)
        axes.text(0.98, place, f"{value:z.2f}", transform=axes.get_yaxis_transform(), ha="right", va="center", size=9)
    axes.axvline(neutral, color="#777777", linewidth=0.8)
    width = (right - left) * (1.02 + 0.06 * len(axes.figure.axes))  # the numbers stand to the right
    axes.set(xlim=(left - 0.06, left + width), ylim=(len(rows) - 0.5, -0.5), title=plain(title), facecolor="#F4F4F4")
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.tick_params(length=0)
    axes.grid(axis="x", color="white", linewidth=1.5)
    axes.set_axisbelow(True)
    axes.spines[:].set_visible(False)
