"""What separates the cells of a text."""

import csv
import re
from collections.abc import Sequence, Set

from tracker.reading.ambiguity import Choice, Question
from tracker.reading.formats.raw_rows import COMMENT, TOP
from tracker.reading.formats.tabulation import AS_LIST
from tracker.reading.notation import headers, vocabulary
from tracker.reading.notation.cells import SPELLINGS, is_number, shown, tidy
from tracker.reading.notation.data_cells import as_numbers, is_bounds
from tracker.reading.notation.vocabulary import STATUS
from tracker.reading.options import Reading
from tracker.reading.packed import Row

_PAIR = r"[\[(][-+\d.]+, ?[-+\w.]+[\])]"  # bounds, as in [3, 5]
_UNIT = r"\([^()]{0,40}\)|\[[^][]{0,40}\]"
WORD = re.compile(rf'"([^"]*)"|({_PAIR}(?![^ \t])|[^ \t]+(?: (?!{_PAIR})(?:{_UNIT}|\+(?![^ \t])))?)')
OTHER_THAN_WORDS = re.compile(r'["(\[]| \+|[^\S \t]')  # without these, Python's own split agrees with WORD


def split(line: str, separator: str) -> Row:
    if separator == " ":
        if OTHER_THAN_WORDS.search(line):
            return tuple(word[1] or word[2] or "" for word in WORD.finditer(line))
        return tuple(line.split())
    try:
        return tuple(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return (line,)


def _support(sample: Sequence[str], separator: str) -> int:
    """The number of lines that the separator splits so as to lay a number bare."""
    rows = [split(line, separator) for line in sample]
    if separator == "\t" and all(sum(bool(cell.strip()) for cell in row) < 2 for row in rows):
        return 0  # only padding
    return sum(len(row) > 1 and any(map(is_number, row)) for row in rows)


def _is_one_column(sample: dict[int, str], separator: str, name: str, reading: Reading) -> bool:
    """Whether lines such as 152,5 or 1 200 are one number each, and not two cells."""
    first = next(line for line, text in sample.items() if any(map(is_number, split(text, separator))))
    data = {line: text.strip() for line, text in sample.items() if line >= first}
    above = [text for line, text in sample.items() if line < first]
    header = split(above[-1], separator) if above else ()
    parted = {line: text for line, text in data.items() if len(split(text, separator)) > 1}
    if not parted or reading.every_cell or not all(map(is_number, parted.values())):
        return False
    if all(text.endswith(",") or text.startswith(",") for text in parted.values()):
        return False
    if reading.lower_column or reading.status_column or reading.count_column or reading.covariate:
        return False
    if reading.names_further_column:
        return False
    with_unit = len(header) == 2 and headers.is_unit(header[1]) and header[1].strip().lower() != "n"
    if with_unit and (not header[0].strip() or headers.names_label(header[0])):
        return False  # row names have no unit
    with_unit = with_unit and headers.key(header[0]) not in STATUS  # nor has a status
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
    choices = [*_as_one_number(list(data.values()), separator), AS_LIST]
    if not header or with_unit:
        choices += [
            Choice(f"they are columns, with the times in column {n}", {"column": str(n)}) for n in (1, 2)
        ]
    raise Question(f"{name}, line {line}: {shown(text)} could be one number or several.", choices)


def _as_one_number(lines: Sequence[str], separator: str) -> list[Choice]:
    """The decimal marks under which the lines that are numbers can all be read."""
    numbers = [tidy(line).removesuffix("+").rstrip() for line in lines if is_number(line)]
    marks = [mark for mark, spelling in SPELLINGS.items() if all(map(spelling.fullmatch, numbers))]
    thousands = "it is one number, with its thousands set apart"
    if separator == " ":
        return [Choice(thousands, {"decimal": mark}) for mark in marks[:1]]
    words = {"point": thousands, "comma": "it is one number with a decimal comma"}
    return [Choice(words[mark], {"decimal": mark}) for mark in marks]


def _bars_are_within_cells(lines: Sequence[str], separator: str) -> bool:
    """Whether this separator makes the table, and | only joins causes, as in 38,failed,1|2."""
    rows = [split(line, separator) for line in lines]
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
    rows = [split(line, ",") for line in lines]
    first = next(at for at, row in enumerate(rows) if any(map(is_number, row)))
    header = rows[first - 1] if first else ()
    return len(header) == len(rows[first]) > 1 and any(
        cell.strip().lower() in covariates
        or headers.key(cell) in vocabulary.CAUSE
        or headers.truncation_side(cell)
        for cell in header[1:]
    )


def _sample(lines: Sequence[str]) -> dict[int, str]:
    """The lines to judge by, by number."""
    written = {number: line for number, line in enumerate(lines, 1) if line.strip()}
    sample = {number: line for number, line in written.items() if not COMMENT.match(line)} or written
    plain = {number: as_numbers(line) for number, line in sample.items()}
    dated = sum(plain[number] != line for number, line in sample.items())
    if dated > 1 or len(sample) < 3 or any(" " in line and is_bounds(line) for line in sample.values()):
        return plain
    return sample  # one date is likely that of a title


def separator_of(lines: Sequence[str], name: str, reading: Reading, covariates: Set[str]) -> str | None:
    """From the first lines. None where each line is one cell."""
    sample = _sample(lines)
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
        spaced = [split(line, " ") for line in sample.values()]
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
    return max(",;\t", key="\n".join(lines)[:10_000].count)


def _commas_are_within_numbers(rows: Sequence[Row]) -> bool:
    data = [row for row in rows if row and is_number(row[0])]
    return any(len(row) > 1 for row in data) and all(
        is_number(cell) and not cell.endswith(",") and not cell.startswith(",")
        for row in data
        for cell in row
        if "," in cell
    )
