"""The operations on a whole database: checking, sealing, upgrading and pruning it, and moving fits through archives."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from tracker.batches.where import silent
from tracker.documents import audits, listings
from tracker.errors import InputError, TrackerError
from tracker.operations import results
from tracker.operations.declaration import (
    NAMES_A_PATH,
    Db,
    Effect,
    FitFilter,
    OnProgress,
    Operation,
    OwnModels,
)
from tracker.operations.results import Result, Rows, View
from tracker.options import Option, many
from tracker.store.records import Check, Exported, Imported, Pruned, Removed, Sealed, Upgraded

_FOR_OPERATORS = "It changes the whole database, which is for its operator to do."
_SHELL_ONLY = "It is an operator's task, and is kept out of the public API."


@Operation(
    Effect.READS,
    "Audit",
    name="export",
    example="tracker export pumps.jsonl.gz --fit 1",
    no_route=NAMES_A_PATH,
)
def export_archive(
    file: Annotated[str | os.PathLike[str], Option("The archive to write.", "FILE")],
    *,
    fits: Annotated[int | str | Iterable[int | str], Option("A fit to export.", "FIT", singular="fit")] = (),
    batches: Annotated[int | Iterable[int], Option("A batch to export.", "ID", singular="batch")] = (),
    where: FitFilter = None,
    force: Annotated[bool, Option("Replace the file if it exists.")] = False,
    db: Db = None,
) -> Result[Exported]:
    """Write fits or batches, or else everything, to an archive.

    Returns the number of `fits` that were written, and the size of the file in `bytes`.
    """
    from tracker.store.archives import export
    from tracker.store.database import open_database

    path = Path(file)
    with open_database(db) as database, database.reading() as connection:
        if database.is_sqlite and path.exists() and path.samefile(database.path):
            raise InputError(f"{path} is the database itself. Choose another name for the archive.")
        return results.one(
            export(connection, path, many(fits), many(batches), force, where), View(listings.exported, ())
        )


@Operation(
    Effect.MAINTAINS,
    "Audit",
    name="import",
    example="tracker import pumps.jsonl.gz --db postgresql://me@localhost/lab",
    no_route="An archive's records name their own authors, so a sender could write in anyone's name.",
)
def import_archive(
    file: Annotated[str | os.PathLike[str], Option("The archive to read.", "FILE")], *, db: Db = None
) -> Result[Imported]:
    """Add an archive's fits to the database, whole or not at all. Importing twice changes nothing.

    Returns what was `added`, and under `fits` the number that each fit has here.
    """
    from tracker.store.archives import merge

    return results.one(merge(Path(file), db), View(listings.imported, (), lambda found: found["fits"]))


@Operation(
    Effect.MAINTAINS,
    "Keep",
    name="db upgrade",
    example="tracker db upgrade --db postgresql://me@localhost/lab",
    no_route=_FOR_OPERATORS,
    no_function=_SHELL_ONLY,
)
def upgrade(*, db: Db = None) -> Result[Upgraded]:
    """Bring the schema up to date, or set up an empty database. A SQLite file is backed up first.

    Returns the `previous` revision, the present one, and the name of any `backup`.
    """
    from tracker.store import upkeep

    return results.one(upkeep.upgrade(db), View(listings.upgraded, ()))


@Operation(
    Effect.MAINTAINS,
    "Keep",
    name="db prune",
    example="tracker db prune 3 4 --vacuum",
    no_route=_FOR_OPERATORS,
    no_function=_SHELL_ONLY,
)
def prune(
    batches: Annotated[Sequence[int], Option("A batch whose traces are to go.", "BATCH")] = (),
    *,
    retracted: Annotated[
        bool, Option("Instead, remove retracted fits and their data for good: all, or these batches'.")
    ] = False,
    vacuum: Annotated[bool, Option("Give the space back to the disk. It locks others out.")] = False,
    db: Db = None,
) -> Rows[Pruned] | Rows[Removed]:
    """Remove the traces of batches, and record it. Attempts, roots, tests and decisions stay.

    Returns a row for each batch, with what was removed from it.
    """
    from tracker.store import upkeep
    from tracker.store.database import open_database

    if not (batches or retracted):
        raise InputError("Name the batches whose traces are to go, or give --retracted.")
    with open_database(db) as database:
        removed: Rows[Pruned] | Rows[Removed]
        if retracted:
            removed = results.rows(upkeep.remove_retracted(database, batches), View(audits.removed, ()))
        else:
            removed = results.rows(upkeep.prune(database, batches), View(listings.pruned, ()))
        try:
            if vacuum:
                upkeep.vacuum(database, whole=retracted)
        except TrackerError as error:
            raise TrackerError(
                f"The pruning is done and recorded, but its space was not given back. {error}"
            ) from None
    return removed


@Operation(
    Effect.READS,
    "Keep",
    name="db check",
    example="tracker db check",
    routes=["/db/check"],
    cost="inference",
    failed=lambda checked: not checked["ok"],
)
def check(*, models: OwnModels = (), db: Db = None, progress: OnProgress = None) -> Result[Check]:
    """Verify seals, hashes, references and every stored root. The command exits with 3 if anything was altered.

    The roots of your own `models` are held to their data only if you name the models.

    Returns whether all is `ok`, and a list of any `problems`.
    """
    from tracker.audit.check import check_database
    from tracker.batches.planning import own_code
    from tracker.store.database import open_database

    own = own_code.supplied(models)
    with open_database(db) as database:
        return results.one(
            check_database(database, own, progress or silent),
            View(audits.check, (), lambda found: found["problems"]),
        )


@Operation(
    Effect.MAINTAINS,
    "Keep",
    name="db seal",
    example="tracker db seal",
    no_route=_FOR_OPERATORS,
    failed=lambda sealed: sealed["problems"],
)
def seal(*, models: OwnModels = (), db: Db = None, progress: OnProgress = None) -> Result[Sealed]:
    """Seal, as of now, the fits that are older than seals. The command exits with 3 if the check finds a fault.

    Returns the number of fits that were `sealed`, and a list of any `problems` that kept others from it.
    """
    from tracker.audit.check import seal_database
    from tracker.batches.planning import own_code
    from tracker.store.database import open_database

    own = own_code.supplied(models)
    with open_database(db) as database:
        return results.one(seal_database(database, own, progress or silent), View(audits.sealed, ()))
