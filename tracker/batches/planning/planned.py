"""From the plans that were asked for to a checked batch that is ready to be stored."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self
from uuid import uuid4

import numpy as np
from sqlalchemy import Connection, bindparam, select

from tracker import limits
from tracker.batches.planning.plan import FitPlan
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.methods import OwnCode
from tracker.models import catalog
from tracker.models.power_law import LARGEST_LOG, REFERENCE
from tracker.roots.search import SEARCH_VERSION, search
from tracker.roots.starts import SearchOptions
from tracker.store import schema, studies, writing
from tracker.store.database import Database, patiently
from tracker.store.records import BatchSize, StoredSpec
from tracker.store.writing import Use

NEAR = 10.0  # standard deviations of the log covariate: within these of 0, k cannot be out of range


@np.errstate(all="ignore")
def _with_reference_stress(plan: FitPlan, data: Observations) -> FitPlan:
    """Return the checked plan, with a `reference` stress amid the data if a trial fit shows that k needs one.

    A power law's k is the scale at a covariate of 1. From calendar years, say, that is so far off that no number can
    hold it.
    """
    if not catalog.takes_reference(plan.model, plan.components) or plan.fix.keys() & {"k", REFERENCE}:
        return plan
    model = plan.make_model()
    ((centre,), (spread,)) = model.factors[0].centres, model.factors[0].spreads
    if abs(centre) < NEAR * spread and "m" not in plan.fix:
        return plan
    trial = search(model, model.view(data), SearchOptions(starts=0), np.random.SeedSequence(0))
    maxima = [root.params for root in trial.roots if root.kind == "maximum"]
    k = np.array(maxima or trial.attempts.end)[:, model.parameters.names.index("k")]
    room = LARGEST_LOG if maxima else LARGEST_LOG / 4  # other starts may run farther along a ridge
    if (np.abs(np.log(k)) < room).all():
        return plan
    assert data.covariate is not None
    middle = float(data.covariate[np.abs(np.log(data.covariate) - centre).argmin()])
    return replace(plan, fix={**plan.fix, REFERENCE: middle})


class Proposal:
    """Plans as they are asked for, before there are data to say which causes and groups their models have."""

    def __init__(self, plans: Sequence[FitPlan], own: OwnCode, sharing: bool = False) -> None:
        """Check all that can be checked without data. With `sharing`, each plan takes the fixed values that it can."""
        self._plans, self._own, self._sharing = plans, own, sharing
        requests = [plan.request(own) for plan in plans]
        self.needs: list[Needs] = [request.needs() for request in requests]
        self._ready = None if any(request.depends_on_data for request in requests) else self._checked(plans)

    @classmethod
    def across(
        cls,
        plan: FitPlan,
        models: Sequence[str],
        components: Sequence[int],
        own: OwnCode,
        starts: Sequence[int | None] = (),
        untied_too: bool = False,
    ) -> Self:
        """Propose one plan for each model, each number of components that it can have, and each number of starts.

        With `untied_too`, each model that can take the plan's ties is proposed both with them and without.
        """
        plans = {}
        for name in models:
            for count in components if replace(plan, model=name).request(own).most_components > 1 else [1]:
                one = replace(plan, model=name, components=count)
                plans[one.request(own).identity()] = one
        if not plans:
            raise InputError("There is no model to fit.")
        crossed = [
            replace(each, starts=count) for each in plans.values() for count in starts or [plan.starts]
        ]
        if plan.equal and untied_too:
            crossed += [replace(each, equal=()) for each in crossed]
        return cls(crossed, own, sharing=True)

    def _with_possible_ties(self, plans: Sequence[FitPlan]) -> list[FitPlan]:
        """Give each plan the ties for which it has the parameters. A plan that is then another's double is left out."""
        equal, found = plans[0].equal, []
        for plan in plans:
            own = replace(plan, equal=[tie for tie in plan.equal if plan.request(self._own).can_tie(tie)])
            if own not in found or not equal:
                found.append(own)
        if unused := [tie for tie in equal if not any(tie in plan.equal for plan in found)]:
            raise InputError(f"None of these models has two parameters that --equal {unused[0]} could tie.")
        return found

    def _checked(self, plans: Sequence[FitPlan]) -> list[FitPlan]:
        if self._sharing:
            plans = self._with_possible_ties(plans)
            fix, takes = (
                plans[0].fix,
                [{name.lower() for name in plan.request(self._own).fixable()} for plan in plans],
            )
            if unused := [key for key in fix if not any(key.lower() in names for names in takes)]:
                raise InputError(f"None of these models has a parameter named {min(unused)}.")
            plans = [
                replace(plan, fix={key: value for key, value in fix.items() if key.lower() in names})
                for plan, names in zip(plans, takes, strict=True)
            ]
        return [plan.checked(self._own) for plan in plans]

    def for_data(self, data: Observations, drawn: bool = False) -> list[FitPlan]:
        """Return the checked plans. Data that are `drawn` stand for all the samples of a simulation."""
        plans = self._ready or self._checked([plan.for_data(data, self._own, drawn) for plan in self._plans])
        for plan in plans:
            plan.require_suited(data, self._own)
        return [_with_reference_stress(plan, data) for plan in plans]


