"""Archives, which carry fits out of one database and into another.

An archive is gzipped lines of JSON: a header, then chunks of table rows, then a checksum. docs/audit.md has the
format.
"""

import base64
import gzip
import hashlib
import json
import math
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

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
from tracker.store import annotations, backends, decisions, estimates, schema, seals, upkeep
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
from tracker.store.values import among, as_json, in_pages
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

_OWNERS = {"dataset_id": datasets, "batch_id": batches, "fit_id": fits}  # by the column that refers to each

TableRow = dict[str, Any]  # a row of any table, by column
Chunk = tuple[Table, list[TableRow]]


def _carried(table: Table) -> list[Column[Any]]:
    return [column for column in table.c if column.name not in LOCAL]


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, datetime) else value


def _line(content: Mapping[str, object]) -> bytes:
    return as_json(content).encode() + b"\n"


def _chunk_lines(table: Table, rows: list[TableRow]) -> Iterator[bytes]:
    """These rows as one line, or as several if an import would refuse so long a line."""
    names = [column.name for column in _carried(table)]
    values = [[_plain(row[name]) for name in names] for row in rows]
    line = _line({"table": table.name, "columns": names, "rows": values})
    if len(line) <= limits.ARCHIVE_LINE or len(rows) == 1:
        yield line
    else:
        yield from _chunk_lines(table, rows[: len(rows) // 2])
        yield from _chunk_lines(table, rows[len(rows) // 2 :])


def _write_archive(file: IO[bytes], chunks: Iterable[Chunk]) -> None:
    digest = hashlib.sha256()
    with gzip.GzipFile("", "wb", 4, file, mtime=0) as out:

        def put(line: bytes) -> None:
            digest.update(line)
            out.write(line)

        put(_line({"format": FORMAT, "version": VERSION}))
        for table, rows in chunks:
            for line in _chunk_lines(table, rows):
                put(line)
        put(_line({"sha256": digest.hexdigest()}))


class DamagedArchive(Exception):
    """A fault in an archive. Its message completes "The archive is damaged: "."""


def _require(good: object, what: str) -> None:
    if not good:
        raise DamagedArchive(what)


_SURROGATE = re.compile(r"[\ud800-\udfff]")  # JSON can spell half of a pair, which no database takes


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
            _require(not isinstance(value, str) or not _SURROGATE.search(value), wrong)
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
        if isinstance(error, OSError) and error.strerror:  # the system's error, and not gzip's
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        if str(error).startswith("Not a gzipped"):
            raise InputError(f"{path} is not a root-tracker archive. `tracker export` makes them.") from None
        raise _damaged(path, error) from None


# Exporting.


ROWS = 2000
TRACE_ROWS = 50
# What an export reads before it lets a waiting writer in. One larger fit or dataset is read whole.
PAGE_ITEMS = 100  # batches, datasets or fits
PAGE_UNITS = 50_000  # in those datasets
PAGE_TRACE_BYTES = 10 * 10**6  # in those fits

_OF_BATCH = (batches, schema.tags)
_OF_DATASET = (datasets, schema.observations)
_OF_FIT = (fits, *(table for table in TABLES.values() if "fit_id" in table.c))
_IS_FINISHED = fits.c.state != "pending"
_IS_LIVING = fits.c.state != "removed"  # a tombstone travels without data


def _of_fits(chosen: ColumnElement[bool], *columns: ColumnElement[Any]) -> Select[Any]:
    """A query of these columns of the chosen fits, and of their uses of datasets."""
    return select(*columns).select_from(fits.join(dataset_uses, OF_USE)).where(chosen).correlate(None)


def _uses(chosen: ColumnElement[bool]) -> Select[Any]:
    """The rows of `dataset_uses` that the chosen fits need."""
    u = dataset_uses.c
    data = case((u.dataset_id.in_(_of_fits(chosen & _IS_LIVING, u.dataset_id)), u.dataset_id))
    columns = (data.label(each.name) if each is u.dataset_id else each for each in u)
    return select(*columns).where(
        tuple_(u.batch_id, u.number).in_(_of_fits(chosen, fits.c.batch_id, fits.c.use))
    )


def _pages(sized: Iterable[Sequence[Any]], most: int) -> Iterator[list[int]]:
    """Divide ids, each given with a size, into pages. A page ends at PAGE_ITEMS ids, or once its size is `most`."""
    page: list[int] = []
    total = 0
    for number, size in sized:
        page.append(number)
        total += size or 0
        if len(page) == PAGE_ITEMS or total >= most:
            yield page
            page, total = [], 0
    if page:
        yield page


class _Export:
    """The reading of some fits for an archive, a page at a time, so that SQLite's writers go on in between.

    Each fit is read at one moment, with all its records and seals. Batches and datasets come first and in the order
    of their ids, so that an import into an empty database numbers them as they were.
    """

    def __init__(self, connection: Connection, chosen: ColumnElement[bool]) -> None:
        self.connection, self.chosen = connection, chosen
        self.written: dict[Table, set[int]] = defaultdict(set)  # the ids of the rows that have been given

    def _rows(self, table: Table, query: Select[Any]) -> Iterator[Chunk]:
        size = TRACE_ROWS if table is schema.traces else ROWS
        query = query.order_by(*table.primary_key).execution_options(yield_per=size)
        for rows in self.connection.execute(query).mappings().partitions():
            yield table, [dict(row) for row in rows]

    def _once(self, tables: Sequence[Table], ids: Iterable[int]) -> Iterator[Chunk]:
        """The first table's rows with these ids, unless they have been given, and the others' rows that they own."""
        owner, *parts = tables
        if new := set(ids) - self.written[owner]:
            self.written[owner] |= new
            yield from self._rows(owner, select(owner).where(among(owner.c.id, new)))
            for table in parts:
                key = next(key for key, each in _OWNERS.items() if each is owner)
                yield from self._rows(table, select(table).where(among(table.c[key], new)))

    def _fits(self, page: list[int]) -> Iterator[Chunk]:
        """These fits as they are now. Since the export began, they may have been pruned, removed or run again."""
        chosen, read = among(fits.c.id, page) & _IS_FINISHED, self.connection.scalars
        needed = read(_of_fits(chosen & _IS_LIVING, dataset_uses.c.dataset_id))
        yield from self._once(_OF_DATASET, filter(None, needed))
        yield from self._rows(dataset_uses, _uses(chosen))
        of_batches = schema.prunings.c.batch_id.in_(_of_fits(chosen, fits.c.batch_id))
        yield from self._once([schema.prunings], read(select(schema.prunings.c.id).where(of_batches)))
        yield from self._once(_OF_FIT, read(select(fits.c.id).where(chosen)))

    def chunks(self) -> Iterator[Chunk]:
        """Yield every row that the chosen fits need, each after the rows to which it refers."""
        connection, chosen = self.connection, self.chosen & _IS_FINISHED
        used = datasets.c.id.in_(_of_fits(chosen & _IS_LIVING, dataset_uses.c.dataset_id))
        batch_ids = connection.scalars(_of_fits(chosen, fits.c.batch_id).distinct().order_by(fits.c.batch_id))
        data_sizes = select(datasets.c.id, datasets.c.units).where(used).order_by(datasets.c.id)
        fit_sizes = select(fits.c.id, fits.c.trace_bytes).where(chosen).order_by(fits.c.id)
        # These generators read nothing until their turn comes.
        pages = [self._once(_OF_BATCH, page) for page in in_pages(batch_ids, PAGE_ITEMS)]
        pages += [
            self._once(_OF_DATASET, page) for page in _pages(connection.execute(data_sizes), PAGE_UNITS)
        ]
        pages += [self._fits(page) for page in _pages(connection.execute(fit_sizes), PAGE_TRACE_BYTES)]
        for page in pages:
            backends.of(connection).let_writers_in(connection)
            yield from page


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
    not at all, and overwrites another only with `replace`. The connection must only be reading, since on SQLite its
    lock is given up from time to time.
    """
    named = [
        among(fits.c.id, (require(connection, fits, each).id for each in fit_ids)),
        among(fits.c.batch_id, (require(connection, batches, each).id for each in batch_ids)),
    ]
    asked = or_(*named) if fit_ids or batch_ids else true()
    if where is not None:
        asked = asked & among(fits.c.id, connection.scalars(matching(connection, Filter(where=where))))
    finished, left = (
        connection.execute(select(func.count()).select_from(fits).where(asked, p)).scalar_one()
        for p in (_IS_FINISHED, ~_IS_FINISHED)
    )
    if not finished:
        raise InputError(
            "There is no finished fit to export." if where is None else "No finished fit matches."
        )
    if path.is_dir() or (path.exists() and not replace):
        raise InputError(f"{path} exists. Choose another name{'' if path.is_dir() else ', or give --force'}.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    partial, work = path.with_name(f".{uuid4().hex}.partial"), _Export(connection, asked)
    try:
        with partial.open("wb") as file:
            _write_archive(file, work.chunks())
        partial.replace(path)
    except OSError as error:
        raise TrackerError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)
    written = len(work.written[fits])
    return {
        "file": str(path),
        "fits": written,
        "pending_left_out": left + finished - written,
        "bytes": path.stat().st_size,
    }


# Importing.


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
