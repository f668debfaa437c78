"""Which fits match, and in what order."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, select, tuple_

from tracker.errors import InputError
from tracker.store.lookup import DatasetRef, datasets_called, require
from tracker.store.queries.annotations import has_tag, is_retracted
from tracker.store.schema import batches, dataset_uses, fits, standings
from tracker.store.search import conditions, expressions, keys
from tracker.store.search.conditions import Condition
from tracker.store.search.keys import Keys, Source
from tracker.store.values import among, storable


def _is_of_retracted(asked: expressions.Comparison) -> bool:
    key, values = str(asked.key.value).lower(), [str(each.value).lower() for each in asked.values]
    return key == "retracted" or (
        key == "state" and asked.operator.value in ("=", "in") and "removed" in values
    )


@dataclass(frozen=True)
class Filter:
    dataset: DatasetRef | None = None
    batch: int | None = None
    model: str | None = None
    verdict: str | None = None
    state: str | None = None
    tag: str | None = None
    since: datetime | None = None
    before: datetime | None = None
    overridden: bool = False
    # True is only those; False is none of them, unless they are asked about; None is all.
    retracted: bool | None = False
    where: str | None = None

    def _options(self, connection: Connection) -> list[Condition]:
        found: list[Condition] = []
        if self.dataset is not None:
            uses, numbers = dataset_uses.alias().c, datasets_called(connection, self.dataset, parts=True)
            using = select(uses.batch_id, uses.number).where(among(uses.dataset_id, numbers))
            found.append(tuple_(fits.c.batch_id, fits.c.use).in_(using))
        if self.batch is not None:
            found.append(fits.c.batch_id == require(connection, batches, self.batch).id)
        if self.model is not None:
            found.append(conditions.is_model(self.model))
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
        """Its conditions, for which the source is joined to what they need."""
        found, asked_about = self._options(source.connection), self.state == "removed"
        if self.where is not None:
            try:
                expression = expressions.parse(str(self.where))
                found.append(conditions.condition(source, expression))
            except expressions.Mistake as mistake:
                raise mistake.within(str(self.where)) from None
            asked_about |= any(map(_is_of_retracted, expressions.comparisons(expression)))
        if self.retracted:
            found.append(is_retracted(fits.c.id))
        elif self.retracted is not None and not asked_about:
            found.append(~is_retracted(fits.c.id))
        return found

    def conditions(self, connection: Connection) -> list[Condition]:
        """As conditions on `fits` alone."""
        if self.where is None:
            return self.on(Source(connection))
        return [fits.c.id.in_(matching(connection, self).order_by(None).correlate(None))]


def _order(source: Source, sort: Keys) -> list[ColumnElement[Any]]:
    """Fits that lack a key come last, whichever way it runs. Ties go to the newest."""
    order: list[ColumnElement[Any]] = []
    for given in keys.listed("--sort", sort):
        try:
            key = source.key(name := source.name(given.removeprefix("-").removeprefix("+")))
        except InputError as error:
            raise InputError(f"--sort: {error}") from None
        if key.kind == "list":
            raise InputError(f"--sort: {name} is a list, which has no order.")
        order.append((key.column.desc() if given.startswith("-") else key.column.asc()).nulls_last())
    return [*order, fits.c.id.desc()]


def matching(connection: Connection, where: Filter, sort: Keys = None) -> Select[Any]:
    """The numbers of the fits."""
    source = Source(connection)
    found, order = where.on(source), _order(source, sort)
    return select(fits.c.id).select_from(source.joined).where(*found).order_by(*order)
