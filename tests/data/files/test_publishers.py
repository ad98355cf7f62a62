"""Made-up files in each publisher's layout, on the days when clocks change, and the real downloads."""

import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")

DOWNLOADS = Path(__file__).resolve().parents[4] / "shared" / "data" / "downloads"
US_DAYS = pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03", "2024-07-01"])
EU_DAYS = pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27", "2024-07-01"])
STEPS = pytest.mark.parametrize("minutes", [15, 60])


def later(time, minutes):
    return time + pd.Timedelta(minutes=minutes)


def american(time):
    return f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M:%S %p}"


@pytest.mark.skipif(not DOWNLOADS.is_dir(), reason="the publishers' files are not here")
@pytest.mark.parametrize(
    ("name", "select", "intervals", "first", "mean"),
    [
        ("nyiso_20171105damlbmp_zone", "N.Y.C.", 25, "2017-11-05 04:00", 22.036),
        ("nyiso_20220718damlbmp_zone", "N.Y.C.", 24, "2022-07-18 04:00", 92.970),
        ("nyiso_20220718realtime_zone", "N.Y.C.", 288, "2022-07-18 04:00", 121.210),
        ("caiso_oasis_PRC_LMP_DAM_20190310", "NP15SLAK_5_N001", 23, "2019-03-10 08:00", 41.282),
        ("ercot_rtm_spp_20240820", "HB_NORTH", 96, "2024-08-20 05:00", 220.215),
        ("entsoe_dayahead_FI_2021_autumn_dst", None, 73, "2021-10-29 22:00", 42.561),
        ("smard_grosshandelspreise_20241026_28", "Deutschland/Luxemburg", 73, "2024-10-25 22:00", 100.985),
        ("smartstar_homeC_power_2012-May-1", None, 180, "2012-05-01 04:00", 0.416),
        ("home_assistant_history_power", None, 210, "2025-09-17 16:00", None),
    ],
)
def test_real_downloads(name, select, intervals, first, mean):
    path = DOWNLOADS / f"{name}.csv"
    series = read_series(path, "power" if "power" in name else "price", select)
    if mean is None:
        log = pd.read_csv(path, parse_dates=["last_changed"])
        mean = log.set_index("last_changed")["state"].resample("100ms").ffill().mean() / 1000
    assert (len(series), series.index[0]) == (intervals, pd.Timestamp(first, tz="UTC"))
    assert series.mean() == pytest.approx(mean, abs=5e-4)


@US_DAYS
@pytest.mark.parametrize("minutes", [5, 60])
def test_nyiso_starts_hours_but_ends_dispatch_intervals(write, made_up, assert_same, day, minutes):
    prices = made_up(day, "America/New_York", minutes)
    rows = [
        f'"{later(time, minutes % 60):%m/%d/%Y %H:%M:%S}","{zone}",1,{price + extra},0.5,0'
        for time, price in prices.items()
        for zone, extra in (("N.Y.C.", 0), ("NORTH", 7))
    ]
    header = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWH"
    assert_same(read_series(write(header, *rows), select="n.y"), prices)


