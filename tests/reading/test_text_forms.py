"""From the bytes of a text to its table, before any column has a meaning."""

import pytest

from tracker import InputError
from tracker.reading.ambiguity import Question
from tracker.reading.formats import text
from tracker.reading.options import Reading


def table(content, **options):
    return text.parse(content.encode(), "data", Reading(**options), set())


def columns(content, **options):
    return dict(table(content, **options).columns)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "km\tMode\t\tEvent\n5\tRod\t\tF\n6\tCensored\tS",
            {"km": "5 6", "Mode": "Rod Censored", "Event": "F S"},
        ),
        ("a\tb\tc\n1\t\t3\n4\t5\t6", {"a": "1 4", "b": " 5", "c": "3 6"}),
        ("a\tb\tc\n1\t\t3\n4\t5", {"a": "1 4", "b": " 5", "c": "3 "}),
        ("Kilocycles Lot Event\n18\t7\t1\n32\t7\t2", {"Kilocycles": "18 32", "Lot": "7 7", "Event": "1 2"}),
        ("Pump life\n5\tF\n6\tS", {"column 1": "5 6", "column 2": "F S"}),
        ("# peaks\nsite\tpeak_va\n15s\t8s\nX\t5120", {"site": "X", "peak_va": "5120"}),
        ("rownames,hours\n1,12\n2,30", {"rownames": "1 2", "hours": "12 30"}),
        ("Unnamed: 0,hours\n0,12\n1,30", {"Unnamed: 0": "0 1", "hours": "12 30"}),
        ('"",km\n1,12\n2,30', {"column 1": "1 2", "km": "12 30"}),
        ("    x\n1 152\n2 310", {"column 1": "1 2", "x": "152 310"}),
        (
            "> pumps\n   wear lot\n3   1.5   A\n12 31.0   B",
            {"column 1": "3 12", "wear": "1.5 31.0", "lot": "A B"},
        ),
        (
            "# A tibble: 2 x 2\n   time state\n  <dbl> <chr>\n1   152 F    \n2   310 S    ",
            {"column 1": "1 2", "time": "152 310", "state": "F S"},
        ),
        ("C1\tC2-T\nhours\tcode\n5\tF\n6\tS", {"hours": "5 6", "code": "F S"}),
        ("C1 C2-T\nHours State\n5 F\n6 S", {"Hours": "5 6", "State": "F S"}),
        ("C1,C2\n5,F\n6,S", {"C1": "5 6", "C2": "F S"}),
        ("2024-01-05\n5\n6", {"2024-01-05": "5 6"}),
        ("2023-2024\n5\n6", {"2023-2024": "5 6"}),
        ("site,0-10\nA,5\nB,6", {"site": "A B", "0-10": "5 6"}),
        ("lead,site\n<2,A\n3,B", {"lead": "<2 3", "site": "A B"}),
        ("a,b\n<2,<3\n4,5", {"a": "<2 4", "b": "<3 5"}),
    ],
)
def test_forms(content, expected):
    assert {title: " ".join(cells) for title, cells in columns(content).items()} == expected


def test_what_was_set_aside_is_noted():
    assert table("site\tpeak\n15s\t8s\nX\t5120").notes == ["column formats on line 2 skipped"]
    assert table("a\t\tb\n1\t2").notes == ["runs of tabs only align the columns"]


def test_a_short_line_far_down_aligned_text_is_refused():
    with pytest.raises(InputError, match="line 1202: 2 cells"):
        table("a\t\tb\tc\n" + "1\t2\t3\n" * 1200 + "1\t\t3")


DATES = [
    "2021-01-10",
    "10.01.2021",
    "1/10/21",
    "10-Jan-2021",
    "10 Jan 2021",
    "Jan 10, 2021",
    "2021-01-10 08:30",
]


@pytest.mark.parametrize(
    "separator", [" ", *(pytest.param(each, marks=pytest.mark.slow) for each in ",;\t|")]
)
@pytest.mark.parametrize("date", DATES)
def test_a_table_of_dates(date, separator):
    cell = f'"{date}"' if separator in date else date
    rows = [["Fleet"], ["Serial", "Installed", "Removed"], ["P1", cell, cell], ["P2", cell, "NA"]]
    found = columns("\n".join(map(separator.join, rows)))
    assert found == {"Serial": ["P1", "P2"], "Installed": [date, date], "Removed": [date, "NA"]}


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["<2", "< 2", ">400", "5-", "[3, 5]", "(3,5]", "100-200", "100 - 200"])
@pytest.mark.parametrize("header", [[], ["lead"]])
def test_a_column_that_starts_with_bounds(cell, header):
    for cells in ([cell, "7", "8.5"], [cell, cell, "7"], [cell, cell], [cell]):
        assert columns("\n".join(header + cells)) == {(header or ["column 1"])[0]: cells}


@pytest.mark.parametrize("periods", ["1,2,3", "2024-07-01,2024-08-01,2024-09-01", "July,August,September"])
@pytest.mark.parametrize(
    "months",
    [
        ("1", "2", "3"),
        pytest.param(("May", "June", "July"), marks=pytest.mark.slow),
        pytest.param(("2024-05", "2024-06", "2024-07"), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    "above", ["month,shipped", "Returns of 2024\n\n,,Returned in\nmonth,shipped", "month,shipped,Returns\n,"]
)
def test_the_header_of_a_warranty_chart(above, months, periods):
    rows = "{},90,3,3,5\n{},140,,2,4\n{},150,,,4".format(*months)
    found = columns(f"{above},{periods}\n{rows}", layout="nevada")
    assert list(found) == ["month", "shipped", *periods.split(",")]
    assert found["shipped"] == ["90", "140", "150"]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("152,5\n310,2", {"decimal": "comma"}),
        ("1,200\n3,400", {"decimal": "point"}),
        ("Life, kh\n1,5\n2,5", {"decimal": "comma"}),
        ("time\n310\n1 200", {"decimal": "point"}),
        ("1.5 2.5\n3.5 4.5 5.5", {"column": "all"}),
    ],
)
def test_each_choice_of_a_question_settles_it(content, first):
    with pytest.raises(Question, match=r"data, line \d") as question:
        table(content)
    assert "--" not in question.value.problem
    assert question.value.choices[0].options == first
    for choice in question.value.choices:
        assert columns(content, **choice.options)
