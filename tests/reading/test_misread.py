"""Files of the kinds that were misread. Each gives its right reading at once, or by the first advice."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import tracker
from tests.reading.support import printed
from tests.support import FILES
from tracker import InputError

# Exact, right-, left- and interval-censored units; the left-truncated; and whether it may be a question.
RIGHT = {
    "age-is-not-life.csv": (4, 2, 0, 0, 0, True),
    "aligned.txt": (2, 2, 0, 0, 0, False),
    "blank-is-survivor.csv": (3, 2, 0, 0, 0, True),
    "bounds.csv": (0, 39, 0, 11, 0, False),
    "calms.csv": (4, 0, 0, 0, 0, True),
    "count-1.csv": (10, 90, 0, 0, 0, False),
    "count-2.xlsx": (10, 40, 0, 0, 0, False),
    "count-3.csv": (0, 3083, 0, 17, 0, False),
    "dates.csv": (2, 2, 0, 0, 0, True),
    "inspections.csv": (0, 139, 26, 0, 0, True),
    "modes.csv": (5, 2, 0, 0, 0, False),
    "non-detects-flag.csv": (4, 0, 2, 0, 0, True),
    "non-detects.csv": (6, 0, 2, 0, 0, False),
    "peaks.txt": (5, 0, 0, 0, 0, False),
    "r-status.csv": (3, 2, 0, 0, 0, True),
    "row-names.csv": (5, 0, 0, 0, 0, False),
    "spaced-header.txt": (2, 46, 2, 0, 0, True),
    "start-stop.csv": (3, 1, 0, 0, 0, True),
    "truncated.csv": (3, 2, 0, 0, 5, True),
}
CENSUS = ("exact", "right_censored", "left_censored", "interval_censored", "left_truncated")


def by_first_advice(path, **options):
    """What is read, and whether there was a question."""
    try:
        return tracker.read(path, model="weibull", **options), False
    except InputError as error:
        return tracker.read(path, model="weibull", **printed(error)[0]), True


def misread(name):
    return FILES / "misread" / name


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_the_right_reading(name):
    found, asked = by_first_advice(misread(name))
    assert (*(found[key] for key in CENSUS), asked) == RIGHT[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("age-is-not-life.csv", [310, 122, 500]),
        ("dates.csv", [235, 514, 472]),
        ("peaks.txt", [5120, 7400, 3980]),
        ("row-names.csv", [12, 30, 47]),
        ("start-stop.csv", [40, 15, 90]),
    ],
)
def test_the_right_column(name, first):
    assert [row["lower"] for row in by_first_advice(misread(name))[0]["rows"][:3]] == first


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, right in RIGHT.items() if right[-1]])
def test_every_offer_works_and_keeps_the_units(name):
    with pytest.raises(InputError) as question:
        tracker.read(misread(name), model="weibull")
    offers = [tracker.read(misread(name), model="weibull", **each) for each in printed(question.value)]
    # The five rows of start-stop.csv are four units only in the first reading, which takes them as watches.
    units = [4, 5, 5] if name == "start-stop.csv" else [sum(RIGHT[name][:4])] * len(offers)
    assert [each["units"] for each in offers] == units
    assert all(each["exact"] < each["units"] or name == "calms.csv" for each in offers)
    assert all(each["left_truncated"] for each in offers) or name != "truncated.csv"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("truncated.csv", {"column": "Hours"}),
        ("inspections.csv", {"count_column": "failed"}),
        ("bounds.csv", {"column": "Hours Upper"}),
        ("start-stop.csv", {"lower_column": "start", "upper_column": "stop"}),
        ("blank-is-survivor.csv", {"column": "Hours"}),
    ],
)
def test_naming_a_column_turns_off_no_guard(name, options):
    found, asked = by_first_advice(misread(name), **options)
    assert (*(found[key] for key in CENSUS), asked) == (*RIGHT[name][:-1], True)


def _as_number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None


def saved(rows, way):
    if way == "workbook":
        book = openpyxl.Workbook()
        for row in [["Test report"], [], *rows]:
            book.active.append(list(map(_as_number, row)))
        book.save(content := io.BytesIO())
        return content.getvalue()
    if way == "german":
        return "\r\n".join(";".join(row).replace(".", ",") for row in rows).encode("cp1252")
    if way == "unicode text":
        return "\r\n".join("\t".join(row) for row in rows).encode("utf-16")
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(
        [cell.upper() for cell in row[::-1]] for row in rows
    )
    return text.getvalue().encode("utf-8-sig")


@pytest.mark.slow
@pytest.mark.parametrize("way", ["workbook", "german", "unicode text", "reversed capitals"])
def test_saved_again_in_other_ways(way):
    for name in (name for name in RIGHT if name.endswith(".csv")):
        Path("again").write_bytes(saved(list(csv.reader(misread(name).read_text().splitlines())), way))
        assert by_first_advice("again")[0]["hash"] == by_first_advice(misread(name))[0]["hash"], name


@pytest.mark.slow
def test_a_watch_in_pieces_has_the_likelihood_of_the_whole_lives():
    pieces = tracker.fit(misread("start-stop.csv"), entry_column="start", column="stop")
    whole = tracker.fit({"time": np.array([8, 40, 90, 120]), "failed": [1, 1, 1, 0]})
    assert pieces["loglik"] == pytest.approx(whole["loglik"], abs=1e-8)
