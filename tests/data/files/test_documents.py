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
