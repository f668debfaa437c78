"""The terminal. Results go to standard output; progress, warnings and questions go to standard error."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from rich.console import Console
from rich.text import Text

from tracker.batches.where import Progress
from tracker.documents.renderers import as_terminal_text
from tracker.documents.tree import Document
from tracker.documents.words import harmless
from tracker.errors import InputError, TrackerError
from tracker.operations.steps import as_command

if TYPE_CHECKING:
    from tracker.reading.ambiguity import Ambiguity

T = TypeVar("T")


class Interrupted(TrackerError):
    """Ctrl-C, with what the user can do to go on."""


def warn(message: str) -> None:
    """Print a message to standard error, as plain text."""
    Console(stderr=True).print(Text(harmless(message)), soft_wrap=True)


class LogToTerminal(logging.Handler):
    """Prints what the program says while it waits."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def write(text: str) -> None:
    """Print a result as it stands."""
    if sys.stdout is None:
        raise TrackerError("Cannot write the output, since standard output is closed.")
    sys.stdout.write(text)
    sys.stdout.flush()


def show(document: Document, db: str | None) -> None:
    """Print a document to suit the terminal's width and colours. Its commands name any `db` that this one named."""
    write(as_terminal_text(document, partial(as_command, db=db), Console()))


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each warning without the place in the code that gave it."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
        yield


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show the progress of long work, and on Ctrl-C say how to go on."""
    import rich.progress

    console = Console(stderr=True)
    columns = (
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TextColumn("{task.description}"),
        rich.progress.TimeElapsedColumn(),
    )
    try:
        with rich.progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda what, done, total: bar.update(task, description=what, completed=done, total=total)
    except KeyboardInterrupt as stop:
        raise Interrupted(" ".join(["Interrupted.", *getattr(stop, "__notes__", [])])) from None


def _can_ask(data: str) -> bool:
    """Each answer reads the file again, which a pipe does not allow."""
    terminal = all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))
    return terminal and (os.path.isfile(data) or data.startswith("example:"))  # noqa: PTH113  (it never raises)


def _answer(doubt: "Ambiguity") -> int:
    warn(str(doubt))
    numbers = [str(number) for number in range(1, len(doubt.offers) + 1)]
    choices = f"1 to {numbers[-1]}" if len(numbers) > 1 else "1"
    while True:
        print(
            f"Which is it? Give {choices}, or q for none: ",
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


def answered(arguments: dict[str, Any], work: Callable[[], T]) -> T:
    """Do work that reads a file by these arguments. A doubt is a numbered question, whose answer is added to them."""
    from tracker.reading.ambiguity import Ambiguity, as_flags

    while True:
        try:
            return work()
        except Ambiguity as doubt:
            if not _can_ask(arguments["data"]):
                raise
            reading = doubt.offers[_answer(doubt)].reading
            warn(f"Next time, give: {as_flags(reading)}")
            arguments |= vars(reading)
