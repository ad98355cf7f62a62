"""Bills against sums worked by hand, and against a plain statement of the rules that shares no code with the model."""

import json
import re
from collections import defaultdict
from datetime import timedelta
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from twoscale_env import InputError, Notice, Scenario

from helpers import ENV_ID, make, play, random_actions

FLAT = {"buy": {"fixed": 200}}
NIGHT_RATE = {"buy": {"fixed": 300}, "time_of_use": [{"hours": [23.5, 5.5], "buy": 100}]}
BATTERY = {"capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 20}


def meter(start, end, zone="UTC", load_kw=1.0, spikes=None, **columns):
    """Quarter hours between two local times. `spikes` gives the load of some of them."""
    times = pd.date_range(start, end, freq="15min", tz=zone, inclusive="left", name="time")
    frame = pd.DataFrame({"load_kw": load_kw, **columns}, times)
    for time, kw in (spikes or {}).items():
        frame.loc[pd.Timestamp(time, tz=zone), "load_kw"] = kw
    return frame


def customer(frame, tariff, **sections):
    clock = {"timezone": str(frame.index.tz), "time": {"slot_minutes": 15, "slots_per_period": 4}}
    batteries = {"slow": {"capacity_kwh": 0}, "fast": {"capacity_kwh": 0}}
    return Scenario.load({"series": frame, "tariff": tariff} | clock | batteries | sections)


def slots(scenario, action=(0, 0, 0)):
    return play(make(scenario), lambda _: np.array(action, np.float32))[2]


def bill(frame, tariff, **sections):
    return -slots(customer(frame, tariff, **sections)).reward.sum()


@pytest.mark.parametrize(
    ("day", "night_hours"), [("2024-03-30", 6), ("2024-03-31", 5), ("2024-10-27", 7), ("2024-10-28", 6)]
)
def test_a_night_rate_follows_the_clock_through_its_changes(day, night_hours):
    frame = meter(day, pd.Timestamp(day) + timedelta(days=1), "Europe/Amsterdam")
    assert bill(frame, NIGHT_RATE) == approx(night_hours * 0.1 + 18 * 0.3)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Kathmandu", "Pacific/Auckland", "America/Los_Angeles"])
def test_days_and_months_are_those_of_the_sites_clock(zone):
    frame = meter("2024-05-31", "2024-06-04", zone, spikes={"2024-06-03 16:00": 5})  # Friday to Monday
    evening = {"hours": [16, 21], "days": "weekdays", "months": [6], "buy": 500}
    tariff = FLAT | {"time_of_use": [evening, {"days": "weekends", "buy": 50}]}
    assert bill(frame, tariff) == approx(24 * 0.2 + 48 * 0.05 + 19 * 0.2 + (5 + 1) * 0.5)


def test_each_month_pays_its_part_of_its_own_peak_and_of_the_fee():
    spikes = {"2024-01-31 23:45": 50, "2024-02-01 00:00": 20}  # both on 1 February in UTC
    frame = meter("2024-01-30", "2024-02-02", "America/New_York", 10.0, spikes)
    trace = slots(customer(frame, FLAT | {"demand": [{"per_kw": 15}], "monthly_fee": 30}))
    demand, fee = 15 * (50 * 2 / 31 + 20 * 1 / 29), 30 * (2 / 31 + 1 / 29)
    assert (trace.demand_cost.sum(), trace.fee_cost.sum()) == approx((demand, fee))
    assert -trace.reward.sum() == approx(0.2 * (720 + 10 + 2.5) + demand + fee)
    assert np.flatnonzero(trace.demand_cost).tolist() == [0, 191, 192]  # paid as the peak rises


@pytest.mark.parametrize(("start", "end"), [("2024-03-01", "2024-04-01"), ("2024-10-01", "2024-11-01")])
def test_a_whole_month_with_a_change_of_clocks_pays_once(start, end):
    frame = meter(start, end, "Europe/Berlin", 4.0)
    assert bill(frame, {"demand": [{"per_kw": 15}], "monthly_fee": 10}) == approx(70, abs=1e-9)


@pytest.mark.parametrize(
    ("charge", "peak_kw"),
    [
        ({}, 90),
        ({"hours": [16, 21]}, 70),
        ({"hours": [16, 21], "days": "weekdays"}, 40),
        ({"hours": [21, 6]}, 80),
        ({"months": [7]}, 0),
        ({"windows": [{"hours": [16, 21], "days": "weekdays"}, {"hours": [0, 6]}]}, 60),
    ],
)
def test_a_demand_charge_counts_only_its_windows(charge, peak_kw):
    friday = {"2024-06-07 15:45": 90, "2024-06-07 20:45": 40, "2024-06-07 21:00": 80}
    frame = meter(
        "2024-06-07", "2024-06-10", "Europe/London", 1.0, friday | {"2024-06-08 05:45": 60, "2024-06-08 17:00": 70}
    )
    assert bill(frame, {"demand": [{"per_kw": 10} | charge]}) == approx(10 * peak_kw * 3 / 30)


@pytest.mark.parametrize(("minutes", "peak_kw"), [(15, 60), (30, 30), (60, 25)])
def test_demand_is_the_mean_import_of_an_interval_of_the_clock(minutes, peak_kw):
    spikes = {"2024-06-03 10:00": -50, "2024-06-03 10:15": 60, "2024-06-03 10:30": 40}
    frame = meter("2024-06-03", "2024-06-04", "Asia/Kolkata", 0.0, spikes)
    assert bill(frame, {"demand": [{"per_kw": 30}], "demand_minutes": minutes}) == approx(peak_kw)


def test_the_repeated_hour_is_two_demand_intervals():
    frame = meter("2024-11-03", "2024-11-04", "America/Chicago", 8.0)
    assert bill(frame, {"demand": [{"per_kw": 1}], "demand_minutes": 60}) == approx(8 * 25 / 721)


def test_spot_prices_keep_their_quarter_hours_and_a_window_replaces_only_the_fixed_part():
    frame = meter(
        "2024-06-03", "2024-06-04", load_kw=np.tile([4, 0, -8, 0], 24), time_ahead_price=np.tile([100, 0, -40, 0], 24)
    )
    tariff = {
        "buy": {"spot": 1.21, "fixed": 150},
        "sell": {"spot": 1, "fixed": -20},
        "time_of_use": [{"hours": [0, 6], "buy": 50}],
    }
    assert bill(frame, tariff) == approx(24 * 0.121 + 18 * 0.15 + 6 * 0.05 + 48 * 0.06)


def test_selling_above_buying_pays_only_for_what_the_meter_exports():
    frame = meter("2024-06-03", "2024-06-04", load_kw=4.0, solar_kw=np.tile([0, 2, 4, 12], 24))
    assert bill(frame, FLAT | {"sell": {"fixed": 500}}) == approx(24 * (1.5 * 0.2 - 2 * 0.5))


@pytest.mark.parametrize(("sell", "exported_kw"), [(50, 3), (-50, 0)])
def test_solar_is_curtailed_at_the_export_limit_and_where_exports_would_cost(sell, exported_kw):
    frame = meter("2024-06-03", "2024-06-04", load_kw=2.0, solar_kw=10.0)
    trace = slots(customer(frame, FLAT | {"sell": {"fixed": sell}}, grid={"export_limit_kw": 3}))
    assert trace.grid_kwh.sum() == approx(-24 * exported_kw)
    assert trace.curtailed_kwh.sum() == approx(24 * (8 - exported_kw))
    assert trace.cost.sum() == approx(-24 * exported_kw * 0.05)


def test_load_past_the_import_limit_is_served_and_priced():
    frame = meter("2024-06-03", "2024-06-04", load_kw=10.0, spikes={"2024-06-03 12:00": 35})
    trace = slots(customer(frame, FLAT, grid={"import_limit_kw": 15, "over_limit_price": 3000}))
    assert (trace.grid_kwh.sum(), trace.over_limit_kwh.sum()) == approx((246.25, 5))
    assert trace.cost.sum() == approx(246.25 * 0.2 + 5 * 3)


@pytest.mark.parametrize(("direction", "meter_kw"), [(1, 15), (-1, -3)])
def test_the_fast_battery_is_cut_back_at_either_limit(direction, meter_kw):
    limits = {"import_limit_kw": 15, "export_limit_kw": 3}
    scenario = customer(meter("2024-06-03", "2024-06-04", load_kw=10.0), FLAT, fast=BATTERY, grid=limits)
    hour = slots(scenario, (0, 0, direction))[:4]
    assert (hour.grid_kwh.sum(), hour.fast_charge_kwh.sum()) == approx((meter_kw, meter_kw - 10))
    assert hour.over_limit_kwh.sum() == hour.curtailed_kwh.sum() == 0


def test_the_slow_battery_nets_against_the_load_and_nothing_is_traded_ahead():
    scenario = customer(meter("2024-06-03", "2024-06-04", load_kw=30.0), FLAT, slow=BATTERY)
    trace = slots(scenario, (-1, 1, 0))  # 50 kWh leave at 20 kW, from the second hour on
    assert trace.grid_kwh.to_numpy().reshape(24, 4).sum(axis=1)[:5] == approx([30, 10, 10, 20, 30])
    assert trace.cost.sum() == approx((720 - 50) * 0.2)


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2024-03-30"), ("Australia/Adelaide", "2023-03-31"), ("UTC", "2023-12-30")]
)
def test_any_actions_are_billed_by_the_rules_alone_and_in_a_batch(zone, start):
    rng = np.random.default_rng(0)
    frame = meter(start, pd.Timestamp(start) + timedelta(days=4), zone)[:360]
    frame = frame.assign(
        load_kw=rng.uniform(0, 30, 360), solar_kw=rng.uniform(0, 20, 360), time_ahead_price=rng.normal(40, 60, 360)
    )
    tariff = {
        "buy": {"spot": 1.2, "fixed": 100},
        "sell": {"spot": 1},
        "time_of_use": [{"hours": [17, 20], "days": "weekdays", "buy": 250, "sell": 300}],
        "demand": [{"per_kw": 9}, {"per_kw": 4, "hours": [22, 3]}],
        "demand_minutes": 30,
        "monthly_fee": 12,
    }
    scenario = customer(frame, tariff, slow=BATTERY, fast=BATTERY | {"charge_efficiency": 0.9})
    _, actions, trace = play(make(scenario), random_actions())

    total, shares, intervals = 0.0, defaultdict(float), defaultdict(float)
    charges_kwh = trace.fast_charge_kwh + trace.slow_charge_kwh / 4
    for (time, row), charge_kwh in zip(frame.iterrows(), charges_kwh, strict=True):
        kwh = (row.load_kw - row.solar_kw) / 4 + charge_kwh
        evening = 17 <= time.hour < 20 and time.weekday() < 5
        buy, sell = 1.2 * row.time_ahead_price + (250 if evening else 100), row.time_ahead_price + 300 * evening
        total += kwh * (buy if kwh > 0 else sell) / 1000
        first = pd.Timestamp(time.year, time.month, 1)
        month = (first + pd.DateOffset(months=1)).tz_localize(ZoneInfo(zone)) - first.tz_localize(ZoneInfo(zone))
        shares[time.month] += timedelta(minutes=15) / month
        intervals[time.month, time.hour, time.timestamp() // 1800] += max(kwh, 0) * 2
    for month, share in shares.items():
        means = [(hour, kw) for (when, hour, _), kw in intervals.items() if when == month]
        total += share * (12 + 9 * max(kw for _, kw in means) + 4 * max(kw for hour, kw in means if not 3 <= hour < 22))
    assert -trace.reward.sum() == approx(total)

    batch = gym.make_vec(ENV_ID, 1, scenario=scenario, split="all")
    batch.reset(seed=0)
    assert -sum(batch.step(action[None])[1].item() for action in actions) == approx(total)


@pytest.mark.parametrize(
    ("tariff", "key"),
    [
        ({"buy": {"spot": 1}}, "tariff.buy.spot"),
        (FLAT | {"sell": {"spot": 1}}, "tariff.sell.spot"),
        ({"buy": 200}, "tariff.buy"),
        ({"buy": {"fixed": float("nan")}}, "tariff.buy.fixed"),
        ({"buy": {"fxed": 200}}, "fxed"),
        ({}, "buy"),
        (FLAT | {"published_at": "25:00"}, "tariff.published_at"),
        (FLAT | {"time_of_use": [{"hours": [22, 6], "buy": 80}, {"hours": [5, 9], "buy": 90}]}, "tariff.time_of_use"),
        (FLAT | {"time_of_use": [{"hours": [6, 6], "buy": 80}]}, "hours"),
        (FLAT | {"time_of_use": [{"hours": [22, 30], "buy": 80}]}, "hours"),
        (FLAT | {"time_of_use": [{"hours": [22, 6]}]}, "tariff.time_of_use"),
        (FLAT | {"time_of_use": [{"months": [0], "buy": 80}]}, "months"),
        (FLAT | {"time_of_use": [{"days": "sundays", "buy": 80}]}, "days"),
        (FLAT | {"demand": [{"per_kw": -1}]}, "per_kw"),
        (FLAT | {"demand": [{"per_kw": 1, "hours": [1, 2], "windows": [{"hours": [3, 4]}]}]}, "windows"),
        (FLAT | {"demand": [{"per_kw": 1}], "demand_minutes": 20}, "tariff.demand_minutes"),
        (FLAT | {"monthly_fee": -1}, "tariff.monthly_fee"),
        ({"urdb": "no-such-rate.json"}, "tariff.urdb"),
    ],
)
def test_a_tariff_that_contradicts_itself_or_its_series_is_refused_by_its_key(tariff, key):
    with pytest.raises(InputError, match=re.escape(key)):
        make(customer(meter("2024-06-03", "2024-06-04"), tariff))


def test_data_too_coarse_for_the_demand_interval_gets_a_notice():
    hourly = meter("2024-06-03", "2024-06-05")[::4]
    with pytest.warns(Notice, match="demand_minutes"):
        make(customer(hourly, FLAT | {"demand": [{"per_kw": 15}]}))


def test_a_urdb_rate_is_billed_on_the_sites_clock_from_beside_the_scenario_file(tmp_path):
    always, evenings = [[0] * 24] * 12, [[0] * 16 + [1] * 5 + [0] * 3] * 12
    rate = {
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.3}]],
        "demandratestructure": [[{"rate": 0}], [{"rate": 30}]],
    }
    for kind in ("energy", "demand"):
        rate |= {f"{kind}weekdayschedule": evenings, f"{kind}weekendschedule": always}
    (tmp_path / "rate.json").write_text(json.dumps(rate | {"dgrules": "Net Metering", "fixedchargefirstmeter": 60}))
    spikes = {"2024-06-07 17:00": -7, "2024-06-07 18:00": 9, "2024-06-08 18:00": 41}  # Friday and Saturday
    meter("2024-06-07", "2024-06-09", "America/Denver", 1.0, spikes).to_csv(tmp_path / "series.csv")
    (tmp_path / "scenario.toml").write_text(
        'series = "series.csv"\ntimezone = "America/Denver"\ntime.slot_minutes = 15\ntariff.urdb = "rate.json"'
    )
    scenario = Scenario.load(tmp_path)
    assert slots(scenario).cost.sum() == approx((43 + 10) * 0.1 + 5 * 0.3 + (30 * 9 + 60) * 2 / 30)
    own_price = scenario.replace({"tariff": {"urdb": tmp_path / "rate.json", "sell": {"fixed": 20}}})
    assert slots(own_price).cost.sum() - slots(scenario).cost.sum() == approx(7 / 4 * (0.3 - 0.02))
    assert scenario.replace({"tariff.sell.fixed": 20}).tariff == own_price.tariff


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_a_new_price_says_that_the_windows_keep_theirs(side):
    scenario = customer(meter("2024-06-07", "2024-06-09"), FLAT | {"time_of_use": [{"hours": [16, 21], side: 150}]})
    with pytest.warns(Notice, match=f"tariff.{side} does not apply in the windows"):
        scenario.replace({f"tariff.{side}.fixed": 120})


@pytest.mark.parametrize(
    ("tariff", "advice"),
    [
        ({"buy": {"fixed": 28}, "time_of_use": [{"hours": [0.5, 5.5], "buy": 8.5}]}, "pence per kWh, write 280"),
        (FLAT | {"tiers": [{"above_kwh": 500, "surcharge": 0.04}]}, "per kWh, write 40"),
    ],
)
def test_prices_as_a_bill_shows_them_get_a_notice(tariff, advice):
    with pytest.warns(Notice, match=advice):
        customer(meter("2024-06-07", "2024-06-09"), tariff)


@pytest.mark.parametrize(("hour", "kw"), [(14, 1), (15, 100), (20, 100), (21, 1)])
def test_a_demand_window_counts_the_whole_of_an_interval_that_it_touches(hour, kw):
    frame = meter("2024-06-07", "2024-06-08", spikes={f"2024-06-07 {hour}:{at:02}": 100 for at in (0, 15, 30, 45)})
    assert bill(frame, {"demand": [{"per_kw": 30, "hours": [15.5, 20.5]}], "demand_minutes": 60}) == approx(kw)