_BY_UUID = select(schema.batches.c.id).where(schema.batches.c.uuid == bindparam("uuid"))


@dataclass(frozen=True)
class Series:
    """One kind of dataset in a batch, with its replicates and the fits that are planned on each."""

    use: Use
    plans: Sequence[FitPlan]  # as many for every series, each as these data decide it
    replicates: int = 1


@dataclass(frozen=True)
class PlannedBatch:
    """A checked batch that is ready to be stored: kinds of dataset, crossed with planned fits."""

    name: str
    spec: StoredSpec
    seed: int
    tags: Sequence[str]
    series: Sequence[Series]
    own: OwnCode
    parent: str | None = None  # the UUID of the fit that this batch repeats
    carried: Sequence[str] = ()  # the reading options that a refit takes over from its parent, as typed
    remarks: Sequence[str] = ()  # what else must be said of a refit's or an extension's plan
    design: str | None = None  # the digest of a new study
    extends: str | None = None  # or the key of one that is stored,
    present: Collection[tuple[int, int]] = ()  # with each cell and replicate that it has already

    def __post_init__(self) -> None:
        if self.fits > limits.FITS:
            raise InputError(
                f"This batch has {self.fits:,} fits, and the limit is {limits.FITS:,}. Split it."
            )
        longest = max(map(len, self.tags), default=0)
        if (
            longest > limits.TAG_CHARACTERS and not self.extends
        ):  # an extension takes its study's tags as they are
            raise InputError(
                f"A tag may have {limits.TAG_CHARACTERS:,} characters, and this one has {longest:,}."
            )

    @property
    def datasets(self) -> int:
        """The number of datasets, counting each replicate."""
        arms = len(self.series[0].plans)
        held = Counter(((cell - 1) // arms, replicate) for cell, replicate in self.present)
        return sum(series.replicates for series in self.series) - sum(
            count == arms for count in held.values()
        )

    @property
    def fits(self) -> int:
        """The number of fits."""
        return sum(series.replicates * len(series.plans) for series in self.series) - len(self.present)

    def fits_by_cell(self) -> dict[tuple[int, int], int]:
        """The number of fits in each cell, by its series and the place of its plan there."""
        held = Counter(divmod(cell - 1, len(self.series[0].plans)) for cell, _ in self.present)
        return {
            (number, place): series.replicates - held[number, place]
            for number, series in enumerate(self.series)
            for place in range(len(series.plans))
        }

    def _attempts(self, plan: FitPlan) -> int:
        model = plan.make_model(self.own)
        return plan.search_options(model, self.own).planned_attempts(model)

    def size(self) -> BatchSize:
        """How much work the batch is. `attempts` are from random and user starts; the probes add some."""
        return {
            "name": self.name,
            "datasets": self.datasets,
            "cells": sum(len(series.plans) for series in self.series),
            "fits": self.fits,
            "attempts": sum(
                count * self._attempts(self.series[number].plans[place])
                for (number, place), count in self.fits_by_cell().items()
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
        code = {reference: each.at_launch() for reference, each in self.own.items()}
        planned = [[plan.stored(self.own) for plan in series.plans] for series in self.series]

        def store(connection: Connection) -> int:
            if known := connection.scalar(_BY_UUID, {"uuid": uuid}):
                return int(known)  # only the answer to the commit was lost
            study = studies.new_key(connection, self.design) if self.design else self.extends
            batch_id = writing.create_batch(
                connection,
                uuid,
                self.name,
                self.spec,
                self.seed,
                SEARCH_VERSION,
                self.tags,
                queued,
                code,
                study,
            )
            writing.add_fits(connection, batch_id, self._uses(), planned, self.parent, self.present)
            return batch_id

        return store

    def register(self, database: Database, queued: bool = False) -> int:
        """Store the batch with its fits pending, and return its number."""
        return patiently(database.writing, self.storing(queued))
