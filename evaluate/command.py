"""The subcommand `evaluate`, and the options that the other studies share with it."""

from pathlib import Path
from typing import Annotated

from typer import Option

from twoscale_env import evaluate as studies
from twoscale_env.support.console import parse_settings, stdout

ScenarioOption = Annotated[str, Option(help="paper, solar, merchant, feeder, home, factory, iid, or a scenario file.")]
Split = Annotated[str, Option(help="test, validation, train or all.")]
PolicyList = Annotated[
    str | None,
    Option(
        help="Names, run folders and module:callable, separated by commas. "
        "LABEL=A+B makes A and B training seeds of one method."
    ),
]
Seeds = Annotated[int, Option(help="Episodes for each policy. The seed draws simulated real-time prices.")]
Days = Annotated[float | None, Option(help="Run only the split's first days.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Such as fast.capacity_kwh=42 or lyapunov.V=100. Repeatable."),
]
Jobs = Annotated[int | None, Option(help="Local processes. By default, one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
DiscountRate = Annotated[float, Option(help="Yearly, such as 0.05.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]


def evaluate_command(
    scenario: ScenarioOption = "paper",
    split: Split = "test",
    policies: PolicyList = None,
    seeds: Seeds = 1,
    settings: Settings = None,
    days: Days = None,
    traces: Annotated[bool, Option("--traces", help="Also write every slot of every episode.")] = False,
    out: Out = Path("results"),
    rival: Annotated[str | None, Option(help="Also print each policy's paired difference from this one.")] = None,
    jobs: Annotated[int | None, Option(help="Processes. By default one for each core, if the run is long.")] = None,
) -> None:
    """Compare policies on identical data, and draw their cost curves."""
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
