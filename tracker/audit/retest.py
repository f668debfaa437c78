"""A fit's stored tests, held against the same tests made again."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from tracker.batches.stored import Stored
from tracker.errors import InputError
from tracker.inference import gof
from tracker.inference.fitted import Fitted, Spread
from tracker.roots.rules import RULES_VERSION, Thresholds
from tracker.store.records import ReplayedTest, TestFigures
from tracker.store.schema import fits, tests

CHANCE_ERRORS = 5  # by which two bootstraps with other draws may differ, in Monte Carlo errors


@dataclass(frozen=True)
class Tested:
    """A fit's tests, oldest first, and the fits against which its likelihood ratios may have been taken."""

    stored: Stored
    rows: Sequence[Row[Any]]
    simpler: Sequence[Stored]
    _drawn: dict[object, list[gof.HypothesisTest]] = field(
        default_factory=dict
    )  # one bootstrap serves every statistic

    @classmethod
    def load(cls, connection: Connection, stored: Stored) -> "Tested":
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
        return cls(
            stored,
            rows,
            [Stored.load(connection, n, stored.job.own) for n in connection.scalars(beside).all()],
        )

    def _as_then(self, fitted: Fitted, row: Row[Any]) -> Fitted:
        if "rule" not in row.settings:
            return fitted
        return replace(fitted, rule=row.settings["rule"], thresholds=Thresholds(**row.settings["thresholds"]))

    def _again(self, row: Row[Any], spread: Spread) -> gof.HypothesisTest | None:
        """A test that was made after the fit. None if what it needs is not here."""
        fitted, resamples = (
            self._as_then(self.stored.fitted, row),
            row.settings.get("resamples", gof.RESAMPLES),
        )
        if row.statistic == "lr":
            smaller = self.stored.nested(self.simpler)
            if smaller is None:
                return None
            return gof.likelihood_ratio(
                self._as_then(smaller.fitted, row), fitted, resamples, smaller.job.problem().seed, spread
            )
        if row.method == "bootstrap":
            if (key := (row.root, row.seed, resamples, fitted.rule, fitted.thresholds)) not in self._drawn:
                request, seed = (
                    gof.GofRequest((), row.method, resamples=resamples),
                    np.random.SeedSequence(int(row.seed)),
                )
                self._drawn[key] = gof.run(fitted, row.root, request, seed, spread)
            return next(test for test in self._drawn[key] if test.statistic == row.statistic)
        if row.method is None:
            return gof.without_p_values(fitted, row.root, [row.statistic])[0]
        return gof.asymptotic(fitted, row.root, [row.statistic], row.information)[0]

    def compare(
        self,
        planned: Sequence[gof.HypothesisTest],
        numbers: Mapping[int | None, int | None],
        exact: bool,
        spread: Spread,
    ) -> Iterator[ReplayedTest]:
        """`planned` are the replayed fit's own tests, and `numbers` gives its roots' stored numbers."""
        waiting = {id(test): test for test in planned}
        current = self.stored.record["rules_version"] == RULES_VERSION
        for row in self.rows:
            same = (
                key
                for key, test in waiting.items()
                if (numbers.get(test.root), test.statistic, test.method, test.information)
                == (row.root, row.statistic, row.method, row.information)
            )
            if key := next(same, None):
                yield _compared(row, waiting.pop(key), exact)
            elif current or row.method == "asymptotic":  # the bootstrap of older rules is gone
                try:
                    with np.errstate(all="ignore"):
                        again = self._again(row, spread)
                except InputError:
                    yield {**_compared(row, None, exact), "agrees": False}
                else:
                    yield _compared(row, again, exact and len(self.stored.record["decisions"]) == 1)
            else:
                yield _compared(row, None, exact)
        for test in waiting.values():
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
    """Other software, or a later decision, can change the last digits, and so which resamples count."""
    close = 1e-8 if exact else 1e-3
    if not math.isclose(row.value, again.value, rel_tol=close, abs_tol=close / 100):
        return False
    if row.p_value is None or again.p_value is None:
        return bool(row.p_value == again.p_value)
    chance = 0 if exact else CHANCE_ERRORS * (again.mc_error or 0)
    return math.isclose(row.p_value, again.p_value, rel_tol=10 * close, abs_tol=max(chance, close / 100))


def _compared(row: Row[Any], again: gof.HypothesisTest | None, exact: bool) -> ReplayedTest:
    return {
        "root": row.root,
        "statistic": row.statistic,
        "method": row.method,
        "stored": _figures(row),
        "replayed": _figures(again) if again else None,
        "agrees": _agree(row, again, exact) if again else None,
    }
