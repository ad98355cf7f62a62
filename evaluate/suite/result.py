"""The result of `run_suite`. It prints, plots, saves and loads itself."""

from __future__ import annotations

import base64
import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from twoscale_env.evaluate.step3_score.scores import Blocks
from twoscale_env.evaluate.step4_report import formatting
from twoscale_env.evaluate.step4_report.stored import FORMAT_VERSION
from twoscale_env.evaluate.suite.statistics import overall_row, task_row
from twoscale_env.evaluate.suite.tables import overall_table, task_table
from twoscale_env.evaluate.suite.tasks import TASKS, VERSION
from twoscale_env.policies.registry import CONTROLLERS
from twoscale_env.support.errors import InputError, require_version, unknown
from twoscale_env.support.files import write_csv, write_figure, write_json, write_text
from twoscale_env.support.folders import SIGNATURE, Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = Outputs("suite.json", ("suite.csv", "overall.csv", "suite.png", "report.html", "tables.md", "tables.tex"))


@dataclasses.dataclass(frozen=True, repr=False)
class SuiteResult:
    """Storage shares of some policies on the suite's tasks. An agent counts as the mean over its training seeds.

    Attributes:
        blocks: By task and policy, baselines included: the cost of each training seed (rows) in each week (columns).
        given: By listed policy, what it is given beside the observations. Empty for a user's own code.
        rival: As it was asked for. The tables' column `rival` has the one in use.
        failed: The `task`, `policy` and `error` of each job that failed.
        reused: The jobs that were taken from the folder.
        suite_version: Scores compare only within one.
        in_sample: By policy, the tasks on whose scored days it was fitted, trained or tuned.
        caveats: A warning for each task on which the oracle's plan is not proven to be the best.
    """

    blocks: Mapping[str, Blocks]
    given: Mapping[str, str]
    rival: str | None
    split: str
    episode_days: float | None
    command: str
    failed: Sequence[Mapping[str, str]] = ()
    reused: Sequence[str] = ()
    suite_version: int = VERSION
    in_sample: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    caveats: Sequence[str] = ()

    @functools.cached_property
    def overall(self) -> pd.DataFrame:
        """A row for each policy, the best mean first."""
        rows = pd.DataFrame(overall_row(self.blocks, policy, self._rival) for policy in self.given)
        rows = rows.assign(given=list(self.given.values()), tasks=len(self.blocks), suite_version=self.suite_version)
        rows["in_sample"] = [bool(self.in_sample.get(policy)) for policy in self.given]
        return rows.sort_values("mean", ascending=False, kind="stable", ignore_index=True)

    @functools.cached_property
    def by_task(self) -> pd.DataFrame:
        """A row for each task and policy."""
        pairs = ((task, policy) for task, blocks in self.blocks.items() for policy in self.given if policy in blocks)
        return pd.DataFrame(
            task_row(task, self.blocks[task], policy, self._rival)
            | {"in_sample": task in self.in_sample.get(policy, ())}
            for task, policy in pairs
        )

    @functools.cached_property
    def _rival(self) -> str:
        if self.rival is not None:
            return self.rival
        controllers = [name for name in self.given if name in CONTROLLERS and name != "oracle"]
        means = pd.Series({name: overall_row(self.blocks, name, name)["mean"] for name in controllers}).dropna()
        return str(means.idxmax()) if len(means) else next(iter(self.given))

    @property
    def title(self) -> str:
        """It says where a run falls short of the whole benchmark."""
        parts = [f"Suite version {self.suite_version}", f"{self.split} split"]
        parts += [f"only {len(self.blocks)} of {len(TASKS)} tasks"] * (len(self.blocks) < len(TASKS))
        parts += [] if self.episode_days is None else [f"only the first {formatting.count_of_days(self.episode_days)}"]
        return ", ".join(parts)

    def __repr__(self) -> str:
        tables = task_table(self.by_task, self.overall, intervals=False), overall_table(self.overall)
        return f"{self.title}: storage shares.\n" + "\n\n".join(map(formatting.as_text, tables)) + f"\n{self._key()}"

    def against(self, rival: str) -> SuiteResult:
        """The same result with another of its policies as the rival."""
        if rival not in self.given:
            raise unknown("rival", rival, self.given)
        return dataclasses.replace(self, rival=rival)

    def plot(self) -> Figure:
        """Every statistic and every task, with 95% intervals."""
        from twoscale_env.evaluate.suite.plots import plot_suite

        return plot_suite(self.by_task, self.overall, self.title, self.caveats)

    def to_markdown(self) -> str:
        """The overall table and the tasks' table, with 95% intervals."""
        return "\n\n".join(map(formatting.as_markdown, self._tables()))

    def to_latex(self) -> str:
        """The tables of `to_markdown`, each a `tabular` that needs the package booktabs."""
        comments = "".join(f"% {line}\n" for line in (self.title, *self.caveats))
        return comments + "\n\n".join(map(formatting.as_latex, self._tables()))

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the tables, `suite.png`, `report.html` and `suite.json`, in place of an earlier run's."""
        record = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.name != "blocks"}
        record["blocks"] = {
            task: {name: costs.tolist() for name, costs in own.items()} for task, own in self.blocks.items()
        }
        with OUTPUTS.writing(out) as folder:
            write_csv(folder / "suite.csv", self.by_task)
            write_csv(folder / "overall.csv", self.overall)
            write_text(folder / "tables.md", f"{self.title}\n\n{self.to_markdown()}\n\n{self._key()}\n")
            write_text(folder / "tables.tex", self.to_latex() + "\n")
            write_figure(folder / "suite.png", self.plot())
            write_text(folder / "report.html", self._report((folder / "suite.png").read_bytes()))
            origin = {"version": FORMAT_VERSION, SIGNATURE: metadata.version("twoscale-env")}
            write_json(folder / OUTPUTS.record, origin | record)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> SuiteResult:
        """What `save` or `twoscale suite` wrote."""
        record = OUTPUTS.read(folder)
        require_version(folder, record.get("version"), FORMAT_VERSION)
        try:
            fields: dict[str, Any] = {
                one.name: record[one.name] for one in dataclasses.fields(cls) if one.name in record
            }
            for own in fields["blocks"].values():
                own |= {name: np.array(costs, float) for name, costs in own.items()}
            return cls(**fields)
        except (KeyError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"The results in {folder} are damaged ({error!r}). Run the suite again.") from None

    def _key(self) -> str:
        return " ".join([formatting.table_key(overall_table(self.overall)), *self.caveats])

    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return overall_table(self.overall), task_table(self.by_task, self.overall)

    def _report(self, picture: bytes) -> str:
        failures = "\n".join("{policy} failed on {task}. {error}".format_map(one) for one in self.failed)
        texts = {"title": self.title, "rival": self._rival, "command": self.command, "failures": failures}
        texts["key"] = self._key()
        overall, tasks = (table.to_html(index=False, border=0, justify="unset") for table in self._tables())
        markup = {"overall": overall, "tasks": tasks, "picture": base64.b64encode(picture).decode()}
        return formatting.filled(Path(__file__).with_name("report.html"), texts, markup)
