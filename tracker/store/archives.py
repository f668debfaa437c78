"""Archives, which carry fits out of one database and into another.

An archive is gzipped lines of JSON: a header, then chunks of table rows, then a checksum. docs/audit.md has the
format.
"""

import base64
import gzip
import hashlib
import json
import math
import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import IO, Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    Insert,
    LargeBinary,
    Select,
    Table,
    case,
    delete,
    func,
    insert,
    or_,
    select,
    true,
    tuple_,
    update,
)

from tracker import limits
from tracker.errors import InputError, TrackerError
from tracker.limits import LARGEST_ID
from tracker.store import annotations, decisions, estimates, schema, seals, upkeep
from tracker.store.address import Target
from tracker.store.annotations import REMOVAL
from tracker.store.database import DatabaseError, inserting, open_database
from tracker.store.lookup import FitRef, require
from tracker.store.observations import census_of, load_observations
from tracker.store.records import Exported, Imported
from tracker.store.schema import (
    DERIVED,
    LOCAL,
    OF_USE,
    Moment,
    batches,
    dataset_uses,
    datasets,
    fits,
    metadata,
)
from tracker.store.seals import SealLink
from tracker.store.search import Filter, matching
from tracker.store.values import among, as_json, in_pages, storable
from tracker.store.writing import count_in

FORMAT = "root-tracker archive"
VERSION = 9
# The columns that each version added, by table, with the values that they get in an older archive.
ADDED: dict[int, dict[str, dict[str, object]]] = {
    1: {},
    2: {
        "datasets": {"left_truncated": 0, "right_truncated": 0, "causes": None, "covariates": None},
        "observations": {"entry": None, "truncated_at": None, "cause": None, "covariates": None},
        "fits": {"parameters": None, "can_bootstrap": None},
    },
    3: {
        "fits": {"concerns": None, "rules_version": None},
        "bounds": {"quantile": 0.1, "level": 0.95, "side": "both", "missing": None},
    },
    4: {"dataset_uses": dict.fromkeys(("quantity", "pooled", "group_by", "group_value"))},
    5: {"fits": {"unsealed": True}},
    6: {"fits": {"parent": None}},
    7: {
        "batches": {"code": None},
        "fits": {"methods": None, "claims": None},
        "attempts": {"evaluations": None, "error": None},
        "tallies": {"evaluations": None},
        "decisions": {"method": None},
    },
    8: {
        "batches": {"study": None},
        "dataset_uses": {"factors": None},
        "fits": dict.fromkeys(("arm", "truth", "life_stderr")),
    },
    9: {"observations": {"unit": None}},
}

TABLES = {table.name: table for table in metadata.sorted_tables if table not in DERIVED}

TableRow = dict[str, Any]  # a row of any table, by column
Chunk = tuple[Table, list[TableRow]]


def _carried(table: Table) -> list[Column[Any]]:
    return [column for column in table.c if column.name not in LOCAL]


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, datetime) else value


def _write_archive(file: IO[bytes], chunks: Iterable[Chunk]) -> None:
    digest = hashlib.sha256()
    with gzip.GzipFile("", "wb", 4, file, mtime=0) as out:

        def put(value: Mapping[str, object]) -> None:
            line = as_json(value).encode() + b"\n"
            digest.update(line)
            out.write(line)

        put({"format": FORMAT, "version": VERSION})
        for table, rows in chunks:
            names = [column.name for column in _carried(table)]
            put(
                {
                    "table": table.name,
                    "columns": names,
                    "rows": [[_plain(row[n]) for n in names] for row in rows],
                }
            )
        put({"sha256": digest.hexdigest()})


class DamagedArchive(Exception):
    """A fault in an archive. Its message completes "The archive is damaged: "."""


def _require(good: object, what: str) -> None:
    if not good:
        raise DamagedArchive(what)


