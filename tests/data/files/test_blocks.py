import itertools

import numpy as np
import pytest
from made_up_files import ZONE, hourly, rows_of

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError


@pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")
def test_each_block_is_read_under_its_own_header(write, load, assert_same):
    lines, taken, given = ["An export", ""], abs(load), abs(load) / 4
    for day in np.unique(load.index.date):
        for way, series in (("Delivered", taken), ("Received", given)):
            lines += ["", f"Day from: {day} for 24 hours", f"Energy {way} time period,Usage {way} (kW),Quality"]
            lines += rows_of(series[series.index.date == day])
    assert_same(read_series(write(*lines), "power", "Usage Received", ZONE), given)
    assert_same(read_series(write(*lines), "power", tz=ZONE), taken - given)


def test_a_header_repeated_in_other_letters_is_the_same(write):
    path = write(*hourly(1, 2, header="time,Load (kW)"), "TIME,LOAD（kW）", "2024-01-01 02:00Z,3")
    assert list(read_series(path, "power")) == [1, 2, 3]


def test_a_later_block_may_order_its_columns_otherwise(write):
    later = ["time,south kW,north kW", "2024-01-01 02:00Z,9,3"]
    path = write(*hourly("1,7", "2,8", header="time,north kW,south kW"), *later)
    assert list(read_series(path, "power", "north")) == [1, 2, 3]


def test_a_later_block_in_another_unit_is_not_read_in_the_first(write):
    with pytest.raises(InputError, match=r"several columns of values: 'Load \(kW\)', 'Load \(W\)'"):
        read_series(write(*hourly(1, 2, header="time,Load (kW)"), "time,Load (W)", "2024-01-01 02:00Z,900"), "power")


@pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")
@pytest.mark.parametrize(
    ("header", "options"),
    [("Day,Daily kWh,Time,Quarter kWh", {"select": "Quarter"}), ("From,kWh,From,kWh", {"time_column": 3})],
)
def test_tables_side_by_side_keep_their_own_times(write, load, assert_same, header, options):
    days = [f"2024-10-{day} 00:00,24" for day in range(16, 25)]
    path = write(header, *map(",".join, itertools.zip_longest(days, rows_of(load / 4), fillvalue=",")))
    assert_same(read_series(path, "power", tz=ZONE, **options), load)


def test_the_user_may_name_the_column_of_times(write):
    path = write("Start,Measured,kW", *(f"2024-01-01 0{n}:00Z,2024-01-01 0{n + 5}:00Z,{n + 1}" for n in range(3)))
    assert read_series(path, "power").index[0].hour == 0
    for name in ("measured", 2, "2"):
        assert read_series(path, "power", time_column=name).index[0].hour == 5
    for name in ("kW", "When", 9):
        with pytest.raises(InputError, match=r"does not name one column of times.*'Start', 'Measured', 'kW'"):
            read_series(path, "power", time_column=name)
