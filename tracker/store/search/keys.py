"""The keys by which fits are filtered, sorted and listed, and where the database has each."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, Table, and_, case, false, func, select

from tracker.errors import InputError
from tracker.store.queries.annotations import is_retracted
from tracker.store.schema import OF_USE, batches, dataset_uses, datasets, fits, standing_params, standings
from tracker.store.values import many, storable

MOST_ESTIMATES = 20  # in one filter and its order. Each is a join, and SQLite takes 64
MOST_LISTED = 200  # keys to sort by, or to show

Kind = Literal["number", "text", "time", "truth", "list"]
Keys = str | Iterable[str] | None  # several, or one text with commas between them


class Key(NamedTuple):
    kind: Kind
    column: ColumnElement[Any]
    tables: tuple[Table, ...] = ()  # that must be joined to `fits`


def _of_data(column: ColumnElement[Any], *tables: Table) -> Key:
    """A tombstone has none, although other fits may keep them."""
    return Key("number", case((fits.c.state != "removed", column)), (dataset_uses, *tables))


_JOINS = {
    standings: standings.c.fit_id == fits.c.id,
    batches: batches.c.id == fits.c.batch_id,
    dataset_uses: OF_USE,
    datasets: datasets.c.id == dataset_uses.c.dataset_id,
}
DATASET = _of_data(dataset_uses.c.dataset_id)
KEYS: dict[str, Key] = {
    "fit": Key("number", fits.c.id),
    "batch": Key("number", fits.c.batch_id),
    "dataset": DATASET,
    **{name: Key("number", fits.c[name]) for name in ("cell", "components", "free_params")},
    **{name: Key("text", fits.c[name]) for name in ("model", "state", "error", "verdict", "uuid")},
    "name": Key("text", dataset_uses.c.name, (dataset_uses,)),
    "group": Key("text", dataset_uses.c.group_value, (dataset_uses,)),
    "user": Key("text", batches.c.launched_by, (batches,)),
    "created": Key("time", batches.c.created_at, (batches,)),
    "chosen": Key("number", standings.c.root, (standings,)),
    **{
        name: Key("number", standings.c[name], (standings,))
        for name in ("loglik", "b1", "b10", "p_value", "rivals")
    },
    "units": _of_data(datasets.c.units, datasets),
    "failures": _of_data(datasets.c.units - datasets.c.right_censored, datasets),
    "overridden": Key("truth", func.coalesce(standings.c.overridden, false()), (standings,)),
    "retracted": Key("truth", is_retracted(fits.c.id)),
    "tags": Key("list", fits.c.id),
    "concerns": Key("list", standings.c.concerns, (standings,)),
    "causes": Key("list", fits.c.options["causes"].as_string()),
    "regress": Key("list", fits.c.options["regress"].as_string()),
}
SINGULARS = {"tag": "tags", "concern": "concerns", "cause": "causes"}
ESTIMATES = {"params": "value", "stderr": "stderr"}
_SLIPS = {"p": "p_value", "n": "units", "id": "fit", "by": "user", "date": "created", "data": "name"}


def listed(option: str, given: Keys) -> list[str]:
    """A comma within brackets or backquotes belongs to a parameter's name."""
    texts = map(str, many(() if given is None else given))
    found = [each.strip() for text in texts for each in re.findall(r"(?:`[^`]*`|\[[^][]*\]|[^,])+", text)]
    if len(found) > MOST_LISTED:
        raise InputError(f"{option} takes at most {MOST_LISTED} keys.")
    return [each for each in found if each]


def estimate(key: str) -> tuple[str, str] | None:
    """For a key such as params.shape: params or stderr, and the parameter's name."""
    which, dot, name = key.partition(".")
    if not dot or which.lower() not in ESTIMATES:
        return None
    quoted = len(name) > 2 and name[0] == name[-1] == "`"
    return which.lower(), storable(name[1:-1].replace("``", "`") if quoted else name)


def _stem(name: str) -> str:
    return name.rstrip("0123456789_")


class Source:
    """`fits`, joined to whatever the keys that were asked of it need."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.joined: FromClause = fits
        self._tables: set[Table] = set()
        self._estimates: dict[str, Any] = {}

    @cached_property
    def _parameters(self) -> list[str]:
        """Every name of a chosen root's parameter. Each is one step along the index, however many fits have it."""
        name, found = standing_params.c.name, []
        following = self.connection.scalar(select(func.min(name)))
        while following is not None:
            found.append(following)
            following = self.connection.scalar(select(func.min(name)).where(name > following))
        return found

    def _unknown(self, key: str) -> InputError:
        parts, stored = estimate(key), self._parameters
        prefix, wanted = parts or ("params", key.rpartition(".")[2])
        known = {name.lower(): f"{prefix}.{name}" for name in stored}
        if parts is None:
            known |= {name: name for name in (*KEYS, *SINGULARS)} | _SLIPS
        near = "".join(
            f" Did you mean {known[each]}?" for each in get_close_matches(wanted.lower()[:200], known, 1)
        )
        if parts:
            return InputError(
                f"no stored estimate is named {wanted!r}.{near} There are: {', '.join(stored[:30])}."
            )
        return InputError(
            f"there is no key {key!r}.{near} The keys: {', '.join(KEYS)}, params.NAME, stderr.NAME."
        )

    def name(self, key: str) -> str:
        """The key in its one spelling. A parameter may be that of a component which no fit has yet."""
        if parts := estimate(key):
            if self._parameters and _stem(parts[1]) not in map(_stem, self._parameters):
                raise self._unknown(key)
            return ".".join(parts)
        if (name := SINGULARS.get(key.lower(), key.lower())) not in KEYS:
            raise self._unknown(key)
        return name

    def _estimate(self, which: str, name: str) -> Key:
        if name not in self._estimates:
            if len(self._estimates) == MOST_ESTIMATES:
                raise InputError(f"one search may name {MOST_ESTIMATES} parameters.")
            each = self._estimates[name] = standing_params.alias()
            self.joined = self.joined.outerjoin(each, and_(each.c.name == name, each.c.fit_id == fits.c.id))
        return Key("number", self._estimates[name].c[ESTIMATES[which]])

    def key(self, name: str) -> Key:
        """By a name that `name` gave. Text is ordered by its code points, on either database."""
        if name not in KEYS:
            return self._estimate(*name.split(".", 1))
        found = KEYS[name]
        for table in (table for table in found.tables if table not in self._tables):
            self._tables.add(table)
            self.joined = self.joined.outerjoin(table, _JOINS[table])
        if found.kind == "text" and self.connection.dialect.name == "postgresql":
            return found._replace(column=found.column.collate("C"))
        return found
