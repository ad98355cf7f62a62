"""The suite's two tables as people read them. Brackets hold 95% intervals."""

from __future__ import annotations

import pandas as pd

from twoscale_env.evaluate.step4_report.formatting import bracketed, number


def overall_table(overall: pd.DataFrame) -> pd.DataFrame:
    worst = zip(bracketed(overall, "worst", ".2f"), overall["worst_task"], strict=True)
    table = {
        "Policy": overall["policy"].tolist(),
        "Mean": bracketed(overall, "mean", ".3f"),
        "Interquartile mean": bracketed(overall, "interquartile_mean", ".3f"),
        "Worst task": [f"{task} {share}".strip() for share, task in worst],
    }
    if len(overall) > 1:
        rival = overall["rival"].iloc[0]
        for heading, column, spec in (
            (f"Lead over {rival}", "lead_over_rival", ".3f"),
            ("Chance of beating it", "chance_of_beating_rival", ".2f"),
        ):
            cells = zip(bracketed(overall, column, spec), overall["policy"], strict=True)
            table[heading] = ["" if policy == rival else cell for cell, policy in cells]
    return pd.DataFrame(table)


def task_table(by_task: pd.DataFrame, overall: pd.DataFrame, intervals: bool = True) -> pd.DataFrame:
    """Storage shares, with a column for each task."""
    table = {"Policy": overall["policy"].tolist()}
    for task, part in by_task.groupby("task", sort=False):
        rows = part.set_index("policy").reindex(overall["policy"])
        plain = [number(share, ".3f") for share in rows["storage_share"]]
        table[str(task)] = bracketed(rows, "storage_share", ".2f") if intervals else plain
    return pd.DataFrame(table)
