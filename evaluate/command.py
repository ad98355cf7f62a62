"""The subcommand `evaluate`, and the options that the other studies share with it."""

from pathlib import Path
from typing import Annotated

from typer import Option

from twoscale_env import evaluate as studies
from twoscale_env.support.console import parse_settings, stdout

ScenarioOption = Annotated[
    str,
    Option(
        metavar="SITE",
        help="A scenario file, a folder that `twoscale import` wrote, or a bundled scenario: paper, solar, merchant, "
        "feeder, home, factory or iid.",
    ),
]
Split = Annotated[str, Option(help="The part of the data to run on: test, validation, train or all.")]
PolicyList = Annotated[
    str | None,
    Option(
        metavar="A,B,C",
        help="The policies to compare. Each is a built-in name such as lyapunov or sdp, a folder that `twoscale train` "
        "wrote, or your own code as module:callable. LABEL=A+B lists A and B as training seeds of one method.",
    ),
]
Seeds = Annotated[
    int, Option(help="How many episodes each policy runs. They differ only where real-time prices are simulated.")
]
Days = Annotated[float | None, Option(help="Run only this many days, from the start of the split.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario or a setting of a policy, as in fast.capacity_kwh=42 or lyapunov.V=100. "
        "May be repeated.",
    ),
]
Jobs = Annotated[int | None, Option(help="How many processes to run at once. By default, one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]
DiscountRate = Annotated[float, Option(help="The yearly interest on the battery's price, such as 0.05 for 5%.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]


def evaluate_command(
    scenario: ScenarioOption = "paper",
    split: Split = "test",
    policies: PolicyList = None,
    seeds: Seeds = 1,
    settings: Settings = None,
    days: Days = None,
    traces: Annotated[bool, Option("--traces", help="Also write what happened in every slot, as CSV files.")] = False,
    out: Out = Path("results"),
    rival: Annotated[str | None, Option(help="Also print how each policy differs from this one.")] = None,
    jobs: Annotated[
        int | None, Option(help="How many processes to run. By default, a long run uses every core.")
    ] = None,
) -> None:
    """Compare policies on one site, and draw their cost curves.

    Without --policies, it runs all the built-in policies that suit the site.
    """
    from twoscale_env.evaluate.step4_report.formatting import as_text, differences_table

    result = studies.evaluate(
        scenario,
        policies,
        split=split,
        seeds=seeds,
        settings=parse_settings(settings),
        episode_days=days,
        traces=traces,
        out=out,
        progress=True,
        jobs=jobs,
    )
    stdout.print(str(result))
    if rival is not None:
        stdout.print("\n" + as_text(differences_table(result.differences(rival))))
    stdout.print(f"See {out / 'cost_curves.png'} and {out / 'report.html'}.")
