"""Finding fits: by options and by a filter, in any order, with any columns. docs/history.md has the language."""

import json
import operator
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    FromClause,
    Grouping,
    Select,
    Table,
    and_,
    case,
    false,
    func,
    literal,
    or_,
    select,
    true,
    tuple_,
)

from tracker.errors import InputError, pick
from tracker.methods import references_in
from tracker.models.formula import parse, spellings
from tracker.options import many
from tracker.roots.rules import CONCERNS, VERDICTS
from tracker.store import filter_syntax
from tracker.store.annotations import has_tag, is_proved, is_retracted
from tracker.store.filter_syntax import Expression, FilterMistake, Junction, Negation, Predicate, Value, Word
from tracker.store.lookup import DatasetRef, datasets_called
from tracker.store.records import FIT_STATES, FitColumns, FitRow, ModelName, brief_name
from tracker.store.schema import (
    OF_USE,
    batches,
    dataset_uses,
    datasets,
    fits,
    root_params,
    standing_params,
    standings,
)
from tracker.store.studies import of_study
from tracker.store.values import among, in_pages, storable

MOST_ESTIMATES = 20  # in one filter and its order. Each is a join, and SQLite takes 64
MOST_LISTED = 200  # keys to sort by, or to show

Kind = Literal["number", "text", "time", "truth", "list"]
Keys = str | Iterable[str] | None  # several, or one text with commas between them


class Key(NamedTuple):
    """Something by which fits can be filtered, sorted or listed, and where the database has it."""

    kind: Kind
    column: ColumnElement[Any]
    tables: tuple[Table, ...] = ()  # that must be joined to `fits`


def _of_data(column: ColumnElement[Any], *tables: Table) -> Key:
    """A key of the fit's dataset. It is NULL for a tombstone, even if other fits keep the dataset."""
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
    "proved": Key("truth", is_proved(standings.c.root), (standings,)),
    "tags": Key("list", fits.c.id),
    "concerns": Key("list", standings.c.concerns, (standings,)),
    "causes": Key("list", fits.c.options["causes"].as_string()),
    "regress": Key("list", fits.c.options["regress"].as_string()),
    "equal": Key("list", fits.c.options["equal"].as_string()),
}
SINGULARS = {"tag": "tags", "concern": "concerns", "cause": "causes"}
ESTIMATES = {"params": "value", "stderr": "stderr"}
_HEADINGS = {"launched": "created", "date": "created", "data": "name"}  # as tables of fits have them
_SLIPS = {"p": "p_value", "n": "units", "id": "fit", "by": "user"}


def split_keys(option: str, given: Keys) -> list[str]:
    """The keys that were given to an option, in one text or several.

    Commas divide them, except within brackets or backquotes, where a comma belongs to a parameter's name.
    """
    texts = map(str, many(() if given is None else given))
    found = [each.strip() for text in texts for each in re.findall(r"(?:`[^`]*`|\[[^][]*\]|[^,])+", text)]
    if len(found) > MOST_LISTED:
        raise InputError(f"{option} takes at most {MOST_LISTED} keys.")
    return [each for each in found if each]


def split_estimate(key: str) -> tuple[str, str] | None:
    """For a key such as params.shape: `params` or `stderr`, and the parameter's name. For another key, None."""
    which, dot, name = key.partition(".")
    if not dot or which.lower() not in ESTIMATES:
        return None
    quoted = len(name) > 2 and name[0] == name[-1] == "`"
    return which.lower(), storable(name[1:-1].replace("``", "`") if quoted else name)


def _stem(name: str) -> str:
    return name.rstrip("0123456789_")


