"""Text whose columns are lined up for the eye, with spaces or with runs of tabs."""

import re
from collections.abc import Sequence

from tracker.reading.formats.raw_rows import COMMENT, TOP, filled
from tracker.reading.formats.separators import split
from tracker.reading.notation import headers
from tracker.reading.notation.cells import is_number
from tracker.reading.notation.data_cells import is_datum
from tracker.reading.packed import Row


def _has_data(row: Row) -> bool:
    return any(map(is_datum, row))


def at_spaces(line: str) -> Row:
    return (line,) if COMMENT.match(line) else split(line, " ")


def printed_header(lines: Sequence[str]) -> int | None:
    """The place of the header, if these are a data frame as R prints it: flush right, beside row names."""
    written = [at for at, line in enumerate(lines[:TOP]) if line.strip() and not COMMENT.match(line)]
    at = next((at for at in written if not lines[at].startswith("> ")), None)  # not R's prompt
    if at is None or not lines[at].startswith("  ") or _has_data(header := split(lines[at], " ")):
        return None
    below = [lines[row] for row in written if row > at and not lines[row].lstrip().startswith("<")]
    rows = [split(line, " ") for line in below]
    names = [row[0] for row in rows]
    flush = all(len(line) == len(lines[at]) for line in below)
    if not (rows and flush and all(len(row) == len(header) + 1 for row in rows)):
        return None
    if any(map(is_number, below)):  # 1 200 is one number, unless the rows count up
        return at if len(names) > 1 and names == [str(n) for n in range(1, len(names) + 1)] else None
    return at if len(set(names)) == len(names) and not re.search("[,;|\t]", lines[at]) else None


def spaced_heading(lines: Sequence[str]) -> dict[int, Row]:
    """The rows above the data, by place. A line of words is split only if it has one for each column."""
    if (at := printed_header(lines)) is not None:
        return {row: (lines[row],) for row in range(at)} | {at: ("", *split(lines[at], " "))}
    rows = [at_spaces(line) for line in lines]
    data = [row for row in rows if any(map(is_number, row))] or [row for row in rows if _has_data(row)]
    widths = [len(row) for row in data]
    width = max(widths, key=widths.count, default=1)
    numbered = len(data) > 2 and all(row[0] == str(n) for n, row in enumerate(data, 1))
    heading: dict[int, Row] = {}
    for at, row in enumerate(rows):
        if row and (is_number(row[0]) or (len(row) == width and is_datum(row[0]))):
            break
        line = lines[at].strip()
        words = split(line.lstrip("#"), " ")
        aligned = tuple(re.split(r" {2,}|\t", line))
        known = sum(map(headers.is_known, words))
        if len(aligned) == width:
            heading[at] = aligned
        elif line.startswith("#") and len(words) == width and known:
            heading[at] = ("#" + words[0], *words[1:])
        elif len(row) != width and not (len(row) == width - 1 and (known or (numbered and width > 2))):
            if any(map(is_number, row)) and any(len(heading.get(up, rows[up])) == width for up in range(at)):
                break
            heading[at] = (line,)
    return heading


def _from_header(lines: Sequence[str]) -> dict[int, Row]:
    """The line above the data and all that follow, split at tabs, by place. Empty if there is no such line."""
    rows = {
        at: split(line, "\t") for at, line in enumerate(lines) if line.strip() and not COMMENT.match(line)
    }
    places = list(rows)
    first = next((n for n, at in enumerate(places) if len(filled(rows[at])) > 1 and _has_data(rows[at])), 0)
    return {at: rows[at] for at in places[first - 1 :]} if first else {}


def tabs_only_align(lines: Sequence[str]) -> bool:
    """Whether the rows agree with their header once runs of tabs are one, and only then."""
    rows = list(_from_header(lines).values())
    if not all(row[0].strip() for row in rows):
        return False
    ends = {max(position for position, cell in enumerate(row) if cell.strip()) for row in rows}
    ragged = len(ends) > 1 and len(set(map(len, rows))) > 1
    return ragged and len({len(filled(row)) for row in rows}) == 1


def heading_above_tabs(lines: Sequence[str]) -> dict[int, Row]:
    """A header that was typed with spaces, by place."""
    rows = _from_header(lines)
    if not rows:
        return {}
    at, *below = rows
    line, width = lines[at].strip(), max(len(split(lines[row].rstrip(), "\t")) for row in below)
    if "\t" in line or headers.is_known(line) or any("\t" in above.strip() for above in lines[:at]):
        return {}
    for words in (tuple(re.split(" {2,}", line)), split(line, " ")):
        # A title such as "Pump life" may have as many words, but its time is then seldom above numbers.
        times = [cell for word, cell in zip(words, rows[below[0]], strict=False) if headers.names_time(word)]
        if len(words) == width and (times or any(map(headers.is_known, words))) and all(map(is_datum, times)):
            return {at: words}
    return {}