def test_nyiso_weights_off_grid_runs_by_time(write):
    stamps = {"00:05": 10, "00:06": 100, "00:10": 50, "00:20": 7, "00:25": 1, "00:30": 2, "00:35": 3}
    rows = [f"07/18/2022 {stamp}:00,WEST,1,{price}" for stamp, price in stamps.items()]
    series = read_series(write("Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows))
    assert list(series) == pytest.approx([10, 60, 7, 7, 1, 2, 3])


@US_DAYS
def test_nyiso_load_with_a_zone_column(write, made_up, assert_same, day):
    load = made_up(day, "America/New_York")
    rows = [f"{time:%m/%d/%Y %H:%M:%S,%Z},WEST,1,{mw}" for time, mw in load.sample(frac=1, random_state=1).items()]
    assert_same(read_series(write("Time Stamp,Time Zone,Name,PTID,Load", *rows), "power"), load * 1000)


@US_DAYS
def test_ercot_day_ahead_in_any_order(write, made_up, assert_same, day):
    prices = made_up(day, "America/Chicago")
    rows = [f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB_NORTH, {p},{'NY'[t.fold]}" for t, p in prices.items()]
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    assert_same(read_series(write(header, *sorted(rows, key=lambda row: row[-5:]))), prices)


@US_DAYS
def test_ercot_workbook_with_two_types_of_load_zone(tmp_path, made_up, assert_same, day):
    prices = made_up(day, "America/Chicago", 15, days=2)
    header = ["Delivery Date", "Delivery Hour", "Delivery Interval", "Repeated Hour Flag"]
    header += ["Settlement Point Name", "Settlement Point Type", "Settlement Point Price"]
    book = openpyxl.Workbook()
    book.create_sheet("No rows yet").append(header)
    for date, part in prices.groupby(prices.index.date):
        sheet = book.create_sheet(str(date))
        sheet.append(header)
        for t, price in part.items():
            when = [f"{t:%m/%d/%Y}", t.hour + 1, t.minute // 15 + 1, "NY"[t.fold]]
            sheet.append([*when, "LZ_WEST", "LZEW", price + 1])
            sheet.append([*when, "LZ_WEST", "LZ", price])
    book.save(tmp_path / "year.xlsx")
    assert_same(read_series(tmp_path / "year.xlsx", select="LZ_WEST"), prices)


def test_ercot_zip_of_zips_with_one_interval_each(tmp_path, made_up, assert_same):
    prices = made_up("2024-01-02", "America/Chicago", 15)[:6]
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as outer:
        for number, (t, price) in enumerate(prices.items()):
            row = f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},HB_PAN,HU,{price},N"
            with zipfile.ZipFile(tmp_path / "one.zip", "w") as inner:
                inner.writestr("a.csv", f"{header}SettlementPointPrice,DSTFlag\n{row}\n")
            outer.write(tmp_path / "one.zip", f"{9 - number}.zip")
    assert_same(read_series(tmp_path / "all.zip"), prices)


@pytest.mark.parametrize("column", ["MW", "VALUE", "PRC"])
def test_caiso_keeps_the_total_price(write, made_up, assert_same, column):
    prices = made_up("2024-11-03", "America/Los_Angeles", 15)
    rows = [
        f"{t:%Y-%m-%dT%H:%M:%S}-00:00,{later(t, 15):%Y-%m-%dT%H:%M:%S}-00:00,2024-11-03,25,SP,{part},{p * k}"
        for part, k in (("MCC", 2), ("LMP", 1))
        for t, p in prices.tz_convert("UTC").items()
    ]
    path = write(f"INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,{column}", *rows)
    assert_same(read_series(path), prices)
    assert_same(read_series(path, select="MCC"), prices * 2)
    with pytest.raises(InputError, match="holds price, not power"):
        read_series(path, "power")


@EU_DAYS
@STEPS
def test_entsoe_lists_the_skipped_hour_as_blank(write, made_up, assert_same, day, minutes):
    prices = made_up(day, "Europe/Brussels", minutes)
    on_wall = prices.tz_localize(None)
    skipped = pd.date_range(day, periods=1440 // minutes, freq=f"{minutes}min").difference(on_wall.index)
    cells = [*on_wall.items(), *((time, "") for time in skipped)]
    rows = [f'"{t:%d.%m.%Y %H:%M} - {later(t, minutes):%d.%m.%Y %H:%M}","{p}","EUR"' for t, p in cells]
    path = write('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"', *rows)
    assert_same(read_series(path), prices)
    assert_same(read_series(path, select="FI"), prices)


@EU_DAYS
def test_entsoe_with_sequences_and_zone_labels(write, made_up, assert_same, day):
    prices = made_up(day, "Europe/Brussels", 15)

    def spell(time):
        return f"{time:%d/%m/%Y %H:%M:%S}" + (f" ({time:%Z})" if time.hour in (2, 3) else "")

    rows = [
        f'"{spell(t)} - {spell(later(t, 15))}","BZN|DE-LU","Sequence {k}","{p * k}","",""'
        for t, p in prices.items()
        for k in (1, 2)
    ]
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),"
    path = write(header + "Intraday Price (EUR/MWh)", *rows)
    assert_same(read_series(path, select="Sequence 1"), prices)
    with pytest.raises(InputError, match="2 series in column 'Sequence'"):
        read_series(path)


@EU_DAYS
@STEPS
@pytest.mark.parametrize("language", ["German", "English", "older"])
def test_smard(write, made_up, assert_same, day, minutes, language):
    prices = made_up(day, "Europe/Berlin", minutes) * 10
    if language == "English":
        header = "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Poland [€/MWh]"
        rows = [f"{t:%b %d, %Y %I:%M %p};{later(t, minutes):%b %d, %Y %I:%M %p};{p:,.2f};-" for t, p in prices.items()]
    else:
        times, end = (
            ("Datum von;Datum bis", "%d.%m.%Y %H:%M") if language == "German" else ("Datum;Anfang;Ende", "%H:%M")
        )
        header = f"{times};Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh]"
        rows = [
            f"{t:%d.%m.%Y}{' ' if language == 'German' else ';'}{t:%H:%M};{later(t, minutes):{end}};"
            + f"{p:_.2f};-".replace(".", ",").replace("_", ".")
            for t, p in prices.items()
        ]
    assert_same(read_series(write(header, *rows, encoding="utf-8-sig")), prices)


def test_miso_folder_keeps_standard_time_all_year(write, made_up, assert_same, tmp_path):
    prices = made_up("2015-04-01", "Etc/GMT+5", days=3)
    for date, part in prices.groupby(prices.index.date):
        rows = [
            f"{node},Hub,{value}," + ",".join(str(price + extra + more) for price in part)
            for node, extra in (("MINN.HUB", 5), ("MICHIGAN.HUB", 0))
            for value, more in (("LMP", 0), ("MCC", 1), ("MLC", 2))
        ]
        title = ["Day Ahead Market ExPost LMPs", f"{date:%m/%d/%Y}", "", ",,,All Hours-Ending are EST"]
        header = "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
        write(*title, header, *rows, name=f"miso/{date:%d}.csv")
    write("Downloaded by me.", name="miso/README.txt")
    with pytest.warns(Notice, match="Passed over 1"):
        assert_same(read_series(tmp_path / "miso", select="mich"), prices)
    with pytest.raises(InputError, match=r"fits several series: 'MINN.HUB', 'MICHIGAN.HUB'"):
        read_series(tmp_path / "miso", select="MI")


@US_DAYS
@pytest.mark.parametrize("with_utc", [True, False])
def test_pjm(write, made_up, assert_same, day, with_utc):
    prices = made_up(day, "America/New_York")
    header = "datetime_beginning_ept,pnode_id,pnode_name,system_energy_price_da,total_lmp_da,row_is_current"
    rows = [
        f"{american(t.tz_convert('UTC'))}," * with_utc + f"{american(t)},{node},3,{p + extra},{current}"
        for t, p in prices.items()
        for node, extra, current in (("1,PJM-RTO", 0, True), ("1,PJM-RTO", 1, False), ("2,DOM", 2, True))
    ]
    path = write("datetime_beginning_utc," * with_utc + header, *rows)
    assert_same(read_series(path, select="PJM"), prices)
    assert_same(read_series(path, select="2"), prices + 2)
    assert set(read_series(path, select=["DOM", "system"])) == {3}


def test_aemo_across_its_change_from_30_to_5_minutes(write, made_up, assert_same):
    coarse, fine = made_up("2021-09-30", "Etc/GMT-10", 30), made_up("2021-10-01", "Etc/GMT-10", 5)
    rows = [
        f"NSW1,{later(t, minutes):%Y/%m/%d %H:%M:%S},7000,{p},TRADE"
        for part, minutes in ((coarse, 30), (fine, 5))
        for t, p in part.items()
    ]
    path = write("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows)
    assert_same(read_series(path), pd.concat([coarse, fine]).resample("5min").ffill())
    assert set(read_series(path, "power")) == {7e6}


@US_DAYS
@pytest.mark.parametrize(
    "header",
    [
        "Time,Interval Start,Interval End,Market,Location,Location Type,LMP,Energy,Congestion",
        "interval_start_local,interval_start_utc,interval_end_utc,market,location,location_type,spp,energy,loss",
    ],
)
def test_gridstatus(write, made_up, assert_same, day, header):
    prices = made_up(day, "America/Chicago", 15)
    rows = [
        f"{t},{t},{later(t, 15)},REAL_TIME_15_MIN,{node},Hub,{p + extra},1,2"
        for t, p in prices.items()
        for node, extra in (("HB_WEST", 0), ("HB_WEST2", 1))
    ]
    assert_same(read_series(write(header, *rows), select="hb_west"), prices)


@US_DAYS
@STEPS
def test_green_button_zip_with_gas(write, made_up, assert_same, tmp_path, day, minutes):
    energy = made_up(day, "America/Los_Angeles", minutes)
    top = ["Name,A CUSTOMER", 'Address,"1 MAIN ST, TOWN CA 94000"', "Account Number,1234567890", ""]
    top.append("TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES")
    rows = [
        f"Electric usage,{t:%Y-%m-%d,%H:%M},{later(t, minutes - 1):%H:%M},{kwh},kWh,$0.12," for t, kwh in energy.items()
    ]
    with zipfile.ZipFile(tmp_path / "usage.zip", "w") as archive:
        archive.write(write(*top, *rows), "electric.csv")
        archive.write(write(*top, f"Natural gas usage,{day},00:00,23:59,1.04,therms,$2.00,"), "gas.csv")
    found = read_series(tmp_path / "usage.zip", "power", tz="America/Los_Angeles")
    assert_same(found, energy * 60 / minutes)


def test_smart_star_epochs_count_the_local_clock_but_others_are_utc(write):
    def log(first):
        return write(*(f"{first + second},500.0" for second in range(120) if second != 30))

    with pytest.warns(Notice, match=r"read as a UMass Smart\*"):
        series = read_series(log(1335830400), "power")
    assert (series.index[0], list(series)) == (pd.Timestamp("2012-05-01 04:00Z"), [0.5, 0.5])
    with pytest.raises(InputError, match="does not state its unit"):
        read_series(log(1714521600), "power")
    assert read_series(log(1714521600), "power", unit="W").index[0] == pd.Timestamp("2024-05-01 00:00Z")


def test_home_assistant_holds_a_value_all_night(write):
    states = {"01T18:00:00": 600, "01T18:00:30": 0, "02T06:00:00": 1200, "02T06:01:40": 1200}
    rows = [f"sensor.pv_power,{watts},2025-01-{time}.000Z" for time, watts in states.items()]
    path = write("entity_id,state,last_changed", *rows, "sensor.door,off,2025-01-01T19:00:00.000Z")
    with pytest.warns(Notice, match="read in W"):
        series = read_series(path, "power", "pv")
    assert list(series) == pytest.approx([0.3] + [0] * 719 + [1.2, 1.2])
    with pytest.raises(InputError, match="2 series in column 'entity_id'"):
        read_series(path, "power")
