"""The second stage of a selection: fitting the models that winning edges name, and testing nested models.

A selection is a batch whose stored spec has the key "select", with the value {"resamples": N or None}. Whoever
coordinates the batch also runs its second stage.

A batch counts as done as soon as none of its fits is pending, and nothing else records what is left to do. So
the coordinator of a selection withholds the result of one fit, and `conclude` stores that result in the same
transaction as whatever the second stage adds. Until then the batch is unfinished to everyone else. If the
coordinator dies, the next one runs the withheld fit again, and so comes to the second stage too.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID, uuid4, uuid5

from sqlalchemy import Connection, Row, insert, select

from tracker.batches.ledger import Ledger
from tracker.batches.planning.plan import FitPlan
from tracker.batches.stored import StoredFit
from tracker.errors import InputError
from tracker.inference import gof
from tracker.methods import OwnCode
from tracker.models.vocabulary import EARLY, ROOTED
from tracker.roots.rounds import Spread
from tracker.store import decisions, fits, schema, seals, writing
from tracker.store.rows import Finished, PlannedFit
from tracker.store.search import Filter
from tracker.store.values import now

_NOTHING_TESTED = (
    "Nothing was tested. --resamples tests a model against the same with a component fewer, or without "
    "its limited share, and both must be among the fits, with the same fixed values."
)


class _Addition(NamedTuple):
    """A fit to add to a batch, on the dataset of the fit `beside` it."""

    uuid: str
    beside: int
    planned: PlannedFit


def conclude(ledger: Ledger, withheld: Sequence[Finished], own: OwnCode, spread: Spread) -> list[str]:
    """Run the next step of a selection's second stage, and store the `withheld` results together with it.

    If winning edges name models that the batch lacks, their fits are added as pending. The coordinator must then
    run those, withhold a result again, and call this again. Otherwise the nested models are tested, if the spec
    asks for resamples. Nothing is added or tested twice, so the stage may be repeated after failed fits are retried.
    Returns warnings for the user.
    """
    batch = ledger.batch()
    save = partial(writing.save_fits, finished=withheld, launched_by=batch.launched_by, seed=batch.seed)
    uuids = ledger.read(partial(_uuids, batch_id=batch.id))
    if ledger.read(partial(_pending, batch_id=batch.id)) - {each.fit_id for each in withheld}:
        return []  # a failover has lost results, and another pass must come first

    done = ledger.read(partial(_done, batch_id=batch.id, own=own))
    done += ledger.write(partial(_as_if_saved, batch=batch, withheld=withheld, own=own))
    done.sort(key=lambda fit: fit.job.fit_id)

    # Edges are followed one step only: those of a fit that was itself added name no further fits.
    planned = [fit for fit in done if not _was_added(uuids[fit.job.fit_id])]
    additions = [each for each in _additions(batch.uuid, planned) if each.uuid not in uuids.values()]

    resamples = batch.spec["select"]["resamples"]
    tests: dict[int, gof.HypothesisTest] = {}
    messages: list[str] = []
    if resamples is not None and not additions:
        tested = ledger.read(partial(_tested, batch_id=batch.id))
        tests, messages = nested_tests(done, tested, resamples, spread)

    def store(connection: Connection) -> None:
        save(connection)
        for addition in additions:
            writing.append_fit(connection, *addition)
        _store_tests(connection, batch, tests)

    ledger.write(store)
    return messages


def _uuids(connection: Connection, batch_id: int) -> dict[int, str]:
    """The UUID of every fit of a batch, whatever its state, by the fit's id."""
    f = schema.fits.c
    return {
        row.id: row.uuid for row in connection.execute(select(f.id, f.uuid).where(f.batch_id == batch_id))
    }


def _pending(connection: Connection, batch_id: int) -> set[int]:
    f = schema.fits.c
    return set(connection.scalars(select(f.id).where(f.batch_id == batch_id, f.state == "pending")))


def _done_ids(connection: Connection, batch_id: int) -> list[int]:
    """The ids of the batch's fits that are done and not retracted, oldest first."""
    return [row["fit"] for row in reversed(fits.listing(connection, Filter(batch=batch_id, state="done")))]


def _done(connection: Connection, batch_id: int, own: OwnCode) -> list[StoredFit]:
    return [StoredFit.load(connection, fit_id, own) for fit_id in _done_ids(connection, batch_id)]


def _as_if_saved(
    connection: Connection, batch: Row[Any], withheld: Sequence[Finished], own: OwnCode
) -> list[StoredFit]:
    """The withheld fits as they will be read back. They are saved, read, and rolled back unseen."""
    before = set(_done_ids(connection, batch.id))
    with connection.begin_nested() as trial:
        writing.save_fits(connection, withheld, batch.launched_by, batch.seed)
        fresh = [fit_id for fit_id in _done_ids(connection, batch.id) if fit_id not in before]
        found = [StoredFit.load(connection, fit_id, own) for fit_id in fresh]
        trial.rollback()
    return found


