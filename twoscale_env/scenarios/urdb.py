"""A rate of OpenEI's Utility Rate Database (URDB), as its API gives it, turned into the keys of `[tariff]`.

Each field is billed, or only describes the rate, or is named in a notice. A rate is refused where the price of one
more kWh or kW cannot be known.
"""

from __future__ import annotations

import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from twoscale_env.support.errors import InputError, Notice
from twoscale_env.support.files import read_text

_DOWNLOAD = "Download one rate from OpenEI's utility_rates API, with format=json and detail=full."
_PRICED = {"energyratestructure": "energy", "demandratestructure": "demand", "flatdemandstructure": "demand"}
_PAYMENTS_A_MONTH = {"$/month": 1, "$/day": 365 / 12, "$/year": 1 / 12}

# These say what the rate is and who may take it, or give the unit or times of a charge that has a notice of its own.
_DESCRIPTIVE = {
    *("label", "uri", "name", "utility", "eiaid", "country", "sector", "source", "sourceparent", "description"),
    *("approved", "is_default", "startdate", "enddate", "latest_update", "revisions", "supersedes", "supercedes"),
    *("basicinformationcomments", "energycomments", "demandcomments"),
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwcapacityhistory", "demandunits"),
    *("peakkwhusagemin", "peakkwhusagemax", "peakkwhusagehistory"),
    *("voltageminimum", "voltagemaximum", "voltagecategory", "phasewiring"),
    *("minchargeunits", "coincidentrateunit", "coincidentschedule", "coincidentrateschedule"),
}
_UNBILLED = {
    "coincidentratestructure": "a charge on demand at the grid's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "fixedchargeeaaddl": "a fee for further meters",
    **dict.fromkeys(
        ("demandratchetpercentage", "lookbackpercent", "lookbackrange", "lookbackmonths"),
        "a ratchet on earlier months' peaks",
    ),
    **dict.fromkeys(("mincharge", "minmonthlycharge", "annualmincharge"), "a minimum bill"),
    **dict.fromkeys(("energyattrs", "demandattrs", "fixedattrs"), "any terms in its free text"),
}


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


_Number = Annotated[float, BeforeValidator(_not_a_flag), Field(gt=-1e8, lt=1e8)]
_Period = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, lt=1000)]
_TWELVE = Field(min_length=12, max_length=12)
_Schedule = Annotated[list[Annotated[list[_Period], Field(min_length=24, max_length=24)]], _TWELVE]


class _Record(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError("should be a JSON object")
        # A blank field is an absent one, but a blank price must not pass for zero.
        return {key: value for key, value in given.items() if key == "rate" or value not in (None, "", [])}


class _Tier(_Record):
    rate: _Number = 0.0
    adj: _Number = 0.0
    sell: _Number = 0.0
    max: Any = None
    unit: str = "kW"  # of `max`, and in a demand charge also of the price

    @model_validator(mode="after")
    def _has_a_price(self) -> _Tier:
        if self.model_extra and "rate" not in self.model_fields_set:
            raise ValueError(f"has no `rate`, but {', '.join(map(repr, self.model_extra))}")
        return self


_Structure = list[Annotated[list[_Tier], Field(min_length=1)]]


class _Rate(_Record):
    """The fields that we bill. A structure lists periods, and a schedule gives the period of each month and hour."""

    energyratestructure: _Structure = []
    energyweekdayschedule: _Schedule | None = None
    energyweekendschedule: _Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[_Number], _TWELVE] = [0.0] * 12
    demandratestructure: _Structure = []
    demandweekdayschedule: _Schedule | None = None
    demandweekendschedule: _Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: _Structure = []
    flatdemandmonths: Annotated[list[_Period], _TWELVE] | None = None
    flatdemandunit: str = "kW"
    demandwindow: _Period = 0
    fixedchargefirstmeter: _Number | None = None
    fixedchargeunits: Literal["$/month", "$/day", "$/year"] = "$/month"
    fixedmonthlycharge: _Number = 0.0  # the older name
    dgrules: Literal["Net Metering", "Net Billing Instantaneous", "Net Billing Hourly", "Buy All Sell All", None] = None
    usenetmetering: bool = False  # the older form
    servicetype: str = "Bundled"

    @property
    def net_metering(self) -> bool:
        return self.dgrules == "Net Metering" or (self.dgrules is None and self.usenetmetering)

    def tiers(self, *structures: str) -> list[_Tier]:
        return [tier for name in structures for period in getattr(self, name) for tier in period]


