"""The operations that add to a fit's record, and the one that runs a fit again."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from tracker.batches.planning.settings import RULE, RULES_HELP, THRESHOLDS
from tracker.batches.where import Where
from tracker.documents import audits
from tracker.documents.tree import Document
from tracker.errors import InputError
from tracker.methods import OwnCode
from tracker.operations import results
from tracker.operations.declaration import (
    AnyFit,
    DaskClient,
    Db,
    Effect,
    FitId,
    OnProgress,
    Operation,
    OwnMethods,
    OwnModel,
    Scheduler,
    WorkerCount,
)
from tracker.operations.history import History
from tracker.operations.inference import FitResult, of_fit
from tracker.operations.results import Result, View
from tracker.options import AnyMethod, Option
from tracker.roots.rules import RULES
from tracker.store.records import Replay, Retracted, SealedAudit, name_of


def _audited(
    fit: int, db: Any, shown_by: Callable[[SealedAudit], Document], **view: Any
) -> FitResult[SealedAudit]:
    """Read a fit's audit once an addition is committed, since verifying a seal would keep other writers waiting."""
    return of_fit(results.plain(History(db).audit(fit)), db, shown_by, verdicts=False, **view)


def _loaded(rule: AnyMethod | None) -> tuple[str | None, OwnCode]:
    """Return a rule's name, and its code if it is the user's. Our own rules are spared the imports."""
    if not rule or (isinstance(rule, str) and rule.lower() in RULES):
        return rule or None, {}
    from tracker.batches.planning.own_code import Loader

    loader = Loader()
    return loader.name("rule", rule), loader.own


@Operation(
    Effect.APPENDS,
    "Audit",
    example='tracker choose 1 3 --reason "Teardown shows two wear-out modes"',
    routes=["/fits/{fit}/decisions"],
)
def choose(
    fit: FitId,
    root: Annotated[int | None, Option("The maximum that you choose.", "ROOT")] = None,
    *,
    reason: Annotated[
        str | None, Option("Why. It is required with a root, and kept for good.", "TEXT")
    ] = None,
    rule: Annotated[
        AnyMethod | None,
        replace(RULE, help=f"Let this rule choose: {RULES_HELP}", panel=None, in_python=None),
    ] = None,
    thresholds: Annotated[Mapping[str, Any] | None, replace(THRESHOLDS, panel=None)] = None,
    db: Db = None,
) -> FitResult[SealedAudit]:
    """Override the rule, or apply another, without refitting. Earlier decisions stay on record.

    A rule or a threshold that is not given stays as it was.

    Returns the fit's audit, whose last decision is the new one.

    Example:
        >>> fit = tracker.fit("example:perera-1", components=2, seed=1)
        >>> audit = tracker.choose(fit["fit"], 3, reason="Teardown shows two wear-out modes")
        >>> audit["chosen"], audit["overridden"]
        (3, True)
    """
    from tracker.audit import amendments
    from tracker.store.database import open_database

    if (root is None) == (rule is None and not thresholds):
        raise InputError("Name either a root, with --reason, or a --rule or --threshold to apply.")
    if root is not None and not (reason or "").strip():
        raise InputError("Overriding the rule needs a reason, which is kept for good: add --reason TEXT.")
    name, own = _loaded(rule)
    with open_database(db) as database, database.writing() as connection:
        record = amendments.finished(connection, fit)
        if root is None:
            amendments.apply_rule(connection, record, name, thresholds or {}, reason, own)
        else:
            amendments.override(connection, record, root, str(reason).strip())
    after = _audited(record["fit"], db, audits.decided)
    if after["chosen"] and (chosen := after["roots"][after["chosen"] - 1])["spurious"]:
        warnings.warn(f"Root {chosen['root']} is spurious: {chosen['note']}.", stacklevel=3)
    return after