def _named_by_edges(fit: StoredFit) -> Iterator[FitPlan]:
    """If an edge wins in this fit, a plan for each edge that bears on the verdict and is the maximum of a model.

    Each plan is the fit's own with another model, and so keeps its starts, its tests and its time limit.
    """
    if "edge" not in fit.record["concerns"]:
        return
    for edge in fit.record["edges"]:
        fix = edge["fix"] | edge["stand_in"]
        has_free_parameter = any(name not in fix for name in edge["params"])
        can_be_fitted = edge["model"] and edge["kind"] in (*ROOTED, EARLY) and has_free_parameter
        bears_on_verdict = edge["role"] in ("top", "rival") or edge["favoured"]
        if can_be_fitted and bears_on_verdict:
            named = replace(fit.job.plan, model=edge["params_of"], components=edge["components"], fix=fix)
            if (model := fit.fitted.edges[edge["edge"] - 1].model).base or named.regress or named.equal:
                kept = [factor.as_json() for factor in model.factors]
                named = replace(named, regress=model.regress, factors=kept, equal=model.parameters.equal)
            yield replace(named, solvers=(), claims=()).checked(fit.job.own)


def _additions(batch_uuid: str, done: Sequence[StoredFit]) -> list[_Addition]:
    """A fit for each model that a winning edge names and that its group lacks among the fits that are `done`.

    The UUID of such a fit is derived from its batch, group and model, so it is known when it comes up again.
    """
    models = [(fit.record["group"], fit.fitted.model) for fit in done]
    additions = []
    for fit in done:
        group = fit.record["group"]
        for plan in _named_by_edges(fit):
            model = plan.make_model(fit.job.own)
            if any(its_group == group and model.same_as(other) for its_group, other in models):
                continue
            models.append((group, model))
            name = json.dumps([group, plan.model, plan.components, plan.fix, *plan.equal], sort_keys=True)
            additions.append(
                _Addition(str(uuid5(UUID(batch_uuid), name)), fit.job.fit_id, plan.stored(fit.job.own))
            )
    return additions


def _was_added(uuid: str) -> bool:
    """Whether a fit came from `_additions`. Its UUID is then name-based, while that of a planned fit is random."""
    return UUID(uuid).version == 5


def nested_tests(
    done: Sequence[StoredFit], tested: set[int], resamples: int, spread: Spread
) -> tuple[dict[int, gof.HypothesisTest], list[str]]:
    """Test each fit against the next simpler one, by the bootstrap of their likelihood ratio.

    Fits whose ids are in `tested` have their test already. Returns the new tests by the id of the larger fit, and
    a warning for each test that could not be made.
    """
    pairs = [(smaller, larger) for larger in done if (smaller := larger.nested(done))]
    if not pairs:
        return {}, [_NOTHING_TESTED]
    tests, messages = {}, []
    for smaller, larger in pairs:
        if larger.job.fit_id in tested:
            continue
        seed = smaller.job.own_seed
        try:
            tests[larger.job.fit_id] = gof.likelihood_ratio(
                smaller.fitted, larger.fitted, resamples, seed, spread
            )
        except InputError as error:
            messages.append(f"No test of fit {smaller.job.fit_id} against fit {larger.job.fit_id}. {error}")
    return tests, messages


def _tested(connection: Connection, batch_id: int) -> set[int]:
    """The ids of the batch's fits that have a likelihood-ratio test."""
    t = schema.tests.c
    query = select(t.fit_id).join_from(schema.tests, schema.fits, t.fit_id == schema.fits.c.id)
    return set(connection.scalars(query.where(schema.fits.c.batch_id == batch_id, t.statistic == "lr")))


def _store_tests(connection: Connection, batch: Row[Any], tests: dict[int, gof.HypothesisTest]) -> None:
    """Store and seal tests, by the id of their fit, in the name of whoever launched the batch. It bears repeating."""
    if not tests:
        return
    seals.lock_fits(connection, *tests)
    due = set(_done_ids(connection, batch.id)) - _tested(connection, batch.id)
    for fit_id in sorted(due & tests.keys()):
        uuid = str(uuid4())
        signed = {"created_at": now(), "tested_by": batch.launched_by, "seed": batch.seed}
        row = {"uuid": uuid, "fit_id": fit_id, **signed, **vars(tests[fit_id])}
        connection.execute(insert(schema.tests), row)
        seals.seal_records(connection, [fit_id], [uuid])
        decisions.refresh_standings(connection, [fit_id])
