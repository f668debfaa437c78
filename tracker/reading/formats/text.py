"""Delimited or aligned text as a table. `parse` is the entry point.

The first lines decide what separates the cells: a tab, a semicolon, a bar, a comma, or spaces. Columns may
also be lined up for the eye, with spaces or with runs of tabs, and then the lines above the data need their
own splitting. A "heading" here is those lines, already split, by their index from 0.
"""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain, groupby, takewhile

import numpy as np

from tracker import limits
from tracker.errors import InputError
from tracker.reading import headers
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import SPELLINGS, as_numbers, is_bounds, is_datum, is_number, shown, tidy, value
from tracker.reading.formats.decoding import Text, decode_data
from tracker.reading.formats.tabulation import (
    AS_LIST,
    COMMENT,
    TOP,
    SourceRows,
    are_numbered,
    check_limits,
    filled,
    to_table,
)
from tracker.reading.options import Reading
from tracker.reading.table import BATCH, END, DataTable, PackedRows, Packer, Places, Row

_PAIR = r"[\[(][-+\d.]+, ?[-+\w.]+[\])]"  # bounds, as in [3, 5]
_UNIT = r"\([^()]{0,40}\)|\[[^][]{0,40}\]"
WORD = re.compile(rf'"([^"]*)"|({_PAIR}(?![^ \t])|[^ \t]+(?: (?!{_PAIR})(?:{_UNIT}|\+(?![^ \t])))?)')
OTHER_THAN_WORDS = re.compile(r'["(\[]| \+|[^\S \t]')  # without these, Python's own split agrees with WORD
GAP = re.compile(r"[ \t\u00a0]{2,}|\t")  # between columns of a fixed width
_ATTRIBUTE = re.compile(r"""\s*@attribute\s+('[^']*'|"[^"]*"|\S+)""", re.IGNORECASE)
DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*', re.IGNORECASE)  # Excel's own first line
Numbered = Iterator[tuple[int, Row | list[str]]]  # each row with the line on which it starts


