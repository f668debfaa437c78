"""The checked batches of the operations that fit one dataset: `fit`, `select`, `basins` and `refit`.

Each function takes its operation's options by name, passes over those that say where to run, and stores nothing.
"""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from tracker.batches.planning import claims as claimed
from tracker.batches.planning import own_code, refits, sources
from tracker.batches.planning.plan import FitPlan, checked_seed
from tracker.batches.planning.planned import PlannedBatch, Proposal, Series
from tracker.batches.planning.refits import AS_GIVEN, FormerReading, heir
from tracker.batches.stored import StoredFit
from tracker.data.needs import Needs
from tracker.errors import InputError
from tracker.methods import OwnCode, references_in
from tracker.models.suggestion import Refusal
from tracker.options import AnyModel, many
from tracker.reading.ambiguity import Ambiguity
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading, is_none
from tracker.reading.table import listed
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef
from tracker.store.writing import Use


@contextmanager
def _suggesting_alike(reading: Reading) -> Iterator[None]:
    """Make the fit that a refusal suggests read the file as this one did, lest it lose a status or pool rows."""
    try:
        yield
    except Refusal as refusal:
        # Where both name a column, the suggestion keeps fewer of its values. No refusal suggests a model of causes.
        narrowed = tuple(f"{column.lower()}=" for column in refusal.instead.only)
        only = tuple(text for text in reading.only if not text.lower().startswith(narrowed))
        cause = reading.cause_column if is_none(reading.cause_column) else None
        typed = list(replace(reading, only=only, cause_column=cause).typed())
        raise Refusal(refusal.reason, replace(refusal.instead, reading=typed)) from None


def _plans(proposal: Proposal, dataset: Dataset) -> list[FitPlan]:
    try:
        return proposal.for_data(dataset.observations)
    except InputError as error:
        if dataset.group is None:
            raise
        raise InputError(f"Where {' is '.join(dataset.group)}: {getattr(error, 'reason', error)}") from None


def _batch(
    name: str, series: Sequence[Series], reading: Reading, own: OwnCode, options: Mapping[str, Any]
) -> PlannedBatch:
    plans = [replace(plan, parent_roots=()).as_json() for plan in series[0].plans]
    spec = {"fits": plans, "reading": reading.given}
    tags = [str(tag) for tag in many(options.get("tags", ()))]
    return PlannedBatch(name, spec, checked_seed(options.get("seed")), tags, series, own)


def _on_data(data: Any, proposal: Proposal, own: OwnCode, options: Mapping[str, Any]) -> PlannedBatch:
    reading = Reading.of(options)
    with _suggesting_alike(reading):
        loaded = sources.load(data, proposal.needs, options.get("db"), reading)
        series = [Series(Use.of(each), _plans(proposal, each)) for each in loaded]
    first = loaded[0]
    name = f"{first.name.rpartition(' (')[0]} by {first.group[0]}" if first.group else first.name
    return _batch(name, series, reading, own, options)


def plan_fit(
    data: Any, model: AnyModel, components: int, more: Mapping[str, Any] | None = None, **options: Any
) -> PlannedBatch:
    """Return the batch of one model, which has a fit for each group of the data. `more` has fields of its plan."""
    loader = own_code.Loader()
    plan = FitPlan.of(
        loader.named(options), model=loader.name("model", model), components=components, **more or {}
    )
    return _on_data(data, Proposal([plan], loader.own), loader.own, options)


def plan_verification(data: Any, claims: Any, source: str | Sequence[str], **options: Any) -> PlannedBatch:
    """Return the batch of one fit that also judges estimates which were made elsewhere."""
    if options.get("group_by") is not None:
        raise InputError(
            "A claim is about one dataset. Keep its group with --only, and leave out --group-by."
        )
    return plan_fit(data, more={"claims": claimed.read(claims, source)}, **options)


