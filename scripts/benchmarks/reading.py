"""Reading files: a workbook against its CSV, and time and memory at the limits."""

import io
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path

import openpyxl

from scripts.benchmarks.timing import peak_gigabytes, race
from tracker import InputError, limits
from tracker.reading.dataset import load

CAP = 2_000_000 * 1024  # bytes of address space, as by `ulimit -v 2000000`
MILLION = 1_000_000
SHEET = "xl/worksheets/sheet1.xml"


def _time(row: int) -> float:
    return (1000 + row * 7919 % 9_999_991) / 100


def _joined(lines: Iterator[str]) -> Iterator[str]:
    while piece := "".join(islice(lines, 10_000)):
        yield piece


def _write(path: Path, lines: Iterator[str], encoding: str = "utf-8") -> None:
    with path.open("w", encoding=encoding) as file:
        file.writelines(_joined(lines))


def text(
    path: Path,
    rows: int,
    others: Iterable[str],
    separator: str = ",",
    encoding: str = "utf-8",
    title: str = "",
) -> None:
    """Times and statuses, and the same other cells in each row."""
    cells = list(others)
    header = separator.join(["time", "event", *(f"note{n}" for n in range(len(cells)))])
    rest = "".join(separator + cell for cell in cells)
    lines = (f"{_time(row)}{separator}{int(row % 3 > 0)}{rest}\n" for row in range(rows))
    _write(path, chain([f"# {title}\n{header}\n"], lines), encoding)


def workbook(path: Path, rows: int, others: int, formula: bool = False) -> None:
    """The same, with other cells of 17. openpyxl would take minutes to write the sheet, so it gives the rest."""
    book = openpyxl.Workbook()
    book.active.append(["time", "event", *(f"note{n}" for n in range(others))])
    book.save(shell := io.BytesIO())

    def row(n: int) -> str:
        event = f"<f>IF(MOD(ROW()-2,3)&gt;0,1,0*A{n})</f>" * formula + f"<v>{int((n - 2) % 3 > 0)}</v>"
        rest = "".join(f'<c r="{letter}{n}"><v>17</v></c>' for letter in "CDEFGHIJKL"[:others])
        return f'<row r="{n}"><c r="A{n}"><v>{_time(n - 2)}</v></c><c r="B{n}">{event}</c>{rest}</row>'

    with (
        zipfile.ZipFile(shell) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, True, 1) as target,
    ):
        for name in set(source.namelist()) - {SHEET}:
            target.writestr(name, source.read(name))
        head, end, tail = source.read(SHEET).decode().partition("</sheetData>")
        with target.open(SHEET, "w") as sheet:
            for piece in _joined(chain([head], map(row, range(2, rows + 2)), [end, tail])):
                sheet.write(piece.encode())


def ratio() -> None:
    with tempfile.TemporaryDirectory() as folder:
        csv, plain, formulas = (Path(folder, name) for name in ("a.csv", "a.xlsx", "b.xlsx"))
        text(csv, MILLION, ["17"])
        workbook(plain, MILLION, 1)
        workbook(formulas, MILLION, 1, formula=True)
        first, *others = race(*(partial(load, path) for path in (csv, plain, formulas)), rounds=1)
    print(f"a million rows of 3 columns, as CSV: {first:.1f} s")
    for what, seconds in zip(("as .xlsx", "with a formula in each row"), others, strict=True):
        print(f"{what}: {seconds:.1f} s, {seconds / first:.1f} times as long")


FOUR = ["ab"] * 4
CORNERS: dict[str, Callable[[Path], None]] = {
    "5,000,000 rows of 6 columns, 250 MB, with one emoji": partial(
        text, rows=limits.ROWS, others=["abcdefgh", "abcdefgh", "abcdefghi", "abcdefghi"], title="\U0001f527"
    ),
    "5,000,000 rows of 6 columns, in UTF-16": partial(text, rows=limits.ROWS, others=FOUR, encoding="utf-16"),
    "5,000,000 rows of 6 columns, quoted": partial(text, rows=limits.ROWS, others=['"a, b"'] * 4),
    "5,000,000 rows of 6 columns, between spaces": partial(
        text, rows=limits.ROWS, others=FOUR, separator=" "
    ),
    "30,000 rows of 1,000 columns": partial(text, rows=30_000, others=["abcde"] * 998),
    "4,000,000 values on one line": lambda path: _write(path, repeat("12.5 ", 4 * MILLION)),
    "a full sheet of 12 columns": partial(workbook, rows=limits.SHEET_ROWS - 1, others=10),
    "5,000,001 rows": partial(text, rows=limits.ROWS + 1, others=[]),
    "6,000,000 rows": partial(text, rows=6 * MILLION, others=[]),
    "35,000,000 cells": partial(text, rows=35_000, others=["ab"] * 998),
    "one line of 250 MB": lambda path: _write(path, repeat("12.5 " * 100, 499_000)),
    "a sheet one row too long": partial(workbook, rows=limits.SHEET_ROWS, others=1),
}


def _read_under_the_cap(path: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    began = time.perf_counter()
    try:
        outcome = f"read {load(path).observations.units:,} units"
    except InputError as error:
        outcome = f"refused ({error})"
    print(f"{time.perf_counter() - began:.1f} s, {peak_gigabytes():.2f} GB, {outcome}")


def corners() -> None:
    """Each in a process of its own. The peak leaves out the helper that reads a workbook, which has its own cap."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        for what, write in CORNERS.items():
            write(path)
            print(f"{what}: ", end="", flush=True)
            subprocess.run([sys.executable, "-m", __spec__.name, path], env=one_thread, check=False)


if __name__ == "__main__":
    _read_under_the_cap(sys.argv[1])
