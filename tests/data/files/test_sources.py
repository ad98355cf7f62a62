import gzip
import zipfile

import pytest
from made_up_files import ZONE, hourly

from twoscale_env.data import read_series
from twoscale_env.data.files import sources
from twoscale_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def test_workbook_with_real_dates_gzip_and_unnamed_index(tmp_path, load, assert_same):
    frame = load.tz_localize(None).to_frame("Power [kW]")
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    frame.assign(Date=frame.index.date, Time=frame.index.time).to_excel(tmp_path / "b.xlsx", index=False)
    (tmp_path / "c.gz").write_bytes(gzip.compress(frame.to_csv().encode()))
    for name in ("a.xlsx", "b.xlsx", "c.gz"):
        assert_same(read_series(tmp_path / name, "power", tz=ZONE), load)


def test_size_limit_counts_unpacked_bytes(tmp_path, write, monkeypatch):
    monkeypatch.setattr(sources, "SIZE_LIMIT", 100_000)
    plain = write(*hourly(1, 2), "\n" * 100_000)
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain, "data.csv")
    (tmp_path / "small.gz").write_bytes(gzip.compress(plain.read_bytes()))
    for name in ("data.csv", "small.zip", "small.gz"):
        with pytest.raises(InputError, match=r"limit of 0.1 MB"):
            read_series(tmp_path / name, "power")
