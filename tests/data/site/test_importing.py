import contextlib
import json
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from twoscale_env import Scenario
from twoscale_env.data import import_site
from twoscale_env.data.command import import_command
from twoscale_env.data.site import outputs
from twoscale_env.support import console
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")
SHARED = Path(__file__).resolve().parents[4] / "shared" / "data"


@pytest.fixture
def save(write):
    def save_series(series, header, name):
        return write(f"time,{header}", *(f"{time},{value}" for time, value in series.items()), name=name)

    return save_series


@pytest.fixture
def prices(made_up, save):
    return save(made_up("2024-01-03", "UTC", days=30), "EUR/MWh", "prices.csv")


@pytest.fixture
def no_preview(monkeypatch):
    """Drawing takes most of an import's time."""
    monkeypatch.setattr(outputs, "write_preview", lambda *_: None)


@pytest.fixture
def run(monkeypatch, capsys):
    def run_import(*arguments):
        monkeypatch.setattr(sys, "argv", ["twoscale", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            console.run(("import", import_command))
        return stop.value.code, *capsys.readouterr()

    return run_import


@pytest.mark.parametrize(("minutes", "slot"), [(15, 5), (1, 15), (20, 15)])
def test_resampling_conserves_each_hours_energy(made_up, save, prices, minutes, slot):
    energy = made_up("2024-01-04", "UTC", minutes)
    frame = import_site(save(energy[1:], "kWh", "load.csv"), prices, slot_minutes=slot, load_scale=2)
    hourly = frame.set_index("time")["load_kw"].resample("h").sum() * slot / 60
    assert frame["time"].iloc[0] == pd.Timestamp("2024-01-04 01:00Z")
    np.testing.assert_allclose(hourly, 2 * energy.resample("h").sum()[1:])


def test_repeat_keeps_weekday_and_hour_and_avoids_a_long_gap(made_up, save, prices):
    load = made_up("2012-04-15", "UTC", days=24)
    path = save(load.drop(load.index[24 * 5 : 24 * 7]), "kW", "load.csv")
    with pytest.raises(InputError, match=r'share no whole hour.*repeat="load"'):
        import_site(path, prices)
    with pytest.warns(Notice, match="only the 2 weeks from 2012-04-22") as notices:
        frame = import_site(path, prices, repeat="load", slot_minutes=60)
    assert any("copied into the test split" in str(notice.message) for notice in notices)
    source = load.index[24 * 7 + 72]  # The first Wednesday after the gap.
    assert (len(frame), source.day_name()) == (720, frame["time"].iloc[0].day_name())
    np.testing.assert_allclose(frame["load_kw"], np.resize(np.roll(load[24 * 7 : 24 * 21], -72), 720))


def test_a_long_gap_matters_only_inside_the_shared_span(made_up, save, prices):
    load = made_up("2023-12-25", "UTC", days=20)
    assert len(import_site(save(load.drop(load.index[9:40]), "kW", "load.csv"), prices)) == 11 * 288
    with pytest.raises(InputError, match="a gap of 31 hours"):
        import_site(save(load.drop(load.index[309:340]), "kW", "load.csv"), prices)


def test_command_writes_a_scenario_and_keeps_an_edited_one(made_up, save, prices, run, tmp_path, request):
    load = made_up("2024-01-04", "UTC", days=6)
    files = ["--load", save(load, "W", "load.csv"), "--time-ahead", prices, "--out", tmp_path / "site"]
    code, printed, _ = run(*files, "--solar", save(load / 2, "kW", "solar.csv"), "--name", 'a "$\\frac$"')
    assert code == 0 and "column 'W'" in printed and "simulates" in printed
    scenario = tmp_path / "site" / "scenario.toml"
    settings = tomllib.loads(scenario.read_text())
    assert (settings["name"], settings["currency"]) == ('a "$\\frac$"', "EUR")
    assert settings["market"]["commit_lead_hours"] == 0
    series = pd.read_csv(tmp_path / "site" / "series.csv")
    assert list(series) == ["time", "load_kw", "time_ahead_price", "solar_kw"]
    assert series["time"][1] == "2024-01-04T00:05:00Z"
    np.testing.assert_allclose(series["load_kw"], load.repeat(12) / 1000)
    assert (tmp_path / "site" / "preview.png").read_bytes().startswith(b"\x89PNG")
    request.getfixturevalue("no_preview")

    assert Scenario.load(scenario).currency == "EUR"

    run(*files, "--real-time", prices)
    assert tomllib.loads(scenario.read_text())["market"]["commit_lead_hours"] == 24
    edited = scenario.read_text().replace("floor_kwh = 0 ", "floor_kwh = 1 ")
    scenario.write_text(edited)
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        assert "Kept your edited" in run(*files)[2]
    assert scenario.read_text() == edited


def test_messages_name_the_option_as_the_caller_writes_it(write, prices, run, tmp_path):
    load = write("time,kW", "2024-01-04 00:00,1", "2024-01-04 01:00,2")
    code, _, error = run("--load", load, "--time-ahead", prices, "--out", tmp_path / "site")
    assert code == 1 and "--load-tz America/New_York" in error and not (tmp_path / "site").exists()
    with pytest.raises(InputError, match=r'load_options=\{"tz": "America/New_York"\}'):
        import_site(load, prices)
    with pytest.warns(Notice, match="0 whole days.*needs 3"):
        assert len(import_site(load, prices, load_options={"tz": "UTC"})) == 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slot_minutes": 7}, "does not divide an hour"),
        ({"repeat": "laod"}, "Did you mean 'load'"),
        ({"repeat": "load"}, "needs a whole week"),
        ({"repeat": ["load", "time-ahead"]}, "none sets the span"),
        ({"load_options": {"zone": "UTC"}}, "Unknown key"),
        ({"solar_options": {"tz": "UTC"}}, "no such file"),
        ({"load_scale": float("nan")}, "finite"),
        ({"start": "soon"}, "no time like"),
        ({"start": "2030-01-01"}, "No whole hour is left"),
        ({"real_time": "dollars.csv"}, "is in EUR and .* is in USD"),
        ({"real_time": "absent.csv"}, "no file or folder"),
        ({"real_time": "series.csv", "out": "."}, "written over"),
    ],
)
def test_bad_arguments(made_up, save, prices, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    day = made_up("2024-01-04", "UTC")
    save(day, "$/MWh", "dollars.csv")
    with pytest.raises(InputError, match=message):
        import_site(save(day, "kW", "load.csv"), prices, **arguments)


def test_the_command_module_is_light():
    code = "import sys, twoscale_env.data.command; sys.exit(bool({'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real files are not here")
