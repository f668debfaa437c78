"""On a terminal, a doubt about a file is a numbered question."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from tracker.cli.output import warn
from tracker.errors import InputError
from tracker.reading.ambiguity import Ambiguity, as_flags

T = TypeVar("T")


def _can_ask(data: str) -> bool:
    """Each answer reads the file again, which a pipe does not allow."""
    terminal = all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))
    return terminal and "\0" not in data and (Path(data).is_file() or data.startswith("example:"))


def _answer(doubt: Ambiguity) -> int:
    warn(str(doubt))
    numbers = [str(number) for number in range(1, len(doubt.offers) + 1)]
    while True:
        print(
            f"Which is it? Give 1{f' to {numbers[-1]}' * (len(numbers) > 1)}, or q for none: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        try:
            line = sys.stdin.readline()
        except KeyboardInterrupt:
            line = ""
        if line.strip() in numbers:
            return int(line) - 1
        if not line or line.strip().lower() == "q":
            raise InputError("Nothing was read. `tracker read --help` lists the options.")


def answered(data: str, options: dict[str, Any], work: Callable[[], T]) -> T:
    """Do the work, which reads the data by these options. Each answer is added to them."""
    while True:
        try:
            return work()
        except Ambiguity as doubt:
            if not _can_ask(data):
                raise
            reading = doubt.offers[_answer(doubt)].reading
            warn(f"Next time, give: {as_flags(reading)}")
            options |= vars(reading)
