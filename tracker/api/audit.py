"""The Python API's functions that make a choice, or account for one."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import Connection

from tracker import results
from tracker.api.annotations import audited
from tracker.api.arguments import AnyModel
from tracker.audit import replay as comparison
from tracker.audit.check import check_database, seal_database
from tracker.audit.replay import StoredTests
from tracker.batches.planning import own_models
from tracker.batches.planning.plan import checked_thresholds
from tracker.batches.session import SpreadRunner
from tracker.batches.stored import StoredFit
from tracker.batches.where import Progress, Where, silent
from tracker.errors import InputError, pick
from tracker.fitting.evidence import gather
from tracker.results import FitResult, Result
from tracker.roots import rules
from tracker.roots.rules import Thresholds
from tracker.store import decisions, fits, schema
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.decisions import last_ruling
from tracker.store.lookup import FitRef, require_in_fit
from tracker.store.records import Audit, Check, Replay, Sealed, SealedAudit
from tracker.store.values import many


def _apply_rule(
    connection: Connection, record: Audit, rule: str | None, thresholds: Mapping[str, Any], reason: str | None
) -> None:
    before = last_ruling(record["decisions"])
    rule = pick("rule", rule or before.rule, rules.RULES)
    limits = checked_thresholds(thresholds, Thresholds.of_ruling(before.thresholds))
    seen = fits.reflagged(record, Thresholds(**limits))
    picked, why = rules.choose(fits.maxima(seen["roots"]), fits.edge_levels(seen["edges"]), rule)
    decisions.add(connection, record["fit"], picked, rule, limits, f"{why}; {reason}" if reason else why)


def _override(connection: Connection, record: Audit, root: int, reason: str) -> None:
    named = record["roots"][require_in_fit(connection, schema.roots, record["fit"], root).number - 1]
    if named["kind"] != "maximum":
        raise InputError(f"Root {root} is {named['why']}. Only a maximum can be chosen.")
    decisions.add(connection, record["fit"], named["root"], None, None, reason)


def choose(
    fit: FitRef,
    root: int | None = None,
    *,
    reason: str | None = None,
    rule: str | None = None,
    thresholds: Mapping[str, Any] | None = None,
    db: Target = None,
) -> FitResult[SealedAudit]:
    """Add a decision, and return the fit's audit: a `root` of your own with a `reason`, or a `rule`'s choice.

    A rule and `thresholds` that are not given stay as they were. Nothing is refitted.
    """
    if (root is None) == (rule is None and not thresholds):
        raise InputError("Name either a root, with --reason, or a --rule or --threshold to apply.")
    if root is not None and not (reason or "").strip():
        raise InputError("Overriding the rule needs a reason, which is kept for good: add --reason TEXT.")
    with open_database(db) as database:
        with database.writing() as connection:
            record = fits.audit(connection, fit)
            if record["state"] != "done":
                raise InputError(f"Fit {record['fit']} is {record['state']}, so it has no roots.")
            if root is None:
                _apply_rule(connection, record, rule, thresholds or {}, reason)
            else:
                _override(connection, record, root, str(reason).strip())
        after = audited(database, record["fit"])
    if after["chosen"] and (chosen := after["roots"][after["chosen"] - 1])["spurious"]:
        warnings.warn(f"Root {chosen['root']} is spurious: {chosen['note']}.", stacklevel=2)
    return results.of_fit("choose", after, db)


def replay(
    fit: FitRef,
    *,
    model: AnyModel | None = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Result[Replay]:
    """Run a fit again from the database alone, and say whether it agrees. Nothing is stored."""
    where, (_, own) = Where(workers, scheduler, client), own_models.resolve([] if model is None else [model])
    with open_database(db) as database, database.reading() as connection:
        stored = StoredFit.load(connection, fit, own)
        tested = StoredTests.load(connection, stored)
        rivals = comparison.stored_rivals(connection, stored.job.fit_id)
    with where.connect() as pool:
        again = gather(comparison.problem(stored), SpreadRunner(pool, progress or silent))
        spread = pool.spread(progress or silent, "rounds of resamples")
        return results.one("replay", comparison.compare(tested, rivals, again, spread))


def check(
    *, models: AnyModel | Iterable[AnyModel] = (), db: Target = None, progress: Progress | None = None
) -> Result[Check]:
    """Verify seals, hashes, references and every root. The roots of your own `models` need them named."""
    _, own = own_models.resolve(many(models))
    with open_database(db) as database:
        return results.one("check", check_database(database, own, progress or silent))


def seal(
    *, models: AnyModel | Iterable[AnyModel] = (), db: Target = None, progress: Progress | None = None
) -> Result[Sealed]:
    """Check the database, and seal as of now each sound fit that is older than seals."""
    _, own = own_models.resolve(many(models))
    with open_database(db) as database:
        return results.one("seal", seal_database(database, own, progress or silent))