def test_home_c_with_ercot_prices():
    home, ercot = SHARED / "smartstar-home-c-load.csv", SHARED / "ercot-hub-average-prices.csv"
    frame = import_site(home, ercot, ercot, load_options={"tz": "America/New_York"}, load_scale=10, repeat="load")
    prices, cycle = pd.read_csv(ercot), 8 * 7 * 288
    np.testing.assert_allclose(frame["time_ahead_price"], prices["da_usd_mwh"].repeat(3))
    np.testing.assert_allclose(frame["real_time_price"], prices["rt_usd_mwh"].repeat(3))
    # The load begins on a Sunday at 04:00 UTC, 20 hours before the prices' Monday midnight.
    load = 10 * pd.read_csv(home)["load_kw"][:cycle].interpolate()
    np.testing.assert_allclose(frame["load_kw"], np.resize(np.roll(load, -20 * 12), len(frame)))


@pytest.fixture
def home(made_up, write):
    """A meter file on the local clock, of a load around 0.9 kW."""
    load = (made_up("2024-01-04", "Europe/Berlin", 15, days=8) + 20) / 120
    return write("time,kW", *(f"{time:%d.%m.%Y %H:%M},{kw}" for time, kw in load.items()), name="meter.csv")


@pytest.mark.usefixtures("no_preview")
def test_a_flat_tariff_needs_no_prices(home, run, tmp_path):
    flat = ["--buy-per-kwh", 0.3, "--sell-per-kwh", 0.08, "--currency", "EUR"]
    code, printed, _ = run("--load", home, "--timezone", "Europe/Berlin", *flat, "--out", tmp_path / "site")
    scenario = Scenario.load(tmp_path / "site")
    assert code == 0 and "a retail tariff, in the time zone Europe/Berlin" in printed
    assert (scenario.tariff.buy.fixed, scenario.tariff.sell.fixed, scenario.timezone) == (300, 80, "Europe/Berlin")
    assert (scenario.time.slot_minutes, scenario.slow.capacity_kwh) == (15, 0) and 8 < scenario.fast.capacity_kwh < 14
    assert list(scenario.series.columns) == ["load_kw"]


