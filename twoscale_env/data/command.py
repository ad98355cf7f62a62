"""The `twoscale import` command."""

import inspect
import itertools
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from twoscale_env.data.options import MAX_GAP_HOURS, command_spelling
from twoscale_env.support.console import stdout

_ROLES = {"load": "power", "time_ahead": "price", "real_time": "price", "solar": "power", "export_price": "price"}
_UNITS = {"power": "W, kW, MW, kWh-interval or kWh-counter.", "price": "per-MWh, per-kWh or ct/kWh."}
_FILE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "select": (list[str], "NAME", "Node, zone or column, or a unique prefix. Repeat it to add up powers."),
    "tz": (str, "ZONE", "The stamps' clock: Europe/Berlin, UTC, UTC+10."),
    "unit": (str, "UNIT", ""),
    "stamps": (str, "WHAT", "A stamp marks a start, end or change."),
    "day_order": (str, "ORDER", "dmy, mdy or ymd, for 01/02/24."),
    "decimal": (str, "MARK", "The decimal mark, for 1,234."),
    "time_column": (str, "NAME", "The column of times, by name or number."),
    "skip_rows": (int, "N", "Rows at the top to ignore."),
    "duplicates": (str, "RULE", "For a repeated time: first, last, mean or sum."),
}


def _with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each file's own options, such as --load-tz, in place of the command's last parameter."""
    *parameters, _ = inspect.signature(command).parameters.values()
    for role, (name, (kind, metavar, text)) in itertools.product(_ROLES, _FILE_OPTIONS.items()):
        option = typer.Option(None, metavar=metavar, help=text or _UNITS[_ROLES[role]])
        parameters.append(parameters[-1].replace(name=f"{role}_{name}", annotation=kind | None, default=option))
    vars(command)["__signature__"] = inspect.Signature(parameters)
    return command


@_with_file_options
def import_command(
    load: Annotated[Path, typer.Option(help="The site's load: power, energy or a counter.")],
    out: Annotated[Path, typer.Option(help="The folder for scenario.toml, series.csv and preview.png.")],
    buy_per_kwh: Annotated[float | None, typer.Option(help="A flat retail price: 0.30 for 30 cents.")] = None,
    sell_per_kwh: Annotated[float | None, typer.Option(help="What an exported kWh then earns.")] = None,
    tariff: Annotated[Path | None, typer.Option(help="A TOML file with a [tariff], or a URDB rate in JSON.")] = None,
    time_ahead: Annotated[
        Path | None, typer.Option(help="Day-ahead prices, for a tariff that follows them or to trade wholesale.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The site's clock. By default, the load file's.")
    ] = None,
    real_time: Annotated[Path | None, typer.Option(help="Wholesale real-time prices, or else simulated.")] = None,
    export_price: Annotated[Path | None, typer.Option(help="Prices for a tariff's sell.spot to follow.")] = None,
    solar: Annotated[Path | None, typer.Option(help="Solar production.")] = None,
    load_is_net: Annotated[
        bool | None, typer.Option(help="Whether the solar is already taken off the load. By default, if it exports.")
    ] = None,
    repeat: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIES", help="Shift and repeat this series by whole weeks: load, solar, time-ahead or real-time."
        ),
    ] = None,
    load_scale: Annotated[float, typer.Option(help="Multiply the load by this.")] = 1.0,
    solar_scale: Annotated[float, typer.Option(help="Multiply the solar production by this.")] = 1.0,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Begin here (UTC): 2024-01-31.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop before this time (UTC).")] = None,
    max_gap_hours: Annotated[float, typer.Option(help="Fill gaps up to this length.")] = MAX_GAP_HOURS,
    slot_minutes: Annotated[
        int | None, typer.Option(help="The length of a fast slot: 5, or under a tariff 15 if no file is finer.")
    ] = None,
    currency: Annotated[str | None, typer.Option(help="The label for costs, if the files name none.")] = None,
    name: Annotated[str | None, typer.Option(help="The scenario's name. By default, the folder's.")] = None,
    **file_options: Any,
) -> None:
    """Turn a meter export, and a tariff or a price download, into a scenario.

    A home or business gives --buy-per-kwh or --tariff. With --time-ahead alone, the site trades wholesale.
    Each series is a CSV, TSV, xlsx, NEM12, Green Button or JSON file, or a folder or zip of them, of at most
    500 MB unpacked. Start with just the files: one message names the options that settle what they leave open.
    """
    arguments: dict[str, Any] = {**locals(), "repeat": repeat or ()}
    from twoscale_env.data.site.importing import import_site

    is_retail = tariff is not None or buy_per_kwh is not None
    if slot_minutes is None and not is_retail:
        del arguments["slot_minutes"]
    del arguments["file_options"]
    for role in _ROLES:
        given = {option: file_options[f"{role}_{option}"] for option in _FILE_OPTIONS}
        arguments[f"{role}_options"] = {option: value for option, value in given.items() if value}
    with command_spelling():
        frame = import_site(**arguments)
    stdout.print(frame.attrs["report"])
    scenario = shlex.quote(str(out / "scenario.toml"))
    stdout.print(f"Next, put your batteries in {scenario} and run:")
    stdout.print(f"  twoscale evaluate --scenario {scenario} --out {shlex.quote(str(out / 'results'))}")
    if is_retail:
        sizes = ",".join(f"{share * frame.attrs['settings']['fast']['capacity_kwh']:g}" for share in (0.5, 1, 2))
        stdout.print("Or find which size pays, with your own cost and lifetime:")
        stdout.print(
            f"  twoscale size --scenario {scenario} --battery fast --sizes {sizes} --cost-per-kwh 500 "
            f"--lifetime-years 15 --out {shlex.quote(str(out / 'sizes'))}"
        )
