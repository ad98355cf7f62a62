import numpy as np
import pandas as pd
import pytest
from made_up_files import ZONE, hourly

from twoscale_env.data import read_series
from twoscale_env.data.layout.registers import one_meter
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")


@pytest.fixture
def meter(load):
    """kW in four registers, of which the day's and the night's take turns."""
    net, by_day = load - 60, (load.index.hour >= 7) & (load.index.hour < 22)
    ways, turns = {"Import": net.clip(0), "Export": (-net).clip(0)}, {"Day": by_day, "Night": ~by_day}
    return net, pd.DataFrame({f"{way} {turn}": kw.where(on) for way, kw in ways.items() for turn, on in turns.items()})


def test_registers_in_rows(write, meter, assert_same):
    net, registers = meter
    rows = [f"{time:%d.%m.%Y %H:%M},{name},{kw / 4},kWh" for (time, name), kw in registers.stack().dropna().items()]
    path = write("Time,Register,Volume,Unit", *rows)
    with pytest.warns(Notice, match="read as 'Import Night' - 'Export Night' . 'Import Day' - 'Export Day'"):
        assert_same(read_series(path, "power", tz=ZONE), net)
    with pytest.warns(Notice, match="leaves out the meter's 'Export Night', 'Export Day'"):
        assert_same(read_series(path, "power", "import", ZONE), net.clip(0))
    assert_same(read_series(path, "power", "export", ZONE), (-net).clip(0))
    with pytest.raises(InputError, match="most days have such a gap") as refusal:
        read_series(path, "power", "Import Night", ZONE)
    assert "max_gap_hours" not in str(refusal.value)


@pytest.mark.parametrize("idle", [0, np.nan])
def test_registers_in_columns(tmp_path, meter, assert_same, idle):
    net, registers = meter
    registers.fillna(idle).assign(Gas=0.1).to_csv(tmp_path / "meter.csv")
    assert_same(read_series(tmp_path / "meter.csv", "power", unit="kW"), net)
    assert_same(read_series(tmp_path / "meter.csv", "power", ["Import Day", "Import Night"], unit="kW"), net.clip(0))


def test_counters_of_which_one_stands_still(tmp_path, meter, assert_same):
    net, registers = meter
    totals = 1000 + (registers.fillna(0).assign(**{"Export Night": 0}) / 4).cumsum().shift(fill_value=0)
    totals.add_suffix(" kWh").to_csv(tmp_path / "meter.csv")
    assert_same(read_series(tmp_path / "meter.csv", "power"), (net + registers["Export Night"].fillna(0))[:-1])


def test_a_gap_in_one_import_is_a_gap_but_an_unlisted_export_is_zero(write):
    path = write(*hourly("1,2,", "1,,1", "1,4,", "1,2,-0", header="time,Import T1 kW,Import T2 kW,Export kW"))
    with pytest.warns(Notice, match="no export is listed"):
        assert list(read_series(path, "power")) == [3, 4, 5, 3]


@pytest.mark.parametrize(
    "lines",
    [
        hourly("2,0", "0,-3", header="time,Bezug kW,Einspeisung kW"),
        hourly("2,Consumption", "3,Surplus Generation", header="time,kW,Direction"),
    ],
)
def test_other_ways_to_write_an_export(write, lines):
    assert list(read_series(write(*lines), "power")) == [2, -3]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Import,Import T1,Import T2,Export", "Import,Export"),
        ("1.8.1,1.8.2,2.8.0", "1.8.1,1.8.2,2.8.0"),
        ("Consumption,Production,Export", ""),
        ("Consumed,Produced,Exported to Grid,Imported from Grid", "Exported to Grid,Imported from Grid"),
        ("Room 1,Room 2", ""),
        ("Power low,Power high", ""),
        ("Import kWh,Export kWh,Import cost", "Import kWh,Export kWh"),
        ("House 1 import,House 2 export", ""),
    ],
)
def test_which_names_are_one_meter(names, expected):
    assert ",".join(one_meter(names.split(","))) == expected


def test_any_powers_add_up_on_request_but_no_prices(write):
    assert list(read_series(write(*hourly("1,2000", "3,400", header="time,a kW,b W")), "power", ["a", "b"])) == [3, 3.4]
    with pytest.raises(InputError, match="names two series"):
        read_series(write(*hourly("1,2", "3,4", header="time,a $/MWh,b $/MWh")), "price", ["a", "b"])
