"""Whatever the input, the reader gives valid observations or an InputError."""

from datetime import date
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.reading.test_workbooks import workbook
from tracker import InputError
from tracker.data.needs import Covariate, Needs
from tracker.documents.formats import as_csv
from tracker.reading.dataset import load, require_met
from tracker.reading.options import Reading

pytestmark = pytest.mark.slow

WORDS = [
    *("time", "status", "count", "lower", "upper", "failures", "censored", "x", "c", "Last Inspected", "h"),
    *("F", "S", "left", "Total", "NA", "inf", "", " ", "#", "# time", '"', "---", "+", "=A1", "é"),
    *("0", "1", "-1", "5", "2.5", "2,5", "1,234", "1 200", "400+", "1e999"),
]
cells = st.sampled_from(WORDS)
grids = st.lists(st.lists(cells, max_size=4), max_size=5)
readings = st.just(Reading()) | st.builds(
    Reading,
    column=st.sampled_from([None, "all", "1", "time"]),
    status_column=st.sampled_from([None, "none", "2"]),
    failed=st.sampled_from([None, 1, "F"]),
    decimal=st.sampled_from([None, "point", "comma"]),
)
SMALL = workbook(Data=[["time"], [5]])


def examples(count):
    return settings(max_examples=count, derandomize=True, suppress_health_check=list(HealthCheck))


def is_read_or_refused(content, reading=None):
    Path("data").write_bytes(content)
    try:
        data = load("data", reading=reading).observations
    except InputError as error:
        return bool(str(error))
    return data.units > 0 and (data.lower <= data.upper).all()


@examples(300)
@given(grids, st.sampled_from(",;\t |"), readings)
def test_text(rows, separator, reading):
    assert is_read_or_refused("\n".join(map(separator.join, rows)).encode(), reading)


FURTHER = {
    "time": ["5", "9", "9+"],
    "status": ["F", "F", "S", "L"],
    "count": ["0", "1", "3"],
    "entry": ["", "0", "2", "5", "x"],
    "truncated_at": ["", "", "inf", "9", "20"],
    "cause": ["", "A", "a ", "B", "A|B", "B or A", "?", "0", "1.0", "Censored", "-x", "'", "|"],
    "Lot": ["1", "1.0", "1.1", "1.10", "a", "None", "=b", "'c'", ""],
}
further_rows = st.fixed_dictionaries({title: st.sampled_from(cells) for title, cells in FURTHER.items()})


@examples(400)
@given(st.lists(further_rows, min_size=1, max_size=3), st.sets(st.sampled_from(list(FURTHER)[1:])))
def test_further_columns_are_refused_or_can_be_printed_and_read_again(rows, titles):
    lots = (Covariate("lot", "groups", grouping=True),) if "Lot" in titles else ()
    needs = [Needs("test", above=0, causes="cause" in titles, covariates=lots)]
    try:
        dataset = load({title: [row[title] for row in rows] for title in ["time", *sorted(titles)]}, needs)
    except InputError:
        return
    require_met(dataset, needs)
    Path("data").write_text(as_csv(list(dataset.observations.records())))
    assert load("data", needs).observations.hash == dataset.observations.hash


@examples(60)
@given(st.binary(max_size=60))
def test_bytes(content):
    assert is_read_or_refused(content)


@examples(30)
@given(
    st.lists(
        st.lists(cells | st.sampled_from([None, True, 5, 2.5, date(2024, 1, 5)]), max_size=3), max_size=4
    )
)
def test_workbooks(rows):
    assert is_read_or_refused(workbook(Data=rows))


@examples(30)
@given(st.integers(0, len(SMALL) - 1), st.binary(max_size=3))
def test_damaged_workbooks(at, patch):
    assert is_read_or_refused(SMALL[:at] + patch + SMALL[at + 1 :])


@examples(50)
@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=8), st.sampled_from(".,"))
def test_values_come_back_exactly_or_not_at_all(times, mark):
    Path("data").write_text("time;status\n" + "".join(f"{time!r};F\n".replace(".", mark) for time in times))
    try:
        data = load("data").observations
    except InputError as error:
        coded = any(set(f"{time:.15g}") <= set("9.") for time in times)  # as 9999 may be
        assert "--decimal" in str(error) or (coded and "--missing none" in str(error))
    else:
        assert data.lower.repeat(data.count).tolist() == sorted(times)
