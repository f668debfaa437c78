"""Commands that run batches and follow them."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import tracker
from tracker.cli.launching import TRACES, Seed, TimeLimit, running, takes, working
from tracker.cli.options import BatchId, Db, Format, Limit, Output, OwnModels
from tracker.cli.output import emit_result, emit_rows
from tracker.results import Result
from tracker.store.records import BatchSize, BatchStatus
from tracker.waiting import log

app = Typer()

AnyBatch = Annotated[
    int | None, Argument(metavar="[BATCH]", help="The batch's number. Else the newest unfinished.")
]


def _report(batch: Result[BatchStatus] | Result[BatchSize], output: Format) -> None:
    emit_result(batch, output)
    if batch.get("failed"):
        raise Exit(3)


@app.command(rich_help_panel="Launch")
@takes(running)
def run(
    spec: Annotated[str, Argument(metavar="SPEC", help="A TOML file, or example:NAME.")],
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the spec and print its size, but run nothing.")
    ] = False,
    detach: Annotated[bool, Option("--detach", help="Queue the batch for an agent, and return.")] = False,
    seed: Seed = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Replicates of each simulation, if not the spec's.")
    ] = None,
    traces: Annotated[str | None, Option(metavar="WORD", help=f"{TRACES} Else as the spec says.")] = None,
    time_limit: TimeLimit = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Run a batch of fits from a spec. If it is interrupted, `resume` finishes it.

    Example: tracker run example:andries --replicates 20 --workers 2
    """
    with working() as progress:
        result = tracker.run(
            spec,
            dry_run=dry_run,
            detach=detach,
            seed=seed,
            replicates=replicates,
            traces=traces,
            time_limit=time_limit,
            progress=progress,
            **options,
        )
    _report(result, output)


@app.command(rich_help_panel="Launch")
@takes(running)
def resume(
    batch: AnyBatch = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the failed fits again too.")] = False,
    models: OwnModels = None,
    time_limit: TimeLimit = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Finish an interrupted or cancelled batch, from the database alone.

    Example: tracker resume 3 --workers 4
    """
    with working() as progress:
        result = tracker.resume(
            batch,
            retry_failed=retry_failed,
            models=models or (),
            time_limit=time_limit,
            progress=progress,
            **options,
        )
    _report(result, output)


@app.command(rich_help_panel="Launch")
def cancel(batch: BatchId, db: Db = None, output: Output = Format.TABLE) -> None:
    """Stop a queued, interrupted or running batch. Its finished fits are kept.

    Example: tracker cancel 3
    """
    emit_result(tracker.cancel(batch, db=db), output)


@contextmanager
def _as_service(endless: bool) -> Iterator[None]:
    """SIGTERM does as Ctrl-C does. An endless agent logs each batch, and either is its normal end."""
    ctrl_c = signal.getsignal(signal.SIGINT)
    before = signal.signal(signal.SIGTERM, ctrl_c if callable(ctrl_c) else signal.default_int_handler)
    log.setLevel(logging.INFO if endless else logging.NOTSET)
    try:
        yield
    except KeyboardInterrupt:
        if not endless:
            raise
        log.info("Stopped. Finished fits are kept, and the next agent goes on from there.")
        raise Exit from None
    finally:
        signal.signal(signal.SIGTERM, before)


@app.command(rich_help_panel="Launch")
@takes(running)
def agent(
    once: Annotated[
        bool, Option("--once", help="Exit when there is no batch left to take, and list those taken.")
    ] = False,
    models: OwnModels = None,
    time_limit: TimeLimit = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Run queued and interrupted batches, oldest first. Several agents can share a database.

    Example: tracker agent --once --workers 2
    """
    with working() as progress, _as_service(endless=not once):
        taken = tracker.agent(
            once=once, models=models or (), time_limit=time_limit, progress=progress, **options
        )
    emit_result(taken, output)


@app.command(rich_help_panel="Launch")
def status(batch: AnyBatch = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """Say how far a batch has got, how fast, and whether it is queued, running or stalled.

    Example: tracker status
    """
    emit_result(tracker.History(db).status(batch), output)


@app.command(rich_help_panel="Query")
def batches(limit: Limit = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """List batches, newest first.

    Example: tracker batches
    """
    emit_rows(lambda most: tracker.History(db).batches(limit=most), limit, output)


@app.command(rich_help_panel="Query")
def summary(batch: BatchId, limit: Limit = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """Sum up each cell of a batch: verdicts, roots, bias, coverage, and the p-values' uniformity.

    Example: tracker summary 3
    """
    emit_rows(lambda _: tracker.History(db).summary(batch), limit, output)
