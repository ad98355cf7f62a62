"""`size_battery`: which of these batteries is worth buying for this site, if any."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from twoscale_env.evaluate.sizing.batteries import capacities_of, is_amount, sized_sites
from twoscale_env.evaluate.sizing.economics import BATTERIES, batteries_of, investment_of, is_limit_billed
from twoscale_env.evaluate.sizing.savings import HINDSIGHT, Saving, has_ceiling, savings_of
from twoscale_env.evaluate.step1_load.specs import PolicySpec, policy_specs, split_settings
from twoscale_env.evaluate.step4_report.stored import write_record
from twoscale_env.evaluate.workers.cache import run_jobs
from twoscale_env.evaluate.workers.pickling import check_specs
from twoscale_env.scenarios.scenario import Scenario, ScenarioLike
from twoscale_env.scenarios.timezones import on_clock
from twoscale_env.simulation.world import world_of
from twoscale_env.support.errors import InputError, Notice, unknown
from twoscale_env.support.files import write_csv, write_figure
from twoscale_env.support.folders import Outputs

OUTPUTS = Outputs("sizes.json", ("sizes.csv", "sizes.png"))
# These use no foresight, and whatever they fit can be kept from the days that they play.
CAUSAL_CONTROLLERS = ("self-consumption", "threshold", "lyapunov-adaptive", "mpc", "sdp")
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
    power_kw: float | None = None,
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
        sizes: Capacities in kWh. The battery's power and floor grow in proportion, unless `settings` gives them.
        cost_per_kwh, fixed_cost: The price of capacity, and of installing a battery of any size.
        battery: `fast`, which is decided in each slot, or `slow`, which is committed a period ahead.
        kw_per_kwh: Power for each kWh of capacity. By default, as the scenario's battery has.
        power_kw: One power for all sizes, as with a given inverter.
        policy: The controller that runs it. By default `mpc` under a demand charge, and otherwise `sdp`.
        out: A folder for `sizes.csv`, `sizes.png` and the finished jobs, from which a rerun resumes.

    Returns:
        A row for each size. `attrs["answer"]` is the conclusion in one sentence.
    """
    if battery not in BATTERIES:
        raise unknown("battery", battery, BATTERIES)
    capacities = capacities_of(sizes)
    _check_amounts(cost_per_kwh=cost_per_kwh, fixed_cost=fixed_cost)
    investment = investment_of({battery: cost_per_kwh}, lifetime_years, discount_rate, ())
    assert investment is not None
    of_scenario, of_policy = split_settings(settings)
    site = Scenario.load(scenario).replace(of_scenario)
    controller = _controller(site, policy, of_policy)
    sized = sized_sites(site, battery, capacities, of_scenario, kw_per_kwh, power_kw)
    first, last, days = _span(site)
    folder = None if out is None else OUTPUTS.prepare(out)
    _give_caveats(site, battery, days)

    savings, reused = savings_of(
        site, battery, sized, [controller], lambda work: run_jobs(work, folder, jobs, scheduler, progress)
    )
    ceiling, own, hindsight = has_ceiling(site, battery), savings[controller.label], savings[HINDSIGHT.label]
    rows = []
    for here, saving, best in zip(sized, own, hindsight, strict=True):
        unit = getattr(here, battery)
        capital = unit.capacity_kwh * cost_per_kwh + fixed_cost * bool(unit.capacity_kwh)
        row = {"capacity_kwh": unit.capacity_kwh, "power_kw": unit.discharge_kw * bool(unit.capacity_kwh)}
        most = max(best.yearly + best.after["gap"], saving.yearly) if ceiling else best.yearly
        row |= {"yearly_savings": saving.yearly, "hindsight_yearly_savings": most}
        rows.append(
            row | investment.columns(capital, saving.yearly) | {"yearly_cost_without": saving.before["yearly_cost"]}
        )
    table = pd.DataFrame(rows).assign(policy=controller.label)
    table.attrs["answer"] = _answer(table, site.currency, first, last, days)
    table.attrs |= {"currency": site.currency, "reused": reused, "hindsight_is_ceiling": ceiling}
    _remark_on(table)
    chosen = table["net_yearly_value"].where(table["capacity_kwh"] > 0).argmax()
    _remark_on_limit(site, own[chosen])
    _remark_on_hindsight(table, hindsight)
    if folder is not None:
        from twoscale_env.evaluate.sizing.plots import plot_sizes

        terms = {"battery": battery, "cost_per_kwh": cost_per_kwh, "fixed_cost": fixed_cost, "kw_per_kwh": kw_per_kwh}
        terms |= {"power_kw": power_kw}
        terms |= {"lifetime_years": lifetime_years, "discount_rate": discount_rate, "settings": settings or {}}
        with OUTPUTS.writing(folder) as draft:
            write_csv(draft / "sizes.csv", table)
            write_figure(draft / "sizes.png", plot_sizes(table))
            write_record(draft / OUTPUTS.record, site, **terms, answer=table.attrs["answer"], reused=reused)
    return table


def _check_amounts(**amounts: Any) -> None:
    for name, value in amounts.items():
        if not is_amount(value):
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


def _span(site: Scenario) -> tuple[str, str, float]:
    """The first and the last date on the site's clock, and the days between them."""
    world = world_of(site, "all")
    minutes = world.periods * site.time.period_minutes
    if minutes < 3 * 1440:
        raise InputError(f"The series covers {minutes / 60:g} h. Sizing needs three days, and a year to be trusted.")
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


def _remark_on_limit(site: Scenario, saving: Saving) -> None:
    if passed := saving.before["over_limit_kwh"]:
        counted = (
            f"The savings count that at grid.over_limit_price, {site.grid.over_limit_price:g} per MWh."
            if is_limit_billed(site)
            else "The savings put no price on that. If it is billed, set grid.over_limit_price to other than its "
            "default, which only steers the controller."
        )
        message = (
            f"The load passes the import limit by {passed:,.0f} kWh a year, and by "
            f"{saving.after['over_limit_kwh']:,.0f} kWh with the battery. {counted}"
        )
        warnings.warn(message, Notice, stacklevel=3)


def _remark_on_hindsight(table: pd.DataFrame, hindsight: list[Saving]) -> None:
    for size, shown, one in zip(table["capacity_kwh"], table["hindsight_yearly_savings"], hindsight, strict=True):
        if (gap := max(one.before["gap"], one.after["gap"], shown - one.yearly)) > max(0.01 * one.yearly, 0.5):
            message = (
                f"The figure with hindsight is not exact. With {size:g} kWh, the best schedule found saves "
                f"{one.yearly:,.0f} a year, and one that costs {gap:,.0f} less could not be ruled out."
            )
            warnings.warn(message, Notice, stacklevel=3)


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
