"""Writing fits to an archive, with all that they refer to."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Integer, Table, bindparam, false, func, or_, select, true, tuple_

from tracker.errors import InputError, TrackerError
from tracker.store.archives import archive_format
from tracker.store.archives.archive_format import Chunk
from tracker.store.lookup import require
from tracker.store.records.upkeep import Exported
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, fits

ROWS = 2000
TRACE_ROWS = 50


def _wanted(table: Table, chosen: Any) -> Any:
    """The rows of a table that the chosen fits need."""

    def of(*columns: Any) -> Any:
        return select(*columns).select_from(fits.join(dataset_uses, OF_USE)).where(chosen).correlate(None)

    if table is dataset_uses:
        return tuple_(table.c.batch_id, table.c.number).in_(of(fits.c.batch_id, fits.c.use))
    owners = [
        (fits, "fit_id", fits.c.id),
        (batches, "batch_id", fits.c.batch_id),
        (datasets, "dataset_id", dataset_uses.c.dataset_id),
    ]
    return next(
        table.c["id" if table is owner else key].in_(of(column))
        for owner, key, column in owners
        if table is owner or key in table.c
    )


def _chunks(connection: Connection, chosen: Any) -> Iterator[Chunk]:
    for table in archive_format.TABLES.values():
        size = TRACE_ROWS if table.name == "traces" else ROWS
        query = (
            select(table)
            .where(_wanted(table, chosen))
            .order_by(*table.primary_key)
            .execution_options(yield_per=size)
        )
        for rows in connection.execute(query).mappings().partitions():
            yield table, [dict(row) for row in rows]


def _among(column: Any, connection: Connection, table: Table, numbers: Sequence[int]) -> Any:
    """The ids are written into the statement, since a database takes only so many parameters."""
    ids = sorted({require(connection, table, number).id for number in numbers})
    return column.in_(bindparam(None, ids, type_=Integer, literal_execute=True)) if ids else false()


def export(
    connection: Connection, path: Path, fit_ids: Sequence[int], batch_ids: Sequence[int], replace: bool
) -> Exported:
    """Archive these fits and batches, or else everything. Pending fits hold no result, and are left out."""
    named = [
        _among(fits.c.id, connection, fits, fit_ids),
        _among(fits.c.batch_id, connection, batches, batch_ids),
    ]
    asked, pending = or_(*named) if fit_ids or batch_ids else true(), fits.c.state == "pending"
    finished, left = (
        connection.execute(select(func.count()).select_from(fits).where(asked, p)).scalar_one()
        for p in (~pending, pending)
    )
    if not finished:
        raise InputError("There is no finished fit to export.")
    if path.is_dir() or (path.exists() and not replace):
        raise InputError(f"{path} exists. Choose another name{'' if path.is_dir() else ', or give --force'}.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            archive_format.write(file, _chunks(connection, asked & ~pending))
        partial.replace(path)
    except OSError as error:
        raise TrackerError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)
    return {"file": str(path), "fits": finished, "pending_left_out": left, "bytes": path.stat().st_size}
