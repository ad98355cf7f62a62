import json

import numpy as np
import pandas as pd
import pytest

from twoscale_env import InputError, Notice, Scenario

from helpers import made_up_frame, make, play, site


def loads_of(scenario, split):
    return play(make(scenario, split), lambda _: [0, 0, 0])[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_overrides_its_base_and_finds_its_series(tmp_path, encoding):
    frame = made_up_frame().assign(solar_kw=2.0)
    spelling = {"utf-8": {}, "utf-8-sig": {"sep": ";", "decimal": ","}, "utf-16": {"sep": "\t"}}[encoding]
    frame.to_csv(tmp_path / "series.csv", index=False, encoding=encoding, **spelling)
    text = 'base = "solar"\nseries = "series.csv"\n[fast]\ncapacity_kwh = 42\n'
    (tmp_path / "scenario.toml").write_text(text, encoding=encoding)
    scenario = Scenario.load(tmp_path / "scenario.toml")
    assert (scenario.fast.capacity_kwh, scenario.fast.charge_efficiency, scenario.name) == (42, 0.95, tmp_path.name)

    test = loads_of(scenario, "test")
    np.testing.assert_allclose(12 * test.net_load_kwh, frame.load_kw[8 * 288 :] - 2)
    np.testing.assert_allclose(1000 * test.real_time_buy, frame.real_time_price[8 * 288 :])
    assert Scenario.load(json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_an_own_series_splits_60_20_20_on_whole_days_unless_given_dates():
    frame = made_up_frame(10.5)
    assert [len(loads_of(site(frame), split)) / 288 for split in ("train", "validation", "test", "all")] == [
        6,
        2,
        2,
        10.5,
    ]
    dates = {"train": ["2024-01-01", "2024-01-03"], "validation": ["2024-01-03", "2024-01-04"]}
    dated = site(frame, splits=dates | {"test": ["2024-01-06", "2024-01-09"]})
    np.testing.assert_allclose(12 * loads_of(dated, "test").net_load_kwh, frame.load_kw[5 * 288 : 8 * 288])
    with pytest.raises(InputError, match="series covers"):
        make(site(frame, splits=dates | {"test": ["2024-01-06", "2024-02-01"]}), "test")
    with pytest.raises(InputError, match="three days"):
        make(site(made_up_frame(1)), "validation")


@pytest.mark.parametrize(("minutes", "slots"), [(1, 60), (15, 4), (6, 10)])
def test_another_slot_length_conserves_energy(minutes, slots):
    frame = made_up_frame(2)
    trace = loads_of(site(frame, time={"slot_minutes": minutes, "slots_per_period": slots}), "all")
    assert trace.net_load_kwh.sum() == pytest.approx(frame.load_kw.sum() / 12)


def test_periods_start_where_the_price_changes():
    frame = made_up_frame(2)
    np.testing.assert_allclose(1000 * loads_of(site(frame[5:]), "all").time_ahead_buy, frame.time_ahead_price[12:])


def test_real_real_time_prices_get_a_day_of_lead():
    frame = made_up_frame().set_index("time")
    assert Scenario.from_frame(frame).market.commit_lead_hours == 24
    assert Scenario.from_frame(frame, market={"commit_lead_hours": 2}).market.commit_lead_hours == 2
    assert Scenario.from_frame(frame.drop(columns="real_time_price")).market.commit_lead_hours == 0


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("papre", "Did you mean 'paper'"),
        ("nowhere/scenario.toml", "does not exist"),
        ({"fast": {"capacity": 3}}, "fast: Unknown key 'capacity'. Did you mean 'capacity_kwh'"),
        ({"markets": {}}, "Did you mean 'market'"),
        ({"slow": {"capacity_kwh": -1}}, "slow.capacity_kwh: should be greater than or equal to 0, not -1"),
        ({"slow": {"capacity_kwh": float("nan")}}, "finite"),
        ({"slow": {"capacity_kwh": True}}, "should be a number"),
        ({"slow": {"floor_kwh": 2000}}, "above capacity_kwh"),
        ({"fast": {"charge_efficiency": 95}}, "less than or equal to 1"),
        ({"fast": 3}, "table of keys"),
        ({"market": {"commit_lead_hours": 0.5}}, "whole number of 60-minute periods"),
        ({"time": {"slots_per_period": 0}}, "time.slots_per_period"),
        ({"splits": {"validation": ["2018-06-01", "2019-02-01"]}}, "overlap"),
        ({"version": 2}, "Upgrade"),
        ({"time": {"slots_per_period": 100_000}}, "lower slots_per_period"),
        ({"tariff": {"buy": 200}}, "like buy = { fixed = 300 }"),
        ({"tariff": {"demand": 15}}, "per_kw = 15"),
        ({"tariff": {"timezone": "UTC"}}, "move it above"),
        ({"tariff": {"time_of_use": [{"hours": [23.3, 5.3], "buy": 9}]}}, "half past five is 5.5"),
        ({"series": "nowhere.csv"}, "does not exist"),
        ({"series": made_up_frame(1).drop(index=7)}, "data row 8: time .* is not 5 minutes after"),
        ({"series": made_up_frame(1).rename(columns={"load_kw": "load"})}, "Did you mean 'load_kw'"),
        ({"series": made_up_frame(1).assign(load_kw=np.nan)}, "data row 1: load_kw is blank"),
        ({"series": pd.DataFrame({"time": ["01/02/2024"] * 2, "load_kw": 1, "time_ahead_price": 1})}, "ISO time"),
    ],
)
def test_mistakes_are_explained(source, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(source)


@pytest.mark.parametrize(
    ("text", "message"), [("[slow\n", "not valid TOML"), ("", "is empty"), ('base = "s.toml"', "its own base")]
)
def test_broken_files_are_explained(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Scenario.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"tariff": {"buy": {"fixed": 0.3}}}, "If that is per kWh, write 300"),
        ({"tariff": {"time_of_use": [{"hours": [0, 6], "buy": 90}]}}, "Energy is free outside"),
        ({"tariff": {"buy": {"fixed": 300}}, "market": {"sell_discount": 0.5}}, r"\[market\] has no effect"),
        ({"tariff": {"demand": [{"per_kw": 9}]}, "time": {"slot_minutes": 30}}, "peaks, and the demand charges"),
        ({"tariff": {"buy": {"fixed": 300}, "tiers": [{"above_kwh": 5, "surcharge": -400}]}}, "paid to import"),
        ({"tariff": {"buy": {"fixed": 300}, "tiers": [{"above_kwh": 5, "surcharge": 40}] * 2}}, "add up"),
        ({"time": {"slots_per_period": 24}}, "Lower time.slots_per_period"),
    ],
)
def test_likely_slips_get_a_notice(sections, message):
    with pytest.warns(Notice, match=message):
        make(site(**sections))


def test_hours_may_be_times_and_a_tariff_survives_its_dict():
    window = {"hours": ["23:30", "05:15"], "buy": 90}
    scenario = Scenario.load("home").replace({"tariff.time_of_use": [window], "grid.export_limit_kw": 3})
    assert scenario.tariff.time_of_use[0].hours == (23.5, 5.25)
    assert Scenario.load(json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_a_folder_named_like_a_task_is_still_the_users_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "home").mkdir()
    assert Scenario.load("home").fast.capacity_kwh == 13.5
    (tmp_path / "home" / "scenario.toml").write_text("[fast]\ncapacity_kwh = 7")
    with pytest.warns(Notice, match="bundled:home"):
        assert Scenario.load("home").fast.capacity_kwh == 7
    assert Scenario.load("bundled:home").fast.capacity_kwh == 13.5
