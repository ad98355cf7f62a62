"""`size_battery`: which of these batteries is worth buying for this site, if any."""

from __future__ import annotations

import itertools
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from twoscale_env.evaluate.sizing.economics import BATTERIES, batteries_of, investment_of, saved, without
from twoscale_env.evaluate.sizing.yearly_cost import yearly_job
from twoscale_env.evaluate.step1_load.specs import PolicySpec, policy_specs, split_settings
from twoscale_env.evaluate.step4_report.stored import write_record
from twoscale_env.evaluate.workers.cache import Job, run_jobs
from twoscale_env.evaluate.workers.pickling import check_specs, pickle_spec
from twoscale_env.scenarios.scenario import Scenario, ScenarioLike
from twoscale_env.scenarios.timezones import on_clock
from twoscale_env.simulation.world import world_of
from twoscale_env.support.errors import InputError, Notice, unknown
from twoscale_env.support.files import write_csv, write_figure
from twoscale_env.support.folders import Outputs

OUTPUTS = Outputs("sizes.json", ("sizes.csv", "sizes.png"))
# These use no foresight, and whatever they fit can be kept from the days that they play.
CAUSAL_CONTROLLERS = ("self-consumption", "threshold", "lyapunov-adaptive", "mpc", "sdp")
MOST_SIZES = 1000
_USUAL_KW_PER_KWH = {"slow": 0.25, "fast": 0.5}
_NEARLY_A_YEAR = 364  # days: an export of one year often lacks an hour or so


