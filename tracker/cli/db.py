"""Commands that look after the database."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

import tracker
from tracker.cli.launching import working
from tracker.cli.options import Db, Format, Output, OwnModels
from tracker.cli.output import emit, emit_result
from tracker.errors import InputError

app = Typer(help="Look after the database.", no_args_is_help=True)


@app.command()
def info(db: Db = None, output: Output = Format.TABLE) -> None:
    """Say which database is in use and what takes the space.

    Example: tracker db info
    """
    emit_result(tracker.History(db).info(), output)


@app.command()
def upgrade(db: Db = None, output: Output = Format.TABLE) -> None:
    """Bring the schema up to date, or set up an empty database. A SQLite file is backed up first.

    Example: tracker db upgrade --db postgresql://me@localhost/lab
    """
    from tracker.store import upkeep
    from tracker.views import upkeep as upkeep_view

    emit(upkeep.upgrade(db), output, upkeep_view.upgraded, lambda result: [result])


@app.command()
def prune(
    batches: Annotated[
        list[int] | None, Argument(metavar="BATCH...", help="The batches whose traces are to go.")
    ] = None,
    retracted: Annotated[
        bool,
        Option(
            "--retracted",
            help="Instead, remove retracted fits and their data for good: all, or these batches'.",
        ),
    ] = False,
    vacuum: Annotated[
        bool, Option("--vacuum", help="Give the space back to the disk. It locks others out.")
    ] = False,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Remove the traces of batches, and record it. Attempts, roots, tests and decisions stay.

    Example: tracker db prune 3 4 --vacuum
    """
    from tracker.store import upkeep
    from tracker.store.database import open_database
    from tracker.views import annotations
    from tracker.views import upkeep as upkeep_view

    if not (batches or retracted):
        raise InputError("Name the batches whose traces are to go, or give --retracted.")
    with open_database(db) as database:
        if retracted:
            emit(upkeep.remove_retracted(database, batches or ()), output, annotations.removed)
        else:
            emit(upkeep.prune(database, batches or ()), output, upkeep_view.pruned)
        if vacuum:
            upkeep.vacuum(database, whole=retracted)


@app.command()
def check(models: OwnModels = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """Verify seals, hashes, references and every stored root. Exits with 3 if anything was altered.

    Example: tracker db check
    """
    with working() as progress:
        result = tracker.check(models=models or (), db=db, progress=progress)
    emit_result(result, output)
    if not result["ok"]:
        raise Exit(3)


@app.command()
def seal(models: OwnModels = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """Seal, as of now, the fits that are older than seals. Exits with 3 if the check finds a fault.

    Example: tracker db seal
    """
    with working() as progress:
        result = tracker.seal(models=models or (), db=db, progress=progress)
    emit_result(result, output)
    if result["problems"]:
        raise Exit(3)
