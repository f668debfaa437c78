"""Rows that were filled down are skimmed and not parsed. Whatever lies among them must still be found."""

import pytest

from tests.reading.test_workbooks import edited, workbook
from tracker.reading.formats import sheets, xlsx
from tracker.reading.formats.sheets import NO_VALUE, SUMS_UP, Substitute

BOOK = workbook(Data1=[["a", "b"]])  # which asks to be recalculated
ROWS, ODD = range(2, 200), 150
DOUBLED = "<f>A{n}*2</f><v>{n}</v>"
FOLLOWER = '<f t="shared" si="0"/><v>{n}</v>'


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(sheets, "PIECE", 500)


def marks(usual, odd, names=""):
    """In column B of a sheet that has the `usual` contents there, but for the `odd` ones, by row."""
    cells = {n: odd.get(n, usual).format(n=n) for n in ROWS}
    rows = "".join(
        f'<row r="{n}"><c r="A{n}"><v>{n}.5</v></c><c r="B{n}"{">" * cell.startswith("<")}{cell}</c></row>'
        for n, cell in cells.items()
    )
    content = edited(BOOK, b"</sheetData>", f"{rows}</sheetData>".encode())
    content = edited(content, b"<calcPr", f"<definedNames>{names}</definedNames><calcPr".encode(), xlsx.BOOK)
    findings = xlsx.Xlsx(sheets.Archive(content, "book"), "book").examine("Data1", 0)
    return {
        mark: sorted(row + 1 for row in rows)
        for (mark, column), rows in findings.substitutes.items()
        if column == 1
    }


@pytest.mark.parametrize(
    ("usual", "odd", "mark"),
    [
        (DOUBLED, "<f>A{n}*2</f><v></v>", NO_VALUE),
        (DOUBLED, "<f>A{n}*2</f><v> </v>", NO_VALUE),
        (DOUBLED, "<f>A{n}*2</f><v>&#32;</v>", NO_VALUE),
        (DOUBLED, "<f>A{n}*2</f>", NO_VALUE),
        (DOUBLED, ' t="e"><f>A{n}*2</f><v>#REF!</v>', Substitute("#REF!")),
        ("<v>5</v>", ' t="e"><v>#N/A</v>', Substitute("#N/A")),
        (DOUBLED, "<f>SUM(B2:B9)</f><v>7</v>", SUMS_UP),
        (DOUBLED, "<f>SUM(A2:C9)</f><v>7</v>", SUMS_UP),
        (DOUBLED, "<f>SUM(2:9)</f><v>7</v>", SUMS_UP),
        (DOUBLED, "<f>b2+b3</f><v>7</v>", SUMS_UP),
        (DOUBLED, "<f>SUM(&apos;Data1&apos;!B2:B9)</f><v>7</v>", SUMS_UP),
        ("<f>SUM(Data2!B2:B9)</f><v>7</v>", "<f>SUM(Data1!B2:B9)</f><v>7</v>", SUMS_UP),
        ("<f>SUM(Range_1)</f><v>7</v>", "<f>SUM(Range_2)</f><v>7</v>", SUMS_UP),
        (DOUBLED, '<f t="shared" ref="B150:B150" si="0">SUM(B2:B9)</f><v>7</v>', SUMS_UP),
    ],
)
def test_one_odd_cell_is_found(usual, odd, mark):
    names = "".join(f'<definedName name="Range_{n}">Data{3 - n}!$B$2:$B$9</definedName>' for n in (1, 2))
    assert marks(usual, {ODD: odd}, names) == {mark: [ODD]}


def test_a_summary_that_is_shared_far_below():
    first = '<f t="shared" ref="B60:B150" si="0">SUM($B$2:$B$9)</f><v>7</v>'
    assert marks(DOUBLED, {60: first, ODD: FOLLOWER}) == {SUMS_UP: [60, ODD]}


def test_zeros_are_values_only_if_some_formula_gives_more():
    zero = "<f>A{n}*2</f><v>0</v>"
    assert marks(zero, {}) == {NO_VALUE: list(ROWS)}
    assert marks(zero, {ODD: DOUBLED}) == {}


@pytest.mark.parametrize(
    ("usual", "first"),
    [
        (DOUBLED, DOUBLED),
        (' s="0" t="n"><f aca="false">A{n}*2</f><v>4</v>', DOUBLED),  # as LibreOffice writes it
        (FOLLOWER, '<f t="shared" ref="B2:B199" si="0">A2*2</f><v>5</v>'),
        (' t="str"><f>IF(SUM(Other!A:C)&gt;A{n},"F","")</f><v>F</v>', DOUBLED),
    ],
)
def test_rows_that_were_filled_down_are_not_parsed(usual, first, monkeypatch):
    parsed, take = [], xlsx._XlsxHandler._take_formula
    monkeypatch.setattr(xlsx._XlsxHandler, "_take_formula", lambda *given: parsed.append(take(*given)))
    assert marks(usual, {2: first}) == {}
    assert 0 < len(parsed) < len(ROWS) / 3
