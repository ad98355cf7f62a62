"""Files as people save them give the clean result; bad ones give a message."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_files import ZONE, hourly, rows_of

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("error")
EXPORTS = Path(__file__).resolve().parents[3] / "shared" / "faults" / "exports"


def test_row_order_and_repeats(write, load, assert_same):
    rows = rows_of(load)
    for changed in (rows[::-1], sorted(rows, key=lambda row: row[:16])):
        assert_same(read_series(write("time,kW", *changed), "power", tz=ZONE), load)
    for changed in (rows + rows, np.repeat(rows, 2), [*rows[:120], "time,kW", *rows[100:]]):
        with pytest.warns(Notice, match="repeated rows"):
            assert_same(read_series(write("time,kW", *changed), "power", tz=ZONE), load)
    with pytest.warns(Notice, match="came twice that night"):
        shuffled = read_series(write("time,kW", *np.random.default_rng(0).permutation(rows)), "power", tz=ZONE)
    assert sorted(shuffled) == sorted(load)


@pytest.mark.parametrize(("rule", "value"), [("first", 2), ("last", 6), ("mean", 4), ("sum", 8)])
def test_a_repeated_time_follows_the_users_rule(write, rule, value):
    path = write(*hourly(1, 2, 3), "2024-01-01 01:00Z,6", "2024-01-01 01:00Z,")
    with pytest.raises(InputError, match='duplicates="last", or first, mean or sum'):
        read_series(path, "power")
    with pytest.warns(Notice, match=f"took the {rule}"):
        assert list(read_series(path, "power", duplicates=rule)) == [1, value, 3]


@pytest.mark.parametrize("spelling", ["{0:%F %R},{1:%F %R}", "{0:%F},{0:%R} - {1:%R}"])
@pytest.mark.parametrize("total", ["D", "h"])
def test_totals_among_finer_rows_are_left_out(write, load, assert_same, spelling, total):
    def rows(energy, length):
        return [f"{spelling.format(t, t.tz_localize(None) + length)},{kwh}" for t, kwh in energy.items()]

    totals = rows(load.resample(total).sum() / 4, pd.Timedelta(1, total))
    path = write(
        "Date,Time,kWh" if " - " in spelling else "From,To,kWh", *totals, *rows(load / 4, pd.Timedelta("15min"))
    )
    with pytest.warns(Notice, match=f"row 2: left out {len(totals)} totals"):
        assert_same(read_series(path, "power", tz=ZONE), load)


def test_short_gaps_are_filled_and_long_ones_refused(write):
    lines = hourly(1, "", "n/a", 4, 5, 6, 7, 8, 9, 10)
    with pytest.warns(Notice, match="filled 1 gap, 2 hours in all.*after row 2"):
        assert list(read_series(write(*lines), "power")) == list(range(1, 11))
    path = write(*hourly(*range(20))[:9], *hourly(*range(20))[13:])
    with pytest.raises(InputError, match=r"row 9: a gap of 4 hours.*end=\"2024-01-01T08:00\".*max_gap_hours=4"):
        read_series(path, "power")
    assert list(read_series(path, "power", end="2024-01-01T08:00")) == list(range(8))
    with pytest.warns(Notice):
        assert list(read_series(path, "power", max_gap_hours=4)) == list(range(20))


NAIVE = ["time,kW", "2024-03-31 01:00,1", "2024-03-31 02:00,2"]


@pytest.mark.parametrize(
    ("lines", "arguments", "message"),
    [
        (NAIVE, {"tz": ZONE}, "row 3: clocks in Europe/Berlin skipped"),
        (NAIVE, {"tz": "Berlin"}, 'tz="Europe/Berlin"'),
        (NAIVE, {"unit": "amps"}, "no unit of power"),
        (NAIVE, {"stamps": "middle"}, "not one of 'start'"),
        (NAIVE, {"select": "gas"}, "no node or column 'gas'"),
        ([*hourly(1, 2), "2024-01-01 01:00Z,3"], {}, "row 3 and .*row 4 give 2 and 3"),
        (hourly(1, "lots", 3), {}, "row 3, column 'load_kw': 'lots'"),
        (hourly(1, "inf", 3), {}, "row 3.*not a number"),
        (hourly(1, "2 W", 3), {}, "row 3.*unit"),
        (hourly("1,5", "2,5"), {}, "row 2 has more fields"),
        (hourly(1.5, '"2,5"'), {}, "row 3.*decimal mark"),
        (["time,kW", "2024-02-30 00:00Z,1", *hourly(1, 2)[1:]], {}, "row 2: '2024-02-30"),
        (["time,kW", "yesterday,1", *hourly(1, 2)[1:]], {}, "row 2: 'yesterday'"),
        (hourly(1, 2, header="time,EUR/MWh"), {}, "holds price"),
        ([*hourly(1), "oops,sorry", *hourly(1, 2, 3)[2:]], {}, "row 3"),
        (hourly(1), {}, "only time"),
        (["time,kW"], {}, "no table"),
        ([], {}, "no table"),
        (["PK\3\4 cut short"], {}, "Cannot unpack"),
    ],
)
def test_bad_input(write, lines, arguments, message):
    with pytest.raises(InputError, match=message):
        read_series(write(*lines), "power", **arguments)


@pytest.mark.parametrize(("header", "good", "bad"), [("status", "valid", "invalid"), ("is_valid", "true", "FALSE")])
def test_rows_flagged_invalid_are_gaps(write, header, good, bad):
    lines = hourly(f"1,{good}", f"0,{bad}", f"3,{good}", f"0,{bad}", header=f"time,kW,{header}")
    with pytest.warns(Notice) as notices:
        assert list(read_series(write(*lines), "power")) == [1, 2, 3]
    assert f"2 rows with {bad!r} in column {header!r} count as gaps" in str(notices[0].message)


@pytest.mark.parametrize("status", ["Geen verbruik", "No consumption"])
def test_a_blank_with_no_consumption_is_a_zero(write, status):
    lines = hourly(f",{status}", "4,Read", f",{status}", "2,Read", f",{status}", header="time,kW,Status")
    assert list(read_series(write(*lines), "power")) == [0, 4, 0, 2, 0]


@pytest.mark.parametrize(
    ("header", "values", "doubt"),
    [
        ("Price (EUR/kWh)", [11, 13], "unlike any market's"),
        ("Price (EUR/MWh)", [0.11, 0.13], "unlike any market's"),
        ("Load (W)", [0.5, 2], "unlike any site's"),
        ("Load (kW)", [10000000001] * 30, "every value is"),
        ("Load (kW)", range(4000, 4030), "only ever rises"),
        ("Load (kW)", [1, 2] * 100 + [65535], "a thousand times"),
    ],
)
def test_a_result_that_no_site_could_have_gets_a_warning(write, header, values, doubt):
    series = pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="h"))
    with pytest.warns(Notice, match=doubt):
        read_series(write(f"time,{header}", *rows_of(series)), "price" if "Price" in header else "power", tz="UTC")


@pytest.mark.skipif(not EXPORTS.is_dir(), reason="the sample exports are not here")
def test_sample_exports():
    for row in pd.read_csv(EXPORTS / "expected.csv").itertuples():
        with warnings.catch_warnings(action="ignore", category=Notice):
            series = read_series(EXPORTS / row.file, row.kind, **json.loads(row.options))
        if pd.notna(row.mean):
            assert (len(series), series.index[0]) == (row.intervals, pd.Timestamp(row.first_start_utc)), row.file
            assert series.mean() == pytest.approx(row.mean, abs=1e-5), row.file
