"""What each size saves: the runs with it and without it, under controllers and with hindsight."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from twoscale_env.evaluate.sizing.economics import batteries_of, is_limit_billed, saved, without
from twoscale_env.evaluate.sizing.yearly_cost import yearly_job
from twoscale_env.evaluate.step1_load.specs import PolicySpec
from twoscale_env.evaluate.workers.cache import Finished, Job, Result
from twoscale_env.evaluate.workers.pickling import pickle_spec
from twoscale_env.scenarios.scenario import Scenario

HINDSIGHT, _IDLE = PolicySpec("hindsight", "oracle"), PolicySpec("no control", "idle")


class Saving(NamedTuple):
    """The results of `yearly_job` without the battery and with it."""

    before: Result
    after: Result

    @property
    def yearly(self) -> float:
        return saved(self.before["yearly_cost"], self.after["yearly_cost"])


def savings_of(
    site: Scenario,
    battery: str,
    sized: Sequence[Scenario],
    controllers: Sequence[PolicySpec],
    run: Callable[[list[Job]], Finished],
) -> tuple[dict[str, list[Saving]], list[str]]:
    """By label, each size's saving under these controllers and with hindsight. Also the jobs that were reused."""

    def job(spec: PolicySpec, here: Scenario) -> Job:
        if here.tariff and not batteries_of(here):  # nothing is left to decide
            spec = _IDLE
        elif spec is HINDSIGHT and here.grid.import_limit_kw is not None and not is_limit_billed(here):
            here = here.replace({"grid.over_limit_price": 0.0})  # or it would give up savings to avoid that price
        name = f"{spec.label} with {getattr(here, battery).capacity_kwh:g} kWh"
        return Job(name, yearly_job, here, (pickle_spec(spec),))

    no_battery = without(site, battery)
    work = {spec.label: [job(spec, here) for here in (*sized, no_battery)] for spec in (*controllers, HINDSIGHT)}
    unused = job(_IDLE, no_battery)
    finished = run([*(one for jobs in work.values() for one in jobs), unused])
    savings = {}
    for label, (*jobs, baseline) in work.items():
        before = min(finished[baseline], finished[unused], key=lambda result: result["yearly_cost"])
        savings[label] = [
            Saving(before, finished[one] if getattr(here, battery).capacity_kwh else before)
            for one, here in zip(jobs, sized, strict=True)
        ]
    return savings, finished.reused


def has_ceiling(site: Scenario, battery: str) -> bool:
    """Whether hindsight bounds what any controller can save with this battery.

    It does where the bill without the battery is fixed. Beside another battery, or between two markets, hindsight
    already gains without it, and may then gain less from it than a controller does.
    """
    return site.tariff is not None and not batteries_of(without(site, battery))
