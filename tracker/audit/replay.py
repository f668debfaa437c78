"""Whether a fit and its tests, run again, agree with what was stored.

The caller runs the fit's `problem` again, and gives the outcome to `compare`. Roots are matched by their parameters,
and an older fit is judged by the rules of its day.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection, Row, select

from tracker.arrays import Floats
from tracker.audit.check import discrepancies, flags_of_its_day
from tracker.batches.stored import StoredFit
from tracker.build import versions
from tracker.errors import InputError
from tracker.fitting.evidence import Evidence, FitProblem
from tracker.inference import gof, likelihood_ratio
from tracker.inference.fitted import Fitted
from tracker.inference.options import RESAMPLES
from tracker.models.vocabulary import Support
from tracker.roots.rounds import Spread, maxima_of
from tracker.roots.rules import FIRST_RULES, RULES_VERSION, Flag, Judgement, Thresholds, choose, flag, judge
from tracker.roots.search import SEARCH_VERSION
from tracker.roots.verify import SAME_POINT, Root
from tracker.store import schema
from tracker.store.fits import edge_levels
from tracker.store.records import Audit, Replay, ReplayedMaximum, ReplayedTest, TestFigures, VersionChange
from tracker.store.schema import fits, tests

CHANCE_ERRORS = 5  # by which two bootstraps with other draws may differ, in Monte Carlo errors


@dataclass(frozen=True)
class StoredTests:
    """The `rows` of a fit's tests, oldest first, and the `simpler` fits that its likelihood ratios may be against."""

    stored: StoredFit
    rows: Sequence[Row[Any]]
    simpler: Sequence[StoredFit]  # in the same batch, for the tests of `select`
    named: Mapping[str, StoredFit]  # by UUID, for the tests of `lrt`
    # One bootstrap serves every statistic.
    _drawn: dict[object, list[gof.HypothesisTest]] = field(default_factory=dict)

    @classmethod
    def load(cls, connection: Connection, stored: StoredFit) -> Self:
        """Read a fit's tests, and the fits that those tests are against."""
        rows = connection.execute(
            select(tests).where(tests.c.fit_id == stored.job.fit_id).order_by(tests.c.id)
        ).all()
        against = {row.settings.get("against_model") for row in rows if row.statistic == "lr"}
        fit = connection.execute(select(fits).where(fits.c.id == stored.job.fit_id)).one()
        beside = select(fits.c.id).where(
            fits.c.batch_id == fit.batch_id,
            fits.c.use == fit.use,
            fits.c.state == "done",
            fits.c.model.in_(against - {None}),
            fits.c.free_params < fit.free_params,
        )
        simpler = [StoredFit.load(connection, n, stored.job.own) for n in connection.scalars(beside).all()]
        uuids, named = {row.settings.get("against_fit") for row in rows} - {None}, {}
        for number, uuid in connection.execute(
            select(fits.c.id, fits.c.uuid).where(fits.c.uuid.in_(uuids))
        ).all():
            with suppress(InputError):  # it may have been removed, or be of code that was not named
                named[uuid] = StoredFit.load(connection, number, stored.job.own)
        return cls(stored, rows, simpler, named)

    def _as_then(self, fitted: Fitted, row: Row[Any]) -> Fitted:
        """The fit under the rule and thresholds that were in force when this test was made."""
        if "rule" not in row.settings:
            return fitted
        return replace(fitted, rule=row.settings["rule"], thresholds=Thresholds(**row.settings["thresholds"]))

    def _again(self, row: Row[Any], spread: Spread) -> gof.HypothesisTest | None:
        """Repeat a test that was added after the fit. None if the simpler fit that it needs is not here."""
        fitted = self._as_then(self.stored.fitted, row)
        resamples = row.settings.get("resamples", RESAMPLES)
        if uuid := row.settings.get("against_fit"):
            if uuid not in self.named:
                return None
            small, large = (self._as_then(each.with_edges(), row) for each in (self.named[uuid], self.stored))
            drawn, seed = row.settings.get("resamples"), np.random.SeedSequence(int(row.seed or 0))
            return likelihood_ratio.test(small, large, drawn, seed, spread)
        if row.statistic == "lr":
            smaller = self.stored.nested(self.simpler)
            if smaller is None:
                return None
            return gof.likelihood_ratio(
                self._as_then(smaller.fitted, row), fitted, resamples, smaller.job.own_seed, spread
            )
        if row.method == "bootstrap":
            key = row.root, row.seed, resamples, fitted.rule, fitted.thresholds
            if key not in self._drawn:
                request = gof.GofRequest((), row.method, resamples=resamples)
                seed = np.random.SeedSequence(int(row.seed))
                self._drawn[key] = gof.run(fitted, row.root, request, seed, spread)
            return next(test for test in self._drawn[key] if test.statistic == row.statistic)
        if row.method is None:
            return gof.without_p_values(fitted, row.root, [row.statistic])[0]
        return gof.asymptotic(fitted, row.root, [row.statistic], row.information)[0]

    def _repeated(self, row: Row[Any], exact: bool, spread: Spread) -> ReplayedTest:
        """A stored test beside its repetition. A test that is now refused does not agree."""
        try:
            with np.errstate(all="ignore"):
                again = self._again(row, spread)
        except InputError:
            return {**_compared_test(row, None, exact), "agrees": False}
        return _compared_test(row, again, exact)

    def compare(
        self,
        planned: Sequence[gof.HypothesisTest],
        numbers: Mapping[int | None, int | None],
        exact: bool,
        spread: Spread,
    ) -> Iterator[ReplayedTest]:
        """Yield each stored test beside its repetition, and then any test that should be stored and is not.

        `planned` are the tests that the replayed fit made itself; any other stored test is repeated here. `numbers`
        maps the replayed roots' numbers to the stored ones. `exact` says that the software is unchanged.
        """
        record = self.stored.record
        unmatched = dict(enumerate(planned))
        kinds = [(numbers.get(test.root), test.statistic, test.method, test.information) for test in planned]
        for row in self.rows:
            kind = row.root, row.statistic, row.method, row.information
            match = next((place for place in unmatched if kinds[place] == kind), None)
            if match is not None:
                yield _compared_test(row, unmatched.pop(match), exact)
            elif record["rules_version"] != FIRST_RULES or row.method == "asymptotic":
                yield self._repeated(row, exact and len(record["decisions"]) == 1, spread)
            else:  # the bootstrap of the first rules is gone
                yield _compared_test(row, None, exact)
        for test in unmatched.values():
            yield {
                "root": numbers.get(test.root),
                "statistic": test.statistic,
                "method": test.method,
                "stored": None,
                "replayed": _figures(test),
                "agrees": False,
            }


