import json
import zipfile

import pandas as pd
import pytest
from made_up_files import ZONE

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::twoscale_env.support.errors.Notice")


def test_nem12_channels_quality_and_clock(write, made_up, assert_same):
    energy = abs(made_up("2024-04-06", "Etc/GMT-10", 30, days=2))  # Sydney changes its clocks, and the market does not.
    lines = ["100,NEM12,202404100900,A,B"]
    for suffix, unit, factor in (("E1", "KWH", 1), ("Q1", "KVARH", 7), ("E2", "WH", 500), ("B1", "KWH", 0.25)):
        lines.append(f"200,4000000001,E1Q1E2B1,{suffix},{suffix},,1,{unit},30,")
        for day, part in (energy * factor).groupby(energy.index.date):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, part))},V,,,20240410090000,")
        lines += ["400,1,46,A,,", "400,47,48,N,,"]
    path = write(*lines, "900")
    assert_same(read_series(path, "power", "E1"), 2 * energy[:-2])
    assert_same(read_series(path, "power"), 2 * 1.25 * energy[:-2])
    with pytest.raises(InputError, match="row 3 is not a whole NEM12 record"):
        read_series(write(*lines[:2], lines[2][:90]), "power")


def nem12_channel(suffix, days, kwh, configuration="E1", updated="20240201000000"):
    rows = [f"300,202401{day:02},{f'{kwh},' * 48}A,,,{updated}," for day in days]
    return [f"200,4000000001,{configuration},1,{suffix},N1,7,KWH,30,", *rows]


def daily_kw(path, **options):
    return list(read_series(path, "power", **options)[::48].round(9))


def test_nem12_needs_no_header_and_a_record_may_be_wrapped(write):
    channel, day = nem12_channel("E1", [1], 0.5, configuration="")
    assert daily_kw(write("", channel, day)) == [1]
    assert daily_kw(write(*(",".join(f'"{entry}"' for entry in row.split(",")) for row in (channel, day)))) == [1]
    assert daily_kw(write(channel, day[:13], day[13:53], day[53:], "900")) == [1]
    assert daily_kw(write(channel, "300,20231231,V,,,20240201000000,", day)) == [1]


def test_a_nem12_channel_is_zero_only_while_the_meter_lacks_it(write):
    first = nem12_channel("E1", [1], 0.5)
    both = [*nem12_channel("E1", [2, 3], 0.5, "E1E2"), *nem12_channel("E2", [2, 3], 0.1, "E1E2")]
    assert daily_kw(write(*first, *both, *nem12_channel("E2", [4], 0.1, "E2"))) == [1, 1.2, 1.2, 0.2]
    with pytest.raises(InputError, match="a gap of 24 hours"):
        daily_kw(write(*first, *both[:4], both[5]))
    with pytest.raises(InputError, match="a gap of 24 hours"):  # Each configuration names only its own channel.
        daily_kw(write(*nem12_channel("E1", [1, 3], 0.5), *nem12_channel("E2", [1, 2, 3], 0.1, "E2")))


def test_the_latest_version_of_a_nem12_day_is_read_in_whichever_file(write, tmp_path):
    old, new = nem12_channel("E1", [1, 2, 3], 0.5), nem12_channel("E1", [2], 0.7, updated="20240215000000")
    assert daily_kw(write(*new, *old)) == [1, 1.4, 1]
    write(*new, name="meter/a.csv"), write(*old, name="meter/b.V01")
    assert daily_kw(tmp_path / "meter") == [1, 1.4, 1]


@pytest.mark.parametrize("name", ["NEM12#1#A#B", "meter.mdff", "meter.dat"])
def test_a_zipped_file_may_have_any_name(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "meter.zip", "w") as archive:
        archive.writestr(name, "\n".join(nem12_channel("E1", [1], 0.5)))
        archive.writestr("guide.pdf", b"%PDF" + bytes(range(256)) * 9)
    assert daily_kw(tmp_path / "meter.zip") == [1]


def feed(*series):
    """Green Button XML whose blocks are linked by their paths alone. A series is (meter, seconds, Wh, codes)."""
    entries = []
    for n, (meter, seconds, energy, codes) in enumerate(series):
        kind = "".join(f"<{tag}>{code}</{tag}>" for tag, code in {"uom": 72, **codes}.items())
        rows = "".join(
            f"<IntervalReading><duration>{seconds}</duration><start>{start}</start><value>{energy}</value>"
            "</IntervalReading>"
            for start in range(1_704_067_200, 1_704_067_200 + 2 * 86_400, seconds)
        )
        path = f"UsagePoint/{meter}/MeterReading/{n}"
        entries += [
            f'<link rel="self" href="type{n}"/><ReadingType>{kind}</ReadingType>',
            f'<link rel="self" href="{path}"/><link rel="related" href="type{n}"/><MeterReading/>',
            f'<link rel="up" href="{path}/IntervalBlock"/>{rows}',
        ]
    return f"<feed>{''.join(f'<entry>{entry}</entry>' for entry in entries)}</feed>"


