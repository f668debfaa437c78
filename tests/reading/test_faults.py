"""Kinds of file that were misread, needlessly questioned, or had no way forward."""

from datetime import timedelta

import numpy as np
import pytest

import tracker
from tests.reading import test_workbooks
from tests.reading.support import advice, printed, read, rows
from tests.support import FILES
from tracker import InputError
from tracker.data.needs import Covariate, Needs
from tracker.reading.ambiguity import Ambiguity
from tracker.reading.dataset import load

WEIBULL = Needs("Weibull", above=0)
BY_LOAD = Needs("regression", covariates=(Covariate("load", "linear"),))


def fault(name):
    return (FILES / "faults" / name).read_text(encoding="utf-8")


def lines(content):
    return content.replace(" / ", "\n")


def census(dataset):
    """The exact, right-, left- and interval-censored units."""
    return tuple(dataset.observations.per_unit.census.values())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("curly.csv", (4, 0, 3, 0)),
        ("lowerupper.csv", (0, 0, 0, 28)),
        ("tabs.csv", (5, 2, 0, 0)),
        ("fixedwidth.csv", (4, 2, 0, 0)),
        ("hashrow.csv", (6, 0, 1, 0)),
    ],
)
def test_files_that_are_read_at_once(name, expected):
    assert census(read(fault(name), WEIBULL)) == expected


@pytest.mark.parametrize("quotes", ["\u201c{}\u201d", "\u2018{}\u2019", "\u201e{}\u201c", "\u00ab{}\u00bb"])
def test_curly_quotes_around_any_cell(quotes):
    content = lines(f"time,status / {quotes.format(5)},{quotes.format('F')} / 6,{quotes.format('S')}")
    assert rows(read(content)) == [(5, 5, 1), (6, None, 1)]


def test_a_header_that_spells_infinity():
    assert advice(fault("infheader.csv")) == [{"column": "INF"}, {"column": "DIAG"}]
    assert [row[0] for row in rows(read(fault("infheader.csv"), column="INF"))] == [
        0.5,
        1,
        1.75,
        2.25,
        3,
        3.5,
    ]


def test_an_infinite_value_in_the_first_row_is_still_data():
    with pytest.raises(InputError, match="line 2: time is infinite"):
        read(lines("time,status / inf,S / 5,F"))


def test_a_blank_cell_among_fixed_widths_is_refused():
    with pytest.raises(InputError, match="cells, where the header has"):
        read(fault("fixedwidth.csv") + "   107                 310.0        F\n")


@pytest.mark.parametrize("code", ["-999", "-9999", "9999.9", "99999", "999", "-99.9"])
@pytest.mark.parametrize("needs", [WEIBULL, Needs("Gumbel")])
def test_a_code_for_a_missing_value_is_a_question(code, needs):
    content = fault("sentinel.csv").replace("-999", code)
    with pytest.raises(Ambiguity, match=f"line 4: Peak flow is {code}, which looks like a code") as question:
        read(content, needs)
    dataset = read(content, needs, **printed(question.value)[0])
    assert [row[0] for row in rows(dataset)] == [274, 349, 388, 412, 460, 533, 620, 705, 818, 951]
    assert "left out 2 rows with a missing value" in dataset.note


def test_nines_can_be_true_values():
    assert census(read(fault("sentinel.csv"), missing="none")) == (12, 0, 0, 0)
    assert census(read(lines("Hours / 400 / 999 / 1200"))) == (3, 0, 0, 0)
    assert census(read(lines("Purity / 98.2 / 99.9 / 97.5"))) == (3, 0, 0, 0)
    assert census(read(lines("Hours,Status,Count / 400,F,1 / 9999,S,999"))) == (1, 999, 0, 0)


def test_a_second_code_is_asked_about_too():
    (offer, _) = advice(lines("Flow / 5 / -999 / 9999.9 / 7"), missing=-999, drop="missing")
    assert rows(read(lines("Flow / 5 / -999 / 9999.9 / 7"), **offer)) == [(5, 5, 1), (7, 7, 1)]


@pytest.mark.parametrize(
    ("content", "needs", "expected"),
    [
        ("lower,upper / 1,2 / 7,9999", WEIBULL, [(1, 2, 1), (7, None, 1)]),
        ("failures,suspensions / 5,7 / 6,-999", WEIBULL, [(5, 5, 1), (6, 6, 1), (7, None, 1)]),
        ("time,load / 5,1 / 6,-999 / 7,2", BY_LOAD, [(5, 5, 1, 1), (7, 7, 1, 2)]),
        ("time,entry / 50,20 / 60,-999", WEIBULL, [(50, 50, 1, 20), (60, 60, 1, None)]),
    ],
)
def test_codes_in_other_columns(content, needs, expected):
    assert rows(read(lines(content), needs, **advice(lines(content), needs)[0])) == expected


def test_a_code_must_be_a_number():
    with pytest.raises(InputError, match="--missing takes numbers or none, not lost"):
        read("time\n5", missing="lost")