def _figures(test: gof.HypothesisTest | Row[Any]) -> TestFigures:
    return {"value": test.value, "p_value": test.p_value}


def _agree(row: Row[Any], again: gof.HypothesisTest, exact: bool) -> bool:
    """Whether a stored test has the value and p-value of its repetition.

    Unless `exact`, it allows for other software or a later decision, which can change the last digits, and so which
    resamples count.
    """
    close = 1e-8 if exact else 1e-3
    if not math.isclose(row.value, again.value, rel_tol=close, abs_tol=close / 100):
        return False
    if row.p_value is None or again.p_value is None:
        return bool(row.p_value == again.p_value)
    chance = 0 if exact else CHANCE_ERRORS * (again.mc_error or 0)
    return math.isclose(row.p_value, again.p_value, rel_tol=10 * close, abs_tol=max(chance, close / 100))


def _compared_test(row: Row[Any], again: gof.HypothesisTest | None, exact: bool) -> ReplayedTest:
    return {
        "root": row.root,
        "statistic": row.statistic,
        "method": row.method,
        "stored": _figures(row),
        "replayed": _figures(again) if again else None,
        "agrees": _agree(row, again, exact) if again else None,
    }


def problem(stored: StoredFit) -> FitProblem:
    """The problem to run again. It has no bounds or proof, and under older rules no tests, which were other tests."""
    asked = replace(stored.job.problem(), bounds=(), wants_proof=False)
    return asked if stored.record["rules_version"] == RULES_VERSION else replace(asked, tests=())


def stored_rivals(connection: Connection, fit_id: int) -> list[int]:
    """The numbers of the rival roots as the fit stored them. Queries show rivals by the latest thresholds."""
    rivals = select(schema.roots.c.number).where(schema.roots.c.fit_id == fit_id, schema.roots.c.rival)
    return sorted(connection.scalars(rivals))


def _as_of_its_day(stored: StoredFit, again: Evidence) -> tuple[list[Flag], int | None, Judgement]:
    """The replayed roots' flags, the choice among them and the verdict, by the rules of the stored fit."""
    record, roots = stored.record, again.findings.roots
    if record["rules_version"] == RULES_VERSION:
        return again.flags, again.chosen, again.judgement
    flags = flags_of_its_day(roots, Thresholds.of_ruling(record["decisions"][0]["thresholds"] or {}), record)
    maxima = maxima_of(roots, flags)
    # Older rules knew fewer edges, or none. Those that they knew are stored, and are held against the data elsewhere.
    levels = edge_levels(record["edges"])
    judgement = judge(maxima, levels, record["free_params"])
    return flags, choose(maxima, levels, again.rule)[0], judgement


