"""Predictions from a stored fit: the rows of `predict`, with their bounds and what must be said of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection, literal, select

from tracker.answers.questions import (
    NO_FAILURES,
    Asked,
    PredictionRequest,
    Respondent,
    accelerations,
    respondents,
)
from tracker.audit.amendments import held_open
from tracker.batches.stored import StoredFit
from tracker.build import versions
from tracker.data.observations import COVARIATE
from tracker.errors import InputError
from tracker.fitting import cautions, figures
from tracker.fitting.cautions import PredictedValue
from tracker.inference import bounds, targets
from tracker.inference.bounds import Answer, Bounds
from tracker.inference.fitted import Fitted, Optimum
from tracker.models.factors import Condition, as_covariates
from tracker.models.lifetimes import Scope
from tracker.roots.rounds import Spread
from tracker.store import annotations
from tracker.store.records import AccelerationRecord, ObservationRow, Prediction
from tracker.store.values import finite


def _bound(asked: Asked, value: float | None) -> float | None:
    """One that does not exist is the end of its range, where that is a number: 0, or a reliability of 1."""
    return finite(asked.target.natural(value) if value is not None and np.isinf(value) else value)


def _factor(condition: Condition, found: Bounds) -> AccelerationRecord:
    factor, lower, upper = map(finite, found)
    return {"at": condition, "factor": factor, "lower": lower, "upper": upper, "missing": found.missing}


def _name(model: str, asked: Asked) -> str:
    if asked.quantile is not None:
        return figures.of(model).quantile(asked.quantile)
    return (
        f"the {figures.of(model).mean}" if asked.time is None else figures.of(model).reliability(asked.time)
    )


@dataclass(frozen=True)
class _Predictor:
    """One request, ready to be put to each root or edge that answers."""

    question: PredictionRequest
    use: Condition
    request: bounds.BoundRequest
    seed: int
    spread: Spread
    quantity: str | None

    def _rows(
        self, who: Respondent, asked: Sequence[Asked], answer: Answer, tested: Sequence[Condition] = ()
    ) -> list[Prediction]:
        named = self.use.get(COVARIATE, self.question.covariate)
        rows: list[Prediction] = [
            {
                **who.keys,
                "quantile": each.quantile,
                "time": each.time,
                "covariate": None if isinstance(named, str) else named,
                "estimate": finite(found.estimate),
                "lower": _bound(each, found.lower),
                "upper": _bound(each, found.upper),
                "no_maximum": answer.lost,
                "level": self.request.level,
                "method": answer.method,
                "side": self.request.side,
                "resamples": answer.resamples,
                "seed": str(self.seed) if answer.resamples else None,
                "at": self.use,
                "acceleration": list(map(_factor, tested, answer.bounds[len(asked) :])),
                "parameter": each.parameter,
                "model": who.formula,
                "missing": found.missing,
                "conditional": answer.conditional,
                "outside": found.outside,
                "notes": answer.notes,
                "mean": each.mean,
                "return_period": each.return_period,
                "given": self.question.given,
                "cause": each.cause,
                "without": each.without,
                "quantity": self.quantity,
            }
            for each, found in zip(asked, answer.bounds, strict=False)
        ]
        beyond = cautions.of_extrapolation(who.fitted.data, self.use, who.fitted.model.factors)
        for row in rows:
            if beyond:
                row["extrapolation"] = beyond
            if self.question.incidence:
                row["quantity"], row["incidence"] = "incidence", True
            if self.question.events_per_year is not None:
                row["events_per_year"] = self.question.events_per_year
        return rows

    def _bounds(
        self, fitted: Fitted, root: int | None, wanted: Sequence[targets.Target], request: bounds.BoundRequest
    ) -> Answer:
        return bounds.bounds(fitted, root, wanted, request, np.random.SeedSequence(self.seed), self.spread)

    def _cautions(
        self, who: Respondent, asked: Sequence[Asked], found: Sequence[Bounds], peak: Optimum
    ) -> list[str]:
        fitted, data = who.fitted, who.fitted.data
        own = [(each, b) for each, b in zip(asked, found, strict=False) if not (each.cause or each.without)]
        named = [
            PredictedValue(_name(fitted.model.name, each), each.quantile, each.time, b) for each, b in own
        ]
        notes = []
        if own and who.whole and not who.whole.beyond_the_corner:
            wanted = [each.target for each, _ in own]
            wider = self._bounds(who.whole, None, wanted, replace(self.request, method="profile"))
            notes += cautions.of_the_whole_model(named, wider.bounds)
        if self.question.given is None:
            of_new_units = [each for each in named if (each.quantile, each.time) != (None, None)]
            notes += cautions.before_any_inspection(fitted, of_new_units)
            notes += cautions.against_the_data(data, of_new_units)
            if who.whole and who.whole.beyond_the_corner:
                notes += cautions.of_certainty(data, of_new_units, self.request.tail)
        if any(each.mean and np.isfinite(b.estimate) for each, b in own):
            given = self.question.given
            curves = Scope(as_covariates(self.use), age=given).curves(peak.model)
            failed = curves.cdf(peak.params[None], data.ends[-1:] - (given or 0))[0, 0]
            notes += cautions.of_a_mean(data, float(1 - failed))
        return notes

    def at(self, who: Respondent) -> list[Prediction]:
        fitted, root, own = who.fitted, who.root, self.question.parameters
        if who.role == NO_FAILURES:
            return self._without_failures(who)
        peak = bounds.optimum_of(fitted, root, own)
        model = fitted.model if root or own or not fitted.favoured else fitted.edge_model(fitted.favoured)
        asked = self.question.asked(model, peak.params, fitted.data, self.use)
        factors = accelerations(model, peak.params, fitted.data, self.use)
        wanted = [each.target for each in asked] + [target for _, target in factors]
        answer = self._bounds(fitted, root, wanted, self.request)
        answer.notes[:0] = who.notes
        answer.conditional |= who.whole is not None
        if not own:
            answer.notes += self._cautions(who, asked, answer.bounds, peak)
        return self._rows(who, asked, answer, [condition for condition, _ in factors])

    def _without_failures(self, who: Respondent) -> list[Prediction]:
        model, data = who.fitted.model, who.fitted.data
        points = bounds.weibayes_limits(model, data, self.request.tail)
        asked = self.question.asked(model, points[0], data, self.use)
        answer = bounds.weibayes_bounds(model, points, [each.target for each in asked], self.request)
        answer.notes[:0] = who.notes
        return self._rows(who, asked, answer)


@np.errstate(all="ignore")
def answer(
    stored: StoredFit,
    question: PredictionRequest,
    request: bounds.BoundRequest,
    root: int | None,
    seed: int | None,
    spread: Spread,
    rivals: bool = True,
) -> list[Prediction]:
    """Return a row for each figure asked for, and within that for each root that answers.

    Without a `seed`, resamples are drawn from the fit's own. Without `rivals`, only the first root answers.
    """
    model = stored.fitted.model
    question = question.completed(model.name)
    use = question.condition(model)
    if not (model.has_cdf or question.parameters):
        raise InputError(f"{model.name} needs a cdf method to predict.")
    number, quantity = stored.job.seed if seed is None else seed, stored.record["data"]["quantity"]
    predictor = _Predictor(question, use, request, number, spread, quantity)
    by_root = map(predictor.at, respondents(stored, root, request.method)[: None if rivals else 1])
    return [row for rows in zip(*by_root, strict=True) for row in rows]


def require_quotable(connection: Connection, fit: int) -> None:
    """Refuse to save figures from a fit that is retracted. The caller's transaction then holds the fit."""
    if connection.scalar(select(annotations.is_retracted(literal(held_open(connection, fit))))):
        raise InputError(f"Fit {fit} is retracted, so no figure can be quoted from it. Leave out --save.")


def save(connection: Connection, stored: StoredFit, rows: Sequence[Prediction]) -> None:
    """Add predictions to the fit's audit trail, with the software and the choice of root from which they came."""
    require_quotable(connection, stored.record["fit"])
    details = {"rows": rows, "versions": versions(), "chosen": stored.record["chosen"]}
    annotations.add(connection, stored.record["fit"], annotations.PREDICTION, "", details)


@np.errstate(all="ignore")
def memberships(stored: StoredFit, root: int | None) -> list[ObservationRow]:
    """Return each distinct observation with its chance of coming from each component, at a root or the chosen one."""
    root, model, data = stored.root(root), stored.fitted.model, stored.fitted.data
    if model.mixing is None:
        raise InputError(f"{model.name} is no mixture, so it has no components to belong to.")
    shares = model.mixing.memberships(stored.fitted.params[root][None], data)[0].tolist()
    return [
        {**row, **{f"component{k}": finite(share) for k, share in enumerate(each, start=1)}}
        for row, each in zip(data.records(), shares, strict=True)
    ]
