"""Writing fits to an archive, with all that they refer to."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, Table, case, func, or_, select, true, tuple_

from tracker.errors import InputError, TrackerError
from tracker.store.archives import archive_format
from tracker.store.archives.archive_format import Chunk
from tracker.store.lookup import FitRef, require
from tracker.store.records.upkeep import Exported
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, fits
from tracker.store.search.matching import Filter, matching
from tracker.store.values import among

ROWS = 2000
TRACE_ROWS = 50


def _wanted(table: Table, chosen: ColumnElement[bool]) -> Select[Any]:
    """The rows of a table that the chosen fits need."""

    def of(*columns: ColumnElement[Any]) -> Select[Any]:
        return select(*columns).select_from(fits.join(dataset_uses, OF_USE)).where(chosen).correlate(None)

    living = fits.c.state != "removed"  # a tombstone travels without data
    if table is dataset_uses:
        data = case((table.c.dataset_id.in_(of(table.c.dataset_id).where(living)), table.c.dataset_id))
        columns = (data.label(each.name) if each is table.c.dataset_id else each for each in table.c)
        return select(*columns).where(
            tuple_(table.c.batch_id, table.c.number).in_(of(fits.c.batch_id, fits.c.use))
        )
    owners = [
        (fits, "fit_id", of(fits.c.id)),
        (batches, "batch_id", of(fits.c.batch_id)),
        (datasets, "dataset_id", of(dataset_uses.c.dataset_id).where(living)),
    ]
    return next(
        select(table).where(table.c["id" if table is owner else key].in_(ids))
        for owner, key, ids in owners
        if table is owner or key in table.c
    )


def _chunks(connection: Connection, chosen: ColumnElement[bool]) -> Iterator[Chunk]:
    for table in archive_format.TABLES.values():
        size = TRACE_ROWS if table.name == "traces" else ROWS
        query = _wanted(table, chosen).order_by(*table.primary_key).execution_options(yield_per=size)
        for rows in connection.execute(query).mappings().partitions():
            yield table, [dict(row) for row in rows]


def export(
    connection: Connection,
    path: Path,
    fit_ids: Sequence[FitRef],
    batch_ids: Sequence[int],
    replace: bool,
    where: str | None = None,
) -> Exported:
    """Archive these fits and batches, or else everything. Pending fits hold no result, and are left out."""
    named = [
        among(fits.c.id, (require(connection, fits, each).id for each in fit_ids)),
        among(fits.c.batch_id, (require(connection, batches, each).id for each in batch_ids)),
    ]
    asked, pending = or_(*named) if fit_ids or batch_ids else true(), fits.c.state == "pending"
    if where is not None:
        asked = asked & among(fits.c.id, connection.scalars(matching(connection, Filter(where=where))))
    finished, left = (
        connection.execute(select(func.count()).select_from(fits).where(asked, p)).scalar_one()
        for p in (~pending, pending)
    )
    if not finished:
        raise InputError(
            "There is no finished fit to export." if where is None else "No finished fit matches."
        )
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
