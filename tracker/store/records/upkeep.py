"""Records of the database as a whole: its size, prunings, upgrades and archives."""

from typing import TypedDict


class TableSize(TypedDict):
    table: str
    rows: int
    bytes: int | None


class TraceSize(TypedDict):
    batch: int
    name: str
    trace_bytes: int


class DatabaseInfo(TypedDict):
    database: str
    server: str
    revision: str | None
    bytes: int
    tables: list[TableSize]
    batches: list[TraceSize]


class Pruned(TypedDict):
    """What was just removed from one batch."""

    batch: int
    traces: int
    bytes: int


class Pruning(TypedDict):
    """A removal of traces in a batch's history."""

    traces: int
    bytes: int
    by: str
    at: str


class Upgraded(TypedDict):
    database: str
    previous: str | None
    revision: str
    backup: str | None


class Exported(TypedDict):
    file: str
    fits: int
    pending_left_out: int
    bytes: int


class Renumbered(TypedDict):
    """A fit's number in an archive, and its number here."""

    was: int
    fit: int


class Imported(TypedDict):
    file: str
    added: dict[str, int]  # by table
    fits: list[Renumbered]
    differing: list[int]  # fits that were here with another result, which was kept
    removed_here: list[int]  # fits that were left out, since they have been removed for good