def _split(line: str, separator: str) -> Row:
    """Split one line. With spaces, a quoted phrase, a pair of bounds or a word with its unit is one cell."""
    if separator == " ":
        if OTHER_THAN_WORDS.search(line):
            return tuple(word[1] or word[2] or "" for word in WORD.finditer(line))
        return tuple(line.split())
    try:
        return tuple(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return (line,)


def _support(sample: Sequence[str], separator: str) -> int:
    """Count the lines that the separator splits into several cells, of which at least one is a number."""
    rows = [_split(line, separator) for line in sample]
    if separator == "\t" and all(sum(bool(cell.strip()) for cell in row) < 2 for row in rows):
        return 0  # only padding
    return sum(len(row) > 1 and any(map(is_number, row)) for row in rows)


def _is_one_column(
    sample: dict[int, str], separator: str, name: str, reading: Reading, covariates: Set[str]
) -> bool:
    """Return whether lines such as 152,5 or 1 200 are one number each and not two cells. Asks if unsure."""
    first = next(line for line, text in sample.items() if any(map(is_number, _split(text, separator))))
    data = {line: text.strip() for line, text in sample.items() if line >= first}
    above = [text for line, text in sample.items() if line < first]
    header = _split(above[-1], separator) if above else ()
    parted = {line: text for line, text in data.items() if len(_split(text, separator)) > 1}
    if not parted or reading.every_cell or not all(map(is_number, parted.values())):
        return False
    if all(text.endswith(",") or text.startswith(",") for text in parted.values()):
        return False
    if reading.names_further_column or reading.covariate:
        return False
    unit = header[1].strip().lower() if len(header) == 2 else ""
    with_unit = headers.is_unit(unit) and unit not in {"n", *covariates}
    if with_unit and (not header[0].strip() or headers.names_label(header[0])):
        return False  # row names have no unit
    with_unit = with_unit and headers.key(header[0]) not in headers.STATUS  # nor has a status
    if len(header) > 1 and not with_unit and (separator == "," or all(map(headers.is_known, header))):
        return False
    if reading.decimal:
        thousands = all(re.search(r",\d{3}\b", text) for text in parted.values())
        return separator == " " or reading.decimal == "comma" or (len(header) == 1 and thousands)
    padded = any(re.search(r"[, ]0\d", text) for text in parted.values())  # no cell is written 05
    one_title = len(header) == 1 and (headers.names_time(header[0]) or len(parted) < len(data))
    if padded or (one_title and separator == ","):
        return True
    if reading.column and (with_unit or not header):
        return False
    line, text = next(iter(parted.items()))
    numbers = [tidy(text).rstrip("+ ") for text in parted.values()]
    marks = [mark for mark, spelling in SPELLINGS.items() if all(map(spelling.fullmatch, numbers))]
    choices = [Choice(f"it is {value(numbers[0], mark):.15g}", {"decimal": mark}) for mark in marks]
    choices.append(AS_LIST)
    if not header or with_unit:
        choices += [Choice(f"the times are in column {n} of several", {"column": n}) for n in "12"]
    raise Question(f"{name}, line {line}: {shown(text)} could be one number or several.", choices)


def _bars_are_within_cells(lines: Sequence[str], separator: str) -> bool:
    """Return whether this separator makes the table, and | only joins causes, as in 38,failed,1|2."""
    rows = [_split(line, separator) for line in lines]
    first = next((at for at, row in enumerate(rows) if any(map(is_number, row))), None)
    if first is None or not all(len(row) > 1 and any(map(is_number, row)) for row in rows[first:]):
        return False
    if any(cell.startswith("|") or cell.endswith("|") for row in rows[first:] for cell in row):
        return False
    if first and "|" in lines[first - 1]:
        return False
    header = rows[first - 1] if first else ()
    headed = len(header) >= len(rows[first]) and any(map(headers.is_known, header))
    return headed or not all("|" in line for line in lines[first:])


def _sample(lines: Sequence[str]) -> dict[int, str]:
    """Return the lines by which to judge the separator, by line number: those that are not empty or comments."""
    written = {number: line for number, line in enumerate(lines, 1) if line.strip()}
    sample = {number: line for number, line in written.items() if not COMMENT.match(line)} or written
    plain = {number: as_numbers(line) for number, line in sample.items()}
    dated = sum(plain[number] != line for number, line in sample.items())
    if dated > 1 or len(sample) < 3 or any(" " in line and is_bounds(line) for line in sample.values()):
        return plain
    return sample  # one date is likely that of a title


def _is_further_title(cell: str, covariates: Set[str]) -> bool:
    named = cell.strip().lower() in covariates
    return named or headers.key(cell) in headers.CAUSE or bool(headers.truncation_side(cell))


def _separator_of(lines: Sequence[str], name: str, reading: Reading, covariates: Set[str]) -> str | None:
    """Find the separator from a file's first lines. Returns None if each line is one cell."""
    sample = _sample(lines)
    first_lines = list(sample.values())[: 2 * TOP]
    support = {each: _support(first_lines, each) for each in "\t;|, "}
    if support["|"] and any(_bars_are_within_cells(first_lines, each) for each in ", "):
        support["|"] = 0
    # Commas and spaces also occur within numbers and names, so the others need less support.
    for each in "\t;|":
        if support[each] and 2 * support[each] >= support[","]:
            return each
    # The lines that begin with a number, if spaces are taken to separate the cells.
    spaced = [row for line in sample.values() if (row := _split(line, " ")) and is_number(row[0])]
    with_commas = [cell for row in spaced for cell in row if "," in cell]
    in_numbers = all(is_number(cell) and cell == cell.strip(",") for cell in with_commas)
    widths = set(map(len, spaced))
    if support[" "] >= support[","] > 0 and widths - {1} and in_numbers:
        # The commas are decimal marks, unless the header has one before a further title, as in time,entry.
        titles = [cell for line in first_lines for cell in _split(line, ",")[1:] if not is_datum(cell)]
        if not any(_is_further_title(title, covariates) for title in titles):
            support[","] = 0
    if support[","]:
        return None if _is_one_column(sample, ",", name, reading, covariates) else ","
    if support[" "]:
        numbers = [line.strip() for line in sample.values() if is_number(line)]
        if widths == {1} or (2 * support[" "] < len(numbers) and " " not in "".join(numbers)):
            return None  # a title such as "Lot 7", above one column
        return None if _is_one_column(sample, " ", name, reading, covariates) else " "
    if any(is_number(line.strip().strip('"')) for line in sample.values()):
        return None
    return max(",;\t", key="\n".join(lines)[:10_000].count)


def _has_data(row: Row) -> bool:
    return any(map(is_datum, row))


def _at_spaces(line: str) -> Row:
    return (line,) if COMMENT.match(line) else _split(line, " ")


def _printed_header(lines: Sequence[str]) -> int | None:
    """Return the header's index if the lines are a data frame as R prints it: flush right, with row names."""
    written = [at for at, line in enumerate(lines[:TOP]) if line.strip() and not COMMENT.match(line)]
    at = next((at for at in written if not lines[at].startswith("> ")), None)  # not R's prompt
    if at is None or not lines[at].startswith("  ") or _has_data(header := _split(lines[at], " ")):
        return None
    below = [lines[row] for row in written if row > at and not lines[row].lstrip().startswith("<")]
    rows = [_split(line, " ") for line in below]
    names = [row[0] for row in rows]
    flush = all(len(line) == len(lines[at]) for line in below)
    if not (rows and flush and all(len(row) == len(header) + 1 for row in rows)):
        return None
    if any(map(is_number, below)):  # 1 200 is one number, unless the rows count up
        return at if len(names) > 1 and are_numbered(rows, 1) else None
    return at if len(set(names)) == len(names) and not re.search("[,;|\t]", lines[at]) else None


def _spaced_heading(lines: Sequence[str]) -> dict[int, Row]:
    """Return the heading of text that spaces align. A line of words is split only if it has one for each column."""
    if (at := _printed_header(lines)) is not None:
        return {row: (lines[row],) for row in range(at)} | {at: ("", *_split(lines[at], " "))}
    rows = [_at_spaces(line) for line in lines]
    data = [row for row in rows if any(map(is_number, row))] or [row for row in rows if _has_data(row)]
    widths = [len(row) for row in data]
    width = max(widths, key=widths.count, default=1)
    numbered = len(data) > 2 and are_numbered(data, 1)
    heading: dict[int, Row] = {}
    for at, row in enumerate(rows):
        if row and (is_number(row[0]) or (len(row) == width and is_datum(row[0]))):
            break
        line = lines[at].strip()
        words = _split(line.lstrip("#"), " ")
        aligned = tuple(GAP.split(line))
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
    """Split at tabs the line above the data and all that follow, by index. Empty if no line is above the data."""
    rows = {
        at: _split(line, "\t") for at, line in enumerate(lines) if line.strip() and not COMMENT.match(line)
    }
    places = list(rows)
    first = next((n for n, at in enumerate(places) if len(filled(rows[at])) > 1 and _has_data(rows[at])), 0)
    return {at: rows[at] for at in places[first - 1 :]} if first else {}


def _tabs_only_align(lines: Sequence[str]) -> bool:
    """Return whether the rows match their header if a run of tabs counts as one, and only then."""
    rows = list(_from_header(lines).values())
    if len({bool(row[0].strip()) for row in rows}) > 1:  # an indent is on every line, or on none
        return False
    ends = {max(position for position, cell in enumerate(row) if cell.strip()) for row in rows}
    ragged = len(ends) > 1 and len(set(map(len, rows))) > 1
    return ragged and len({len(filled(row)) for row in rows}) == 1


def _gaps_as_tabs(block: str) -> str:
    return "\n".join(GAP.sub("\t", line.strip()) for line in block.split("\n"))


def _only_gaps_separate(lines: Sequence[str]) -> bool:
    """Return whether the rows match their header only if a single space, as in North Bay, is part of a cell."""
    rows = _from_header(list(map(_gaps_as_tabs, lines)))
    words = [len(_split(lines[at], " ")) for at in rows]
    widths = set(map(len, rows.values()))
    return len(widths) == 1 and len(set(words)) > 1 and set(words[1:]) != widths


def _heading_above_tabs(lines: Sequence[str]) -> dict[int, Row]:
    """Return the heading of data with tabs, if their header was typed with spaces."""
    rows = _from_header(lines)
    if not rows:
        return {}
    at, *below = rows
    line, width = lines[at].strip(), max(len(_split(lines[row].rstrip(), "\t")) for row in below)
    if "\t" in line or headers.is_known(line) or any("\t" in above.strip() for above in lines[:at]):
        return {}
    for words in (tuple(GAP.split(line)), _split(line, " ")):
        # A title such as "Pump life" may have as many words, but its time is then seldom above numbers.
        times = [cell for word, cell in zip(words, rows[below[0]], strict=False) if headers.names_time(word)]
        if len(words) == width and (times or any(map(headers.is_known, words))) and all(map(is_datum, times)):
            return {at: words}
    return {}


def _arff_heading(lines: Sequence[str]) -> dict[int, Row]:
    """Return the heading of a file in Weka's format: empty rows, and the attributes' names in place of @data."""
    end = next((at for at, line in enumerate(lines) if line.strip().lower() == "@data"), 0)
    titles = tuple(found[1].strip("'\"") for found in map(_ATTRIBUTE.match, lines[:end]) if found)
    return dict.fromkeys(range(end), ()) | {end: titles} if titles else {}


def _cells(line: str) -> Row:
    plain = as_numbers(line)
    return _split(plain, next((each for each in "\t;," if each in plain), " "))


def _shape(line: str) -> int:
    """Return the number of cells in a line if at least half of them are data, and otherwise 0."""
    cells = _cells(line)
    return len(cells) if 2 * sum(map(is_datum, cells)) >= len(cells) else 0


def _span_choices(lines: Sequence[str]) -> list[Choice]:
    """Offer --lines for a table that lies among other matter, such as a description or further sections.

    `lines` are the file's first lines. The table is the longest run of lines of one shape, and it is offered
    only if at least three other lines lie above it.
    """
    written = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    shapes = groupby(written, lambda each: _shape(each[1]))
    runs = [(shape, [number for number, _ in run]) for shape, run in shapes if shape]
    shape, run = max(runs, key=lambda each: len(each[1]), default=(0, []))
    above = [(number, line) for number, line in written if run and number < run[0]]
    if not shape or len(run) < 3 or len(above) < 3:
        return []
    ruled = bool(re.fullmatch(r"[-=_ ]+", above[-1][1]))
    # Other rows of its shape may be units too, unless a rule sets them apart.
    if any(each == shape and other != run and not (ruled and other[0] < run[0]) for each, other in runs):
        return []
    number, line = above[-2] if ruled else above[-1]
    first = number if len(_cells(line)) == shape else run[0]
    last = "" if run[-1] == written[-1][0] else run[-1]
    words = f"the table is on lines {first} to {last or 'the end'}, and no unit is elsewhere"
    return [Choice(words, {"lines": f"{first}-{last}"})]


def _blocks(text: Text, span: slice) -> Iterator[str]:
    """Iterate over the text's blocks with every line outside the span emptied, so that lines keep their numbers."""
    before, stop = 0, span.stop or np.inf
    for block in text.blocks():
        if span != slice(0, None):
            lines = enumerate(block.split("\n"), before)
            block = "\n".join(line if span.start <= at < stop else "" for at, line in lines)
            before += block.count("\n") + 1
        yield block


def _first_lines(blocks: Iterable[str], most: int) -> list[str]:
    lines: list[str] = []
    for block in blocks:
        lines += [line[:20_000] for line in block.split("\n", most)[: most - len(lines)]]
        if len(lines) == most or sum(map(len, lines)) > 500_000:
            break
    return lines


def _check_lines(text: Text, name: str) -> None:
    lines = length = 0
    for piece in text.pieces():
        first, end, _ = piece.partition("\n")
        if length + len(first) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {lines + 1}: more than {limits.LINE_CHARACTERS:,} characters. "
                "Put each unit on a line of its own."
            )
        length = len(piece.rpartition("\n")[2]) if end else length + len(piece)
        lines += piece.count("\n")
        check_limits(name, rows=lines - TOP)