@Operation(Effect.APPENDS, "Audit", example="tracker tag last released", routes=["/fits/{fit}/tags"])
def tag(
    fit: FitId,
    text: Annotated[str, Option("The label.", "TEXT")],
    *,
    remove: Annotated[bool, Option("Take the label away. That too stays on record.")] = False,
    db: Db = None,
) -> FitResult[SealedAudit]:
    """Give a fit a label to find it by.

    Returns the fit's audit, with its `tags`.
    """
    from tracker.audit import amendments
    from tracker.store.database import open_database

    with open_database(db) as database, database.writing() as connection:
        number = amendments.tag(connection, fit, text, remove)
    return _audited(number, db, audits.tagged, rows=lambda audit: [{**name_of(audit), "tags": audit["tags"]}])


@Operation(
    Effect.APPENDS,
    "Audit",
    example='tracker note last "Lot 7 came from the second supplier"',
    routes=["/fits/{fit}/notes"],
)
def note(
    fit: FitId, text: Annotated[str, Option("The remark. It is kept for good.", "TEXT")], *, db: Db = None
) -> FitResult[SealedAudit]:
    """Add a remark to a fit's audit trail.

    Returns the fit's audit, with its `notes`.
    """
    from tracker.audit import amendments
    from tracker.store.database import open_database

    with open_database(db) as database, database.writing() as connection:
        number = amendments.note(connection, fit, text)
    return _audited(
        number, db, audits.noted, rows=lambda audit: [{**name_of(audit), **each} for each in audit["notes"]]
    )


@Operation(
    Effect.APPENDS,
    "Audit",
    example='tracker retract 3 --reason "The hours were read as cycles"',
    routes=["/fits/{fit}/retraction", "/batches/{batch}/retraction"],
)
def retract(
    fit: AnyFit = None,
    *,
    reason: Annotated[str, Option("Why. It is kept for good.", "TEXT")],
    batch: Annotated[int | None, Option("Every fit of this batch, instead.", "ID")] = None,
    db: Db = None,
) -> Result[Retracted]:
    """Withdraw a mistaken fit or batch from listings and rates. It cannot be undone, but the record stays.

    Returns the number of `fits` that were retracted, and of those that had been `before`.
    """
    from tracker.audit import amendments
    from tracker.store.database import open_database

    if (fit is None) == (batch is None):
        raise InputError("Name either a fit or, with --batch, a batch.")
    with open_database(db) as database, database.writing() as connection:
        return results.one(amendments.retract(connection, fit, batch, reason), View(audits.retracted, ()))


@Operation(
    Effect.READS,
    "Audit",
    example="tracker replay 1",
    routes=["/fits/{fit}/replay"],
    cost="inference",
    failed=lambda replayed: not replayed["agrees"],
)
def replay(
    fit: FitId,
    *,
    model: OwnModel = None,
    methods: OwnMethods = (),
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> Result[Replay]:
    """Run a fit again from the database alone. The command exits with 3 if it does not agree.

    Returns whether the replay `agrees`, and how its maxima, choice, verdict and tests compare. Your own code must be
    named again, and `changed_code` lists any that is not as it was. Nothing is stored.
    """
    from tracker.answers.loading import searching
    from tracker.audit import replay as comparison
    from tracker.batches.planning import own_code
    from tracker.batches.stored import StoredFit
    from tracker.fitting.evidence import gather
    from tracker.store.database import open_database

    where, own = Where(workers, scheduler, client), own_code.supplied(model, methods)
    with open_database(db) as database, database.reading() as connection:
        stored = StoredFit.load(connection, fit, own, to_run_again=True)
        tested = comparison.StoredTests.load(connection, stored)
        rivals = comparison.stored_rivals(connection, stored.job.fit_id)
    with searching(where, progress) as (runner, spread):
        compared = comparison.compare(tested, rivals, gather(comparison.problem(stored), runner), spread)
    return results.one(compared, View(audits.replay, [stored.record]))
