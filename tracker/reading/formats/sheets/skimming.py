"""Which runs of an .xlsx sheet's rows need no parsing, judged by their shapes.

A row's shape is its XML with 1 for each run of digits. Rows that were filled down have few shapes, so a look at those
is many times quicker than the parser. Only the plainest XML is recognised, and all else is left to the parser.
"""

import re
from collections.abc import Iterable
from html import unescape

import numpy as np

from tracker.reading.formats.sheets.formulas import Formula, parsed
from tracker.reading.formats.sheets.survey import column_of

ROW_END = b"</row>"
_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_ATTRIBUTES = r'(?: [\w:]+="[^<>"&]*")*'
_ROW = re.compile(rf'\s*<row r="1"{_ATTRIBUTES}>')
_VOLATILE = r'(?:[ ]a?ca="\w+")?'  # says only when to calculate it
_CELL = re.compile(
    rf"""<c[ ]r="(?P<column>[A-Z]+)1"(?:[ ]s="1")?(?:[ ]t="(?:[bns]|(?P<text>str|inlineStr))")?
    (?:[ ]?/>|>
        (?P<formula><f{_VOLATILE}(?:[ ]t="shared"[ ]ref="(?P=column)1:(?P=column)1"{_VOLATILE}[ ]si="1")?>
                (?P<code>[^<>]*)</f>
            |<f[ ]t="shared"{_VOLATILE}[ ]si="1"(?:[ ]?/>|></f>))?
        (?:<v>(?P<value>[^<>]*)</v>|<v[ ]?/>|<is><t(?:[ ]xml:space="preserve")?>[^<>]*</t></is>)?
    </c>)""",
    re.VERBOSE,
)
_THIS_ROW = re.compile(r"[\w.]+\[\[#This Row\],\[[^][']*\]\]")
_WORD = re.compile(r"[^\W\d][\w.]*")


def _shape(xml: bytes) -> bytes:
    codes = np.frombuffer(xml.translate(_ONES), np.uint8)
    digits = codes == ord("1")
    return codes[np.r_[True, ~(digits[1:] & digits[:-1])]].tobytes()


def _text_shape(text: str) -> str:
    return re.sub("[0-9]+", "1", text)


def reaches(formula: Formula, column: int) -> bool:
    """Whether, in this column, it refers to the column. Only then can it be a summary."""
    areas = (reference.seen_from(0, column) for reference in formula.references)
    return any(area.left <= column <= area.right for area in areas)


class Skimmer:
    def __init__(self, title: str, names: Iterable[str]) -> None:
        """`names` are those of ranges and tables, in lower case."""
        self.title, self.names = _text_shape(title), set(map(_text_shape, names))
        self._harmless: dict[tuple[str, int], bool] = {}

    def formula_columns(self, rows: bytes) -> set[int] | None:
        """The columns that have formulas; None if the rows may hold an error, a summary or a formula with no value.

        A cell that shares another's formula does not show it, so the caller must judge those.
        """
        if not rows.endswith(ROW_END) or b"&#" in rows:
            return None
        columns = set()
        for shape in set(_shape(rows).split(ROW_END)[:-1]):
            if not (found := _ROW.match(row := shape.decode(errors="replace"))):
                return None
            while found.end() < len(row):
                if not (found := _CELL.match(row, found.end())):
                    return None
                if found["formula"]:
                    columns.add(column := column_of(found["column"]))
                    saved = found["text"] or (found["value"] or "").strip()
                    if not saved or not self._is_harmless(found["code"] or "", column):
                        return None
        return columns

    def _is_harmless(self, code: str, column: int) -> bool:
        if (code, column) not in self._harmless:
            text = _THIS_ROW.sub("", unescape(code))
            named = "[" in text or not self.names.isdisjoint(_WORD.findall(text.lower()))
            self._harmless[code, column] = not (named or reaches(parsed(text, self.title, 0, column), column))
        return self._harmless[code, column]