def _maxima(
    stored: StoredFit, roots: Sequence[Root], flags: Sequence[Flag], chosen: int | None
) -> list[ReplayedMaximum]:
    """The regular or chosen maxima of either run, each with its match in the other."""
    record, fitted = stored.record, stored.fitted

    def same(one: Floats, other: Floats) -> bool:
        scales = fitted.model.geometry.scales(one[None], fitted.data)[0]
        return bool((np.abs(one - other) <= SAME_POINT * scales).all())

    fresh = {
        number: root
        for number, (root, flagged) in enumerate(zip(roots, flags, strict=True), start=1)
        if root.kind == "maximum" and (not flagged.spurious or number == chosen)
    }
    first = record["decisions"][0]
    thresholds = Thresholds.of_ruling(first["thresholds"] or {})
    maxima: list[ReplayedMaximum] = []
    for root in record["roots"]:
        spurious = flag([Support(**each) for each in root["supports"]], thresholds).spurious
        if root["kind"] == "maximum" and (not spurious or root["root"] == first["root"]):
            match = next(
                (n for n, other in fresh.items() if same(fitted.params[root["root"]], other.params)), None
            )
            if match is not None:
                del fresh[match]
            maxima.append({"root": root["root"], "replayed": match, "loglik": root["loglik"]})
    return maxima + [{"root": None, "replayed": n, "loglik": root.loglik} for n, root in fresh.items()]


def _changed_versions(record: Audit) -> dict[str, VersionChange]:
    rules = record["rules_version"] or RULES_VERSION
    then: dict[str, str | int] = {**record["versions"], "search": record["search_version"], "rules": rules}
    now: dict[str, str | int] = {**versions(), "search": SEARCH_VERSION, "rules": RULES_VERSION}
    return {name: {"stored": then.get(name), "now": now[name]} for name in now if then.get(name) != now[name]}


def compare(tested: StoredTests, rivals: list[int], again: Evidence, spread: Spread) -> Replay:
    """Hold a stored fit and its tests against the evidence from running it `again`, and say what agrees.

    `rivals` come from `stored_rivals`. `spread` runs the resamples of bootstrap tests that were added after the fit.
    """
    stored = tested.stored
    record = stored.record
    changed, changed_code = _changed_versions(record), stored.changed_code()
    flags, chosen, judgement = _as_of_its_day(stored, again)
    maxima = _maxima(stored, again.findings.roots, flags, chosen)
    maxima_agree = all(m["root"] and m["replayed"] for m in maxima)
    # Another version of the search has other starts, and so other luck with the lower maxima. The stored maxima
    # must still be true.
    by_luck = not maxima_agree and "search" in changed and not any(discrepancies(stored))
    ruled = record["decisions"][0]["root"]  # a later override is no part of the run
    numbers: dict[int | None, int | None] = {m["replayed"]: m["root"] for m in maxima if m["replayed"]}
    choice_agrees = (numbers.get(chosen) == ruled) if ruled and chosen else (ruled == chosen)
    rivals_again = [numbers.get(number) for number in judgement.rivals]
    tests = list(tested.compare(again.tests, numbers, not (changed or changed_code), spread))
    verdict_agrees = record["verdict"] == judgement.verdict
    rivals_agree = set(rivals) == set(rivals_again)
    tests_agree = all(test["agrees"] is not False for test in tests)
    return {
        "fit": record["fit"],
        "agrees": all([maxima_agree or by_luck, choice_agrees, verdict_agrees, rivals_agree, tests_agree]),
        "maxima_agree": maxima_agree,
        "choice_agrees": choice_agrees,
        "chosen": {"stored": ruled, "replayed": again.chosen},
        "verdict": {"stored": record["verdict"], "replayed": again.verdict},
        "maxima": maxima,
        "versions": changed,
        "newer_rules": "rules" in changed and (chosen, judgement.verdict) != (again.chosen, again.verdict),
        "verdict_agrees": verdict_agrees,
        "rivals_agree": rivals_agree,
        "tests_agree": tests_agree,
        "rivals": {"stored": rivals, "replayed": rivals_again},
        "tests": tests,
        "retracted": record["retracted"]["reason"] if record["retracted"] else None,
        "changed_code": changed_code,
    }