@pytest.mark.usefixtures("no_preview")
def test_a_tariff_file_with_spot_prices_hours_and_limits(home, prices, write, tmp_path):
    lines = [
        *("[tariff]", "buy = { spot = 1.21, fixed = 150 }", "published_at = 14:00:00"),
        *("[[tariff.time_of_use]]", "hours = [23.5, 5.5]", "buy = 90"),
        *("[[tariff.time_of_use]]", "hours = [16, 20]", 'days = "weekdays"', "buy = 200"),
        *("[grid]", "export_limit_kw = 4", "[fast]", "discharge_to_grid = false"),
    ]
    tariff = write(*lines, name="tariff.toml")
    frame = import_site(home, prices, tariff=tariff, load_options={"tz": "europe/berlin"}, out=tmp_path / "site")
    written, direct = Scenario.load(tmp_path / "site"), Scenario.load(tariff)
    assert (written.tariff, written.grid, written.timezone) == (direct.tariff, direct.grid, "Europe/Berlin")
    assert (written.fast.charge_from_grid, written.fast.discharge_to_grid) == (True, False)
    assert Scenario.from_frame(frame, **frame.attrs["settings"]).replace({"series": written.series}) == written
    with pytest.raises(InputError, match=r"\[fast\] takes only charge_from_grid"):
        import_site(home, prices, tariff=write(*lines, "capacity_kwh = 5", name="sized.toml"))
    with pytest.raises(InputError, match=r"follows the spot price.*time_ahead"):
        import_site(home, tariff=tariff)
    with pytest.raises(InputError, match=r"hours are local.*timezone="):
        import_site(write("time,kW", "2024-01-04 00:00Z,1", "2024-01-04 01:00Z,2"), prices, tariff=tariff)


def test_the_report_gives_the_bill_with_no_battery(made_up, save, write):
    load = made_up("2024-04-01", "UTC", days=15) * 0 + 2
    load.iloc[[5, 6]] = 10, -4
    tariff = "[tariff]", "buy.fixed = 300", "sell.fixed = 50", "monthly_fee = 8", "demand = [{ per_kw = 7 }]"
    report = import_site(save(load, "kW", "load.csv"), tariff=write(*tariff, name="t.toml")).attrs["report"]
    bill = (358 * 2 + 10) * 0.3 - 4 * 0.05 + (8 + 7 * 10) / 2  # Half of April.
    assert "A kWh costs 0.3 and earns 0.05." in report and f"no grid limit: {bill:.2f} " in report


@pytest.mark.usefixtures("no_preview")
def test_monthly_terms_and_an_export_price_are_billed_and_written(made_up, save, write, tmp_path):
    load = made_up("2024-04-01", "UTC", days=15) * 0 + 2
    load.iloc[5] = -4
    lines = "buy.fixed = 300", "sell.spot = 0.5", "tiers = [{ above_kwh = 500, surcharge = 40 }]"
    lines += "holidays = [2024-04-01]", 'time_of_use = [{ days = ["sun"], buy = 100 }]', 'credits_expire = "year"'
    lines += ("demand = [{ per_kw = 7, min_kw = 5, ratchet = { share = 0.8, months = 11 } }]",)
    files = {"load": save(load, "kW", "load.csv"), "export_price": save(load * 0 + 90, "EUR/MWh", "export.csv")}
    frame = import_site(**files, tariff=write("[tariff]", *lines, name="t.toml"), timezone="UTC", out=tmp_path / "site")
    bill = 718 * 0.3 - 142 * 0.2 + (718 - 250) * 0.04 - 4 * 0.045 + 7 * 5 / 2  # Half of April, with three "Sundays".
    assert f"no grid limit: {bill:.2f} " in frame.attrs["report"]
    written = Scenario.load(tmp_path / "site")
    assert written.series.columns["export_price"][0] == 90 and str(written.tariff.holidays[0]) == "2024-04-01"
    with pytest.raises(InputError, match=r"export_price needs .* sell = \{ spot = 1 \}"):
        import_site(**files, buy_per_kwh=0.3)