class Source:
    """The FROM clause of a search. `joined` begins as `fits`, and gains the tables that each key needs."""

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
        parts, stored = split_estimate(key), self._parameters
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
        """The key in its one spelling, or InputError if it is unknown.

        A parameter is known if its stem is, so it may belong to a component which no fit has yet.
        """
        if parts := split_estimate(key):
            if self._parameters and _stem(parts[1]) not in map(_stem, self._parameters):
                raise self._unknown(key)
            return ".".join(parts)
        if (name := (SINGULARS | _HEADINGS).get(key.lower(), key.lower())) not in KEYS:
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
        """The key with a name that `name` returned, after joining its tables.

        Text is ordered by its code points, on either database.
        """
        if name not in KEYS:
            return self._estimate(*name.split(".", 1))
        found = KEYS[name]
        for table in (table for table in found.tables if table not in self._tables):
            self._tables.add(table)
            self.joined = self.joined.outerjoin(table, _JOINS[table])
        if found.kind == "text" and self.connection.dialect.name == "postgresql":
            return found._replace(column=found.column.collate("C"))
        return found


# An expression as a condition on `fits`. Its values are bound, so no text of the user's becomes SQL.


_WORDS = {"verdict": ("verdict", VERDICTS), "state": ("state", FIT_STATES), "concerns": ("concern", CONCERNS)}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EQUALITIES = ("=", "!=", "in", "not in")
# For each kind of key: the type of its values, those in words, and its operators.
_TAKES: dict[str, tuple[type, str, tuple[str, ...]]] = {
    "number": (float, "a number, without quotes", (*_EQUALITIES, *_ORDERS, "is null")),
    "text": (str, "text in quotes", (*_EQUALITIES, *_ORDERS, "like", "not like", "is null")),
    "time": (str, "a date in quotes", (*_EQUALITIES, *_ORDERS)),
    "truth": (bool, "true or false", _EQUALITIES),
    "list": (str, "text in quotes", _EQUALITIES),
}

Condition = ColumnElement[bool]


def _span(text: str) -> tuple[datetime, timedelta]:
    """The beginning of the day, hour, minute or second that a text names, and its length."""
    if len(text) <= len("2026-01-31"):
        return datetime.combine(date.fromisoformat(text), time()), timedelta(days=1)
    # Python takes any character for the T, and so would read a date's zone as a time of day.
    if not (clock := re.fullmatch(r"[\dW-]+[Tt ]([\d:]+).*", text)):
        raise ValueError
    digits = len(clock[1].replace(":", ""))
    return datetime.fromisoformat(text), timedelta(seconds={2: 3600, 4: 60}.get(digits, 1))


def parse_moment(when: str | date, end: bool = False) -> datetime:
    """The moment in UTC at which a date or time begins. It is read as local time unless it has a zone.

    With `end`, the result is the moment just after that day, hour, minute or second.
    """
    text = str(when).strip()
    try:
        start, length = _span(text)
        return (start + length if end else start).astimezone().astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date. Write it as 2026-01-31 or 2026-01-31T14:30.") from None


def _is_listed_as(connection: Connection, text: str) -> list[Condition]:
    """The conditions of the stored models that a listing names with this text, as in "weibull x2 by volts"."""
    columns = [KEYS[name].column for name in ("model", "components", "regress", "equal")]
    found = []
    for row in connection.execute(select(*columns).distinct()):
        name, components, regress, equal = row
        model: ModelName = {"model": name, "components": components}
        model["regress"], model["equal"] = json.loads(regress or "{}"), json.loads(equal or "[]")
        if text.lower() in (name.lower(), brief_name(model).lower()):
            found.append(and_(*(column == value for column, value in zip(columns, row, strict=True))))
    return found


def _is_model(connection: Connection, text: str) -> Condition:
    """The condition that a fit has this model, in any of its spellings or as a listing names it.

    An unknown name is refused, since a slip must not give an empty list.
    """

    def spelled(name: str, components: int | None) -> Condition:
        named = func.lower(fits.c.model) == name.lower()
        return named if components is None else named & (fits.c.components == components)

    text = storable(text).strip()
    try:
        formula = parse(text)
    except InputError:
        if listed := _is_listed_as(connection, text):
            return or_(*listed)
        if (counted := re.fullmatch(r"(.+) x\d+", text)) and parse(counted[1]):
            return false()  # a true model, of which there is no fit
        # It may have a family that an installed package has named.
        stored = connection.scalars(select(fits.c.model).distinct())
        formula = parse(text, {word for each in stored for word in references_in(each, is_formula=True)})
    return or_(*(spelled(*each) for each in spellings(str(formula))))


