"""Text in which the table lies among other matter: a description above it, or further sections."""

import re
from collections.abc import Sequence
from itertools import groupby

from tracker.reading.ambiguity import Choice
from tracker.reading.formats.separators import split
from tracker.reading.notation.data_cells import as_numbers, is_datum
from tracker.reading.packed import Row

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|(\S+))""", re.IGNORECASE)


def arff_heading(lines: Sequence[str]) -> dict[int, Row]:
    """For Weka's format, the rows above the data by place: none but a header, in place of @data."""
    end = next((at for at, line in enumerate(lines) if line.strip().lower() == "@data"), 0)
    titles = tuple(
        "".join(filter(None, found.groups())) for found in map(_ATTRIBUTE.match, lines[:end]) if found
    )
    return dict.fromkeys(range(end), ()) | {end: titles} if titles else {}


def _cells(line: str) -> Row:
    plain = as_numbers(line)
    return next((split(plain, each) for each in "\t;," if each in plain), split(plain, " "))


def _shape(line: str) -> int:
    """The number of cells, if at least half are data; else 0."""
    cells = _cells(line)
    return len(cells) if 2 * sum(map(is_datum, cells)) >= len(cells) else 0


def choices(lines: Sequence[str]) -> list[Choice]:
    """The lines of the one run of rows like each other, if much else lies above it. These are a file's first lines."""
    written = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    runs = [
        (shape, [number for number, _ in run])
        for shape, run in groupby(written, lambda each: _shape(each[1]))
    ]
    shape, run = max(runs, key=lambda each: len(each[1]) * bool(each[0]), default=(0, []))
    above = [(number, line) for number, line in written if run and number < run[0]]
    if not shape or len(run) < 3 or len(above) < 3:
        return []
    ruled = bool(re.fullmatch(r"[-=_ ]+", above[-1][1]))
    # Other rows of its shape may be units too, unless a rule sets them apart.
    if any(each == shape and other != run and not (ruled and other[0] < run[0]) for each, other in runs):
        return []
    number, line = above[-1 - ruled]
    first = number if len(_cells(line)) == shape else run[0]
    last = "" if run[-1] == written[-1][0] else run[-1]
    return [
        Choice(
            f"the table is on lines {first} to {last or 'the end'}, and no unit is elsewhere",
            {"lines": f"{first}-{last}"},
        )
    ]