def tariff_from_urdb(path: Path, *, is_sell_replaced: bool = False) -> dict[str, Any]:
    """The `[tariff]` table of a rate file. One `Notice` names all that its bill leaves out or assumes.

    With `is_sell_replaced`, the caller bills a selling price of its own, so the notice does not describe the rate's.
    """
    text = read_text(path)
    try:
        rate = _parse(text)
        tariff = _energy(rate) | _demand(rate) | _fee(rate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if caveats := list(_caveats(rate, is_sell_replaced)):
        warnings.warn(f"{path.name}: {' '.join(caveats)}", Notice, stacklevel=2)
    return tariff


def _parse(text: str) -> _Rate:
    try:
        found = json.loads(text, object_pairs_hook=_each_field_once)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"this is not JSON ({error}). {_DOWNLOAD}") from None
    found = found.get("items", [found]) if isinstance(found, dict) else found
    if isinstance(found, list) and len(found) != 1:
        raise InputError(f"it holds {len(found)} rates. {_DOWNLOAD} getpage=LABEL picks one.")
    try:
        rate = _Rate.model_validate(found[0] if isinstance(found, list) else found)
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{where[1:] or 'the rate'}: {problem}. Correct it, or download the rate again.") from None
    if not (rate.energyratestructure or rate.demandratestructure or rate.flatdemandstructure):
        raise InputError(f"it has no energyratestructure, demandratestructure or flatdemandstructure. {_DOWNLOAD}")
    return rate


def _each_field_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        first = fields.setdefault(name.strip().lower(), value)
        if first is not value and first != value:
            raise InputError(f"{name!r} is given twice, with two values. Delete one.")
    return fields


def _prices(rate: _Rate, structure: str) -> np.ndarray:
    """The buying and the selling price of each period."""
    prices = []
    for number, tiers in enumerate(getattr(rate, structure)):
        distinct = {(round(tier.rate + tier.adj, 10), tier.sell) for tier in tiers}
        if len(distinct) > 1:
            raise InputError(
                f"{structure}[{number}] has tiers, whose price depends on the month's total, and we cannot bill "
                "those. In each period keep only the tier in which your months end: a battery's saving is then "
                "right as long as they stay in it, though the whole bill is not."
            )
        prices.append(distinct.pop())
    return np.array(prices)


def _periods(rate: _Rate, structure: str, schedule: str) -> np.ndarray:
    """A schedule, checked against the periods that its structure has."""
    count, given = len(getattr(rate, structure)), getattr(rate, schedule)
    if given is None:
        raise InputError(f"it has {structure} but no {schedule}. Add that from the utility's rate sheet.")
    if np.max(given) >= count:
        raise InputError(
            f"{schedule} uses period {np.max(given)}, but {structure} has {count} (numbered from 0). "
            "Correct one of them from the utility's rate sheet."
        )
    return np.array(given)


def _week(rate: _Rate, kind: str) -> np.ndarray:
    """The `energy` or `demand` period by month, weekday or weekend, and hour."""
    days = [_periods(rate, f"{kind}ratestructure", f"{kind}{day}schedule") for day in ("weekday", "weekend")]
    return np.stack(days, axis=1)


def _energy(rate: _Rate) -> dict[str, Any]:
    """The commonest pair of prices is the plain one, and every other pair gets its windows."""
    per_kwh = np.zeros((12, 2, 24, 2))
    if rate.energyratestructure:
        per_kwh = _prices(rate, "energyratestructure")[_week(rate, "energy")]
    per_kwh[..., 0] += np.array(rate.fueladjustmentsmonthly)[:, None, None]
    if rate.net_metering:
        per_kwh[..., 1] = per_kwh[..., 0]
    per_mwh = (1000 * per_kwh).round(7)
    (plain, _), *others = Counter(map(tuple, per_mwh.reshape(-1, 2).tolist())).most_common()
    time_of_use = [
        window
        | {side: price for side, price, usual in zip(("buy", "sell"), pair, plain, strict=True) if price != usual}
        for pair, _ in others
        for window in _windows((per_mwh == pair).all(axis=-1))
    ]
    return {"buy": {"fixed": plain[0]}, "sell": {"fixed": plain[1]}, "time_of_use": time_of_use}


def _demand(rate: _Rate) -> dict[str, Any]:
    """Each period has a peak of its own, even where two have the same price."""
    charges = []
    if rate.flatdemandstructure:
        by_month = _demand_prices(rate, "flatdemand")[_periods(rate, "flatdemandstructure", "flatdemandmonths")]
        for price in dict.fromkeys(by_month.tolist()):
            charges.append({"per_kw": price} | _in_months((np.flatnonzero(by_month == price) + 1).tolist()))
    if rate.demandratestructure:
        week = _week(rate, "demand")
        for period, price in enumerate(_demand_prices(rate, "demandrate").tolist()):
            if windows := _windows(week == period):
                charges.append({"per_kw": price} | (windows[0] if len(windows) == 1 else {"windows": windows}))
    if rate.demandwindow and 1440 % rate.demandwindow:
        raise InputError(f"demandwindow is {rate.demandwindow} minutes, which does not divide a day. Correct it.")
    minutes = {"demand_minutes": rate.demandwindow} if rate.demandwindow else {}
    return {"demand": [charge for charge in charges if charge["per_kw"]]} | minutes


