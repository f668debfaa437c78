"""The archive: gzipped lines of JSON. A header, then chunks of table rows, then a checksum. docs/audit.md has it."""

import base64
import gzip
import hashlib
import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from sqlalchemy import JSON, BigInteger, Column, LargeBinary, Table

from tracker import limits
from tracker.errors import InputError
from tracker.store.lookup import LARGEST_ID
from tracker.store.schema import DERIVED, LOCAL, Moment, metadata
from tracker.store.values import as_json, storable

FORMAT = "root-tracker archive"
VERSION = 6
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
}

TABLES = {table.name: table for table in metadata.sorted_tables if table not in DERIVED}

TableRow = dict[str, Any]  # a row of any table, by column
Chunk = tuple[Table, list[TableRow]]


def carried(table: Table) -> list[Column[Any]]:
    return [column for column in table.c if column.name not in LOCAL]


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, datetime) else value


def write(file: IO[bytes], chunks: Iterable[Chunk]) -> None:
    digest = hashlib.sha256()
    with gzip.GzipFile("", "wb", 4, file, mtime=0) as out:

        def put(value: Mapping[str, object]) -> None:
            line = as_json(value).encode() + b"\n"
            digest.update(line)
            out.write(line)

        put({"format": FORMAT, "version": VERSION})
        for table, rows in chunks:
            names = [column.name for column in carried(table)]
            put(
                {
                    "table": table.name,
                    "columns": names,
                    "rows": [[_plain(row[n]) for n in names] for row in rows],
                }
            )
        put({"sha256": digest.hexdigest()})


class Damaged(Exception):
    """A fault in an archive. Its message completes "The archive is damaged: "."""


def _require(good: object, what: str) -> None:
    if not good:
        raise Damaged(what)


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
        readers = {column.name: _reader(column) for column in carried(table) if column.name not in lacking}
        _require(
            sorted(content["columns"]) == sorted(readers), f"{table.name} has other columns than it should"
        )
        pairs = (zip(content["columns"], row, strict=True) for row in content["rows"])
        yield table, [{name: readers[name](value) for name, value in row} | lacking for row in pairs]
    raise Damaged("it ends early")


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"The archive {path} is damaged: {str(why)[:200].rstrip('.')}. Nothing was imported.")


def read(path: Path) -> Iterator[Chunk]:
    """An archive's rows in chunks. The checksum comes last, so none may be kept until all are read."""
    try:
        yield from _chunks(path)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (
        Damaged,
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
        raise damaged(path, error) from None