def _reader(column: Column[Any]) -> Callable[[Any], Any]:
    """A function that checks a value against this column, and makes it what the database takes."""
    kind, wrong = column.type, f"{column} holds a value of the wrong kind"

    def read(value: Any) -> Any:
        if value is None:
            _require(column.nullable, f"{column} is missing a value")
        elif isinstance(kind, JSON):
            _require(isinstance(value, dict | list) and as_json(value), wrong)
        elif isinstance(kind, LargeBinary):
            return base64.b64decode(value, validate=True)
        elif isinstance(kind, Moment):
            _require((moment := datetime.fromisoformat(value)).tzinfo and 1900 < moment.year < 9000, wrong)
            return moment
        elif kind.python_type is float:
            _require(type(value) in (int, float) and math.isfinite(value), wrong)
            return float(value)
        else:
            _require(type(value) is kind.python_type, wrong)
            _require(not isinstance(value, str) or value == storable(value), wrong)
            _require(
                type(value) is not int
                or 0 <= value <= (2**63 - 1 if isinstance(kind, BigInteger) else LARGEST_ID),
                wrong,
            )
        return value

    return read


def _lines(path: Path) -> Iterator[bytes]:
    """The unpacked lines of an archive, up to the limits on their size."""
    most = min(limits.ARCHIVE_BYTES, limits.ARCHIVE_LINE + limits.ARCHIVE_RATIO * path.stat().st_size)
    with gzip.open(path) as file:
        while line := file.readline(limits.ARCHIVE_LINE + 1):
            most -= len(line)
            if len(line) > limits.ARCHIVE_LINE or most < 0:
                raise InputError(
                    f"{path} unpacks to more than any real archive of its size does, so it was not read."
                )
            yield line


def _lacking(version: int, table: Table) -> dict[str, object]:
    """The columns that an archive of this version lacks in a table, with the values that they are to get."""
    later = (tables.get(table.name, {}) for added_in, tables in ADDED.items() if added_in > version)
    return {name: value for columns in later for name, value in columns.items()}


def _chunks(path: Path) -> Iterator[Chunk]:
    lines, digest = _lines(path), hashlib.sha256()
    first = next(lines, b"")
    if not first.startswith(b'{"format":' + json.dumps(FORMAT).encode()):
        raise gzip.BadGzipFile("Not a gzipped file")
    if (version := json.loads(first)["version"]) not in ADDED:
        raise InputError(
            f"{path} is an archive of version {version!r:.20}, newer than this program. Upgrade root-tracker."
        )
    digest.update(first)
    for line in lines:
        content = json.loads(line)
        if "sha256" in content:
            _require(
                content["sha256"] == digest.hexdigest() and not next(lines, b""), "its checksum is wrong"
            )
            return
        digest.update(line)
        table = TABLES[content["table"]]
        lacking = _lacking(version, table)
        readers = {column.name: _reader(column) for column in _carried(table) if column.name not in lacking}
        _require(
            sorted(content["columns"]) == sorted(readers), f"{table.name} has other columns than it should"
        )
        pairs = (zip(content["columns"], row, strict=True) for row in content["rows"])
        yield table, [{name: readers[name](value) for name, value in row} | lacking for row in pairs]
    raise DamagedArchive("it ends early")


def _damaged(path: Path, why: object) -> InputError:
    return InputError(f"The archive {path} is damaged: {str(why)[:200].rstrip('.')}. Nothing was imported.")


def _read_archive(path: Path) -> Iterator[Chunk]:
    """An archive's rows in chunks. The checksum comes last, so none may be kept until all are read."""
    try:
        yield from _chunks(path)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (
        DamagedArchive,
        OSError,
        EOFError,
        zlib.error,
        ValueError,
        KeyError,
        TypeError,
        OverflowError,
        RecursionError,
    ) as error:
        if str(error).startswith("Not a gzipped"):
            raise InputError(f"{path} is not a root-tracker archive. `tracker export` makes them.") from None
        raise _damaged(path, error) from None


# Exporting.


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


