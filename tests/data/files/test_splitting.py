import pytest
from made_up_files import ZONE, hourly, rows_of

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError, Notice

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_encodings_titles_units_row_and_decimal_commas(write, load, assert_same, encoding, separator, end):
    rows = [row.replace(".", ",") + ";0" for row in rows_of(load, separator=";")]
    lines = [
        "Export",
        "Erstellt;2024-11-01",
        "",
        "ZEIT;ZÄHLER SÜD ;Nord",
        ";kW;kW",
        *rows[:9],
        "",
        " ",
        *rows[9:],
        ";;",
    ]
    path = write(*(line.replace(";", separator) for line in lines), encoding=encoding, end=end)
    assert_same(read_series(path, "power", "zähler süd", ZONE), load)


@pytest.mark.parametrize(
    "above", [["From,2024-01-01", "To,2024-01-02", "Meter,123", ""], ["2024-01-05,3 pages"], ["sep=,"], ["Site,Main"]]
)
def test_details_above_and_totals_below_are_not_data(write, above):
    with pytest.warns(Notice, match="left out 1 row with no date"):
        assert list(read_series(write(*above, *hourly(5, 3), "Total,8"), "power")) == [5, 3]


def test_an_entry_longer_than_any_near_the_top_is_read_whole(write, load, assert_same):
    rows = rows_of(load)
    rows[-1] = rows[-1].replace(",-", ",-" + "0" * 12)
    assert ",-000" in rows[-1]
    assert_same(read_series(write("time,kW", *rows), "power", tz=ZONE), load)


def test_an_unnamed_column_may_hold_remarks_but_not_a_numbers_decimals(write):
    assert list(read_series(write(*hourly("1,,", "2,estimated,", header="time,kW,,")), "power")) == [1, 2]
    with pytest.raises(InputError, match="row 3 has more fields"):
        read_series(write(*hourly("1,,", "2,5,", header="time,kW,,")), "power")


def test_rows_may_be_skipped_and_keep_their_numbers(write):
    preamble = [f"Remark {'x' * n}" for n in range(70)]
    with pytest.raises(InputError, match=r"has no table.*time_column.*select.*skip_rows"):
        read_series(write(*preamble, *hourly(5, 3)), "power")
    assert list(read_series(write(*preamble, *hourly(5, 3)), "power", skip_rows=70)) == [5, 3]
    with pytest.raises(InputError, match=r"row 73, .*'lots'"):
        read_series(write(*preamble, *hourly(5, "lots", 3)), "power", skip_rows=70)
