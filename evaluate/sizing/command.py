"""The subcommand `size`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from twoscale_env import evaluate as studies
from twoscale_env.evaluate.command import DiscountRate, Jobs, Out, ScenarioOption, Scheduler, Settings
from twoscale_env.support.console import parse_settings, parse_values, stdout


def size_command(
    scenario: ScenarioOption,
    sizes: Annotated[str, Option(metavar="A,B,C", help="Capacities in kWh.")],
    cost_per_kwh: Annotated[float, Option(help="The price of a kWh of capacity.")],
    lifetime_years: Annotated[float, Option(help="Years over which the capital is repaid.")],
    out: Out = Path("sizing"),
    battery: Annotated[str, Option(help="fast or slow. The other stays as the scenario has it.")] = "fast",
    fixed_cost: Annotated[float, Option(help="The price of installing a battery of any size.")] = 0.0,
    discount_rate: DiscountRate = 0.0,
    kw_per_kwh: Annotated[float | None, Option(help="Power for each kWh. By default, as the scenario's.")] = None,
    power_kw: Annotated[float | None, Option(help="One power for all sizes, as with a given inverter.")] = None,
    policy: Annotated[str | None, Option(help="By default mpc under a demand charge, and otherwise sdp.")] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Say which size of battery is worth buying for a site, if any."""
    from twoscale_env.evaluate.step4_report.formatting import as_text, money_format, number

    table = studies.size_battery(
        scenario,
        parse_values(sizes),
        cost_per_kwh=cost_per_kwh,
        lifetime_years=lifetime_years,
        battery=battery,
        fixed_cost=fixed_cost,
        discount_rate=discount_rate,
        kw_per_kwh=kw_per_kwh,
        power_kw=power_kw,
        policy=policy,
        settings=parse_settings(settings),
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        progress=True,
    )
    first, money = table.iloc[0], money_format(table["hindsight_yearly_savings"])
    shown = table[["capacity_kwh", "power_kw"]].round(2).map("{:,g}".format).set_axis(["kWh", "kW"], axis=1)
    for heading, column in (
        (f"Savings with {first['policy']}", "yearly_savings"),
        ("At most" if table.attrs["hindsight_is_ceiling"] else "With hindsight", "hindsight_yearly_savings"),
        ("Savings less its cost", "net_yearly_value"),
    ):
        shown[heading] = [number(value, money) for value in table[column]]
    shown["Payback"] = [
        f"{years:.1f} years" if years <= lifetime_years else "not in its life" if size else ""
        for size, years in zip(table["capacity_kwh"], table["payback_years"], strict=True)
    ]
    stdout.print(
        f"In {table.attrs['currency']} a year. Without this battery, the site pays "
        f"{number(first['yearly_cost_without'], money)}.\n{as_text(shown)}\n"
        f"The table and its plot are in {out}.\n\n{table.attrs['answer']}"
    )
