from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.reading.support import advice, read, rows
from tests.reading.test_workbooks import workbook
from tracker import InputError, limits
from tracker.data.needs import Needs
from tracker.reading.dataset import load

COMPETING = Needs("competing Weibull", above=0, causes=True)
THREE = [(5, 5, 1, "A"), (6, 6, 1, "B"), (7, None, 1, None)]


def failures(*cells):
    lines = "".join(f'{time},F,"{cell}"\n' for time, cell in enumerate(cells, 1))
    return read(f"time,status,cause\n{lines}", COMPETING)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,status,cause\n5,F,A\n6,F,B\n7,S,", {}),
        ("time,status,Failure Mode\n5,F,A\n6,F,B\n7,S", {}),
        ("time,status,mode\n5,F,A\n6,F,B\n7,S,Censored", {}),
        ("time,status,mode\n5,F,A\n6,F,B\n7,S,none", {}),
        ("time,status,part\n5,F,A\n6,F,B\n7,S,NA", {"cause_column": "part"}),
        ("5,F,A\n6,F,B\n7,S,", {"cause_column": "3"}),
        ("time,cause\n5,A\n6,B\n7+,", {}),
        ("time,cause\n5,A\n6,B\n7,Suspended", {}),
        ("time,cause\n5,A\n6,B\n7,Suspension", {}),
        ("time,cause\n5,A\n6,B\n7,Suspended", {"status_column": "none"}),
        ("time,part\n5,A\n6,B\n7,", {"cause_column": "part", "status_column": "part"}),
        ("lower,upper,failure cause\n5,5,A\n6,6,B\n7,,", {}),
        ("time,failures,suspensions,cause\n5,1,0,A\n6,1,0,B\n7,0,1,B", {}),
        ("failures,suspensions,cause\n5,7,A\n6,,B", {}),
    ],
)
def test_layouts(content, options):
    assert rows(read(content, COMPETING, **options)) == THREE


@pytest.mark.parametrize("options", [{}, {"cause_column": "cause"}])
def test_causes_are_read_only_for_a_model_that_uses_them(options):
    dataset = read("time,status,cause\n5,F,A\n6,F,B", Needs("Weibull"), **options)
    assert dataset.observations.hash == load([5, 6]).observations.hash
    assert "cause not used" in dataset.note
    dataset = read("time,cause\n5,A\n6,Censored", Needs("Weibull"), **options)
    assert rows(dataset) == [(5, 5, 1), (6, None, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"status_column": "mode"}, {"status_column": "none"}])
@pytest.mark.parametrize("word", ["Still running", "No failure", "Suspension", "Censored"])
def test_every_model_gets_the_same_statuses_from_the_causes(word, options):
    content = f"hours,mode\n5,A\n6,B\n7,{word}"
    assert rows(read(content, COMPETING, **options)) == THREE
    plain = read(content, Needs("Weibull"), **options)
    assert rows(plain) == [row[:3] for row in THREE]
    assert plain.observations.hash == read("hours\n5\n6\n7+").observations.hash


@pytest.mark.parametrize("cell", ["", "0", "OK"])
def test_causes_with_no_word_for_a_survivor_are_a_question_for_every_model(cell):
    content = f"hours,mode\n5,A\n6,B\n7,{cell}"
    assert advice(content, Needs("Weibull")) == [{"status_column": "mode"}, {"status_column": "none"}]
    assert rows(read(content, Needs("Weibull"), status_column="none")) == [(5, 5, 1), (6, 6, 1), (7, 7, 1)]
    assert rows(read(content, Needs("Weibull"), status_column="mode")) == [row[:3] for row in THREE]


def test_a_column_titled_as_causes_may_be_a_plain_status_or_be_ruled_out():
    assert rows(read("hours,mode\n5,F\n6,left\n7,S")) == [(None, 6, 1), (5, 5, 1), (7, None, 1)]
    assert rows(read("hours,mode\n5,1\n6,0", status_column="mode", failed=0)) == [(5, None, 1), (6, 6, 1)]
    assert rows(read("hours,mode\n5,turbo\n6,none", cause_column="none")) == [(5, 5, 1), (6, 6, 1)]


@pytest.mark.parametrize("needs", [COMPETING, Needs("Weibull")])
@pytest.mark.parametrize("start", ["time,mode\n5+,\n6", "lower,upper,mode\n5,,\n6,6"])
def test_a_survivors_word_on_a_failure_is_refused_for_every_model(start, needs):
    with pytest.raises(InputError, match="line 3: mode marks a survivor"):
        read(f"{start},Still running", needs)


@pytest.mark.slow
def test_numbers_are_the_same_labels_however_they_are_held():
    columns = {"time": [5, 6, 7], "event": [1, 1, 1], "cause": [1.0, 2.0, np.nan]}
    Path("book").write_bytes(workbook(Data=[list(columns), [5, 1, 1.0], [6, 1, 2], [7, 1, None]]))
    Path("text").write_text("time;event;cause\n5;1;1,0\n6;1;2.0\n7;1;")
    for data in (columns, pd.DataFrame(columns), "book", "text"):
        assert load(data, [COMPETING]).observations.cause.tolist() == ["1", "2", ""]