@pytest.mark.parametrize(
    "header", ["HoursL,HoursU", "KSIL,KSIU", "Crack size lower,Crack size upper", "kV_lb,kV_ub"]
)
def test_two_sides_of_one_quantity_are_bounds(header):
    assert rows(read(lines(f"{header} / 40,42 / 42,44"))) == [(40, 42, 1), (42, 44, 1)]


def test_limits_around_another_column_are_no_bounds():
    content = lines("Hours,Spec Lower,Spec Upper / 500,4.5,5.5 / 700,4.5,5.5")
    assert rows(read(content)) == [(500, 500, 1), (700, 700, 1)]
    assert advice(lines("Load,Load Lower,Load Upper / 41,40,42 / 43,42,44"))[0] == {"column": "Load"}


def test_a_code_of_truncation_is_not_its_age():
    assert advice(fault("trunc.csv")) == [{"entry_column": "TruncTime"}]
    dataset = read(fault("trunc.csv"), entry_column="TruncTime")
    assert census(dataset) == (0, 330, 0, 20)
    assert set(dataset.observations.entry) == {0, 500}


@pytest.mark.parametrize(
    "titles", ["Truncation Time,Truncation Type", "TrunTime,TrunType", "Truncation,Side"]
)
def test_the_side_of_truncation_that_another_column_states(titles):
    left = read(lines(f"Hours,{titles} / 50,20,Left / 60,0,None")).observations
    right = read(lines(f"Hours,{titles} / 50,90,Right / 60,90,Right")).observations
    assert (list(left.entry), left.truncated_at, left.failures) == ([20, 0], None, 2)
    assert (right.entry, list(right.truncated_at), right.failures) == (None, [90, 90], 2)


def test_two_sides_in_one_column_are_a_question():
    with pytest.raises(InputError, match="does not say which side"):
        read(lines("Hours,Truncation Time,Truncation Type / 50,20,Left / 60,90,Right"))


@pytest.mark.parametrize("causes", [False, True])
@pytest.mark.parametrize(("failed", "running"), [("Fail", "Pass"), ("NOK", "OK"), (1, 0)])
def test_a_result_comes_before_a_mode_that_some_failures_lack(failed, running, causes):
    content = lines(
        f"Hours,Failure Mode,Result / 120,Seal,{failed} / 340,,{failed} / 410,Shaft,{failed} / "
        f"500,,{running} / 500,,{running}"
    )
    needs = Needs("model", causes=causes)
    first = advice(content, needs)[0]
    assert first["status_column"] == "Result"
    assert census(read(content, needs, **first)) == (3, 2, 0, 0)


FOUND = lines("Days,Cracked / 100,5 / 300,16 / 600,12")


def test_the_units_that_a_file_leaves_out():
    with pytest.raises(InputError, match="--sample-size"):
        read(FOUND)
    offer = next(each for each in advice(FOUND, sample_size=50) if "ages" in each)
    found = rows(read(FOUND, **offer | {"sample_size": 50}))
    assert found == [(0, 100, 5), (100, 300, 16), (300, 600, 12), (600, None, 17)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,count / 5,2 / 6,3", {"sample_size": 4}, "--sample-size is 4, but the rows count 5 units"),
        ("time,count / 5,2 / 6,3", {"sample_size": 0}, "1"),
        ("time,lot / 5,a / 6,b", {"sample_size": 9, "group_by": "lot"}, "cannot give its units a group"),
    ],
)
def test_a_sample_size_that_cannot_be(content, options, message):
    with pytest.raises(InputError, match=message):
        read(lines(content), **options)


def test_durations_are_hours():
    cells = [["Run time", "Status"], [timedelta(hours=1250, minutes=30), "F"], [timedelta(hours=8.25), "S"]]
    saved = test_workbooks.read(test_workbooks.workbook(Data=cells))
    typed = read(lines("Run time,Status / 1250:30,F / 8:15:00,S"))
    assert rows(saved) == rows(typed) == [(8.25, None, 1), (1250.5, 1250.5, 1)]
    assert "hours" in saved.note
    assert "hours" in typed.note


def test_clock_times_are_no_durations():
    with pytest.raises(InputError, match="clock time"):
        read(lines("time,status / 08:30,F / 17:45,S"))


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("DegreesC", [40, 40, 60, 60, 80, 80]),
        ("TempK", [313, 313, 333, 333, 353, 353]),
        ("fahrenheit", [104, 104, 140, 140, 176, 176]),
        ("UnitID", [17, 3, 44, 29, 8, 51]),
        ("Fan", [104, 101, 106, 103, 102, 105]),
    ],
)
def test_a_temperature_or_an_identifier_is_no_entry(title, cells):
    times = [5000, 4100, 2700, 1900, 960, 640]
    content = "".join(f"\n{time},F,1,{cell}" for time, cell in zip(times, cells, strict=True))
    assert rows(read(f"Hours,Status,Count,{title}{content}")) == [(time, time, 1) for time in sorted(times)]


