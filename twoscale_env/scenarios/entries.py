"""The entries of a scenario's observation, in order: each one's name, and the kind of its scaling."""

from __future__ import annotations

from twoscale_env.scenarios.contracts import contract_of, meter_names
from twoscale_env.scenarios.keys import ScenarioKeys

OUTLOOK_HOURS = (1, 2, 4, 6, 9, 12)
# Every scenario has these. The first five change every slot, and the next four every period.
STATE_ENTRIES = {
    "first_slot": "unit",
    "slot_in_period": "unit",
    "net_load_kwh": "load",
    "real_time_buy": "price",
    "fast_soc_kwh": "fast_soc",
    "slow_soc_kwh": "slow_soc",
    "committed_soc_kwh": "slow_soc",
    "slow_charge_kwh": "charge",
    "time_ahead_delivery_kwh": "delivery",
}
TRAILING_ENTRIES = {
    "commit_slot": "unit",
    "time_ahead_buy": "price",
    "commit_price": "price",
    "price_level": "difference",
    "price_spread": "spread",
    "price_day_mean": "price",
    "price_month_mean": "price",
    "usual_price": "price",
    **{f"price_outlook_{hours}h": "price" for hours in OUTLOOK_HOURS},
    "real_time_premium": "difference",
    "real_time_volatility": "difference",
    "recent_load_kwh": "load",
    "usual_load_kwh": "load",
    "day_sin": "wave",
    "day_cos": "wave",
    "week_sin": "wave",
    "week_cos": "wave",
}


def entries_of(site: ScenarioKeys) -> dict[str, str]:
    entries = STATE_ENTRIES | period_entries(site)
    if site.tariff:
        charges = range(1, len(site.tariff.demand) + 1)
        entries |= {"real_time_sell": "price"} | {f"demand_price_{j}": "demand" for j in charges}
        entries |= {f"load_peak_{j}_kw": "power" for j in charges}
        if (contract := contract_of(site.tariff)) or charges:  # the meter of `model/bill.py`, in its order
            entries |= {"month_share": "unit", "interval_import_kw": "power"}
            entries |= {f"peak_{j}_kw": "power" for j in charges}
            entries |= dict.fromkeys(meter_names(contract) if contract else (), "power")
    for k in range(1, site.lead + 1):
        entries |= {f"pending_charge_{k}_kwh": "charge", f"pending_delivery_{k}_kwh": "delivery"}
    return entries


def period_entries(site: ScenarioKeys) -> dict[str, str]:
    """The entries that no action changes, and that change only when a period starts and in its commit slot."""
    ahead = range(1, site.time.periods_in(site.forecast.hours) + 1) if site.forecast.hours else ()
    entries = TRAILING_ENTRIES | {f"price_forecast_{k}": "price" for k in ahead}
    entries |= {f"load_forecast_{k}_kwh": "load" for k in ahead}
    if tariff := site.tariff:
        entries |= {"date": "date"} | ({"published_hours": "hours"} if tariff.uses_spot else {})
        entries |= {"month_left": "unit"} if tariff.demand or contract_of(tariff) else {}
        for side in filter(tariff.varies, ("buy", "sell")):
            entries |= {f"coming_{side}_{k}": "price" for k in range(1, coming_periods(site) + 1)}
    return entries


def coming_periods(site: ScenarioKeys) -> int:
    """How far a tariff's coming prices reach: a day, or as far as spot prices are ever published."""
    tariff = site.tariff
    if tariff is None or not (tariff.varies("buy") or tariff.varies("sell")):
        return 0
    return site.time.periods_in(49 - tariff.published_minute // 60 if tariff.uses_spot else 24)
