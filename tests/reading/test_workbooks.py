import io
import sys
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from tests.support import FILES
from tracker import InputError, limits
from tracker.reading.ambiguity import Question
from tracker.reading.cells import DATE, StoredNumber
from tracker.reading.dataset import load
from tracker.reading.formats.sheets import SUMMARY
from tracker.reading.formats.workbook import Workbook
from tracker.reading.options import Reading

BOOKS = FILES / "workbooks"  # the three named guards are one workbook, as LibreOffice saves it
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def edited(content, old, new, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        assert old in source.read(part)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return out.getvalue()


def read(content, **options):
    Path("wrong-suffix.csv").write_bytes(content)
    return load("wrong-suffix.csv", reading=Reading(**options))


def table(content, **options):
    return Workbook(content, "book").table(Reading(**options))


def summaries(found):
    return [
        (title, line)
        for title, cells in found.columns.items()
        for line, cell in zip(found.lines, cells, strict=True)
        if getattr(cell, "reason", None) == SUMMARY
    ]


@pytest.fixture(params=["xlsx", "xls", "ods"])
def guards(request):
    return (BOOKS / f"guards.{request.param}").read_bytes()


@pytest.mark.slow
def test_a_table_below_a_title_and_beside_dates():
    day = date(2024, 1, 5)
    rows = [
        ["Pumps"],
        [],
        [None, "Fitted", "Hours", "Failed"],
        [None, day, 1.125, True],
        [None, day, "2,5", False],
    ]
    dataset = read(workbook(Data=rows, Empty=[]))
    assert dataset.observations.lower.tolist() == [1.125, 2.5]
    assert dataset.observations.census["right"] == 1
    assert "Fitted not used" in dataset.note


@pytest.mark.slow
def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(workbook(Data=[[5], [6]]))))
    assert load("-").observations.lower.tolist() == [5, 6]


@pytest.mark.slow
@pytest.mark.parametrize("sheet", ["b", 2, "2"])
def test_several_sheets(sheet):
    content = workbook(A=[[5]], B=[[6]])
    with pytest.raises(Question, match="A and B") as question:
        table(content)
    assert [choice.options for choice in question.value.choices] == [{"sheet": "A"}, {"sheet": "B"}]
    assert read(content, sheet=sheet).observations.lower.tolist() == [6]


@pytest.mark.slow
def test_a_formula_gives_its_saved_value():
    content = edited(workbook(Data=[["time"], [5], ["=A2+1"]]), b"</f><v />", b"</f><v>6</v>")
    assert read(content).observations.lower.tolist() == [5, 6]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["time"], [date(2024, 1, 5)]], "row 2.*date"),
        ([["lower", "upper"], [5, "=A2+1"]], "row 2.*no saved value"),
        ([["time"], [5], [6], ["=SUM(A2:A3)"]], "row 4.*sums up"),
        ([], "is empty"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(InputError, match=message):
        read(workbook(Data=rows))


def test_other_kinds_of_file():
    with pytest.raises(InputError, match="damaged"):
        read(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match="damaged"):
        read(workbook(Data=[[5]])[:-100])


@pytest.mark.slow
@pytest.mark.parametrize("size", [b"A1:A1", b"A1:XFD1048576"])
def test_the_declared_size_is_not_trusted(size):
    assert read(edited(workbook(Data=[[5], [6]]), b"A1:A2", size)).observations.lower.tolist() == [5, 6]


@pytest.mark.slow
def test_limits(monkeypatch):
    content = workbook(Data=[[5], [6]])
    monkeypatch.setattr(limits, "SHEET_ROWS", 1000)
    with pytest.raises(InputError, match="1,000 rows"):
        read(edited(content, b'<row r="2"', b'<row r="2000000000"'))
    with pytest.raises(InputError, match="1,000 columns"):
        read(edited(content, b'<c r="A2"', b'<c r="XFD2"'))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(content)


def merged(rows, *ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows)))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        (["B2:B3"], "row 3: upper is part of the merged cells B2:B3"),
        (["A3:A4"], "row 4: lower is part of the merged cells A3:A4"),
        (["A3:B3"], "row 3: upper is part of the merged cells A3:B3"),
        (["A2:A3", "B2:B3"], "row 3: this row is part of the merged cells"),
        (["A4:A5", "B4:B5"], "row 5: this row is part of the merged cells"),
    ],
)
def test_a_merged_bound_is_not_an_open_end(ranges, message):
    with pytest.raises(InputError, match=message):
        read(merged([["lower", "upper"], [1, 5], [2, 6], [3, 7]], *ranges))


@pytest.mark.slow
def test_one_reading_of_a_sheet_leaves_no_trace_on_the_next():
    book = Workbook(workbook(Data=[["# time", "status"], [5, "F"]]), "book")
    assert list(book.table(Reading()).columns) == ["time", "status"]
    with pytest.raises(InputError, match="only comments"):
        book.table(Reading(lines="1-1"))


def test_merged_titles_headers_blanks_and_unused_columns_are_read():
    rows = [["Pumps"], [], ["lower", "upper", "site"], [], [1, 5, "north"], [2], [3, None, "south"]]
    content = merged(rows, "A1:C2", "A3:A4", "B3:B4", "C3:C4", "C5:C6", "B6:B7")
    observations = read(content).observations
    assert observations.lower.tolist() == [1, 2, 3]
    assert observations.census["right"] == 2


