import io
import sys
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from tracker import InputError, limits
from tracker.reading.dataset import load
from tracker.reading.options import Reading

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


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        assert old in source.read(SHEET)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == SHEET else source.read(name))
    return out.getvalue()


def read(content, **options):
    Path("wrong-suffix.csv").write_bytes(content)
    return load("wrong-suffix.csv", reading=Reading(**options))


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


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(workbook(Data=[[5], [6]]))))
    assert load("-").observations.lower.tolist() == [5, 6]


@pytest.mark.parametrize("sheet", ["b", 2, "2"])
def test_several_sheets(sheet):
    content = workbook(A=[[5]], B=[[6]])
    with pytest.raises(InputError, match=r"A and B.*--sheet"):
        read(content)
    assert read(content, sheet=sheet).observations.lower.tolist() == [6]


def test_a_formula_gives_its_saved_value():
    content = edited(workbook(Data=[["time"], [5], ["=A2+1"]]), b"</f><v />", b"</f><v>6</v>")
    assert read(content).observations.lower.tolist() == [5, 6]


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
    with pytest.raises(InputError, match=r"old \.xls"):
        read(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match="damaged"):
        read(workbook(Data=[[5]])[:-100])


@pytest.mark.parametrize("size", [b"A1:A1", b"A1:XFD1048576"])
def test_the_declared_size_is_not_trusted(size):
    assert read(edited(workbook(Data=[[5], [6]]), b"A1:A2", size)).observations.lower.tolist() == [5, 6]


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


def test_merged_titles_headers_blanks_and_unused_columns_are_read():
    rows = [["Pumps"], [], ["lower", "upper", "site"], [], [1, 5, "north"], [2], [3, None, "south"]]
    content = merged(rows, "A1:C2", "A3:A4", "B3:B4", "C3:C4", "C5:C6", "B6:B7")
    observations = read(content).observations
    assert observations.lower.tolist() == [1, 2, 3]
    assert observations.census["right"] == 2
