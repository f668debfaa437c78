import io
import sys
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from tracker import InputError, limits
from tracker.data.dataset import load
from tracker.data.reading import Reading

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
