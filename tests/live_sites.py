"""Small sites for the tests of live use, and readings for them."""

import functools
from datetime import datetime, timedelta

import pandas as pd

from twoscale_env.live import LiveController

from helpers import made_up_frame, site

START = datetime.fromisoformat("2025-03-29T22:00:00+01:00")  # four hours before the clocks change
BATTERY = {"capacity_kwh": 20, "charge_kw": 8, "discharge_kw": 8, "charge_efficiency": 0.95}
SPOT = {"buy": {"spot": 4, "fixed": 100}, "sell": {"spot": 1}}
SECTIONS = {
    "home": {"slow": {"capacity_kwh": 0}, "tariff": SPOT},
    "business": {"tariff": SPOT | {"demand": [{"per_kw": 9}], "demand_minutes": 30}},
    "market": {"market": {"commit_lead_hours": 2}},
}


@functools.cache
def live_site(kind):
    """With half-hour slots. Its test split starts a day before January ends."""
    frame = made_up_frame(10)
    frame["time"] += pd.Timedelta(days=22)
    common = {"time": {"slot_minutes": 30, "slots_per_period": 2}, "fast": BATTERY, "slow": BATTERY}
    return site(frame, **common | {"timezone": "Europe/Berlin", "currency": "EUR"} | SECTIONS[kind])


def controller(kind="home", policy="lyapunov-adaptive", **options):
    return LiveController(live_site(kind), policy, **{"replay": True} | options)


def prices(start=START, hours=26):
    return [
        {"start": (start + timedelta(hours=k)).isoformat(), "price_per_kwh": 0.01 if k < 6 else 0.09}
        for k in range(hours)
    ]


def reading(minutes=0, **fields):
    """A field that is given as None is left out."""
    time = (START + timedelta(minutes=minutes)).isoformat()
    usual = {"time": time, "load_kw": 3.0, "fast_soc_kwh": 10.0, "slow_soc_kwh": 10.0, "prices": prices()}
    return {name: value for name, value in (usual | fields).items() if value is not None}