def _exported_chunks(connection: Connection, chosen: ColumnElement[bool]) -> Iterator[Chunk]:
    for table in TABLES.values():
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
    """Write fits to an archive, with all that they refer to: those named and those of these batches, or else all.

    The filter `where` narrows that choice. Pending fits hold no result, and are left out. The file appears whole or
    not at all, and overwrites another only with `replace`.
    """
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
            _write_archive(file, _exported_chunks(connection, asked & ~pending))
        partial.replace(path)
    except OSError as error:
        raise TrackerError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)
    return {"file": str(path), "fits": finished, "pending_left_out": left, "bytes": path.stat().st_size}


# Importing.


_OWNERS = {"dataset_id": datasets, "batch_id": batches, "fit_id": fits}
_COUNTED = ("datasets", "batches", "fits", "tests", "decisions", "annotations")


@cache
def _insert_returning_id(table: Table) -> Insert:
    return insert(table).returning(table.c.id)


class _Merge:
    """The import of one archive, within one transaction.

    Rows are added chunk by chunk, and get this database's ids.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        # For datasets, batches and fits: our id for each of the archive's, and our ids of those that were added.
        self.ids: dict[Table, dict[int, int]] = {table: {} for table in _OWNERS.values()}
        self.new: dict[Table, set[int]] = {table: set() for table in _OWNERS.values()}
        self.added: Counter[str] = Counter()
        self.links: dict[int, list[SealLink]] = defaultdict(list)  # by fit, as are the next
        self.brought: dict[int, set[str]] = defaultdict(set)  # UUIDs of tests, decisions and annotations
        self.unsealed: set[int] = set()  # fits that are older than seals in the archive
        self.buried_here: set[int] = set()  # fits of which this database has only a tombstone,
        self.buried_there: set[int] = set()  # or the archive has

    def _is_refused(self, table: Table, values: TableRow) -> bool:
        """Whether a row must be left out, since an import neither brings a removed fit back nor removes one."""
        fit_id = values.get("fit_id")
        removes = table is schema.annotations and values["kind"] == REMOVAL and fit_id not in self.new[fits]
        return removes or fit_id in self.buried_here

    def _renumbered(self, row: TableRow) -> TableRow:
        return {
            k: self.ids[_OWNERS[k]][v] if k in _OWNERS and v is not None else v
            for k, v in row.items()
            if k != "id"
        }

    def _add_identified(self, table: Table, rows: list[TableRow]) -> None:
        """Add rows that have a hash or a UUID, unless they are here already.

        A fit that is pending or failed here, and done in the archive, takes the archive's result.
        """
        key = table.c.hash if table is datasets else table.c.uuid
        stored = select(table).where(key.in_([row[key.name] for row in rows]))
        known = {row[key.name]: row for row in self.connection.execute(stored).mappings()}
        for row in rows:
            values, old = self._renumbered(row), known.get(row[key.name])
            if self._is_refused(table, values):
                continue
            here, there = old.get("state") if old else None, row.get("state")  # only fits have one
            retried = here in ("pending", "failed") and there == "done"
            if old is None:
                number = self.connection.execute(_insert_returning_id(table), values).scalar_one()
            else:
                number = old["id"]
                if retried:
                    self.connection.execute(update(fits).where(fits.c.id == number), values)
                    self.connection.execute(delete(schema.seals).where(schema.seals.c.fit_id == number))
            if old is None and table is fits:
                count_in(self.connection, values["batch_id"], 1)
            elif old is None and "fit_id" in values:
                self.brought[values["fit_id"]].add(values["uuid"])
            if table is fits and row["unsealed"]:
                self.unsealed.add(number)
            if here == "removed":
                self.buried_here.add(number)
            if there == "removed":
                self.buried_there.add(number)
            if table in self.ids:
                self.ids[table][row["id"]] = number
            if old is None or retried:
                self.added[table.name] += 1
                if table in self.new:
                    self.new[table].add(number)

    def add(self, table: Table, rows: list[TableRow]) -> None:
        """Add one chunk of a table's rows. The links of seals are kept back for `seal`."""
        if "id" in table.c:
            self._add_identified(table, rows)
            return
        owner = next(key for key in table.primary_key.c.keys() if key in _OWNERS)  # noqa: SIM118
        rows = [self._renumbered(row) for row in rows]
        if table is schema.seals:
            for row in rows:
                self.links[row["fit_id"]].append(SealLink(**row))
        elif table is dataset_uses and rows:  # a batch can arrive a few fits at a time
            statement = inserting(self.connection.dialect.name, table)
            drawn = {"dataset_id": statement.excluded.dataset_id}
            waiting = table.c.dataset_id.is_(None)
            self.connection.execute(
                statement.on_conflict_do_update(table.primary_key, set_=drawn, where=waiting), rows
            )
        elif rows := [row for row in rows if row[owner] in self.new[_OWNERS[owner]]]:
            self.connection.execute(insert(table), rows)

    def seal(self) -> list[int]:
        """Store the links, and return the fits that were here with another result."""
        seals.store_imported(
            self.connection, {n: self.links[n] for n in sorted(self.new[fits])}, self.brought
        )
        differing = []
        for number in self.ids[fits].values():
            if number not in self.new[fits] and number not in self.buried_here:
                offered = None if number in self.unsealed else self.links[number]
                differs = seals.join_imported(self.connection, number, offered, self.brought[number])
                if differs and number not in self.buried_there:
                    differing.append(number)
        return differing

    def tidy(self) -> None:
        """Derive what follows, close pending fits that are now retracted, and drop data that only tombstones use."""
        added_to = {fit for fit, records in self.brought.items() if records} - self.new[fits]
        decisions.refresh_standings(self.connection, sorted(self.new[fits] | added_to))
        try:
            estimates.refresh(self.connection, sorted(self.new[fits]))
        except (TypeError, AttributeError, ArithmeticError, AssertionError, IndexError):
            raise ValueError("the true values of a simulation cannot be read") from None
        for page in in_pages(sorted(added_to)):
            annotations.close_pending(self.connection, page)
        if self.buried_here or self.buried_there:
            gone = upkeep.forget_data(self.connection, list(self.ids[batches].values()))
            self.added["datasets"] -= len(gone & self.new[datasets])

    def verify(self) -> None:
        """Raise ValueError unless each dataset that was added matches its hash, its causes and its covariates."""
        for number in sorted(self.new[datasets]):
            row = require(self.connection, datasets, number)
            data = load_observations(self.connection, number)
            if data.hash != row.hash:
                raise ValueError("a dataset does not match its hash")
            found = census_of(data)
            if (row.causes, row.covariates) != (found["causes"], found["covariates"]):
                raise ValueError("a dataset lists other causes or covariates than it holds")


def merge(path: Path, target: Target) -> Imported:
    """Import an archive, whole or not at all. What the database has already, by hash or UUID, is not added again.

    The archive is read to its checksum before the database is touched.
    """
    for _ in _read_archive(path):
        pass
    with open_database(target, create=True) as database:
        try:
            with database.writing() as connection:
                work = _Merge(connection)
                for table, rows in _read_archive(path):
                    work.add(table, rows)
                work.verify()
                differing = work.seal()
                work.tidy()
        except KeyError:
            raise _damaged(path, "it refers to something that it does not hold") from None
        except ValueError as error:
            raise _damaged(path, error) from None
        except DatabaseError as error:
            raise _damaged(path, error.cause) if error.is_constraint else error from None
    added = {name: work.added[name] for name in _COUNTED}
    return {
        "file": str(path),
        "added": added,
        "fits": [{"was": was, "fit": fit} for was, fit in work.ids[fits].items()],
        "differing": differing,
        "removed_here": sorted(work.buried_here - work.buried_there),
    }