def _demand_units(rate: _Rate, kind: str) -> set[str]:
    tiers = rate.tiers(f"{kind}structure")
    return {unit.lower() for tier in tiers for unit in (tier.unit, getattr(rate, f"{kind}unit"))}


def _demand_prices(rate: _Rate, kind: str) -> np.ndarray:
    if others := _demand_units(rate, kind) - {"kw", "kva"}:
        raise InputError(
            f"{kind}structure is priced per {min(others)!r} ({kind}unit), and we bill only a month's peak in kW. "
            "Convert its prices and its unit, or delete it to bill the rest."
        )
    prices = _prices(rate, f"{kind}structure")[:, 0]
    if prices.min() < 0:
        raise InputError(f"{kind}structure pays for a higher peak, which we cannot bill. Set that price to 0.")
    return prices


def _fee(rate: _Rate) -> dict[str, Any]:
    if rate.fixedchargefirstmeter is None:
        return {"monthly_fee": rate.fixedmonthlycharge}
    return {"monthly_fee": rate.fixedchargefirstmeter * _PAYMENTS_A_MONTH[rate.fixedchargeunits]}


def _windows(inside: np.ndarray) -> list[dict[str, Any]]:
    """Windows that cover the true hours of a schedule, and do not overlap."""
    months = defaultdict(list)
    for month, (weekday, weekend) in enumerate(inside, start=1):
        on_weekdays, on_weekends = _stretches(weekday), _stretches(weekend)
        for hours in sorted(on_weekdays | on_weekends):
            days = "weekends" if hours not in on_weekdays else "weekdays" if hours not in on_weekends else "all"
            months[hours, days].append(month)
    return [{"hours": list(hours), "days": days} | _in_months(when) for (hours, days), when in months.items()]


def _stretches(day: np.ndarray) -> set[tuple[int, int]]:
    """[from, to] of each run of true hours. The day's last run and its first are one if they meet at midnight."""
    edges = np.flatnonzero(np.diff(day, prepend=False, append=False)).tolist()
    if len(edges) > 2 and day[0] and day[-1]:
        edges = [*edges[2:-1], edges[1]]
    return set(zip(edges[::2], edges[1::2], strict=True))


def _in_months(months: list[int]) -> dict[str, Any]:
    return {} if len(months) == 12 else {"months": months}


def _caveats(rate: _Rate, is_sell_replaced: bool) -> Iterator[str]:
    tiers = rate.tiers(*_PRICED)
    left_out: dict[str, dict[str, None]] = defaultdict(dict)
    for record in (rate, *tiers):
        for name, value in (record.model_extra or {}).items():
            if name not in _DESCRIPTIVE and (any(value) if isinstance(value, list) else value):
                left_out[_UNBILLED.get(name, "fields that we do not know")][name] = None
    if left_out:
        named = (f"{what} ({', '.join(names)})" for what, names in left_out.items())
        yield f"The bill leaves out {'; '.join(named)}."
    if not rate.energyratestructure:
        yield "It has no energyratestructure, so energy is free."
    for structure, what in _PRICED.items():
        for number, period in enumerate(getattr(rate, structure)):
            if not any(tier.model_fields_set & {"rate", "adj"} for tier in period):
                yield f"{structure}[{number}] has no `rate`, so {what} is free in that period."
    if rate.servicetype.lower() in ("delivery", "energy"):
        yield f"It covers {rate.servicetype.lower()} only (servicetype), so part of your price is missing."
    if "kva" in _demand_units(rate, "flatdemand") | _demand_units(rate, "demandrate"):
        yield "Demand in kVA is billed as kW, which holds at a power factor of 1."
    if rate.net_metering and not is_sell_replaced:
        yield (
            "Net metering is billed as selling at each hour's buying price, with no netting over the month: that "
            "pays too much where a month's exports in a price period pass its imports."
        )
    elif rate.dgrules == "Buy All Sell All":
        yield "It meters solar apart from the load (dgrules), but our one meter nets them: do not use it with solar."
    elif not (is_sell_replaced or any(tier.sell for tier in tiers)):
        yield "It gives no selling price, so exports earn nothing unless tariff.sell gives one."
    if rate.dgrules == "Net Billing Hourly":
        yield "Imports and exports are netted in each slot, not over the hour (dgrules)."
