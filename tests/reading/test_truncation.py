from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.reading.support import advice, read, rows
from tests.reading.test_workbooks import workbook
from tracker import InputError
from tracker.data.needs import Needs
from tracker.reading.dataset import load

WEIBULL = Needs("Weibull", above=0)
LATE = [(50, 50, 1, 20), (60, None, 1, None)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "title",
    [
        "entry",
        "Entry Time",
        "entry_age",
        "Age at entry (h)",
        "tl",
        "Left-Truncation",
        "LeftTruncated",
        "ltrunc",
    ],
)
@pytest.mark.parametrize("options", [{}, {"column": "time"}])
def test_titles_of_entry(title, options):
    dataset = read(f"{title},time,status\n20,50,F\n,60,S", WEIBULL, **options)
    assert rows(dataset) == LATE
    assert f"{title} is read as left truncation" in dataset.note


@pytest.mark.parametrize("title", ["truncated_at", "Truncated At", "tr", "Right truncation time"])
def test_titles_of_right_truncation(title):
    dataset = read(f"time,{title}\n50,70\n60,60", WEIBULL)
    assert list(dataset.observations.truncated_at) == [70, 60]
    assert f"{title} is read as right truncation" in dataset.note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("lower,upper,entry\n50,50,20\n60,,NA", {}),
        ("Hours,Failures,Suspensions,Entry hours\n50,1,0,20\n60,0,1,inf", {}),
        ("failures,suspensions,entry\n50,,20\n,60,-inf", {}),
        ("entry,exit,event\n20,50,1\n,60,0", {}),
        ("x,c,tl,tr\n50,0,20,inf\n60,1,-inf,inf", {}),
        ("time;entry\n50,0;20,0\n60,0+;", {}),
        ("start,stop,event\n20,50,1\n,60,0", {"entry_column": "start"}),
        ("50,F,20\n60,S,", {"entry_column": "3"}),
        ("time,status,entry,truncated\n50,F,20,1\n60,S,,0", {}),
    ],
)
def test_layouts(content, options):
    assert rows(read(content, WEIBULL, **options)) == LATE


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
@pytest.mark.parametrize("entry", [[20, None], [20, np.nan], pd.array([20, pd.NA], dtype="Int64")])
def test_arrays(kind, entry):
    assert rows(load(kind({"time": [50, 60], "event": [1, 0], "entry": entry}))) == LATE


def test_an_entry_far_down_its_column_is_found():
    assert read("time,entry\n" + "50,\n" * 600 + "60,20").observations.truncated


def test_an_entry_of_zero_is_kept_and_a_blank_column_is_not():
    assert rows(read("time,entry\n50,0\n60,0", WEIBULL)) == [(50, 50, 1, 0), (60, 60, 1, 0)]
    assert read("time,entry,tr\n50,,inf\n60,NA,").observations.hash == load([50, 60]).observations.hash


def test_rows_are_cut_to_their_windows_and_may_touch_their_ends():
    content = "lower,upper,entry,truncated_at\n,5,2,\n1,9,3,8\n4,4,4,\n6,,6,\n7,7,,7"
    expected = [
        (2, 5, 1, 2, None),
        (3, 8, 1, 3, 8),
        (4, 4, 1, 4, None),
        (6, None, 1, 6, None),
        (7, 7, 1, None, 7),
    ]
    assert rows(read(content, WEIBULL)) == expected


def test_a_count_of_no_survivors_does_not_contradict_right_truncation():
    assert rows(read("time,failures,suspensions,tr\n5,2,0,9")) == [(5, 5, 2, 9)]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"column": "Hours"}])
@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        ("91,F,80\n150,S,90", "entry_column", "truncation_column"),
        ("91,F,100\n150,F,200", "truncation_column", "entry_column"),
    ],
)
def test_a_title_without_a_side_is_a_question(cells, first, second, options):
    content = f"Hours,Status,Truncation Hours\n{cells}"
    assert advice(content, **options) == [options | {first: "Truncation Hours"}]
    assert read(content, **options, **{first: "Truncation Hours"}).observations.truncated
    assert not read(content, **options, **{first: "none"}).observations.truncated
    assert advice(content, **options, **{second: "none"})[0][first] == "Truncation Hours"


def test_a_column_that_can_be_neither_side_has_a_way_out():
    assert advice("time,truncation\n5,9\n6,2") == [{"entry_column": "none", "truncation_column": "none"}]
    assert not read("time,truncation\n5,9\n6,2", entry_column="none").observations.truncated


