"""The picture of a sizing."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure

from twoscale_env.evaluate.step4_report.style import new_figure, plain


def plot_sizes(table: pd.DataFrame) -> Figure:
    """A size pays where its savings lie above its cost."""
    figure, (axes,) = new_figure(1, size=(8, 5))
    policy, sizes = table["policy"].iloc[0], table["capacity_kwh"]
    lines = (
        (table["hindsight_yearly_savings"], "Savings with perfect hindsight", "#000000", "dotted"),
        (table["yearly_savings"], f"Savings with {policy}, which has no foresight", "#0072B2", "solid"),
        (table["yearly_savings"] - table["net_yearly_value"], "Cost, spread over the lifetime", "#D55E00", "dashed"),
    )
    for values, label, colour, style in lines:
        axes.plot(sizes, values, marker="o", color=colour, linestyle=style, label=label)
    axes.axhline(0, color="#777777", linewidth=0.8)
    axes.set(xlabel="Capacity (kWh)", ylabel=plain(f"{table.attrs['currency']} a year"), xlim=(0, None))
    axes.set_title(plain(textwrap.fill(table.attrs["answer"], 85)), fontsize=11, loc="left")
    axes.legend()
    return figure
