"""Delimited text, split into a table."""

import codecs
import csv
import io

from tracker.data.table import Table, number
from tracker.errors import InputError


def decode(content: bytes, name: str) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not UTF-8 or UTF-16 text. Save it as CSV in UTF-8.")
    return text


def parse(content: bytes, name: str) -> Table:
    text = decode(content, name)
    top = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=top.count))
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}.") from None
    if not rows:
        raise InputError(f"{name} is empty.")
    if all(number(cell) is not None for cell in rows[0][1]):
        header = [f"column {position + 1}" for position in range(len(rows[0][1]))]
    else:
        header = rows.pop(0)[1]
    if len(set(header)) < len(header):
        raise InputError(f"{name} has two columns with the same name. Rename one.")
    for line, cells in rows:
        if len(cells) != len(header):
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells, where the first line has {len(header)}."
            )
    columns = {title: [cells[position] for _, cells in rows] for position, title in enumerate(header)}
    return Table(name, columns, [line for line, _ in rows])
