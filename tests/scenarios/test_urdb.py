"""URDB rates, made up in the layout of OpenEI's API."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from twoscale_env import InputError, Notice
from twoscale_env.scenarios.urdb import tariff_from_urdb

from helpers import make, site

ALWAYS = [[0] * 24] * 12
EVENINGS = [[0] * 16 + [1] * 5 + [0] * 3] * 12
RATE = {
    "name": "Made-up time of use",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "sell": 0.04, "unit": "kWh"}], [{"rate": 0.3, "sell": 0.04}]],
    "energyweekdayschedule": EVENINGS,
    "energyweekendschedule": ALWAYS,
    "flatdemandstructure": [[{"rate": 10}], [{"rate": 12, "adj": 1}]],
    "flatdemandmonths": [0] * 6 + [1] * 6,
    "demandwindow": 30,
    "fixedchargefirstmeter": 1.2,
    "fixedchargeunits": "$/day",
}


@pytest.fixture
def read(tmp_path):
    def read(content=RATE, **changes):
        text = content if isinstance(content, str) else json.dumps(content | changes if changes else content)
        (tmp_path / "rate.json").write_text(text)
        return tariff_from_urdb(tmp_path / "rate.json")

    return read


def holds(window, month, weekend, hour):
    start, end = window.get("hours", (0, 24))
    in_hours = start <= hour < end if start < end else not end <= hour < start
    in_days = window.get("days", "all") in ("all", "weekends" if weekend else "weekdays")
    return in_hours and in_days and month + 1 in window.get("months", [month + 1])


@pytest.mark.parametrize("content", [RATE, {"items": [RATE]}, [RATE]])
def test_a_rate_that_we_can_bill_whole_gives_its_tariff_and_no_notice(read, content):
    with warnings.catch_warnings(action="error"):
        assert read(content) == {
            "buy": {"fixed": 120},
            "sell": {"fixed": 40},
            "time_of_use": [{"hours": [16, 21], "days": "weekdays", "buy": 300}],
            "demand": [{"per_kw": 10, "months": [1, 2, 3, 4, 5, 6]}, {"per_kw": 13, "months": [7, 8, 9, 10, 11, 12]}],
            "demand_minutes": 30,
            "monthly_fee": pytest.approx(36.5),
        }


@pytest.mark.parametrize("seed", range(4))
def test_windows_give_every_hour_the_prices_of_its_periods(read, seed):
    rng = np.random.default_rng(seed)
    energy, demand = rng.integers(0, 3, (2, 3, 2, 8)).repeat(4, axis=1).repeat(3, axis=3)
    fuel = rng.integers(0, 2, 12) / 100
    tariff = read(
        energyratestructure=[[{"rate": (period + 1) / 10, "sell": period / 100}] for period in range(3)],
        energyweekdayschedule=energy[:, 0].tolist(),
        energyweekendschedule=energy[:, 1].tolist(),
        fueladjustmentsmonthly=fuel.tolist(),
        flatdemandstructure=None,
        demandratestructure=[[{"rate": 5}], [{"rate": 5}], [{"rate": 0}]],
        demandweekdayschedule=demand[:, 0].tolist(),
        demandweekendschedule=demand[:, 1].tolist(),
    )
    for when in np.ndindex(12, 2, 24):
        (window,) = [window for window in tariff["time_of_use"] if holds(window, *when)] or [{}]
        assert window.get("buy", tariff["buy"]["fixed"]) == 100 * (energy[when] + 1) + 1000 * fuel[when[0]]
        assert window.get("sell", tariff["sell"]["fixed"]) == 10 * energy[when]
        counted = [any(holds(part, *when) for part in one.get("windows", [one])) for one in tariff["demand"]]
        assert counted == [demand[when] == 0, demand[when] == 1]


@pytest.mark.parametrize("rule", [{"dgrules": "Net Metering"}, {"usenetmetering": True}])
def test_net_metering_replaces_the_selling_price_and_keeps_periods_of_one_price_apart(read, rule):
    with warnings.catch_warnings(action="error"):
        tariff = read(energyratestructure=[[{"rate": 0.1, "sell": 0.04}]] * 2, **rule)
    assert (tariff["net_metering"], tariff["sell"]) == (True, {"fixed": 0})
    assert tariff["time_of_use"] == [{"hours": [16, 21], "days": "weekdays", "buy": 100, "rate_period": 1}]


# SAM's yearly bills for a load of 1 kW that triples on evenings and again in March, without and with its midday solar.
@pytest.mark.parametrize(
    ("changes", "sam"),
    [
        ({"dgrules": "Net Metering", "mincharge": 3, "minchargeunits": "$/day"}, (3131.94, 1787.29)),
        ({"dgrules": "Net Billing Instantaneous", "mincharge": 2800, "minchargeunits": "$/year"}, (3128.31, 2800.00)),
        ({"dgrules": "Net Metering", "lookbackPercent": 0.8, "lookbackRange": 5}, (3241.14, 1826.44)),
    ],
)
def test_a_year_with_tiers_costs_what_it_does_in_sam(tmp_path, changes, sam):
    daily = [{"rate": 0.1, "max": 12, "unit": "kWh daily", "sell": 0.04}, {"rate": 0.16, "sell": 0.04}]
    rate = RATE | {"energyratestructure": [daily, [daily[0] | {"rate": 0.3}, daily[1] | {"rate": 0.25}]]}
    rate |= {"flatdemandstructure": [[{"rate": 0, "max": 2}, {"rate": price}] for price in (4, 7)], "demandwindow": 60}
    (tmp_path / "rate.json").write_text(json.dumps(rate | changes))
    times = pd.date_range("2018-01-01", periods=8760, freq="h")
    load = np.where(times.hour >= 18, 3.0, 1.0) * np.where(times.month == 3, 3, 1)
    solar = np.where((times.hour >= 9) & (times.hour < 17), np.where(times.month.isin([5, 6, 7]), 7.0, 2.0), 0.0)
    for net_load, theirs in zip((load, load - solar), sam, strict=True):
        frame, keys = pd.DataFrame({"load_kw": net_load}, times), {"timezone": "UTC", "time.slot_minutes": 60}
        env = make(site(frame, tariff={"urdb": tmp_path / "rate.json"}, **keys)).unwrapped
        env.reset()
        assert -sum(env.step(np.zeros(3))[1] for _ in times) == pytest.approx(theirs, abs=0.01)


def test_fees_in_every_form(read):
    assert read(fixedchargefirstmeter=120, fixedchargeunits="$/year")["monthly_fee"] == 10
    assert read(fixedchargefirstmeter=None, fixedmonthlycharge=7)["monthly_fee"] == 7


def test_tiers_of_one_price_and_charges_of_zero_need_no_notice(read):
    same = [[{"rate": 10, "max": 50}, {"rate": 9, "adj": 1}]] * 2
    with warnings.catch_warnings(action="error"):
        tariff = read(flatdemandstructure=same, mincharge=0, lookbackmonths=[False] * 12)
    assert tariff["demand"] == [{"per_kw": 10}]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"coincidentratestructure": [[{"rate": 0.8}]]}, "grid's own peak"),
        ({"lookbackpercent": 0.8}, "looks back 11 months"),
        ({"demandratchetpercentage": [0] * 11 + [0.5]}, "ratchet"),
        ({"minmonthlycharge": 25, "annualmincharge": 400}, "two minimum bills"),
        (
            {"energyratestructure": [[{"rate": 0.1, "max": 9, "sell": 0.1}, {"rate": 0.1}]] * 2},
            "selling price has tiers",
        ),
        ({"demandreactivepowercharge": 0.6}, "reactive"),
        ({"fixedattrs": [{"Meter": "3"}]}, "fixedattrs"),
        ({"stormsurcharge": 3}, "do not know .stormsurcharge"),
        ({"flatdemandstructure": [[{"rate": 1, "rider": 2}]] * 2}, "do not know .rider"),
        ({"flatdemandunit": "kVA"}, "power factor"),
        ({"servicetype": "Delivery"}, "delivery only"),
        ({"dgrules": "Buy All Sell All"}, "solar apart"),
        ({"dgrules": "Net Billing Hourly"}, "not over the hour"),
        ({"energyratestructure": [[{"rate": 0.1}]] * 2}, "exports earn nothing"),
        ({"energyratestructure": []}, "energy is free"),
    ],
)
def test_what_is_not_billed_is_named(read, changes, named):
    with pytest.warns(Notice, match=named):
        read(**changes)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"energyratestructure": [[{"rate": 0.1, "max": 300, "unit": "kWh/kW"}, {"rate": 0.2}]] * 2}, "'kwh/kw'"),
        ({"flatdemandstructure": [[{"rate": 0}, {"rate": 9}]] * 2}, "flatdemandstructure.* needs a `max`"),
        ({"flatdemandstructure": [[{"rate": 0, "max": 9}, {"rate": 1, "max": 5}, {"rate": 2}]] * 2}, "needs a `max`"),
        ({"lookbackpercent": 80}, "lookbackpercent"),
        ({"mincharge": -5}, "mincharge"),
        ({"energyratestructure": [[{"rate": 0.1}]]}, "energyweekdayschedule uses period 1"),
        ({"energyratestructure": [[{"rate": float("nan")}]]}, r"energyratestructure\[0\]\[0\].rate"),
        ({"energyratestructure": [[{"price": 0.1}]]}, "no `rate`, but 'price'"),
        ({"energyratestructure": [[{"rate": None, "adj": 0.01}]]}, r"energyratestructure\[0\]\[0\].rate"),
        ({"energyweekendschedule": None}, "no energyweekendschedule"),
        ({"energyweekendschedule": ALWAYS[:11]}, "energyweekendschedule"),
        ({"flatdemandmonths": [-1] * 12}, "flatdemandmonths"),
        ({"flatdemandunit": "kW daily"}, "flatdemandunit"),
        ({"flatdemandstructure": [[{"rate": -1}]] * 2}, "pays for a higher peak"),
        ({"demandwindow": 7}, "demandwindow"),
        ({"fixedchargeunits": "$/week"}, "fixedchargeunits"),
        ({"fixedchargefirstmeter": True}, "fixedchargefirstmeter"),
        ({"dgrules": "Barter"}, "dgrules"),
        ({"DemandWindow": 15}, "given twice"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(read, changes, named):
    with pytest.raises(InputError, match=f"rate.json: .*{named}"):
        read(**changes)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("label,name\n1,2", "not JSON"),
        ({"items": [RATE, RATE]}, "2 rates"),
        ({"items": []}, "0 rates"),
        ({"items": [{"label": "only the minimal detail"}]}, "detail=full"),
        ("3", "JSON object"),
    ],
)
def test_a_file_that_is_not_one_rate_is_refused(read, content, named):
    with pytest.raises(InputError, match=named):
        read(content)


@pytest.mark.parametrize(("structure", "what"), [("energyratestructure", "energy"), ("flatdemandstructure", "demand")])
def test_a_period_without_a_price_is_said_to_be_free(read, structure, what):
    with pytest.warns(Notice, match=rf"{structure}\[1\] has no `rate`, so {what} is free"):
        read(**{structure: [[{"rate": 0.1, "sell": 0.04}], [{"unit": "kW"}]]})


def test_the_notice_does_not_describe_a_selling_price_that_is_replaced(tmp_path):
    path = tmp_path / "rate.json"
    path.write_text(json.dumps(RATE | {"energyratestructure": [[{"rate": 0.2}]] * 2}))
    with pytest.warns(Notice, match="selling"):
        tariff_from_urdb(path)
    with warnings.catch_warnings(action="error"):
        tariff_from_urdb(path, is_sell_replaced=True)
