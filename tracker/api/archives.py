"""The Python API's functions that move fits between databases."""

import os
from collections.abc import Iterable
from pathlib import Path

from tracker import results
from tracker.errors import InputError
from tracker.results import Result
from tracker.store.address import Target
from tracker.store.archives import export, merge
from tracker.store.database import open_database
from tracker.store.lookup import FitRef
from tracker.store.records import Exported, Imported
from tracker.store.values import many


def export_archive(
    file: str | os.PathLike[str],
    *,
    fits: FitRef | Iterable[FitRef] = (),
    batches: int | Iterable[int] = (),
    where: str | None = None,
    force: bool = False,
    db: Target = None,
) -> Result[Exported]:
    """Write these fits and batches, or else everything, to an archive. `force` replaces a file that exists.

    With `where`, only those of them that `History.fits` would list.
    """
    path = Path(file)
    with open_database(db) as database, database.reading() as connection:
        if database.is_sqlite and path.exists() and path.samefile(database.path):
            raise InputError(f"{path} is the database itself. Choose another name for the archive.")
        return results.one("export", export(connection, path, many(fits), many(batches), force, where))


def import_archive(file: str | os.PathLike[str], *, db: Target = None) -> Result[Imported]:
    """Add an archive's fits to a database, whole or not at all. What is there already stays as it is."""
    return results.one("import", merge(Path(file), db))