@pytest.mark.parametrize(
    ("cell", "label"),
    [
        *[(cell, "") for cell in ("", "?", "Unknown", "N/A", "NA", "A|?")],
        *[(cell, "A|B") for cell in ("B|A", " a | b ", "A,B", "B/A", "A or B", "{A, B}", "A+B")],
        ("A/C", "A/C"),
        ("\x1b[32mA\x1b[0m", "A"),
        ("x\ty\u00adz", "x yz"),
        ("Suspension", "Suspension"),
    ],
)
def test_labels(cell, label):
    assert failures("A", "A", "B", "B", cell).observations.cause[-1] == label


def test_joined_and_respelled_labels_are_noted():
    dataset = failures("Wear out", "wearout", "Wear out", "Crack", "Crack or wear out")
    assert dataset.observations.causes == ("Crack", "Wear out")
    assert "'Wear out', 'wear out' and 'wearout' are one cause" in dataset.note
    assert "'Crack or wear out' is read as 'Crack|wear out'" in dataset.note


def test_the_spelling_does_not_depend_on_the_order_of_rows():
    assert failures("wear", "Wear").observations.causes == failures("Wear", "wear").observations.causes


def test_long_labels_are_cut_and_stay_distinct():
    causes = failures("x" * 500 + "a", "x" * 500 + "b").observations.causes
    assert [len(cause) for cause in causes] == [80, 80]


@pytest.mark.slow
@pytest.mark.parametrize("separator", ",;\t ")
def test_the_bar_between_causes_is_no_separator(separator):
    content = "time,status,cause\n5,F,1|2\n6,F,2|3\n7,F,1|3\n8,F,1".replace(",", separator)
    assert read(content, COMPETING).observations.cause.tolist() == ["1|2", "2|3", "1|3", "1"]


@pytest.mark.parametrize("marks", [("0", "0"), ("OK", ""), ("Sold", "sold")])
def test_a_label_that_marks_survivors(marks):
    dataset = read("time,status,cause\n5,F,A\n6,F,B\n7,S,{}\n7,S,{}".format(*marks), COMPETING)
    assert dataset.observations.causes == ("A", "B")
    assert f"only survivors have '{marks[0]}'" in dataset.note


def test_a_cause_with_a_count_of_zero_is_noted():
    dataset = read("time,status,count,cause\n5,F,1,A\n6,F,0,B\n7,F,0,a", COMPETING)
    assert dataset.observations.causes == ("A",)
    assert dataset.note.endswith("left out, and nothing can be estimated for it: 'B'")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("", None), ("0", "0"), ("C", "C"), ("OK", "OK"), ("Censored (sold)", "Censored (sold)")],
)
def test_without_a_status_a_possible_survivor_is_a_question(cell, cause):
    content = f"time,Failure Mode\n5,A\n6,B\n7,{cell}"
    survivor, failure = advice(content, COMPETING)
    assert rows(read(content, COMPETING, **survivor)) == THREE
    assert rows(read(content, COMPETING, **failure))[-1] == (7, 7, 1, cause)


def test_a_letter_is_a_cause_beside_survivors_marked_in_words():
    data = read("time,cause\n5,A\n6,C\n7,Censored\n8,?", COMPETING).observations
    assert (data.causes, data.failures) == (("A", "C"), 3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time\n5", {}, r"needs the causes.*--cause-column.*`competing\(weibull, weibull\)`"),
        ("time,cause\n5,A", {"cause_column": "none"}, "needs the causes"),
        ("time,cause,mode\n5,A,B", {}, "could each be the cause column.*--cause-column"),
        ("time,cause\n5,A", {"cause_column": "time", "column": "time"}, "two options name"),
        ("time,status,cause\n5,F,A\n6,S,a", {}, "line 3: cause is 'a'.*contradict"),
        ("time,status,cause\n5,F,A\n6,F,Censored", {}, "line 3.*but the unit failed"),
        ("time,status,cause\n5,F,A\n6,S,\n7,S,B", {}, r"line 4.*no failures.*\(A\) can still be estimated"),
        ("time,status,cause\n5,F,A\n6,S,0\n7,S,B", {}, "line 4.*a cause with no failures"),
        ("time,status,cause\n5,F,?\n6,S,", {}, "no failure has a known cause"),
        ("time,status,cause\n5,F,A|B\n6,F,", {}, "no failure has a known cause"),
        ("time,cause\n5,A\n6,left censored", {}, "line 3.*not a cause"),
        ("time,cause\n5,A\n6,C\n7,", {"status_column": "cause"}, "line 3.*could be a cause"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(content, COMPETING, **options)


def test_the_number_of_causes_is_limited():
    assert len(failures(*range(1, limits.COMPONENTS + 1)).observations.causes) == limits.COMPONENTS
    with pytest.raises(InputError, match=f"at most {limits.COMPONENTS}"):
        failures(*range(1, limits.COMPONENTS + 2))


def test_the_note_counts_the_failures_of_each_cause():
    lines = "5,F,3,seal\n6,F,2,Seal\n7,F,1,sael\n8,S,9,\n9,F,4,seal|sael"
    note = read(f"time,status,count,cause\n{lines}", COMPETING).note
    assert "sael (1 failure) and seal (5 failures); 4 more are put down to one of several" in note


def test_none_among_the_causes_is_a_question_for_a_model_without_causes():
    content = "hours,root cause\n5,seal\n6,None\n7,shaft"
    with pytest.raises(InputError, match="root cause might say which units failed"):
        read(content)
    assert rows(read(content, status_column="root cause")) == [(5, 5, 1), (6, None, 1), (7, 7, 1)]
    assert rows(read(content, status_column="none")) == [(5, 5, 1), (6, 6, 1), (7, 7, 1)]
