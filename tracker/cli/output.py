"""Results go to standard output; progress and warnings go to standard error.

Views are imported when there is something to print, so that help and completion need not wait for the store.
"""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from rich.console import Console, RenderableType

from tracker.cli.options import Format
from tracker.documents.words import harmless
from tracker.results import Shown, origin_of
from tracker.views.results.text import drawn
from tracker.views.terminal import line

TABLE_ROWS = 40

T = TypeVar("T")
View = Callable[[Any], RenderableType]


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


def emit(
    result: T,
    output: Format,
    view: Callable[[T], RenderableType],
    rows: Callable[[Any], Sequence[Mapping[str, object]]] = list,
    last: Sequence[str] = (),
) -> None:
    """Print a result. `view` makes its table, and `rows` its CSV rows, which end in the columns `last`."""
    from tracker.documents import formats

    if output is Format.TABLE:
        _print(drawn(view(result), Console()))
    else:
        _print(formats.as_json(result) if output is Format.JSON else formats.as_csv(rows(result), last))


def emit_result(result: Shown, output: Format) -> None:
    """Print whole what the API returned."""
    from tracker.views.results.catalog import look_of

    look = look_of(origin_of(result))
    emit(result, output, look.view, look.rows, look.last)


def _view_of(result: object) -> View:
    from tracker.views.results.catalog import look_of

    assert isinstance(result, Shown), "other rows come with their view"
    return look_of(origin_of(result)).view


def emit_rows(
    fetch: Callable[[int], Sequence[Any]], limit: int | None, output: Format, view: View | None = None
) -> None:
    """Print a list that may be long, by default in its own view. `fetch` takes the most rows wanted, or 0 for all."""
    most = limit if limit is not None else TABLE_ROWS if output is Format.TABLE else 0
    rows = fetch(most and most + 1)
    emit(rows[: most or None], output, view or _view_of(rows))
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
