import pandas as pd
import pytest
from made_up_files import ZONE, hourly, rows_of

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("by_old_clock", [True, False])
def test_stamps_that_end_the_interval(write, made_up, assert_same, day, minutes, by_old_clock):
    load = made_up(day, ZONE, minutes)
    ends = (load.index.tz_localize(None) if by_old_clock else load.index) + pd.Timedelta(minutes=minutes)
    rows = rows_of(load.set_axis(ends))
    assert_same(read_series(write("Interval ending,kW", *rows), "power", tz=ZONE), load)
    assert_same(read_series(write("time,kW", *rows), "power", tz=ZONE, stamps="end"), load)
    with pytest.warns(Notice, match="read as the ends"):
        assert_same(read_series(write("time,kW", *rows), "power", tz=ZONE), load)


@pytest.mark.parametrize("rows", [slice(0, -1), slice(0, -9), slice(1, None)])
def test_a_missing_row_never_turns_ends_into_starts_in_silence(write, load, assert_same, rows):
    lines = rows_of(load.shift(freq="15min"))[rows]
    with pytest.warns(Notice, match='If they are the ends, give stamps="end"'):
        read_series(write("time,kW", *lines), "power", tz=ZONE)
    enedis = ["Identifiant PRM,Unite", "10000000000001,kW", "Horodate,Valeur"]
    assert_same(read_series(write(*enedis, *lines), "power"), load[rows])


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26", "2024-07-01"])
@pytest.mark.parametrize(
    ("name", "minutes", "first"), [("Hora", 60, 1), ("Óra", 60, 0), ("時刻コード", 30, 1), ("Periodo", 15, 1)]
)
def test_numbered_intervals_count_through_short_and_long_days(write, made_up, assert_same, day, name, minutes, first):
    load = made_up(day, ZONE, minutes, days=3)
    numbers = load.groupby(load.index.date).cumcount() + first
    rows = [f"{time:%Y-%m-%d},{number},{kw}" for (time, kw), number in zip(load.items(), numbers, strict=True)]
    assert_same(read_series(write(f"Fecha,{name},kW", *rows), "power", tz=ZONE), load)


def test_hour_25_in_the_night_and_on_a_day_that_has_none(write, made_up, assert_same):
    load = made_up("2024-10-27", ZONE)
    path = write("Date,Hour,kW", *(f"{t:%Y-%m-%d},{25 if t.fold else t.hour + 1},{kw}" for t, kw in load.items()))
    assert_same(read_series(path, "power", tz=ZONE), load)
    with pytest.raises(InputError, match=r'beyond the end of its day.*tz="Europe/Berlin"'):
        read_series(path, "power", tz="UTC")


@pytest.mark.parametrize(
    ("dash", "encoding"), [("-", "utf-8"), ("\u00a0-\u00a0", "cp1252"), ("\u00a0-\u00a0", "mac_roman")]
)
def test_ranges_of_bare_hours(write, made_up, assert_same, dash, encoding):
    prices = made_up("2024-10-26", ZONE, days=3)
    rows = [f"{t:%d-%m-%Y};{t:%H}{dash}{(t.hour + 1) % 24:02};1.5;{price}" for t, price in prices.items()]
    path = write("Prices in DKK/MWh;;;", ";Hours;SYS;Tromsø", *rows, encoding=encoding)
    assert_same(read_series(path, select="Tromsø", tz=ZONE), prices)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_one_start_by_the_old_clock(write, made_up, assert_same, day):
    load = made_up(day, ZONE, 15)
    by_old_clock = load.shift(freq="-15min").index.tz_localize(None) + pd.Timedelta(minutes=15)
    rows = map("{:%Y-%m-%d,%H:%M},{:%H:%M},{}".format, by_old_clock, load.shift(freq="15min").index, load)
    with pytest.warns(Notice, match="on the wrong clock"):
        assert_same(read_series(write("Date,Start,End,kW", *rows), "power", tz=ZONE), load)


def test_one_stray_offset_is_mended_but_a_repeated_row_is_not(write, load, assert_same):
    rows = rows_of(load, "%Y-%m-%dT%H:%M%z")
    with pytest.warns(Notice, match="row 22: this stamp is on the wrong clock"):
        stray = [*rows[:20], rows[20].replace("+02", "+01"), *rows[21:]]
        assert_same(read_series(write("time,kW", *stray), "power"), load)
    with pytest.raises(InputError, match="for the same time"):
        read_series(write(*hourly(1, 2, 3), "2024-01-01 02:00Z,4", "2024-01-01 04:00Z,5"), "power")


def test_a_part_of_springs_day_keeps_the_wall_clocks_numbers(write, made_up, assert_same):
    load = made_up("2024-03-31", ZONE)[:9]
    path = write("Date,Hour Ending,kW", *(f"{t:%Y-%m-%d},{t.hour + 1},{kw}" for t, kw in load.items()))
    assert_same(read_series(path, "power", tz=ZONE), load)


def test_hourly_energy_among_blank_quarter_hours(write, made_up, assert_same):
    energy = made_up("2024-01-01", ZONE)
    assert_same(read_series(write("time,kWh", *rows_of(energy.asfreq("15min"))), "power", tz=ZONE), energy)