@pytest.mark.usefixtures("no_preview")
def test_a_urdb_rate_is_copied_and_overwrites_no_other(home, write, tmp_path):
    hours = [[0] * 24] * 12
    rate = {"energyratestructure": [[{"rate": 0.2}]], "energyweekdayschedule": hours, "energyweekendschedule": hours}
    path, other = write(json.dumps(rate), name="rate.json"), write("{}", name="site/rate.json")
    import_site(home, tariff=path, timezone="America/Denver", out=tmp_path / "site")
    path.unlink()
    scenario = Scenario.load(tmp_path / "site")
    assert (scenario.tariff.buy.fixed, scenario.currency, other.read_text()) == (200, "USD", "{}\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "What does this site pay.*buy_per_kwh.*tariff.*time_ahead"),
        ({"sell_per_kwh": 0.1}, "needs buy_per_kwh"),
        ({"buy_per_kwh": 0.3, "tariff": "empty.toml"}, "not both"),
        ({"buy_per_kwh": 0.3, "time_ahead": "meter.csv"}, "would not be used"),
        ({"buy_per_kwh": 0.3, "real_time": "meter.csv"}, "does not trade in real time"),
        ({"buy_per_kwh": 0.3, "timezone": "Berlin"}, "no time zone"),
        ({"buy_per_kwh": 0.3, "load_is_net": True}, "says how to count solar"),
        ({"tariff": "0.30"}, "For one flat price"),
        ({"tariff": "empty.toml"}, r"no \[tariff\] table"),
        ({"tariff": "typo.toml"}, "typo.toml: tariff.*Did you mean 'buy'"),
        (
            {
                "buy_per_kwh": 0.3,
                "repeat": "load",
                "timezone": "UTC",
                "slot_minutes": 1,
                "start": "2000-01-01",
                "end": "2020-01-01",
            },
            "a series may have 6,000,000",
        ),
    ],
)
def test_bad_terms(home, write, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    write("buy = 1", name="empty.toml")
    write("[tariff]", "bye = 1", name="typo.toml")
    with pytest.raises(InputError, match=message):
        import_site(home, **arguments)


@pytest.mark.parametrize("kw", [0.5, 2000])
def test_a_wholesale_site_says_so_and_suits_its_load(made_up, save, prices, kw):
    load = kw * (made_up("2024-01-04", "UTC", days=6) + 20) / 220
    frame = import_site(save(load, "kW", "load.csv"), prices)
    scenario = Scenario.from_frame(frame, **frame.attrs["settings"])
    assert "trades wholesale" in frame.attrs["report"]
    assert 0.8 * kw < scenario.slow.charge_kw == scenario.fast.capacity_kwh <= kw
    assert load.max() + scenario.slow.charge_kw <= scenario.market.max_delivery_kw <= 2.1 * kw
    assert scenario.market.min_delivery_kw == -scenario.slow.discharge_kw


@pytest.mark.parametrize(("minutes", "slots"), [(15, 3), (30, 6), (60, 12)])
def test_the_period_keeps_the_prices_resolution(made_up, save, minutes, slots):
    load = save(made_up("2024-01-04", "UTC"), "kW", "load.csv")
    prices = save(made_up("2024-01-04", "UTC", minutes).resample("15min").ffill(), "EUR/MWh", "prices.csv")
    assert import_site(load, prices).attrs["settings"]["time"]["slots_per_period"] == slots
    if minutes < 60:
        with pytest.warns(Notice, match="averaged over each slot"):
            import_site(load, prices, slot_minutes=60)


@pytest.mark.parametrize("options", [{}, {"select": "Import"}])
def test_solar_behind_a_meter_counts_once(made_up, save, write, options):
    load = abs(made_up("2024-01-04", "UTC"))
    solar = pd.Series(150.0 * (abs(load.index.hour - 12) < 4), load.index)
    rows = (f"{time},{max(kw, 0)},{max(-kw, 0)}" for time, kw in (load - solar).items())
    files = {"load": write("time,Import kW,Export kW", *rows), "solar": save(solar, "kW", "solar.csv")}
    with pytest.warns(Notice, match="counts once"):
        frame = import_site(**files, buy_per_kwh=0.3, slot_minutes=60, solar_scale=2, load_options=options)
    np.testing.assert_allclose(frame[["load_kw", "solar_kw"]], np.c_[load, 2 * solar], atol=1e-9)
    planned = import_site(**files, buy_per_kwh=0.3, slot_minutes=60, load_is_net=False)
    np.testing.assert_allclose(planned["load_kw"], load - solar)


def test_solar_is_not_added_to_a_meter_that_shows_no_export(made_up, save, write):
    load = abs(made_up("2024-01-04", "UTC"))
    site = {"solar": save(load / 2, "kW", "solar.csv"), "buy_per_kwh": 0.3, "slot_minutes": 60}
    meter = write("time,Import kW,Export kW", *(f"{time},{kw},0" for time, kw in load.items()))
    np.testing.assert_allclose(import_site(meter, **site)["load_kw"], load)
    with pytest.warns(Notice, match="counts twice.*load_is_net=True"):
        np.testing.assert_allclose(import_site(save(load, "Import kW", "import.csv"), **site)["load_kw"], load)


def test_the_questions_of_all_files_come_in_one_message(write, run, tmp_path):
    naive = write("time,value", "2024-01-04 00:00,50", "2024-01-04 01:00,20")
    error = run("--load", naive, "--time-ahead", naive, "--out", tmp_path / "site")[2]
    assert all(f"--{role}-{option} " in error for role in ("load", "time-ahead") for option in ("unit", "tz"))


@pytest.mark.parametrize("header", ["Einspeisung (kWh)", "Einspeiser [kWh]", "Export kW"])
def test_exports_alone_are_not_billed_as_use(made_up, save, header):
    path = save(0 * made_up("2024-01-04", "UTC") + 2, header, "load.csv")
    with pytest.raises(InputError, match="holds only exports"):
        import_site(path, buy_per_kwh=0.3)
    assert list(import_site(path, buy_per_kwh=0.3, load_scale=-1)["load_kw"].unique()) == [-2]
    assert list(import_site(path, buy_per_kwh=0.3, load_options={"select": header})["load_kw"].unique()) == [2]


@pytest.mark.parametrize("days", [2, 3, 4])
def test_the_note_on_a_short_file_agrees_with_the_splits(made_up, save, days):
    path = save(made_up("2024-01-04", "Europe/Berlin", days=days), "kW", "load.csv")
    with warnings.catch_warnings(record=True, action="always") as notices:
        frame = import_site(path, buy_per_kwh=0.3)
    scenario = Scenario.from_frame(frame, **frame.attrs["settings"])
    assert any("needs 3" in str(notice.message) for notice in notices) == (days < 3)
    with pytest.raises(InputError, match="three days") if days < 3 else contextlib.nullcontext():
        for split in ("train", "validation", "test"):
            gymnasium.make("TwoScaleMicrogrid-v0", scenario=scenario, split=split)


def test_a_channel_of_exports_is_refused_but_an_exported_load_is_not(write, made_up, save):
    with pytest.raises(InputError, match="holds only exports"):
        import_site(write("200,4000000001,B1,1,B1,N1,7,KWH,30,", f"300,20240101,{'1,' * 48}A,,,,"), buy_per_kwh=0.3)
    path = save(0 * made_up("2024-01-04", "UTC") + 2, "Exported data: load (kW)", "load.csv")
    assert list(import_site(path, buy_per_kwh=0.3)["load_kw"].unique()) == [2]
