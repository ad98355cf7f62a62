"""The picture of an imported site."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from twoscale_env.scenarios.timezones import zone_of
from twoscale_env.support.files import write_figure


def write_preview(path: Path, frame: pd.DataFrame, currency: str, name: str, zone: str) -> None:
    """Three views, in which a wrong unit, a filled gap or a wrong clock is easy to see."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    table = frame.set_index(frame["time"].dt.tz_convert(zone_of(zone)).dt.tz_localize(None)).drop(columns="time")
    times = pd.DatetimeIndex(table.index)
    is_long = times[-1] - times[0] > pd.Timedelta(days=60)
    views = {
        "Whole span, daily means" if is_long else "Whole span": table.resample("D").mean() if is_long else table,
        "First days": table[times < times[0] + pd.Timedelta(days=4)],
        "Mean day": table.groupby(times.hour + times.minute / 60).mean(),
    }
    panels = {
        "kW": {"load_kw": ("Load", "#0072B2"), "solar_kw": ("Solar", "#E69F00")},
        f"{currency} per MWh": {
            "real_time_price": ("Real-time", "#D55E00"),
            "time_ahead_price": ("Time-ahead", "#222222"),
            "export_price": ("Export", "#009E73"),
        },
    }
    panels = {unit: lines for unit, lines in panels.items() if lines.keys() & set(table)}
    figure = Figure(figsize=(13, 1 + 2.5 * len(panels)), layout="constrained")
    figure.suptitle(name, parse_math=False)
    grid = figure.subplots(len(panels), 3, sharex="col", squeeze=False, width_ratios=(3, 3, 2))
    for row, (unit, lines) in zip(grid, panels.items(), strict=True):
        for axes, view in zip(row, views.values(), strict=True):
            for column, (label, colour) in lines.items():
                if column in view:
                    axes.step(view.index, view[column], where="post", label=label, color=colour, linewidth=0.9)
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(unit, parse_math=False)
        row[2].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for axes, title in zip(grid[0], views, strict=True):
        axes.set_title(title)
    for axes in grid[-1, :2]:
        locator = AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        axes.set_xlabel(f"Time ({zone})")
    grid[-1, 2].set(xlabel=f"Hour ({zone})", xticks=range(0, 25, 6))
    write_figure(path, figure)
