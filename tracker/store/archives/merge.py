"""Merging an archive into a database. What is there already, by hash or UUID, stays as it is."""

from collections import Counter, defaultdict
from pathlib import Path

from sqlalchemy import Connection, Table, delete, insert, select, update

from tracker.store import schema
from tracker.store.address import Target
from tracker.store.archives import archive_format
from tracker.store.archives.archive_format import TableRow
from tracker.store.database import DatabaseError, inserting
from tracker.store.lookup import require
from tracker.store.migrate import open_database
from tracker.store.prepared import Statement, prepared
from tracker.store.queries.annotations import REMOVAL
from tracker.store.queries.observations import load_observations
from tracker.store.records.upkeep import Imported
from tracker.store.schema import batches, dataset_uses, datasets, fits
from tracker.store.seals.chain import Link
from tracker.store.values import in_pages
from tracker.store.writing import annotations, removal, seals, standings
from tracker.store.writing.batches import count_in
from tracker.store.writing.datasets import census_of

_OWNERS = {"dataset_id": datasets, "batch_id": batches, "fit_id": fits}
_COUNTED = ("datasets", "batches", "fits", "tests", "decisions", "annotations")


@prepared
def _adding(table: Table) -> Statement:
    return insert(table).returning(table.c.id)


class _Merge:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        # From the archive's ids to ours.
        self.ids: dict[Table, dict[int, int]] = {table: {} for table in _OWNERS.values()}
        self.new: dict[Table, set[int]] = {table: set() for table in _OWNERS.values()}
        self.added: Counter[str] = Counter()
        self.links: dict[int, list[Link]] = defaultdict(list)  # by fit, as are the next
        self.brought: dict[int, set[str]] = defaultdict(set)  # UUIDs of tests, decisions and annotations
        self.unsealed: set[int] = set()  # fits that are older than seals in the archive
        self.buried_here: set[int] = set()  # fits of which this database has only a tombstone,
        self.buried_there: set[int] = set()  # or the archive has

    def _is_refused(self, table: Table, values: TableRow) -> bool:
        """An import neither brings a removed fit back, nor removes one."""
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
        """Add rows that have a hash or a UUID, unless they are here already."""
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
                number = _adding(table).one(self.connection, **values).id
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
            self.added[table.name] += old is None or retried
            if table in self.ids:
                self.ids[table][row["id"]] = number
                self.new[table] |= {number} if old is None or retried else set()

    def add(self, table: Table, rows: list[TableRow]) -> None:
        if "id" in table.c:
            self._add_identified(table, rows)
            return
        owner = next(key for key in table.primary_key.c.keys() if key in _OWNERS)  # noqa: SIM118
        rows = [self._renumbered(row) for row in rows]
        if table is schema.seals:
            for row in rows:
                self.links[row["fit_id"]].append(Link(**row))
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
        """Store the links, and give the fits that were here with another result."""
        seals.arrived(self.connection, {n: self.links[n] for n in sorted(self.new[fits])}, self.brought)
        differing = []
        for number in self.ids[fits].values():
            if number not in self.new[fits] and number not in self.buried_here:
                offered = None if number in self.unsealed else self.links[number]
                differs = seals.merged(self.connection, number, offered, self.brought[number])
                if differs and number not in self.buried_there:
                    differing.append(number)
        return differing

    def tidy(self) -> None:
        added_to = {fit for fit, records in self.brought.items() if records} - self.new[fits]
        standings.refresh(self.connection, sorted(self.new[fits] | added_to))
        for page in in_pages(sorted(added_to)):
            annotations.close_pending(self.connection, page)
        if self.buried_here or self.buried_there:
            gone = removal.forget_data(self.connection, list(self.ids[batches].values()))
            self.added["datasets"] -= len(gone & self.new[datasets])

    def verify(self) -> None:
        for number in sorted(self.new[datasets]):
            row = require(self.connection, datasets, number)
            data = load_observations(self.connection, number)
            if data.hash != row.hash:
                raise ValueError("a dataset does not match its hash")
            found = census_of(data)
            if (row.causes, row.covariates) != (found["causes"], found["covariates"]):
                raise ValueError("a dataset lists other causes or covariates than it holds")


def merge(path: Path, target: Target) -> Imported:
    """Import an archive, whole or not at all. It is read to its checksum before the database is touched."""
    for _ in archive_format.read(path):
        pass
    with open_database(target, create=True) as database:
        try:
            with database.writing() as connection:
                work = _Merge(connection)
                for table, rows in archive_format.read(path):
                    work.add(table, rows)
                work.verify()
                differing = work.seal()
                work.tidy()
        except KeyError:
            raise archive_format.damaged(path, "it refers to something that it does not hold") from None
        except ValueError as error:
            raise archive_format.damaged(path, error) from None
        except DatabaseError as error:
            raise archive_format.damaged(path, error.cause) if error.is_constraint else error from None
    added = {name: work.added[name] for name in _COUNTED}
    return {
        "file": str(path),
        "added": added,
        "fits": [{"was": was, "fit": fit} for was, fit in work.ids[fits].items()],
        "differing": differing,
        "removed_here": sorted(work.buried_here - work.buried_there),
    }