@contextmanager
def _at(word: Word) -> Iterator[None]:
    """Report bad input within this context as a mistake at this word of the filter."""
    try:
        yield
    except InputError as error:
        raise FilterMistake(word.place, str(error)) from None


def _holds(source: Source, key: Key, member: str) -> Condition:
    """The condition that a list, stored as JSON, has this member. The few distinct lists are searched in Python."""
    texts = source.connection.scalars(select(key.column).select_from(source.joined).distinct())
    having = [text for text in texts if text and member in json.loads(text)]
    return key.column.in_(having) if having else false()


def _equal(source: Source, name: str, key: Key, value: Value) -> Condition:
    if name in _WORDS:
        value = pick(_WORDS[name][0], str(value), _WORDS[name][1])
    if name == "model":
        return _is_model(source.connection, str(value))
    if key.kind == "list":
        return has_tag(str(value)) if name == "tags" else _holds(source, key, str(value))
    if key.kind == "time":
        return (key.column >= parse_moment(str(value))) & (key.column < parse_moment(str(value), end=True))
    return key.column == _bound(value)


def _bound(value: Value) -> Any:
    return literal(value, Double) if isinstance(value, float) else value


def _ordered(key: Key, sign: str, value: Value) -> Condition:
    if key.kind == "time":  # a day, or a minute, is the whole of it
        limit = parse_moment(str(value), end=sign in ("<=", ">"))
        return key.column < limit if "<" in sign else key.column >= limit
    found: Condition = _ORDERS[sign](key.column, _bound(value))
    return found


def _like(source: Source, key: Key, pattern: str) -> Condition:
    """The condition that a key matches a pattern.

    As in SQLite, the case of A to Z is ignored and nothing escapes.
    """
    if source.connection.dialect.name == "sqlite":
        return key.column.like(pattern)
    return key.column.ilike(pattern.replace("\\", "\\\\"))


def _opposite(condition: Condition) -> Condition:
    """True wherever the condition is not. SQL's NOT would drop a fit that lacks the value from both sides."""
    return Grouping(condition).is_not(true())


def _predicate(source: Source, asked: Predicate) -> Condition:
    with _at(asked.key):
        name = source.name(str(asked.key.value))
        key = source.key(name)
    (kind, wanted, operators), sign = _TAKES[key.kind], str(asked.operator.value)
    if sign not in operators:
        raise FilterMistake(asked.operator.place, f"{asked.key.value} takes only {', '.join(operators)}.")
    if sign == "is null":
        return key.column.is_(None)
    parts = []
    for word in asked.values:
        if type(word.value) is not kind:
            raise FilterMistake(word.place, f"{asked.key.value} is compared with {wanted}.")
        with _at(word):
            if sign in _ORDERS:
                parts.append(_ordered(key, sign, word.value))
            elif sign in _EQUALITIES:
                parts.append(_equal(source, name, key, word.value))
            else:
                parts.append(_like(source, key, str(word.value)))
    if sign not in ("!=", "not in", "not like"):
        return or_(*parts)
    return _opposite(or_(*parts)) if key.kind == "list" else ~or_(*parts)


def _condition(source: Source, expression: Expression) -> Condition:
    if isinstance(expression, Negation):
        return _opposite(_condition(source, expression.part))
    if isinstance(expression, Junction):
        join = and_ if expression.word == "and" else or_
        return join(*(_condition(source, part) for part in expression.parts))
    return _predicate(source, expression)


# Which fits match, and in what order.


