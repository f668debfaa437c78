"""Planning the extension of a study: the fits that it lacks for a larger number of replicates.

The plans and recipes are read back from the study's own rows, so that the database alone can extend it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Text, cast, exists, select

from tracker.batches import queue
from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.planned import PlannedBatch, Series
from tracker.batches.planning.spec_format import validated
from tracker.build import versions
from tracker.errors import InputError
from tracker.methods import OwnCode, changes_since, require_supplied
from tracker.roots.search import SEARCH_VERSION
from tracker.store import batch_status, studies
from tracker.store.annotations import batch_tags, is_retracted
from tracker.store.records import STATES
from tracker.store.schema import OF_USE, dataset_uses, fits
from tracker.store.values import among
from tracker.store.writing import Use
from tracker.studies.simulation import Recipe

OTHER_STARTS = (
    "The fits of this spec have no names, so their seeds depend on the number of replicates. The extended study has "
    "the data of a launch of that size, but some of its earlier fits had other random starts."
)


def _standing_batches(connection: Connection, batch_id: int) -> list[Row[Any]]:
    """The batches of the study, without any that was retracted whole, since its replicates are to be run again."""
    found = [
        batch
        for batch in studies.batches_of(connection, batch_id)
        if connection.scalar(select(exists().where(fits.c.batch_id == batch.id, ~is_retracted(fits.c.id))))
    ]
    if not found:
        raise InputError(f"Every fit of batch {batch_id} is retracted, so there is no study to extend.")
    for batch in found:
        if (state := batch_status.status(connection, batch.id)["state"]) in ("interrupted", "cancelled"):
            raise InputError(
                f"Batch {batch.id} of this study is {state}. Finish it first with `tracker resume {batch.id}`."
            )
    return found


def _series(connection: Connection, batches: Sequence[Row[Any]], replicates: int) -> list[Series]:
    """The kinds of dataset in the study with their plans, as a launch with so many replicates would have them."""
    is_first = studies.is_first_of_cell(among(fits.c.batch_id, (each.id for each in batches)))
    of_use = dataset_uses.c["name", "source", "note", "series", "recipe", "true_params", "factors"]
    query = select(fits, *of_use).join_from(fits, dataset_uses, OF_USE)
    cells = connection.execute(query.where(is_first)).all()
    by_series = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: cell.cell):
        by_series[cell.series].append(cell)
    number = batches[0].id
    if not (simulated := sum(1 for each in by_series.values() if each[0].recipe)):
        raise InputError(f"Batch {number} has no simulated data, so it has no replicates to add.")

    spec = validated(
        {key: batches[0].spec.get(key) for key in ("datasets", "fits")}, f"The spec of batch {number}"
    )
    arms = max(map(len, by_series.values()))
    has_every_cell = sorted(cell.cell for cell in cells) == list(range(1, arms * len(by_series) + 1))
    if (
        not has_every_cell
        or arms < len(spec.fits)
        or simulated < sum(data.scenarios for data in spec.datasets)
    ):
        raise InputError(
            f"An archive brought only a part of batch {number}, and some of its cells have no fit here to follow. "
            f"Import the rest, or run its spec with --seed {batches[0].seed} --replicates {replicates}."
        )
    found = []
    for first, *others in by_series.values():
        use = Use(
            first.name, first.source, first.note, None, first.recipe, first.true_params, factors=first.factors
        )
        found.append(
            Series(use, [FitPlan.of_row(each) for each in (first, *others)], replicates if use.recipe else 1)
        )
    return found


def _changes(connection: Connection, batches: Sequence[Row[Any]], own: OwnCode) -> list[str]:
    """Say in a sentence each how today's software and the user's code differ from what the study has used."""
    now, found = {**versions(), "search": SEARCH_VERSION}, []
    for batch in batches:
        if differences := studies.software_changes(studies.software_of(batch), now):
            found.append(f"The software is not that of the study's earlier fits: {'; '.join(differences)}.")
        resumed = select(cast(fits.c.software, Text)).where(
            fits.c.batch_id == batch.id, fits.c.software.is_not(None)
        )
        if not differences and connection.scalar(resumed.limit(1)):
            found.append("Some of the study's fits were resumed under other software.")
        found += changes_since(batch.code or {}, own)
    return list(dict.fromkeys(found))


def plan(
    connection: Connection, batch_id: int, replicates: int, supplied: OwnCode, force: bool
) -> PlannedBatch:
    """Return the batch that brings a study up to so many replicates of each simulation. It may have no fits.

    Raises `InputError` if the study cannot be extended, or without `force` if its software or code has changed.
    """
    batches = _standing_batches(connection, batch_id)
    first, series = batches[0], _series(connection, batches, replicates)
    needed = {
        key: option
        for each in batches
        for key, option in queue.own_code_needed(connection, each.id, STATES).items()
    }
    require_supplied(needed, supplied)
    own = {reference: supplied[reference] for reference in needed}
    for use in (each.use for each in series):
        if use.recipe:
            Recipe(**use.recipe).require_same_population(list(use.true_params or ()), own)
    if (changes := _changes(connection, batches, own)) and not force:
        raise InputError(
            f"{' '.join(changes)} New replicates might not be like the old. Run the spec afresh, or add --force "
            "to extend it all the same, which is then recorded."
        )
    held = select(fits.c.cell, dataset_uses.c.replicate).join_from(fits, dataset_uses, OF_USE)
    held = held.where(
        among(fits.c.batch_id, (each.id for each in batches)), dataset_uses.c.replicate <= replicates
    )
    has_other_starts = len(series) > 1 and series[0].plans[0].stream is None
    return PlannedBatch(
        first.name,
        {**first.spec, "extension": {"replicates": replicates, "despite": changes}},
        int(first.seed),
        batch_tags(connection, [first.id])[first.id],
        series,
        own,
        remarks=[OTHER_STARTS] if has_other_starts else [],
        extends=studies.key_of(first),
        present={(cell, replicate) for cell, replicate in connection.execute(held)},
    )