def _check_cells(cells: int, name: str) -> None:
    check_limits(name, cells=cells - TOP * limits.COLUMNS)  # titles and the header do not count


def _delimited(blocks: Iterable[str], separator: str | None, name: str) -> Numbered:
    delimiter = separator or END
    padding = re.compile(rf'(?<=[^"{delimiter}\n ])" +(?=[{delimiter}\n])')  # after a closing quote

    def lines(block: str) -> list[str]:
        if '" ' in block:
            block = padding.sub('"', block + "\n")[:-1]
        return [line + "\n" for line in block.split("\n")]

    source = chain.from_iterable(map(lines, blocks))
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _hides_rows(row, delimiter):
                raise InputError(f"{name}, line {line}: a quote opens here and takes in the next rows.")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Check the quotes on this line.") from None


def _hides_rows(row: list[str], delimiter: str) -> bool:
    """Return whether a quoted cell holds rows of data, as it would between two stray quotes or ditto marks."""
    inner = (part.split(delimiter) for cell in row for part in cell.split("\n")[1:])
    return any(len(cells) >= len(row) and any(map(is_number, cells)) for cells in inner)


def _packed(rows: Numbered, heading: Mapping[int, Row], name: str) -> tuple[PackedRows, Places]:
    """Pack the rows, with those of the heading in place of the lines that they stand for. Also returns the lines."""
    packer, lines, widths = Packer(), array("i"), array("i")
    batch: list[str] = []
    for line, row in rows:
        cells = heading.get(line - 1, row)
        lines.append(line)
        widths.append(len(cells))
        batch += cells
        if len(batch) >= BATCH:
            _check_cells(len(packer) + len(batch), name)
            packer.add(batch)
            batch = []
    packer.add(batch)
    sizes = np.asarray(widths)
    return PackedRows(packer.cells(), sizes.cumsum(dtype=np.int32) - sizes, sizes), np.asarray(lines)