def _is_of_retracted(asked: filter_syntax.Predicate) -> bool:
    """Whether a predicate asks about retracted fits, so that they must not be hidden from it."""
    key, values = str(asked.key.value).lower(), [str(each.value).lower() for each in asked.values]
    return key == "retracted" or (
        key == "state" and asked.operator.value in ("=", "in") and "removed" in values
    )


@dataclass(frozen=True)
class Filter:
    """Which fits are wanted. A fit must meet every option that is given, and the expression in `where`.

    `batch` stands for its whole study. `since` and `before` refer to the launch of the fit's batch.
    `retracted` is True for only the retracted fits, None for all fits, and False to hide the retracted ones unless
    `state` or `where` asks about them.
    """

    dataset: DatasetRef | None = None
    batch: int | None = None
    model: str | None = None
    verdict: str | None = None
    state: str | None = None
    tag: str | None = None
    since: datetime | None = None
    before: datetime | None = None
    overridden: bool = False
    retracted: bool | None = False
    where: str | None = None

    @classmethod
    def of_options(
        cls, since: str | date | None = None, until: str | date | None = None, **options: Any
    ) -> Self:
        """Make a filter from the options of `fits`. Any `sort` among them is passed over."""
        first = None if since is None else parse_moment(since)
        end = None if until is None else parse_moment(until, end=True)
        return cls(
            since=first, before=end, **{name: each for name, each in options.items() if name != "sort"}
        )

    def _options(self, connection: Connection) -> list[Condition]:
        found: list[Condition] = []
        if self.dataset is not None:
            uses, numbers = dataset_uses.alias().c, datasets_called(connection, self.dataset, parts=True)
            using = select(uses.batch_id, uses.number).where(among(uses.dataset_id, numbers))
            found.append(tuple_(fits.c.batch_id, fits.c.use).in_(using))
        if self.batch is not None:
            found.append(of_study(connection, self.batch))
        if self.model is not None:
            found.append(_is_model(connection, self.model))
        if self.verdict is not None:
            found.append(fits.c.verdict == self.verdict)
        if self.state is not None:
            found.append(fits.c.state == self.state)
        if self.tag is not None:
            found.append(has_tag(storable(self.tag)))
        launched, standing = batches.alias().c, standings.alias().c
        if self.since is not None:
            found.append(fits.c.batch_id.in_(select(launched.id).where(launched.created_at >= self.since)))
        if self.before is not None:
            found.append(fits.c.batch_id.in_(select(launched.id).where(launched.created_at < self.before)))
        if self.overridden:
            found.append(fits.c.id.in_(select(standing.fit_id).where(standing.overridden)))
        return found

    def on(self, source: Source) -> list[Condition]:
        """The filter's conditions. The source is joined to the tables that they need."""
        found, asked_about = self._options(source.connection), self.state == "removed"
        if self.where is not None:
            try:
                expression = filter_syntax.parse(str(self.where))
                found.append(_condition(source, expression))
            except filter_syntax.FilterMistake as mistake:
                raise mistake.within(str(self.where)) from None
            asked_about |= any(map(_is_of_retracted, filter_syntax.predicates(expression)))
        if self.retracted:
            found.append(is_retracted(fits.c.id))
        elif self.retracted is not None and not asked_about:
            found.append(~is_retracted(fits.c.id))
        return found

    def conditions(self, connection: Connection) -> list[Condition]:
        """The filter's conditions, in a form that needs no table but `fits`."""
        if self.where is None:
            return self.on(Source(connection))
        return [fits.c.id.in_(matching(connection, self).order_by(None).correlate(None))]


def _order(source: Source, sort: Keys) -> list[ColumnElement[Any]]:
    """Fits that lack a key come last, whichever way it runs. Ties go to the newest."""
    order: list[ColumnElement[Any]] = []
    for given in split_keys("--sort", sort):
        try:
            key = source.key(name := source.name(given.removeprefix("-").removeprefix("+")))
        except InputError as error:
            raise InputError(f"--sort: {error}") from None
        if key.kind == "list":
            raise InputError(f"--sort: {name} is a list, which has no order.")
        order.append((key.column.desc() if given.startswith("-") else key.column.asc()).nulls_last())
    return [*order, fits.c.id.desc()]


