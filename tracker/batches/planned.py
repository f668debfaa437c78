"""A checked batch that is ready to be stored: kinds of dataset, crossed with planned fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from tracker import limits
from tracker.batches.plan import FitPlan
from tracker.errors import InputError
from tracker.models.catalog import OwnModels
from tracker.roots.search import SEARCH_VERSION
from tracker.store.database import Database
from tracker.store.records.batches import BatchSize, StoredSpec
from tracker.store.writing import batches
from tracker.store.writing.batches import Use


@dataclass(frozen=True)
class Series:
    use: Use
    replicates: int = 1


@dataclass(frozen=True)
class PlannedBatch:
    name: str
    spec: StoredSpec
    seed: int
    tags: Sequence[str]
    series: Sequence[Series]
    plans: Sequence[FitPlan]
    own: OwnModels

    def __post_init__(self) -> None:
        if (fits := self.datasets * len(self.plans)) > limits.FITS:
            raise InputError(f"This batch has {fits:,} fits, and the limit is {limits.FITS:,}. Split it.")

    @property
    def datasets(self) -> int:
        return sum(series.replicates for series in self.series)

    def size(self) -> BatchSize:
        """How much work the batch is. `attempts` are from random and user starts; the probes add some."""
        models = (plan.make_model(self.own) for plan in self.plans)
        pairs = zip(self.plans, models, strict=True)
        attempts = sum(plan.search_options(model).planned_attempts(model) for plan, model in pairs)
        return {
            "name": self.name,
            "datasets": self.datasets,
            "cells": len(self.series) * len(self.plans),
            "fits": self.datasets * len(self.plans),
            "attempts": self.datasets * attempts,
        }

    def _uses(self) -> Iterator[Use]:
        for number, series in enumerate(self.series):
            for replicate in range(1, series.replicates + 1):
                yield replace(series.use, series=number, replicate=replicate)

    def register(self, database: Database) -> int:
        with database.writing() as connection:
            batch_id = batches.create(connection, self.name, self.spec, self.seed, SEARCH_VERSION, self.tags)
            batches.add_fits(
                connection, batch_id, self._uses(), [plan.stored(self.own) for plan in self.plans]
            )
        return batch_id