@pytest.mark.parametrize("title", ["Thousands of Hours", "Millions of Cycles", "Hundreds of Miles"])
def test_a_multiple_of_a_unit_is_the_life(title):
    content = lines(f"{title},Stress (MPa) / 5.5,310.2 / 12.1,280.4 / 30.7,255.9")
    assert [row[0] for row in rows(read(content))] == [5.5, 12.1, 30.7]


def study(height=150):
    """A table of subjects, each with a week of arrest or of the study's end, and with traits."""
    rng = np.random.default_rng(1)
    week = rng.integers(1, 120, height).clip(max=52)
    flags = {name: rng.integers(2, size=height) for name in ("fin", "wexp", "mar", "paro")}
    traits = {
        name: rng.integers(2, most, height) for name, most in (("prio", 70), ("age", 45), ("karno", 30))
    }
    return {"week": week, "arrest": (week < 52) * 1, **flags, **traits}


def test_a_question_lists_five_choices_at_most_and_the_likeliest_first():
    with pytest.raises(Ambiguity) as question:
        tracker.read(study())
    assert len(question.value.offers) <= 5
    first = question.value.offers[0].reading.given
    assert first == {"column": "week", "status_column": "arrest", "failed": ("1",)}
    assert str(question.value).endswith("`tracker read --help` lists them.")


def test_a_long_list_is_cut_where_no_answer_is_tried(monkeypatch):
    monkeypatch.setattr("tracker.reading.dataset.SMALL", 0)
    assert len(advice("a,b,c,d,e,f,g\n1.5,9.5,3.5,8.5,2.5,7.5,4.5\n8.5,1.5,6.5,2.5,9.5,3.5,5.5")) == 5


def test_a_likely_count_is_asked_about_even_among_many_measurements():
    columns = {"Hours": np.arange(150) ** 2 + 1.5, "k": np.tile([1, 1, 7], 50)}
    columns |= {name: study()[name] + 0.5 for name in ("prio", "age", "karno")}
    with pytest.raises(Ambiguity, match="k might count units"):
        tracker.read(columns, column="Hours")


@pytest.mark.parametrize(
    "content",
    [
        "time,status,diagyr / 5,F,76 / 6,S,71",
        "survTime,status,ageGroup / 5,F,80+ / 6,S,70-74",
        "entry,exit,time,status / 1,5,4,F / 4,6,2,S",
    ],
)
def test_columns_of_a_study_that_add_nothing(content):
    assert [row[:3] for row in rows(read(lines(content)))] == [(5, 5, 1), (6, None, 1)]


def test_the_years_of_an_empty_series_are_not_fitted():
    with pytest.raises(InputError, match="line 2: Peak flow is missing"):
        read(lines("Year,Peak flow / 2001, / 2002,"))


def test_fixed_widths_with_spaces_that_do_not_break():
    assert census(read(fault("fixedwidth.csv").replace("  ", "\u00a0\u00a0"))) == (4, 2, 0, 0)


START_STOP = {"column": "stop", "entry_column": "start"}


@pytest.mark.parametrize("options", [{}, {"unit_column": "unit"}])
def test_rows_that_share_an_identifier_are_one_unit(options):
    dataset = read(fault("start-stop.csv"), BY_LOAD, **START_STOP, **options)
    assert census(dataset) == (7, 1, 0, 0)
    assert "rows with the same unit are one unit" in dataset.note
    assert census(read(fault("start-stop.csv"), BY_LOAD, **START_STOP, unit_column="none")) == (7, 7, 0, 0)


def test_an_identifier_with_an_unknown_title_is_a_question():
    content = fault("start-stop.csv").replace("unit", "Pumpe")
    first = advice(content, BY_LOAD, **START_STOP)[0]
    assert first == START_STOP | {"unit_column": "Pumpe"}


def test_a_row_without_an_identifier_is_noted():
    dataset = read(fault("start-stop.csv").replace("\n8,", "\n,"), **START_STOP)
    assert "a row with no unit, as on line 15, is one unit" in dataset.note


def test_units_are_printed_and_read_again():
    data = read(fault("start-stop.csv"), BY_LOAD, **START_STOP).observations
    assert load(data.columns(), [BY_LOAD]).observations.hash == data.hash


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,0,50,0 / B,0,70,1 / A,40,90,1", "lines 2 and 4: Unit A has rows that overlap"),
        ("A 1,0,9,1 / A,0,50,1 / A,50,90,0", "lines 3 and 4: Unit A has a row after its failure"),
    ],
)
def test_rows_that_cannot_be_one_unit(content, message):
    content = lines(f"id,start,stop,event / {content}")
    with pytest.raises(InputError, match=message) as refusal:
        read(content, **START_STOP, unit_column="id")
    assert sum(census(read(content, **printed(refusal.value)[0]))) == 3


@pytest.mark.slow
def test_only_a_unit_that_is_running_can_fail_in_a_forecast():
    tracker.fit(FILES / "faults" / "start-stop.csv", regress="load=linear", seed=1, **START_STOP)
    assert tracker.forecast(1, horizon=200)[0]["expected"] == pytest.approx(0.99, abs=0.005)
