"""Delimited or typed text, split into rows."""

import csv
import io
import re
from collections.abc import Sequence, Set

from tracker import limits
from tracker.errors import InputError
from tracker.reading import headers
from tracker.reading.cells import is_number, shown
from tracker.reading.decoding import decode, decode_data
from tracker.reading.options import Reading
from tracker.reading.raw_rows import COMMENT, TOP, RawRows, Row, to_table
from tracker.reading.table import Table

__all__ = ["decode", "parse"]

DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: (?:\([^()]{0,40}\)|\[[^][]{0,40}\]|\+(?![^ \t])))?)')


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        return tuple(quoted or bare for quoted, bare in WORD.findall(line))
    try:
        return tuple(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return (line,)


def _support(sample: Sequence[str], separator: str) -> int:
    """The number of lines that the separator splits so as to lay a number bare."""
    rows = [_split(line, separator) for line in sample]
    if separator == "\t" and all(sum(bool(cell.strip()) for cell in row) < 2 for row in rows):
        return 0  # only padding
    return sum(len(row) > 1 and any(map(is_number, row)) for row in rows)


def _is_one_column(sample: dict[int, str], separator: str, name: str, reading: Reading) -> bool:
    """Whether lines such as 152,5 or 1 200 are one number each, and not two cells."""
    first = next(line for line, text in sample.items() if any(map(is_number, _split(text, separator))))
    data = {line: text.strip() for line, text in sample.items() if line >= first}
    above = [text for line, text in sample.items() if line < first]
    header = _split(above[-1], separator) if above else ()
    split = {line: text for line, text in data.items() if len(_split(text, separator)) > 1}
    if not split or reading.every_cell or not all(map(is_number, split.values())):
        return False
    if all(text.endswith(",") or text.startswith(",") for text in split.values()):
        return False
    if reading.lower_column or reading.status_column or reading.count_column or reading.covariate:
        return False
    if reading.names_further_column:
        return False
    with_unit = len(header) == 2 and headers.is_unit(header[1]) and header[1].strip().lower() != "n"
    if len(header) > 1 and not with_unit and (separator == "," or all(map(headers.is_known, header))):
        return False
    if reading.decimal:
        thousands = all(re.search(r",\d{3}\b", text) for text in split.values())
        return separator == " " or reading.decimal == "comma" or (len(header) == 1 and thousands)
    padded = any(re.search(r"[, ]0\d", text) for text in split.values())  # no cell is written 05
    one_title = len(header) == 1 and (headers.names_time(header[0]) or len(split) < len(data))
    if padded or (one_title and separator == ","):
        return True
    if reading.column and (with_unit or not header):
        return False
    line, text = next(iter(split.items()))
    raise InputError(
        f"{name}, line {line}: {shown(text)} could be one number or several. For one, give --decimal comma "
        "(or point, if thousands are separated). For columns, add a header; for a list, give --column all."
    )


def _bars_are_within_cells(lines: Sequence[str], separator: str) -> bool:
    """Whether this separator makes the table, and | only joins causes, as in 38,failed,1|2."""
    rows = [_split(line, separator) for line in lines]
    first = next((at for at, row in enumerate(rows) if any(map(is_number, row))), None)
    if first is None or not all(len(row) > 1 and any(map(is_number, row)) for row in rows[first:]):
        return False
    if any(cell.startswith("|") or cell.endswith("|") for row in rows[first:] for cell in row):
        return False
    if first and "|" in lines[first - 1]:
        return False
    headed = (
        first > 0 and len(rows[first - 1]) >= len(rows[first]) and any(map(headers.is_known, rows[first - 1]))
    )
    return headed or not all("|" in line for line in lines[first:])


def _names_columns(lines: Sequence[str], covariates: Set[str]) -> bool:
    """Whether a header between commas names a further column, so that 50,20 below it is two cells."""
    rows = [_split(line, ",") for line in lines]
    first = next(at for at, row in enumerate(rows) if any(map(is_number, row)))
    header = rows[first - 1] if first else ()
    return len(header) == len(rows[first]) > 1 and any(
        cell.strip().lower() in covariates
        or headers.key(cell) in headers.CAUSE
        or headers.truncation_side(cell)
        for cell in header[1:]
    )


def _separator(text: str, name: str, reading: Reading, covariates: Set[str]) -> str | None:
    """None where each line is one cell."""
    top = enumerate((line[:20_000] for line in text[:2_000_000].split("\n", 10 * TOP)[: 10 * TOP]), 1)
    lines = {number: line for number, line in top if line.strip()}
    sample = {number: line for number, line in lines.items() if not COMMENT.match(line)} or lines
    first_lines = list(sample.values())[: 2 * TOP]
    support = {each: _support(first_lines, each) for each in "\t;|, "}
    if support["|"] and any(_bars_are_within_cells(first_lines, each) for each in ", "):
        support["|"] = 0
    # Commas and spaces also occur within numbers and names, so the others need less support.
    for each in "\t;|":
        if support[each] and 2 * support[each] >= support[","]:
            return each
    if support[","] and _names_columns(first_lines, covariates):
        return ","
    for each in ", ":
        if not support[each]:
            continue
        spaced = [_split(line, " ") for line in sample.values()]
        if each == "," and support[" "] >= support[","] and _commas_are_within_numbers(spaced):
            continue
        if (
            each == " "
            and 2 * support[" "] < sum(map(is_number, sample.values()))
            and not any(is_number(line) and " " in line.strip() for line in sample.values())
        ):
            return None  # a title such as "Lot 7", above one column
        if (
            each == " "
            and all(len(row) == 1 for row in spaced if row and is_number(row[0]))
            and any(len(row) == 1 and is_number(row[0]) for row in spaced)
        ):
            return None
        return None if _is_one_column(sample, each, name, reading) else each
    if any(is_number(line.strip().strip('"')) for line in sample.values()):
        return None
    return max(",;\t", key=text[:10_000].count)


def _commas_are_within_numbers(rows: Sequence[Row]) -> bool:
    data = [row for row in rows if row and is_number(row[0])]
    return any(len(row) > 1 for row in data) and all(
        is_number(cell) and not cell.endswith(",") and not cell.startswith(",")
        for row in data
        for cell in row
        if "," in cell
    )


def _spaced(text: str) -> list[Row]:
    """Rows split at spaces, but a line of words only if it has one for each column."""
    lines = text.split("\n")
    rows = [(line,) if COMMENT.match(line) else _split(line, " ") for line in lines]
    top = rows[: 10 * TOP]
    widths = [len(row) for row in top if any(map(is_number, row))]
    width = max(widths, key=widths.count, default=1)
    for at, row in enumerate(top):
        if row and is_number(row[0]):
            break
        line = lines[at].strip()
        words = _split(line.lstrip("#"), " ")
        aligned = tuple(re.split(r" {2,}|\t", line))
        known = sum(map(headers.is_known, words))
        if len(aligned) == width:
            rows[at] = aligned
        elif line.startswith("#") and len(words) == width and known:
            rows[at] = ("#" + words[0], *words[1:])
        elif len(row) != width and not (len(row) == width - 1 and known):
            if any(map(is_number, row)) and any(len(above) == width for above in rows[:at]):
                break
            rows[at] = (line,)
    return rows


def _delimited(text: str, separator: str | None, name: str) -> tuple[list[Row], Sequence[int]]:
    delimiter = separator or "\0"  # which no text holds
    quoted = '"' in text
    if quoted:
        text = re.sub(rf'(?<=[^"{delimiter}\n ])" +(?=[{delimiter}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    starts = [1]
    try:
        for row in reader:
            rows.append(tuple(row))
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(f"{name}, line {starts[-1]}: {error}. Check the quotes on this line.") from None
    if reader.line_num > len(rows):
        # Two stray quotes, such as ditto marks, would hide every row between them in one cell.
        for line, cells in zip(starts, rows, strict=False):
            for inner in (part.split(delimiter) for cell in cells for part in cell.split("\n")[1:]):
                if len(inner) >= len(cells) and any(map(is_number, inner)):
                    raise InputError(f"{name}, line {line}: a quote opens here and takes in the next rows.")
    return rows, starts[:-1]


def parse(content: bytes, name: str, reading: Reading, covariates: Set[str]) -> Table:
    """`covariates` are the titles, in lower case, of columns that are known to be wanted."""
    text, notes = decode_data(content, name, reading.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if text.count("\n") > limits.ROWS + TOP:
        raise InputError(f"{name} has more than {limits.ROWS:,} rows. Merge equal rows, with a count.")
    separator: str | None
    if declared := DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text, name, reading, covariates)
    if separator and text.count(separator) > limits.CELLS:
        raise InputError(f"{name} has more than {limits.CELLS:,} cells. Remove the columns not needed.")
    lines: Sequence[int]
    if separator == " ":
        rows = _spaced(text)
        lines = range(1, len(rows) + 1)
    else:
        rows, lines = _delimited("\n" * bool(declared) + text, separator, name)
    return to_table(RawRows(name, rows, lines, separator, notes=notes), reading)
