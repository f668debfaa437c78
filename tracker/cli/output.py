"""Results go to standard output; progress and warnings go to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from rich.console import Console, RenderableType

from tracker.cli.options import Format
from tracker.results import Shown, origin_of
from tracker.views import formats
from tracker.views.formats import CsvRow
from tracker.views.results.catalog import LOOKS
from tracker.views.results.text import drawn
from tracker.views.terminal import line
from tracker.views.words import harmless

TABLE_ROWS = 40

Result = TypeVar("Result")
Row = TypeVar("Row", bound=CsvRow)


def warn(message: str) -> None:
    Console(stderr=True).print(line(message), soft_wrap=True)


class Words(logging.Handler):
    """What the program says while it waits."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def say(message: str) -> None:
    print(harmless(message))


def _print(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def emit_json(result: object) -> None:
    _print(formats.as_json(result))


def emit(
    result: Result,
    output: Format,
    view: Callable[[Result], RenderableType],
    rows: Callable[[Result], Sequence[CsvRow]],
    last: Sequence[str] = (),
) -> None:
    """Print a result. `view` makes its table, and `rows` its CSV rows, which end in `last`."""
    if output is Format.JSON:
        emit_json(result)
    else:
        _print(
            drawn(view(result), Console()) if output is Format.TABLE else formats.as_csv(rows(result), last)
        )


def emit_result(result: Shown, output: Format) -> None:
    """Print whole what the API returned."""
    origin = origin_of(result)
    look = LOOKS[origin.kind]
    emit(result, output, partial(look.view, **origin.context), look.rows)


def emit_list(rows: Sequence[Row], output: Format, view: Callable[[Sequence[Row]], RenderableType]) -> None:
    """Print a list of records whole."""
    emit(rows, output, view, lambda records: records)


def emit_rows(
    fetch: Callable[[int], Sequence[Row]],
    limit: int | None,
    output: Format,
    view: Callable[[Sequence[Row]], RenderableType],
) -> None:
    """Print a list that may be long. `fetch` takes the most rows wanted, or 0 for all."""
    most = limit if limit is not None else TABLE_ROWS if output is Format.TABLE else 0
    rows = fetch(most and most + 1)
    emit_list(rows[: most or None], output, view)
    if output is Format.TABLE and 0 < most < len(rows):
        _print(drawn(line(f"Cut after {most} rows. Give --limit 0 for all."), Console()))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda what, done, total: bar.update(task, description=what, completed=done, total=total)
