"""A checked batch that is ready to be stored: kinds of dataset, crossed with planned fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from uuid import uuid4

from sqlalchemy import Connection, bindparam, select

from tracker import limits
from tracker.batches.planning.plan import FitPlan
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.request import OwnModels
from tracker.roots.search import SEARCH_VERSION
from tracker.store import schema
from tracker.store.database import Database
from tracker.store.outages import patiently
from tracker.store.prepared import Prepared
from tracker.store.records.batches import BatchSize, StoredSpec
from tracker.store.writing import batches
from tracker.store.writing.batches import Use

_BY_UUID = Prepared(select(schema.batches.c.id).where(schema.batches.c.uuid == bindparam("uuid")))


@dataclass(frozen=True)
class Series:
    use: Use
    plans: Sequence[FitPlan]  # as many for every series, each as these data decide it
    replicates: int = 1


@dataclass(frozen=True)
class PlannedBatch:
    name: str
    spec: StoredSpec
    seed: int
    tags: Sequence[str]
    series: Sequence[Series]
    own: OwnModels
    parent: str | None = None  # the UUID of the fit that this batch repeats

    def __post_init__(self) -> None:
        if self.fits > limits.FITS:
            raise InputError(
                f"This batch has {self.fits:,} fits, and the limit is {limits.FITS:,}. Split it."
            )

    @property
    def datasets(self) -> int:
        return sum(series.replicates for series in self.series)

    @property
    def fits(self) -> int:
        return sum(series.replicates * len(series.plans) for series in self.series)

    def _attempts(self, plan: FitPlan) -> int:
        model = plan.make_model(self.own)
        return plan.search_options(model).planned_attempts(model)

    def size(self) -> BatchSize:
        """How much work the batch is. `attempts` are from random and user starts; the probes add some."""
        return {
            "name": self.name,
            "datasets": self.datasets,
            "cells": sum(len(series.plans) for series in self.series),
            "fits": self.fits,
            "attempts": sum(
                each.replicates * self._attempts(plan) for each in self.series for plan in each.plans
            ),
        }

    def _uses(self) -> Iterator[Use]:
        for number, series in enumerate(self.series):
            for replicate in range(1, series.replicates + 1):
                yield replace(series.use, series=number, replicate=replicate)

    def at_hand(self) -> dict[int, Observations]:
        """The datasets that are not simulated, by the number of their use."""
        firsts = accumulate((series.replicates for series in self.series), initial=1)
        given = zip(firsts, (series.use.observations for series in self.series), strict=False)
        return {number: data for number, data in given if data is not None}

    @property
    def is_one_small_fit(self) -> bool:
        """Whether it is sure to be brief. A user's own code is not, and needs the cluster's watchdog."""
        if self.fits > 1 or self.own or (data := self.series[0].use.observations) is None:
            return False
        (plan,) = self.series[0].plans
        resamples = plan.bounds or any(test["method"] == "bootstrap" for test in plan.tests)
        return not (resamples or plan.time_limit) and plan.chunks(data) <= 1

    def storing(self, queued: bool = False) -> Callable[[Connection], int]:
        """The write that stores the batch with its fits pending. One that is `queued` waits for an agent."""
        uuid = str(uuid4())
        planned = [[plan.stored(self.own) for plan in series.plans] for series in self.series]

        def store(connection: Connection) -> int:
            if known := _BY_UUID.first(connection, uuid=uuid):
                return int(known.id)  # only the answer to the commit was lost
            batch_id = batches.create(
                connection, uuid, self.name, self.spec, self.seed, SEARCH_VERSION, self.tags, queued
            )
            batches.add_fits(connection, batch_id, self._uses(), planned, self.parent)
            return batch_id

        return store

    def register(self, database: Database, queued: bool = False) -> int:
        return patiently(database.writing, self.storing(queued))