@pytest.mark.slow
def test_each_format_gives_numbers_dates_and_saved_values(guards):
    found = table(guards, sheet="Pumps")
    assert list(found.lines) == [4, 5]
    assert found.texts("Hours") == ["152.5", "305"]
    assert {type(cell) for cell in found.texts("Hours")} == {StoredNumber}
    assert found.texts("Fitted") == ["2024-01-05", "2024-01-06 12:30:00"]
    assert {cell.reason for cell in found.texts("Fitted")} == {DATE}


def test_each_format_keeps_its_errors(guards):
    assert table(guards, sheet="Errors").texts("upper") == ["#DIV/0!", "#N/A", "", "5"]


def test_each_format_tells_summaries_from_running_totals(guards):
    found = summaries(table(guards, sheet="Summaries"))
    assert found == [(title, line) for title in ("time", "total") for line in (6, 7, 8)]


@pytest.mark.slow
def test_each_format_shows_its_merged_cells(guards):
    assert "merged cells B2:B3" in table(guards, sheet="Merged").texts("upper")[1].reason


def test_the_longest_sheet_is_offered_first_and_an_empty_one_not_at_all(guards):
    with pytest.raises(Question) as question:
        table(guards)
    offered = [choice.options["sheet"] for choice in question.value.choices]
    assert offered == ["Summaries", "Pumps", "Errors", "Merged"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("uncalculated.xlsx", "row 2.*no saved value"),
        ("uncalculated.xls", "row 2.*no saved value"),
        ("subtotal.xlsx", "row 10.*sums up"),
        ("stdev.xlsx", "row 10.*sums up"),
        ("password.xlsx", "password"),
    ],
)
def test_workbooks_that_hide_something(name, message):
    with pytest.raises(InputError, match=message):
        read((BOOKS / name).read_bytes())


@pytest.mark.slow
def test_a_calculated_zero_is_a_value():
    content = (BOOKS / "uncalculated.xlsx").read_bytes()
    found = table(edited(content, b' fullCalcOnLoad="1"', b"", "xl/workbook.xml"))
    assert set(list(found.columns.values())[1]) == {"0"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "is_summary"),
    [
        ("=IFERROR(_xlfn.AGGREGATE(9,6,$B$2:$B$3)/2,0)", True),
        ("=SUM(B:B)", True),
        ("=SUM(A2:C3)", True),
        ("=SUM(B2:INDEX(B:B,ROW()-1))", True),
        ("=SUM(OFFSET(B1,1,0,2))", True),
        ('=SUM(INDIRECT("B2:B3"))', True),
        ("=SUM('Data'!B2:B3)", True),
        ("=SUM(A$2:A4)", False),
        ("=SUM(B3,A4)", False),
        ("=LOG10(B3)", False),
        ("=SUM(Other!B2:B3)", False),
        ('=IF(A4="B2:B3",1,2)', False),
    ],
)
def test_what_a_summary_is(formula, is_summary):
    found = table(workbook(Data=[["id", "time"], [1, 5], [2, 6], [3, formula]]))
    assert summaries(found) == [("time", 4)] * is_summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "is_summary"),
    [(b"MAX(Table1[[#Data],[time]])", True), (b"MAX(Table1[[#This Row],[time]])", False)],
)
def test_references_to_a_table(formula, is_summary):
    content = edited((BOOKS / "subtotal.xlsx").read_bytes(), b"SUBTOTAL(109,[time])", formula)
    assert summaries(table(content)) == [("time", 10)] * is_summary


@pytest.mark.slow
def test_a_summary_that_is_shared_along_its_row():
    content = workbook(Data=[["a", "b"], [1, 5], [2, 6], ["=SUM(A2:A3)", "=B"]])
    content = edited(content, b"<f>SUM", b'<f t="shared" ref="A4:B4" si="0">SUM')
    content = edited(content, b"<f>B</f>", b'<f t="shared" si="0"/>')
    assert summaries(table(content)) == [("a", 4), ("b", 4)]


@pytest.mark.slow
def test_an_error_that_was_pasted_as_a_value():
    assert table(workbook(Data=[["lower", "upper"], [1, "#N/A"]])).texts("upper") == ["#N/A"]


def test_entities_are_not_expanded():
    content = edited(workbook(Data=[[5]]), b"<worksheet", b'<!DOCTYPE worksheet [<!ENTITY a "5">]><worksheet')
    with pytest.raises(InputError, match="damaged"):
        table(content)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is sure to cap a process's memory")
def test_a_vast_sparse_sheet_is_refused():
    content = edited(workbook(Data=[[5], [6]]), b'<c r="A2"', b'<c r="XFD1048576"')
    with pytest.raises(InputError, match="bytes of memory"):
        table(content)


@pytest.mark.slow
def test_a_sheet_with_too_many_rows(guards, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_ROWS", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        table(guards, sheet="Merged")


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        (
            "content.xml",
            b'office:value-type="float" office:value="305" calcext:value-type="float"><text:p>305</text:p>',
            b">",
            "no saved value",
        ),
        (
            "META-INF/manifest.xml",
            b"</manifest:manifest>",
            b"<manifest:encryption-data/></manifest:manifest>",
            "password",
        ),
    ],
)
def test_refusals_of_an_open_document(part, old, new, message):
    with pytest.raises(InputError, match=message):
        read(edited((BOOKS / "guards.ods").read_bytes(), old, new, part), sheet="Pumps")
