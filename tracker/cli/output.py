"""Results go to standard output; progress and warnings go to standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console, RenderableType

from tracker.cli.options import Format
from tracker.views import formats
from tracker.views.terminal import line
from tracker.views.words import Record, harmless

TABLE_ROWS = 40


def warn(message: str) -> None:
    Console(stderr=True).print(line(message), soft_wrap=True)


def say(message: str) -> None:
    print(harmless(message))


def emit(
    result: Any,
    output: Format,
    view: Callable[[Any], RenderableType],
    rows: Callable[[Any], Sequence[Record]] | None = None,
) -> None:
    """Print a result. `rows` makes the CSV rows of one that is not a list."""
    if output is Format.TABLE:
        console = Console(highlight=False)
        with console.capture() as captured:
            console.print(view(result))
        text = "".join(each.rstrip() + "\n" for each in captured.get().splitlines())
    else:
        text = (
            formats.as_json(result)
            if output is Format.JSON
            else formats.as_csv(rows(result) if rows else result)
        )
    sys.stdout.write(text)
    sys.stdout.flush()


def emit_rows(
    fetch: Callable[[int], Sequence[Record]],
    limit: int | None,
    output: Format,
    view: Callable[[Any], RenderableType],
) -> None:
    """Print a list that may be long. `fetch` takes the most rows wanted, or 0 for all."""
    most = limit if limit is not None else TABLE_ROWS if output is Format.TABLE else 0
    rows = fetch(most and most + 1)
    emit(rows[: most or None], output, view)
    if output is Format.TABLE and 0 < most < len(rows):
        emit(f"Cut after {most} rows. Give --limit 0 for all.", output, line)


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
