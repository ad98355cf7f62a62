"""`run_suite`: every policy on every task, a job for each pair."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from twoscale_env.env import evaluation_env
from twoscale_env.evaluate.step1_load.specs import Policies, PolicySpec, policy_specs, split_settings
from twoscale_env.evaluate.step2_run.runner import Episodes, run_policy
from twoscale_env.evaluate.step3_score.scores import Blocks, oracle_caveat
from twoscale_env.evaluate.step4_report.stored import command_line
from twoscale_env.evaluate.suite.result import OUTPUTS, SuiteResult
from twoscale_env.evaluate.suite.tasks import EPISODES, chosen_tasks
from twoscale_env.evaluate.workers.cache import Job, Result, run_jobs
from twoscale_env.evaluate.workers.pickling import Pickled, check_specs, pickle_spec, unpickled_spec
from twoscale_env.policies.agent import read_card, trained_here
from twoscale_env.policies.registry import AGENTS, CONTROLLERS, GIVEN, POLICY_NAMES
from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.support.errors import InputError, Notice, unknown

BASELINES = ("idle", "oracle")
LISTED_CONTROLLERS = tuple(name for name in CONTROLLERS if name not in (*BASELINES, "random", "lyapunov-exact"))


def run_suite(
    policies: Policies | None = None,
    tasks: str | Iterable[str] | None = None,
    *,
    split: str = "test",
    rival: str | None = None,
    settings: Mapping[str, Any] | None = None,
    episode_days: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SuiteResult:
    """Score policies by their storage share on the suite's tasks. Arguments not listed here are those of `sweep`.

    Args:
        policies: As for `evaluate`. In a path, `{task}` stands for each task's name, and a function is called
            with each task's environment. By default the controllers, and the agents that ship for every task.
        tasks: Some of `paper`, `solar`, `merchant`, `feeder`, `home` and `factory`. By default all.
        split: `test` to report, and `validation` to tune.
        rival: The policy that the others are set against. A built-in one is added if it is not listed. By default
            the listed controller with the best mean, or else the first policy.
        settings: Of listed policies, such as `{"mpc.horizon_hours": 48}`. The tasks cannot be changed.
        out: A folder for the tables, picture and report, and for the finished jobs, from which a rerun resumes.
    """
    sites = {task: Scenario.load(f"bundled:{task}") for task in chosen_tasks(tasks)}
    of_scenario, of_policies = split_settings(settings)
    if of_scenario:
        raise InputError(f"The suite's tasks are frozen, so {min(of_scenario)} cannot be set. Use `twoscale evaluate`.")
    if policies is None:
        shipped = (name for name in AGENTS if all(trained_here(name, site) for site in sites.values()))
        policies = [*LISTED_CONTROLLERS, *shipped]
    elif isinstance(policies, Iterable) and not isinstance(policies, str | Mapping):
        policies = list(policies)
    specs = {task: _specs(_for_task(policies, task), rival, of_policies) for task in sites}
    first = next(iter(specs.values()))
    labels = [spec.label for spec in first]
    for task, site in sites.items():
        if [spec.label for spec in specs[task]] != labels:
            raise InputError("A policy whose name holds {task} needs a label of its own, as in mine=runs/{task}.")
        evaluation_env(site, split, episode_days)
        check_specs(specs[task], site)

    options = {"split": split, "episode_days": episode_days}
    work = {
        (task, spec.label): Job(f"{spec.label} on {task}", suite_job, site, (pickle_spec(spec),), options)
        for task, site in sites.items()
        for spec in (*(PolicySpec(name, name) for name in BASELINES), *specs[task])
    }
    folder = None if out is None else OUTPUTS.prepare(out)
    finished = run_jobs(work.values(), folder, jobs, scheduler, progress)

    blocks: dict[str, dict[str, np.ndarray]] = {task: {} for task in sites}
    failed = []
    for (task, label), job in work.items():
        if job.key in finished.errors and label not in BASELINES:
            failed.append({"task": task, "policy": label, "error": finished.errors[job.key]})
            warnings.warn(f"{job.name} failed. {finished.errors[job.key]}", Notice, stacklevel=2)
        else:
            blocks[task] |= {name: np.array(costs) for name, costs in finished[job]["blocks"].items()}
    if len(failed) == len(labels) * len(sites):
        raise InputError(f"Every job failed. The first: {failed[0]['error']}")
    flags = {"policies": _typed(policies), "tasks": ",".join(sites), "split": split, "rival": rival}
    command = command_line("suite", flags, episode_days, of_policies)
    given = {spec.label: _given(spec) for spec in first}
    done = {pair: finished.results.get(job.key, {}) for pair, job in work.items()}
    in_sample = {label: [task for task in sites if done[task, label].get("in_sample")] for label in labels}
    caveats = [text for task in sites if (text := _caveat(task, blocks[task], done[task, "oracle"]["gap"]))]
    for caveat in caveats:
        warnings.warn(caveat, Notice, stacklevel=2)
    result = SuiteResult(
        blocks,
        given,
        rival,
        split,
        episode_days,
        command,
        failed,
        finished.reused,
        in_sample=in_sample,
        caveats=caveats,
    )
    if folder is not None:
        result.save(folder)
    return result


def suite_job(scenario: Scenario, policy: Pickled, split: str, episode_days: float | None) -> Result:
    """A policy's `blocks` by its label. Those of the oracle with no batteries come with `idle`'s."""
    with unpickled_spec(policy) as spec, warnings.catch_warnings(record=True) as caught:
        record = run_policy(spec, Episodes(scenario, split, episode_days, EPISODES, False))
    for warning in caught:
        warnings.warn(f"{spec.label} on {scenario.name}: {warning.message}", warning.category, stacklevel=1)
    blocks = {label: costs.tolist() for label, costs in record.blocks.items()}
    gap = float(record.curve[-1] - record.lower_bound) if spec.label == "oracle" else None
    return {"blocks": blocks, "in_sample": record.in_sample, "gap": gap}


def _caveat(task: str, blocks: Blocks, gap: float) -> str:
    costs = {label: float(own.sum(axis=1).mean()) for label, own in blocks.items()}
    caveat = oracle_caveat(costs["idle"], costs["oracle"], gap, min(costs.values()))
    return caveat and f"{task}: {caveat}"


def _for_task(policies: Any, task: str) -> Any:
    if isinstance(policies, str | Path):
        return type(policies)(str(policies).replace("{task}", task))
    if isinstance(policies, Mapping):
        return {label: _for_task(source, task) for label, source in policies.items()}
    return [_for_task(source, task) for source in policies] if type(policies) in (list, tuple) else policies


def _specs(policies: Policies, rival: str | None, settings: Mapping[str, Any]) -> list[PolicySpec]:
    sources = {spec.label: spec.source for spec in policy_specs(policies, {})}
    if rival is not None and rival not in sources:
        if rival not in POLICY_NAMES:
            raise unknown("rival", rival, dict.fromkeys([*sources, *POLICY_NAMES]))
        sources[rival] = rival
    return policy_specs(sources, settings)


def _given(spec: PolicySpec) -> str:
    """Nothing can be said of a user's own code."""
    source = spec.members[0].source
    if spec.is_users_code:
        return ""
    return GIVEN.get(source if source in POLICY_NAMES else read_card(Path(source).expanduser())["algo"], "")


def _typed(given: Any, joint: str = ",") -> str:
    """The policies as `--policies` takes them. What only Python could pass appears by its name, in brackets."""
    if isinstance(given, Mapping):
        return ",".join(f"{label}={_typed(source, '+')}" for label, source in given.items())
    if type(given) in (list, tuple):
        return joint.join(map(_typed, given))
    name = getattr(given, "__name__", type(given).__name__)
    return os.fspath(given) if isinstance(given, str | os.PathLike) else f"[{name}]"
