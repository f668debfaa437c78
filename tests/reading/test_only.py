"""--only: which rows are kept, from every kind of source."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

import tracker
from tests.reading.support import read, rows
from tests.support import FILES
from tracker.models.request import make_model

ONE_STRESS = FILES / "answers" / "one-stress-fails.csv"
LOTS = """hours,status,lot,volts
10,F,A,20
20,S,A,30
30,F,B,20.0
40,F,B,30
50,S,C,2e1
"""


def times(content, *only, **options):
    return [row[0] for row in rows(read(content, only=only, **options))]


@pytest.mark.parametrize(
    ("only", "kept"),
    [
        (["lot=A"], [10, 20]),
        ([" LOT = b "], [30, 40]),
        (["3=C"], [50]),
        (["lot=A", "lot=C"], [10, 20, 50]),
        (["volts=20"], [10, 30, 50]),
        (["volts=20,0"], [10, 30, 50]),
        (["lot=A", "volts=30", "lot=B"], [20, 40]),
        (["covariate=30"], [20, 40]),
    ],
)
def test_any_value_of_a_column_will_do_and_every_column_must(only, kept):
    assert times(LOTS, *only) == kept


def test_the_fit_says_what_was_kept():
    dataset = read(LOTS, only=("lot=A", "lot=B", "volts=30"))
    assert dataset.name == "data.csv (lot=A, lot=B, volts=30)"
    assert dataset.note == (
        "from columns hours and status; kept only the 2 of 5 rows where lot is A or B and volts is 30"
    )


@pytest.mark.parametrize(
    ("content", "only", "kept", "remark"),
    [
        (
            "time,lot\n1,1.1\n2,1.10\n",
            "lot=1.10",
            [2],
            "'1.1' is taken for another lot, which --only lot=1.1",
        ),
        ("time,lot\n1,North\n2,North.\n", "lot=North", [1], "'North.' is taken for another lot"),
        ("time,lot\n1,a\n2,A\n", "lot=a", [1], "'A' is taken for another lot"),
        ("time,lot\n1,A\n2,\n3,B\n", "lot=A", [1], "left out 1 row with no lot, as on line 3"),
        (LOTS, "status=F", [10, 30, 40], "how they ended (status) biases"),
        ("time,status,mode\n1,F,A\n2,F,B\n3,S,\n", "mode=A", [1], "how they ended (mode) biases"),
    ],
)
def test_a_doubtful_choice_is_remarked_on(content, only, kept, remark):
    assert times(content, only) == kept
    assert remark in read(content, only=(only,)).note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "only", "options", "expected"),
    [
        ("time,event,lot\n1,T,A\n2,F,B\n", "lot=B", {}, [(2, None, 1)]),
        ("time,status,lot\n1,2,A\n2,1,B\n", "lot=B", {"failed": 2}, [(2, None, 1)]),
        ("time,result,lot\n1,F,A\n2,S,B\n", "lot=B", {}, [(2, None, 1)]),
        ("time;lot\n1,5;A\n1,234;B\n", "lot=B", {}, [(1.234, 1.234, 1)]),
        ("time;volts\n7;1,5\n8;1,234\n", "volts=1,234", {}, [(8, 8, 1)]),
        ("time;volts\n7;1,5\n8;2,5\n", "volts=2.5", {}, [(8, 8, 1)]),
        ("time,treated\n5,0\n6,1\n7,0\n8,1\n", "treated=0", {}, [(5, 5, 1), (7, 7, 1)]),
        ("strength,oven\n50,20\n60,30\n", "oven=30", {}, [(60, 60, 1)]),
        ("time,lot\n5,A\n?,B\n5,Total\n", "lot=A", {}, [(5, 5, 1)]),
        ("time,R=1\n5,x=2\n6,y\n", "r=1=x=2", {}, [(5, 5, 1)]),
    ],
)
def test_the_rows_kept_mean_what_they_mean_in_the_whole_file(content, only, options, expected):
    assert rows(read(content, only=(only,), **options)) == expected


def test_a_power_law_finds_its_covariate_beside_a_column_that_selects():
    content = "time,volts,oven\n5,10,1\n6,20,1\n7,30,1\n8,10,2\n"
    kept = read(content, make_model("power-law").needs, only=("oven=1", "volts=10", "volts=30"))
    assert rows(kept) == [(5, 5, 1, 10), (7, 7, 1, 30)]


@pytest.mark.parametrize(
    ("only", "said"),
    [
        (["lot"], "--only takes COLUMN=VALUE, not 'lot'"),
        (["lot="], "--only takes COLUMN=VALUE"),
        (["lots=A"], "Did you mean lot?"),
        (["lot=D"], "no row has 'D' in lot. It has 'A', 'B' and 'C'."),
        (["lot=A", "lot=D"], "no row has 'D' in lot"),
        (["lot=A,B"], "give --only for each"),
        (["lot=C", "volts=30"], "no row where lot is C and volts is 30"),
        (["lot=E"], "line 7"),
    ],
)
def test_a_mistake_is_named(only, said, cli):
    Path("lots.csv").write_text(LOTS + "soon,F,E,20\n" * (only == ["lot=E"]))
    refusal = cli.refused("fit", "lots.csv", *(f"--only={each}" for each in only))
    assert said in " ".join(refusal.split())


@pytest.mark.slow
def test_every_source_gives_the_same_rows(cli):
    hours, status, volts = np.loadtxt(ONE_STRESS, str, delimiter=",", skiprows=1, unpack=True)
    columns = {"hours": hours.astype(float), "status": status, "volts": volts.astype(int)}
    book = openpyxl.Workbook()
    for row in [list(columns), *zip(*(each.tolist() for each in columns.values()), strict=True)]:
        book.active.append(row)
    book.save("book.xlsx")
    whole = tracker.fit(ONE_STRESS, regress="volts=power", starts=1)["dataset"]
    fits = [
        cli.json("fit", ONE_STRESS, "--only", "volts=40"),
        cli.json("fit", f"dataset:{whole}", "--only", "Volts=40.0"),
        tracker.fit("book.xlsx", only="volts=40"),
        tracker.fit(columns, only={"volts": 40}),
        tracker.fit(columns, only={"volts": np.array([40.0])}),
    ]
    Path("spec.toml").write_text(
        f'[[datasets]]\nfile = "book.xlsx"\nonly = {{ volts = 40 }}\n'
        f'[[datasets]]\ndataset = {whole}\nonly = ["volts=40"]\n[[fits]]\n'
    )
    batch = cli.json("run", "spec.toml")["batch"]
    fits += [tracker.History().show(row["fit"]) for row in tracker.History().fits(batch=batch)]
    assert len(fits) == 7
    for fit in fits:
        assert fit["dataset"] == fits[0]["dataset"]
        assert fit["b10"] == pytest.approx(236.6, abs=0.05)
        assert "rows where volts is 40" in fit["data"]["note"]
    assert "kept only the 8 of 24 rows where volts is 40" in " ".join(
        cli.text("show", fits[0]["fit"]).split()
    )


def test_a_stored_part_has_only_its_own_causes_and_windows():
    columns = {
        "time": [3, 5, 8, 9, 4, 6, 7, 11.0],
        "cause": list("AABBDDAB"),
        "entry": [None] * 4 + [1] * 4,
        "covariate": [1] * 4 + [2] * 4,
    }
    options = {"model": "competing(exponential)", "starts": 1}
    whole = tracker.fit(columns, **options)["dataset"]
    stored, direct = (
        tracker.fit(each, only="covariate=1", **options) for each in (f"dataset:{whole}", columns)
    )
    assert (stored["causes"], stored["dataset"]) == (["A", "B"], direct["dataset"])
    with pytest.raises(tracker.InputError, match=r"has no column 'lot', only lower, .* and covariate"):
        tracker.fit(f"dataset:{whole}", only="lot=A")


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"example": "rockette", "only": "lot"}, r"datasets\[1\].only: --only takes COLUMN=VALUE"),
        ({"example": "rockette", "only": {"lot": []}}, "--only takes COLUMN=VALUE"),
        ({"simulate": {"params": {}}, "n": 5, "only": "lot=A"}, "only does not go with simulate"),
    ],
)
def test_a_spec_is_checked(entry, said):
    with pytest.raises(tracker.InputError, match=said):
        tracker.run({"datasets": [entry], "fits": [{}]})