def size_battery(
    scenario: ScenarioLike,
    sizes: Iterable[float],
    *,
    cost_per_kwh: float,
    lifetime_years: float,
    battery: str = "fast",
    fixed_cost: float = 0.0,
    discount_rate: float = 0.0,
    kw_per_kwh: float | None = None,
    policy: str | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """What each size of one battery would save in a year, over all of the site's data. The other battery stays.

    Arguments not listed here are those of `sweep`.

    Args:
        sizes: Capacities in kWh. The battery's power and floor grow in proportion.
        cost_per_kwh, fixed_cost: The price of capacity, and of installing a battery of any size.
        battery: `fast`, which is decided in each slot, or `slow`, which is committed a period ahead.
        kw_per_kwh: Power for each kWh of capacity. By default, as the scenario's battery has.
        policy: The controller that runs it. By default `mpc` under a demand charge, and otherwise `sdp`.
        out: A folder for `sizes.csv`, `sizes.png` and the finished jobs, from which a rerun resumes.

    Returns:
        A row for each size. `attrs["answer"]` is the conclusion in one sentence.
    """
    if battery not in BATTERIES:
        raise unknown("battery", battery, BATTERIES)
    capacities = _capacities(sizes)
    _check_amounts(cost_per_kwh=cost_per_kwh, fixed_cost=fixed_cost)
    investment = investment_of({battery: cost_per_kwh}, lifetime_years, discount_rate, ())
    assert investment is not None
    of_scenario, of_policy = split_settings(settings)
    site = Scenario.load(scenario).replace(of_scenario)
    controller = _controller(site, policy, of_policy)
    sized = _sized_sites(site, battery, capacities, kw_per_kwh)
    first, last, days = _span(site)
    folder = None if out is None else OUTPUTS.prepare(out)
    _give_caveats(site, battery, days)

    def job(spec: PolicySpec, here: Scenario) -> Job:
        if here.tariff and not batteries_of(here):  # nothing is left to decide
            spec = idle
        name = f"{spec.label} with {getattr(here, battery).capacity_kwh:g} kWh"
        return Job(name, yearly_job, here, (pickle_spec(spec),))

    idle, oracle, no_battery = PolicySpec("idle", "idle"), PolicySpec("oracle", "oracle"), without(site, battery)
    causal, hindsight = ([job(spec, here) for here in (*sized, no_battery)] for spec in (controller, oracle))
    unused = job(idle, no_battery)
    finished = run_jobs([*causal, *hindsight, unused], folder, jobs, scheduler, progress)
    *costs, before = (finished[one]["yearly_cost"] for one in causal)
    *least_costs, least_before = (finished[one]["yearly_cost"] for one in hindsight)
    before = min(before, finished[unused]["yearly_cost"])

    rows = []
    for here, cost, least in zip(sized, costs, least_costs, strict=True):
        unit = getattr(here, battery)
        savings = saved(before, cost) if unit.capacity_kwh else 0.0
        hindsight_savings = saved(least_before, least)
        if not saved(cost, least):  # as good as the oracle, but for rounding
            savings = min(savings, hindsight_savings)
        capital = unit.capacity_kwh * cost_per_kwh + fixed_cost * bool(unit.capacity_kwh)
        row = {"capacity_kwh": unit.capacity_kwh, "power_kw": unit.discharge_kw * bool(unit.capacity_kwh)}
        row |= {"yearly_savings": savings, "hindsight_yearly_savings": hindsight_savings}
        rows.append(row | investment.columns(capital, savings) | {"yearly_cost_without": before})
    table = pd.DataFrame(rows).assign(policy=controller.label)
    table.attrs["answer"] = _answer(table, site.currency, first, last, days)
    table.attrs |= {"currency": site.currency, "reused": finished.reused}
    _remark_on(table)
    if folder is not None:
        from twoscale_env.evaluate.sizing.plots import plot_sizes

        terms = {"battery": battery, "cost_per_kwh": cost_per_kwh, "fixed_cost": fixed_cost, "kw_per_kwh": kw_per_kwh}
        terms |= {"lifetime_years": lifetime_years, "discount_rate": discount_rate, "settings": settings or {}}
        with OUTPUTS.writing(folder) as draft:
            write_csv(draft / "sizes.csv", table)
            write_figure(draft / "sizes.png", plot_sizes(table))
            write_record(draft / OUTPUTS.record, site, **terms, answer=table.attrs["answer"], reused=finished.reused)
    return table


def _capacities(sizes: Iterable[float]) -> list[float]:
    several = isinstance(sizes, Iterable) and not isinstance(sizes, str)
    listed: list[Any] = list(itertools.islice(sizes, MOST_SIZES + 1)) if several else [sizes]
    if len(listed) > MOST_SIZES:
        raise InputError(f"At most {MOST_SIZES:,} sizes can be compared. Give fewer.")
    if not (all(map(_is_amount, listed)) and any(listed)):
        raise InputError(f"The sizes are capacities in kWh, such as 5,13.5,27, and not {listed!r}.")
    return sorted(set(map(float, listed)))


def _is_amount(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _check_amounts(**amounts: Any) -> None:
    for name, value in amounts.items():
        if not _is_amount(value):
            raise InputError(f"{name} is a number from 0 up, not {value!r}.")


def _controller(site: Scenario, policy: str | None, settings: Mapping[str, Any]) -> PolicySpec:
    """By default it follows from the kind of bill, and not from any result."""
    if policy is None:
        policy = "mpc" if site.tariff and site.tariff.demand else "sdp"
    if policy not in CAUSAL_CONTROLLERS:
        raise InputError(
            f"{policy!r} cannot size a battery, which takes a controller that has seen none of the days that it "
            f"plays. Choose from: {', '.join(CAUSAL_CONTROLLERS)}. `twoscale sweep` takes any policy."
        )
    (spec,) = policy_specs([policy], settings)
    check_specs([spec], site)
    return spec


def _sized_sites(site: Scenario, battery: str, capacities: list[float], kw_per_kwh: float | None) -> list[Scenario]:
    unit = getattr(site, battery)
    if kw_per_kwh is None and not (unit.capacity_kwh and unit.charge_kw and unit.discharge_kw):
        kw_per_kwh = _USUAL_KW_PER_KWH[battery]
        message = (
            f"The scenario has no {battery} battery to scale, so it gets {kw_per_kwh:g} kW a kWh. See --kw-per-kwh."
        )
        warnings.warn(message, Notice, stacklevel=3)
    per_kwh = {
        key: getattr(unit, key) / (unit.capacity_kwh or 1.0) for key in ("floor_kwh", "charge_kw", "discharge_kw")
    }
    if kw_per_kwh is not None:
        if not (_is_amount(kw_per_kwh) and kw_per_kwh):
            raise InputError(f"kw_per_kwh is a number above 0, such as 0.5, not {kw_per_kwh!r}.")
        per_kwh |= dict.fromkeys(("charge_kw", "discharge_kw"), kw_per_kwh)
    return [
        site.replace({battery: {"capacity_kwh": size, **{key: size * share for key, share in per_kwh.items()}}})
        if size
        else without(site, battery)
        for size in capacities
    ]


def _span(site: Scenario) -> tuple[str, str, float]:
    """The first and the last date on the site's clock, and the days between them."""
    world = world_of(site, "all")
    minutes = world.periods * site.time.period_minutes
    if minutes < 3 * 1440:
        raise InputError(f"The series has {minutes / 1440:.1f} days. Sizing needs three, and a year to be trusted.")
    inside = world.start + np.array([0, minutes - 1], "timedelta64[m]")
    first, last = on_clock(inside, site.timezone).astype("datetime64[D]")
    return str(first), str(last), minutes / 1440


def _give_caveats(site: Scenario, battery: str, days: float) -> None:
    unit, (other,) = getattr(site, battery), set(BATTERIES) - {battery}
    noise = site.simulated_prices
    caveats = (
        (
            days < _NEARLY_A_YEAR,
            f"The data covers {days:.0f} days, less than a year. The yearly figures scale them up, and will be wrong "
            "if the other seasons differ.",
        ),
        (
            unit.charge_efficiency == unit.discharge_efficiency == 1.0,
            f"The {battery} battery has no losses, which flatters it. Set {battery}.charge_efficiency and "
            f"{battery}.discharge_efficiency, such as to 0.95.",
        ),
        (
            other in batteries_of(site),
            f"The site keeps its {other} battery of {getattr(site, other).capacity_kwh:g} kWh, and the savings come on "
            f"top of what that saves. If there is none, set {other}.capacity_kwh=0.",
        ),
        (
            not site.tariff
            and "real_time_price" not in site.series.columns
            and (noise.noise_half_width or noise.spikes_per_day),
            "The savings include trading on simulated real-time prices. For a retail bill, give a [tariff].",
        ),
    )
    for applies, caveat in caveats:
        if applies:
            warnings.warn(caveat, Notice, stacklevel=3)


def _remark_on(table: pd.DataFrame) -> None:
    """Say where another controller, or another size, might change the answer."""
    bought = table[table["capacity_kwh"] > 0]
    best = bought.sort_values("net_yearly_value", ascending=False, kind="stable").iloc[0]
    if 0.01 * best["capital_cost"] < best["hindsight_yearly_savings"] > 2 * best["yearly_savings"]:
        message = (
            f"With {best['capacity_kwh']:g} kWh, {best['policy']} earns under half of what hindsight does. Another "
            f"controller might earn more: --policy takes {', '.join(CAUSAL_CONTROLLERS)}."
        )
        warnings.warn(message, Notice, stacklevel=3)
    for end, word in ((0, "smaller"), (-1, "larger")):
        if len(bought) > 1 and best["net_yearly_value"] > 0 and best.name == bought.index[end]:
            warnings.warn(
                f"The best size is at the end of the list. A {word} one might pay better.", Notice, stacklevel=3
            )


def _answer(table: pd.DataFrame, currency: str, first: str, last: str, days: float) -> str:
    best = table[table["capacity_kwh"] > 0].sort_values("net_yearly_value", ascending=False, kind="stable").iloc[0]
    size, savings, net = f"{best['capacity_kwh']:g} kWh", best["yearly_savings"], best["net_yearly_value"]
    spec = "z,.0f" if abs(net) >= 10 else "z,.2f"
    data = f"On the data from {first} to {last}" + (" (less than a year)" if days < _NEARLY_A_YEAR else "")
    money = f"{savings:{spec}} {currency} a year and costs {savings - net:{spec}} {currency} a year"
    if net <= 0:
        hindsight = table["net_yearly_value"] - table["yearly_savings"] + table["hindsight_yearly_savings"]
        though = f", though {table['capacity_kwh'].iloc[hindsight.argmax()]:g} kWh would pay with perfect hindsight"
        return f"{data}, none of these pays: the nearest, {size}, saves {money}{though * bool(hindsight.max() > 0)}."
    return f"{data}, {size} pays best: it saves {money}, and pays back in {best['payback_years']:.1f} years."