def plan_selection(
    data: Any,
    models: AnyModel | Iterable[AnyModel],
    components: int | Iterable[int],
    resamples: int | None,
    **options: Any,
) -> PlannedBatch:
    """Return the batch of each model with each number of components. Its spec asks for a second stage."""
    loader = own_code.Loader()
    names, own = [loader.name("model", each) for each in many(models)], loader.own
    plan = FitPlan.of(loader.named(options))
    counts = many(components)
    if plan.regress and not plan.equal and counts == [1, 2, 3]:
        counts = [1]  # with the default counts, programs expect one row for each regression
    proposal = Proposal.across(plan, names, counts, own, untied_too=True)
    if len({needs.causes for needs in proposal.needs}) > 1:
        raise InputError(
            "A model with a component for each cause explains the causes as well as the times, so its likelihood "
            "cannot be compared with one of the times alone. Select among each kind separately: such as "
            '"competing(weibull)" with "competing(lognormal)", and weibull with "competing(weibull, weibull)".'
        )
    planned = _on_data(data, proposal, own, options)
    return replace(planned, spec={**planned.spec, "select": {"resamples": resamples}})


def plan_basins(
    data: Any,
    vary: Mapping[str, Any] | Sequence[str],
    points: int,
    radius: float,
    trials: int,
    root: int | None,
    **options: Any,
) -> PlannedBatch:
    """Return the batch of one fit whose further starts map the domains of attraction around a root."""
    if options.get("group_by") is not None:
        raise InputError("Basins are of one fit. Keep one group with --only, and leave out --group-by.")
    ranges = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys(many(vary))
    basins = {"vary": ranges, "points": points, "radius": radius, "trials": trials, "root": root}
    return plan_fit(data, more={"basins": basins}, **options)


def _read_again(
    data: Any, needs: Needs, db: Target, former: FormerReading, reading: Reading, carried: Reading
) -> Dataset:
    try:
        parts = sources.load(data, [needs], db, reading)
    except InputError as error:
        if isinstance(error, Ambiguity) or not carried.given:
            raise
        raise InputError(
            f"{error}\nIt was read as the data of fit {former.fit} were, with {shlex.join(carried.typed())}. "
            f"Give an option to replace one of those, or {AS_GIVEN}."
        ) from None
    if former.group is None or reading.group_by is None:
        return parts[0]
    groups = {part.group[1]: part for part in parts if part.group}
    if former.group[1] not in groups:
        raise InputError(
            f"Fit {former.fit} is of the group {'='.join(former.group)}, and the new data have only "
            f"{listed(groups)}."
        )
    return groups[former.group[1]]


def plan_refit(
    fit: FitRef, data: Any, as_given: bool, model: AnyModel | None, methods: Any, db: Target, **options: Any
) -> PlannedBatch:
    """Return the batch that repeats a stored fit on newer data."""
    given = Reading.of(options)
    loader = own_code.Loader()
    name = None if model is None else loader.name("model", model)
    own = {**own_code.supplied(methods), **loader.own}
    with open_database(db) as database, database.reading() as connection:
        parent = StoredFit.load(connection, fit, own, to_run_again=True)
        former = FormerReading.load(connection, parent.job.fit_id)
    parent.require_same_likelihood()  # or an edit of the code would pass for a change in the data
    if name and name not in (
        parent.record["model"],
        *references_in(parent.record["model"], is_formula=True) & own.keys(),
    ):
        raise InputError(
            f"A refit keeps the model of fit {former.fit}, {parent.record['model']}. --model only names your own "
            "code again. For another model, use `tracker fit`."
        )
    needs = parent.job.plan.request(own).needs()
    carried = former.carried(data, given, needs, as_given)
    reading = Reading.of(carried.given | given.given | {"only": (*carried.only, *given.only)})
    dataset = _read_again(data, needs, db, former, reading, carried)
    if not as_given:
        former.require_same_statuses(dataset, given)
    plan, remarks = heir(parent, dataset.observations)
    if changed := parent.changed_code():
        remarks.append(f"The code of {listed(changed)} has changed since fit {former.fit}.")
    if former.reading is None and not as_given:
        remarks.append(f"Fit {former.fit} did not store how its file was read. It read: {former.notes}.")
    if former.group and not dataset.group:
        remarks.append(
            f"Fit {former.fit} is of the group {'='.join(former.group)}. These data are not divided."
        )
    planned = _batch(dataset.name, [Series(Use.of(dataset), [plan])], reading, own, options)
    return replace(
        planned,
        spec={
            **planned.spec,
            "no_later_state": list(refits.signs_of_no_later_state(parent.fitted.data, dataset.observations)),
        },
        parent=parent.record["uuid"],
        carried=list(carried.typed()),
        remarks=remarks,
    )
