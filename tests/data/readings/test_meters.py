import numpy as np
import pandas as pd
import pytest
from made_up_files import hourly

from twoscale_env.data import read_series
from twoscale_env.support.errors import Notice

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("header", ["entity_id,last_changed,state", "meter,time,energy_kwh"])
def test_counter_conserves_energy_through_resets_and_dropouts(write, header):
    random = np.random.default_rng(0)
    seconds = np.concatenate([[0], np.sort(random.choice(86_399, 200, replace=False)) + 1, [86_400]])
    used = np.diff(seconds, prepend=0) / 3600 * random.uniform(1, 2, len(seconds))
    totals = [*(5000 + used[:90].cumsum()), *used[90:].cumsum()]
    totals[20], totals[21], totals[40] = "unavailable", "unknown", 0
    times = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(seconds, "s")
    with pytest.warns(Notice) as notices:
        series = read_series(write(header, *map("sensor.energy,{},{}".format, times, totals)), "power")
    assert series.sum() / 60 == pytest.approx(used.sum())
    assert series.between(1, 2).all()
    assert any("row 92: the counter starts again" in str(notice.message) for notice in notices)


def test_even_counter_and_rising_interval_energy(write):
    path = write(*hourly(1, 2, 4, 7, header="time,kWh"))
    assert list(read_series(path, "power", unit="kWh-counter")) == [1, 2, 3]
    assert list(read_series(path, "power", unit="kWh-interval")) == [1, 2, 4, 7]
    with pytest.warns(Notice, match="read as a counter"):
        assert list(read_series(write(*hourly(40000, 40002, 40003, header="time,kWh")), "power")) == [2, 1]


def test_use_beside_a_counter_ends_at_its_stamp_if_the_first_reading_has_none(write):
    path = write(*hourly("500,", "503,3", "504,1", "506,2", header="time,Meter reading,Use (kWh)"))
    with pytest.warns(Notice) as notices:
        series = read_series(path, "power")
    assert (series.index[0].hour, list(series)) == (0, [3, 1, 2])
    assert 'give stamps="start"' in str(notices[0].message)