def _source_rows(text: Text, top: list[str], name: str, reading: Reading, covariates: Set[str]) -> SourceRows:
    heading, blocks = _arff_heading(top), _blocks(text, reading.span)
    separator: str | None
    if heading:
        separator = ","
    elif declared := DECLARED.fullmatch(top[0] if top else ""):
        separator, heading = declared[1], {0: ()}
    elif _printed_header(top) is not None:
        separator = " "
    else:
        separator = _separator_of(top, name, reading, covariates)
    lined_up, notes = separator == " " or (separator == "\t" and _tabs_only_align(top)), []
    if separator == " " and _only_gaps_separate(top):
        rows = _delimited(map(_gaps_as_tabs, blocks), "\t", name)
        notes.append("two or more spaces separate the columns")
    elif separator == " ":
        lines = chain.from_iterable(block.split("\n") for block in blocks)
        rows, heading = enumerate(map(_at_spaces, lines), 1), _spaced_heading(top)
    elif lined_up:
        rows = _delimited((re.sub(r"\t[\t ]+", "\t", block) for block in blocks), separator, name)
        notes.append("runs of tabs only align the columns")
    else:
        # Too many cells are refused before they are split. The count stops at a quote, which may hide some.
        unquoted = takewhile(lambda piece: '"' not in piece, text.pieces())
        _check_cells(sum(piece.count(separator or END) + piece.count("\n") for piece in unquoted), name)
        rows = _delimited(blocks, separator, name)
        if separator == "\t":
            heading |= _heading_above_tabs(top)
    return SourceRows(name, *_packed(rows, heading, name), separator, notes=notes, aligned=lined_up)


def parse(content: bytes, name: str, reading: Reading, covariates: Set[str]) -> DataTable:
    """Decode a text file and split it into a table. `name` is the file's name in messages.

    `covariates` are the lower-case titles of columns that the models ask for. They help to recognise the
    header.
    """
    text, notes = decode_data(content, name, reading.encoding)
    _check_lines(text, name)
    top = _first_lines(_blocks(text, reading.span), reading.span.start + 10 * TOP)
    try:
        raw = _source_rows(text, top, name, reading, covariates)
        raw.notes[:0] = notes
        return to_table(raw, reading)
    except InputError as error:
        if reading.lines is not None or not (choices := _span_choices(top)):
            raise
        raise Question(str(error), [*choices, *getattr(error, "choices", ())]) from None