@pytest.mark.parametrize(
    "entries",
    [
        ["1", "2", "3"],
        ["2024-01-05", "2024-02-05", ""],
        ["20240105", "20240205", "20240301"],
        ["first", "second", "3rd"],
    ],
)
@pytest.mark.parametrize("options", [{}, {"column": "time"}])
def test_an_entry_that_is_no_age(entries, options):
    content = "entry,time\n" + "".join(f"{entry},{50 + row}\n" for row, entry in enumerate(entries))
    dataset = read(content, **options)
    assert dataset.observations.hash == load([50, 51, 52]).observations.hash
    assert "entry not used" in dataset.note


@pytest.mark.slow
def test_dates_of_entry_in_a_workbook_or_a_data_frame():
    Path("data").write_bytes(workbook(Data=[["Entry time", "Hours"], [date(2024, 1, 5), 50]]))
    for data in ("data", pd.DataFrame({"entry": pd.to_datetime(["2024-01-05"]), "time": [50]})):
        assert load(data).observations.hash == load([50]).observations.hash


@pytest.mark.parametrize(
    "content", ["TL\n50", "id,TL\n1,50", "Entry time,event\n50,1", "truncated normal\n50"]
)
def test_the_only_values_are_the_times_whatever_their_title(content):
    assert rows(read(content)) == [(50, 50, 1)]


@pytest.mark.parametrize(
    "content",
    [
        "time,status,entry\n5000,F,2\n6000,F,3\n7000,S,1",
        "time,status,entry\n5000,F,0\n6000,F,1\n7000,S,1",
        "time,status,entry\n5000,F,1998\n6000,F,2004\n7000,S,2004",
        "time,status,left truncated\n5000,F,0\n6000,F,1\n7000,S,1",
        "Time (days),status,Entry age (years)\n5000,F,40\n6000,F,62\n7000,S,51",
    ],
)
def test_an_entry_in_doubt_is_a_question(content):
    ages, other = advice(content)
    assert read(content, **ages).observations.truncated
    assert not read(content, **other).observations.truncated


def test_a_column_that_is_no_truncation_may_still_be_the_status():
    with pytest.raises(InputError, match="might say which units failed"):
        read("time,truncated\n5,0\n6,1", entry_column="none")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "time,entry\n50,20\n1000001,1000002",
            "line 3: entry is 1000002, but the unit failed at 1000001.*Correct",
        ),
        ("time,status,entry\n5,S,6", "line 2: entry is 6, but the unit was last seen running at 5"),
        ("lower,upper,entry\n2,6,6", "line 2: entry is 6, but the unit failed between 2 and 6"),
        ("time,status,entry\n6,L,6", "line 2: entry is 6, but the unit failed by 6"),
        (
            "time,truncated_at\n9,8",
            "line 2: truncated_at is 8, but the unit failed at 9.*--entry-column trunc",
        ),
        ("lower,upper,tr\n8,9,8", "line 2: tr is 8, but the unit failed between 8 and 9"),
        ("time,status,tr\n4,F,8\n5,S,8", "line 3: tr is 8.*running at 5.*cannot be a survivor"),
        ("time,failures,suspensions,tr\n4,1,0,8\n5,1,2,8", "line 3.*cannot be a survivor"),
        ("time,entry,tr\n5,5,5", "line 2: entry is 5, which is not below tr, 5"),
        ("time,status,tr\n5,L,0", "line 2.*truncated at 0.*above 0"),
        ("time,entry\n5,-9", "line 2: the entry is -9.*negative"),
        ("time,entry\n50,20 h\n60,30 h", "line 2: entry is '20 h'.*not a number"),
        ("time,entry,tl\n50,20,30", "entry and tl could each be.*--entry-column"),
        ("time,left truncation\n50,2024-01-05", "not at what ages"),
        ("failures,suspensions,entry\n50,60,20", "line 2.*several times"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(content, WEIBULL)


def test_a_model_that_does_not_handle_truncation():
    own = Needs("Mine", allows_truncation=False)
    with pytest.raises(InputError) as refusal:
        read("time,entry\n50,20", WEIBULL, own)
    assert str(refusal.value) == (
        "Mine does not say that it handles truncation, and these data are truncated. "
        "Set `handles_truncation = True` on the class, and allow for `data.window` in its loglik."
    )
    assert rows(read("time,entry\n50,-inf", own)) == [(50, 50, 1)]