def test_green_button_is_one_meters_electricity_at_its_finest(write):
    use = (1, 3600, 1000, {"flowDirection": 0, "accumulationBehaviour": 0})
    export, daily, gas = (1, 3600, 300, {"flowDirection": 19}), (1, 86_400, 24_000, {}), (2, 3600, 9, {"commodity": 7})
    assert list(read_series(write(feed(daily, use, export, gas)), "power")) == pytest.approx([0.7] * 48)
    path = write(feed(use, (2, 3600, 500, {})))
    with pytest.raises(InputError, match=r"'UsagePoint/1', 'UsagePoint/2'.*select"):
        read_series(path, "power")
    assert list(read_series(path, "power", "UsagePoint/2")) == [0.5] * 48


def test_green_button_without_a_reading_type_asks_for_the_unit(write):
    rows = (f"<IntervalReading><start>{1_704_067_200 + 900 * n}</start><value>0.25</value>" for n in range(4))
    path = write(f'<?xml version="1.0"?><entry>{"".join(f"{row}</IntervalReading>" for row in rows)}</entry>')
    with pytest.raises(InputError, match="does not state its unit"):
        read_series(path, "power")
    assert list(read_series(path, "power", unit="kWh-interval")) == [1] * 4


def green_button(*channels):
    entries = []
    for n, (unit, flow, values) in enumerate(channels):
        kind = f"<powerOfTenMultiplier>1</powerOfTenMultiplier><uom>{unit}</uom><flowDirection>{flow}</flowDirection>"
        rows = "".join(
            f"<IntervalReading><timePeriod><duration>900</duration><start>{1_704_067_200 + 900 * k}</start>"
            f"</timePeriod><value>{value}</value></IntervalReading>"
            for k, value in enumerate(values)
        )
        entries += [
            f'<link rel="self" href="type{n}"/><content><ReadingType>{kind}</ReadingType></content>',
            f'<link rel="related" href="type{n}"/><link rel="related" href="b{n}"/><content><MeterReading/></content>',
            f'<link rel="up" href="b{n}"/><content><IntervalBlock>{rows}</IntervalBlock></content>',
        ]
    body = "".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{body}</feed>'


def test_green_button_xml_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "usage.zip", "w") as archive:
        archive.writestr("usage.xml", green_button((169, 1, [9, 9]), (72, 1, [50, 0]), (72, 19, [0, 25])))
    series = read_series(tmp_path / "usage.zip", "power")
    assert (series.index[0], list(series)) == (pd.Timestamp("2024-01-01", tz="UTC"), [2, -1])


TIMES = ["2024-01-01T00:00Z", "2024-01-01T01:00Z"]


@pytest.mark.parametrize(
    "document",
    [
        {"unit": "EUR/MWh", "unix_seconds": [1_704_067_200, 1_704_070_800], "price": [5, 3]},
        {"data": [{"at": TIMES[0], "price": {"EUR/MWh": 5}}, {"at": TIMES[1], "price": {"EUR/MWh": 3}}]},
        {"meta": [1], "result": {"units": "EUR/MWh", "series": [[TIMES[0], 5], *[[TIMES[1], 3]] * 9]}},
    ],
)
def test_json(write, document):
    series = read_series(write(json.dumps(document), name="prices.json"))
    assert (series.index[0], list(series)) == (pd.Timestamp(TIMES[0]), [5, 3])


def test_an_inverters_nulls_at_night_are_zeros(write):
    hours = pd.date_range("2024-06-14", periods=48, freq="h")
    values = [{"date": str(t), "value": 500 - abs(t.hour - 13) if 6 < t.hour < 22 else None} for t in hours]
    path = write(json.dumps({"energy": {"timeUnit": "HOUR", "unit": "Wh", "values": values}}))
    assert list(read_series(path, "power", tz=ZONE) * 1000) == pytest.approx([one["value"] or 0 for one in values])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?><Publication_MarketDocument/>', "is XML or HTML.*as CSV"),
        (green_button((169, 1, [9, 9])), "is XML or HTML.*as CSV"),
        (green_button((72, 1, [9, 9]))[:-9], "not whole XML"),
        ('{"error": "no key"}', "JSON with no list.*as CSV"),
        (json.dumps({way: [{"at": time, "kW": 1} for time in TIMES] for way in "ab"}), "JSON with several lists"),
        ('{"data": [', "not whole JSON"),
    ],
    ids=range(6),
)
def test_other_documents_are_named_with_the_way_forward(write, text, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text), "power")
