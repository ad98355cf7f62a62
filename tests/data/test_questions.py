import json
import re

import pytest
from made_up_files import ZONE, hourly, rows_of

from twoscale_env.data import read_series
from twoscale_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


DAYS = ["time,kW", "01/02/2024 00:00Z,1", "01/02/2024 01:00Z,2"]
NAIVE = ["time,kW", "2024-03-31 01:00,1", "2024-03-31 02:00,2"]


@pytest.mark.parametrize(
    ("lines", "message", "fix"),
    [
        (DAYS, r'row 2: .*day_order="dmy"', {"day_order": "mdy"}),
        (NAIVE, r"row 2, column 'time'.*tz=", {"tz": "utc+1"}),
        (hourly(100, 200, header="time,load"), r"column 'load' does not state its unit.*unit=", {"unit": "W"}),
        (hourly("1,2", "3,4", header="time,a_kw,b_kw"), r"'a_kw', 'b_kw'.*select=", {"select": "b"}),
        (hourly('"1,234"', 900), r"row 2, .*decimal=", {"decimal": "."}),
        (hourly(1, 2, 4, 7, header="time,kWh"), "running total.*kWh-counter", {"unit": "kWh-counter"}),
        (["date,hour,kW", "2024-01-01,1,1", "2024-01-01,2,2"], "stamps=", {"stamps": "end", "tz": "UTC"}),
        (hourly("a,1", "a,2", header="time,x,kW") + hourly("b,3", "b,4")[1:], "column 'x'", {"select": "b"}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(write, lines, message, fix):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_series(write(*lines), "power")
    assert len(read_series(write(*lines), "power", **fix)) > 1


def advice(error):
    """The first answer to each question, as arguments."""
    firsts = (re.search(r'(?:Give|as in) (\w+)=(".*?"|\[.*\])', line) for line in str(error.value).splitlines())
    return {found[1]: json.loads(found[2]) for found in firsts}


def test_all_open_questions_come_at_once_and_their_answers_work(write, made_up, assert_same):
    energy = abs(made_up("2024-02-03", "America/New_York", days=2)) * 10 + 1000
    rows = [f'{t:%m/%d/%Y %H:%M},"{kwh:,.0f}",1' for t, kwh in energy.items()]
    path = write("time,Hall,Shed", *rows)
    with pytest.raises(InputError) as error:
        read_series(path, "power")
    assert list(advice(error)) == ["select", "unit", "decimal", "day_order", "tz"]
    assert "counter" not in str(error.value) and "dmy" not in str(error.value)
    assert_same(read_series(path, "power", **advice(error)), energy.round())


@pytest.mark.parametrize("name", ["MPRN", "Zählpunkt", "Asiakas"])
@pytest.mark.parametrize("number", ["10000000001", "5.713E+17"])
def test_an_identifier_is_never_offered(write, name, number):
    path = write(*hourly(*(f"{number},{kw},{kw + 1}" for kw in (1, 3, 2)), header=f"time,{name},a,b"))
    with pytest.raises(InputError, match=r"values: 'a', 'b'. .*select=\"a\""):
        read_series(path, "power")


def test_a_column_that_never_changes_is_passed_over_in_advice(write):
    with pytest.raises(InputError, match='select="b"'):
        read_series(write(*hourly("4711,1", "4711,3", header="time,a,b")), "power", unit="kW")


def test_no_column_of_values_is_ruled_out_by_its_looks(write):
    path = write(*hourly(*(f"{n},{n},5,7" for n in range(1, 22)), header="time,row,Hall kW,Waterloo kW,Gas"))
    with pytest.raises(InputError, match=r"values: 'Hall kW', 'Waterloo kW'\."):
        read_series(path, "power")


def test_one_hour_of_each_day_is_never_offered(write):
    rows = [f"2024-01-{day},{part},{day + len(part)}" for day in range(13, 20) for part in ("dawn", "evening")]
    with pytest.raises(InputError, match=r"2 series in column 'When'.* with select\.") as error:
        read_series(write("Date,When,kW", *rows), "power", tz="UTC")
    assert "select=" not in str(error.value)


def test_a_meter_is_offered_whole(write):
    path = write(*hourly("2,0,9", "0,3,8", header="time,Import kW,Export kW,L1 max W"))
    with pytest.raises(InputError) as error:
        read_series(path, "power")
    assert advice(error) == {"select": ["Import kW", "Export kW"]}


def test_a_clash_quotes_the_labels_that_tell_its_rows_apart(write):
    lines = hourly(*(f"{kw},hour" for kw in (1, 3, 2, 5, 4, 2)), header="time,kW,Kind")
    with pytest.raises(InputError, match=r"row 2 \('hour'\) and .*row 8 \('quarter'\).*choose one with select"):
        read_series(write(*lines, "2024-01-01 00:00Z,900,quarter"), "power")


def test_the_example_of_a_zone_fits_the_files_changes_of_clock(write, made_up):
    path = write("time,kW", *rows_of(made_up("2024-10-26", "Europe/London", days=3)))
    with pytest.raises(InputError, match='tz="Europe/London"'):
        read_series(path, "power")


def test_no_question_follows_from_an_example_that_is_wrong(write, made_up):
    path = write("time,kW", *rows_of(made_up("2024-03-09", ZONE, days=24)))
    with pytest.raises(InputError, match=r'^[^\n]*tz="Europe/Berlin"\.$'):
        read_series(path, "power")
