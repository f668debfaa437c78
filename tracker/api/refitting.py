"""The Python API's function that repeats a fit on newer data."""

import shlex
import warnings
from collections.abc import Sequence
from typing import Any, Unpack

from tracker import results
from tracker.answers import lineage
from tracker.answers.questions import in_use
from tracker.api.arguments import AnyModel, At
from tracker.api.names import first_fit
from tracker.api.reading import ReadingOptions, require_known
from tracker.batches.coordinator import launch
from tracker.batches.planning import own_models, refits, sources
from tracker.batches.planning.plan import checked_seed
from tracker.batches.planning.planned import PlannedBatch, Series
from tracker.batches.planning.refits import FormerReading, heir
from tracker.batches.stored import StoredFit
from tracker.batches.where import Progress, Where, Workers
from tracker.data import growth
from tracker.data.needs import Needs
from tracker.errors import InputError
from tracker.reading.ambiguity import Ambiguity
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading
from tracker.reading.table import listed
from tracker.results import FitResult
from tracker.store import fits
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.lookup import FitRef
from tracker.store.records import Refit
from tracker.store.values import many
from tracker.store.writing import Use


def _read(
    data: Any, needs: Needs, db: Target, former: FormerReading, reading: Reading, carried: Reading
) -> Dataset:
    try:
        parts = sources.load(data, [needs], db, reading)
    except InputError as error:
        if isinstance(error, Ambiguity) or not carried.given:
            raise
        raise InputError(
            f"{error}\nIt was read as the data of fit {former.fit} were, with {shlex.join(carried.typed())}. "
            f"Give an option to replace one of those, or {refits.AS_GIVEN}."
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


def refit(
    fit: FitRef,
    data: Any,
    *,
    as_given: bool = False,
    at: At = None,
    model: AnyModel | None = None,
    seed: int | str | None = None,
    tags: str | Sequence[str] = (),
    db: Target = None,
    workers: Workers = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
    **options: Unpack[ReadingOptions],
) -> FitResult[Refit]:
    """Repeat a fit on newer data, started also from its roots. The result's `refit` says what has changed.

    The data are read as the fit's were, but for the reading `options` given; with `as_given`, by those alone.
    `at` is the condition at which a regression's lives are compared. A `model` of your own must be named again.
    It warns if the data do not look like a later state of the fit's, or if a later decision is not carried over.
    """
    require_known(options, ReadingOptions.__annotations__)
    where, given = Where(workers, scheduler, client), Reading.of(options)
    names, own = own_models.resolve([] if model is None else [model])
    with open_database(db) as database, database.reading() as connection:
        parent = StoredFit.load(connection, fit, own)
        former = FormerReading.load(connection, parent.job.fit_id)
    if names and names != [parent.record["model"]]:
        raise InputError(
            f"A refit keeps the model of fit {former.fit}, {parent.record['model']}. --model only names your own "
            "code again. For another model, use `tracker fit`."
        )
    needs = parent.job.plan.request(own).needs()
    carried = former.carried(data, given, needs, as_given)
    reading = Reading.of(carried.given | given.given | {"only": (*carried.only, *given.only)})
    dataset = _read(data, needs, db, former, reading, carried)
    if not as_given:
        former.require_same_statuses(dataset, given)
    plan, remarks = heir(parent, dataset.observations)
    if at:
        in_use(plan.make_model(own), None, at)  # a mistake is to store nothing
    if former.reading is None and not as_given:
        remarks.append(f"Fit {former.fit} did not store how its file was read. It read: {former.notes}.")
    if former.group and not dataset.group:
        remarks.append(
            f"Fit {former.fit} is of the group {'='.join(former.group)}. These data are not divided."
        )
    spec = {
        **refits.spec_of([plan], reading),
        "no_later_state": list(growth.signs(parent.fitted.data, dataset.observations)),
    }
    series, labels = [Series(Use.of(dataset), [plan])], [str(tag) for tag in many(tags)]
    planned = PlannedBatch(dataset.name, spec, checked_seed(seed), labels, series, own, parent.record["uuid"])
    batch_id = launch(planned, db, where, progress)
    with open_database(db) as database, database.reading() as connection:
        made = fits.show(connection, first_fit(connection, batch_id))
        row = lineage.generation(connection, made["fit"], at)
    for caution in row["cautions"]:
        warnings.warn(caution, stacklevel=2)
    if row["override"]:
        warnings.warn(f"The later decision on fit {former.fit} was not carried over.", stacklevel=2)
    record: Refit = {**made, "refit": row, "carried": list(carried.typed()), "remarks": remarks}
    return results.of_fit("refit", record, db)