def matching(connection: Connection, where: Filter, sort: Keys = None) -> Select[Any]:
    """The query of the ids of the fits that match, newest first unless there are keys to sort by.

    A minus before a key reverses its order.
    """
    source = Source(connection)
    found, order = where.on(source), _order(source, sort)
    return select(fits.c.id).select_from(source.joined).where(*found).order_by(*order)


def count(connection: Connection, where: Filter) -> int:
    """The number of fits that match."""
    return connection.execute(
        select(func.count()).select_from(matching(connection, where).order_by(None).subquery())
    ).scalar_one()


# A listing of fits with the columns that were asked for.


_OF_ROWS = FitRow.__annotations__.keys()


def _checked(connection: Connection, columns: Keys) -> dict[str, str]:
    """Each column's key, by its title. `params` and `stderr` stand for all that the fits have."""
    source, found = Source(connection), {}
    for given in split_keys("--columns", columns):
        try:
            name = given.lower() if given.lower() in ESTIMATES else source.name(given)
        except InputError as error:
            raise InputError(f"--columns: {error}") from None
        found[given.lower() if given.lower() in SINGULARS else name] = name
    if not found:
        raise InputError("--columns names no key. Give some, as in fit,verdict,b10.")
    return found


def _further(
    connection: Connection, fit_ids: Sequence[int], names: Sequence[str]
) -> dict[int, dict[str, Any]]:
    """By fit, the values of the keys that a listing's rows lack."""
    source, p = Source(connection), root_params.c
    wanted = [source.key(name).column.label(name) for name in names if name in KEYS.keys() - _OF_ROWS]
    at_chosen = root_params.join(standings, and_(standings.c.fit_id == p.fit_id, standings.c.root == p.root))
    found: dict[int, dict[str, Any]] = defaultdict(dict)
    for page in in_pages(fit_ids):
        query = select(fits.c.id, *wanted).select_from(source.joined).where(among(fits.c.id, page))
        for row in connection.execute(query):
            found[row.id] |= row._asdict()
        if set(names) <= KEYS.keys():  # no estimate is wanted
            continue
        query = select(root_params).select_from(at_chosen).where(among(p.fit_id, page)).order_by(p.position)
        for row in connection.execute(query):
            found[row.fit_id] |= {f"params.{row.name}": row.value, f"stderr.{row.name}": row.stderr}
    return found


def pick_columns(connection: Connection, rows: Sequence[FitRow], asked: Keys) -> list[FitColumns]:
    """The rows of a listing with just the columns that were asked for, which may be any keys of a filter."""
    columns = _checked(connection, asked)
    further = _further(connection, [row["fit"] for row in rows], list(columns.values()))
    whole: list[dict[str, Any]] = [{**row, **further[row["fit"]]} for row in rows]
    shown: dict[str, str] = {}
    for title, name in columns.items():
        if name in ESTIMATES:
            shown |= {key: key for row in whole for key in row if key.startswith(f"{name}.")}
        else:
            shown[title] = name
    return [{title: row.get(name) for title, name in shown.items()} for row in whole]


def figures_named(where: str | None, sort: Keys) -> list[str]:
    """The keys of the first few figures by which fits are sorted or filtered, for a table of those fits to show."""
    named = [each.lstrip("+-") for each in split_keys("--sort", sort)]
    if where is not None:
        named += [str(each.key.value) for each in filter_syntax.predicates(filter_syntax.parse(where))]
    figures = ("b1", "b10", "p_value", "rivals", "units", "failures")
    return [each for each in dict.fromkeys(named) if each.lower() in figures or split_estimate(each)][:3]
