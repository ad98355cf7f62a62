"""The subcommand `suite`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from twoscale_env import evaluate as studies
from twoscale_env.evaluate.command import Days, Jobs, Out, Scheduler
from twoscale_env.evaluate.suite.tasks import TASKS
from twoscale_env.support.console import parse_settings, stdout
from twoscale_env.support.errors import InputError

_TASKS = f"Some of {', '.join(TASKS)}, by default all. Or fleet, or a folder of your own scenarios."
_POLICIES = (
    "Names, run folders and module:callable, separated by commas. LABEL=A+B makes training seeds of one method, "
    "and {task} stands for each task's name: 'mine=runs/{task}-seed*'."
)


def suite_command(
    policies: Annotated[str | None, Option(help=_POLICIES)] = None,
    tasks: Annotated[str | None, Option(help=_TASKS)] = None,
    split: Annotated[str, Option(help="test to report, or validation to tune.")] = "test",
    rival: Annotated[str | None, Option(help="The policy to beat. By default the best listed controller.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Of a policy, such as lyapunov.V=100. Repeatable.")
    ] = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = Path("suite"),
) -> None:
    """Score policies on the benchmark's six tasks, on the fleet, or on your own sites. A rerun resumes."""
    result = studies.run_suite(
        policies,
        tasks,
        split=split,
        rival=rival,
        settings=parse_settings(settings),
        episode_days=days,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        progress=True,
    )
    stdout.print(f"{result}\nSee {out / 'suite.png'} and {out / 'report.html'}.")
    if result.failed:
        raise InputError(f"{len(result.failed)} job(s) failed, as noted above. A rerun repeats only those.")
