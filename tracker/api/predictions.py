"""The Python API's predictions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tracker.api.inference import read, spreading
from tracker.api.questions import Asked, Question, accelerations
from tracker.batches import planned_bounds
from tracker.batches.cluster import Where
from tracker.batches.plan import checked_seed
from tracker.batches.pool import Progress
from tracker.batches.stored import Stored
from tracker.data.observations import COVARIATE
from tracker.errors import InputError
from tracker.fitting import cautions
from tracker.fitting.answering import answering, beyond_the_corner
from tracker.fitting.cautions import Figure
from tracker.inference import bounds, targets, weibayes
from tracker.inference.bounds import Answer, Bounds
from tracker.inference.fitted import Fitted, Spread
from tracker.models.factors import Condition, Level
from tracker.models.formula import as_formula
from tracker.roots.choose import FIRST_RULES
from tracker.store.address import Target
from tracker.store.records.roots import AccelerationRecord, Prediction, RootRecord
from tracker.store.values import finite


def _bound(asked: Asked, value: float | None) -> float | None:
    """One that does not exist is the end of its range, where that is a number: 0, or a reliability of 1."""
    return finite(asked.target.natural(value) if value is not None and np.isinf(value) else value)


def _factor(condition: Condition, found: Bounds) -> AccelerationRecord:
    factor, lower, upper = map(finite, found)
    return {"at": condition, "factor": factor, "lower": lower, "upper": upper, "missing": found.missing}


@dataclass(frozen=True)
class _Predictor:
    question: Question
    use: Condition
    request: bounds.Request
    seed: int
    spread: Spread

    def _rows(
        self,
        fitted: Fitted,
        role: RootRecord | str,
        asked: Sequence[Asked],
        answer: Answer,
        tested: Sequence[Condition] = (),
    ) -> list[Prediction]:
        """`role` is the root that answers, or else the kind of thing that does."""
        root = None if isinstance(role, str) else role
        named, model = self.use.get(COVARIATE, self.question.covariate), fitted.model
        return [
            {
                "root": root["root"] if root else None,
                "kind": root["kind"] if root else str(role),
                "chosen": bool(root and root["chosen"]),
                "rival": bool(root and root["rival"]),
                "spurious": bool(root and root["spurious"]),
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
                "model": model.name if model.factors else as_formula(model.name, model.components),
                "missing": found.missing,
                "conditional": answer.conditional,
                "outside": found.outside,
                "notes": answer.notes,
            }
            for each, found in zip(asked, answer.bounds, strict=False)
        ]

    def _bounds(
        self, fitted: Fitted, root: int | None, wanted: Sequence[targets.Target], request: bounds.Request
    ) -> Answer:
        return bounds.bounds(fitted, root, wanted, request, np.random.SeedSequence(self.seed), self.spread)

    def at(
        self,
        fitted: Fitted,
        root: int | None,
        role: RootRecord | str,
        notes: Sequence[str],
        whole: Fitted | None = None,
    ) -> list[Prediction]:
        """`whole` is the fit that was asked, where this simpler one answers for it."""
        own = self.question.parameters
        point = bounds.peak_of(fitted, root, own).params
        model = fitted.model if root or own or not fitted.favoured else fitted.edge_model(fitted.favoured)
        asked = self.question.asked(model, point, fitted.data, self.use)
        factors = accelerations(model, point, fitted.data, self.use)
        wanted = [each.target for each in asked]
        answer = self._bounds(fitted, root, wanted + [target for _, target in factors], self.request)
        answer.notes[:0] = notes
        answer.conditional |= whole is not None
        if not own:
            figures = [
                Figure(each.quantile, each.time, b) for each, b in zip(asked, answer.bounds, strict=False)
            ]
            if whole and not beyond_the_corner(whole):
                wider = self._bounds(whole, None, wanted, replace(self.request, method="profile"))
                answer.notes += cautions.of_the_whole_model(figures, wider.bounds)
            answer.notes += cautions.before_any_inspection(fitted, figures)
            answer.notes += cautions.against_the_data(fitted.data, figures)
        return self._rows(fitted, role, asked, answer, [condition for condition, _ in factors])

    def without_failures(self, fitted: Fitted) -> list[Prediction]:
        points = weibayes.limits(fitted.model, fitted.data, self.request.tail)
        asked = self.question.asked(fitted.model, points[0], fitted.data, self.use)
        answer = weibayes.bounds(fitted.model, points, [each.target for each in asked], self.request)
        return self._rows(fitted, "no-failures", asked, answer)


@np.errstate(all="ignore")
def answer(
    stored: Stored,
    question: Question,
    request: bounds.Request,
    root: int | None,
    seed: int | None,
    spread: Spread,
) -> list[Prediction]:
    """A row for each thing asked, and within that for each root that answers."""
    record, model = stored.record, stored.fitted.model
    use = question.condition(model)
    if not (model.has_cdf or question.parameters):
        raise InputError(f"{model.name} needs a cdf method to predict.")
    predictor = _Predictor(question, use, request, stored.job.seed if seed is None else seed, spread)
    if root is None and record["chosen"] is None:
        if weibayes.applies(model, stored.fitted.data):
            return predictor.without_failures(stored.fitted)
        if source := answering(stored.fitted, stored.job.problem().seed):
            notes = [cautions.from_an_edge(stored.fitted, source)]
            whole = None if source is stored.fitted else stored.fitted
            return predictor.at(source, source.chosen, "edge", notes, whole)
    numbers = stored.fitted.contenders if root is None and record["chosen"] else [stored.root(root)]
    fitted = stored.fitted if request.method == "wald" else stored.with_edges()
    notes = cautions.of_older_rules(fitted) if record["rules_version"] == FIRST_RULES else []
    notes += cautions.of_the_verdict(fitted)
    by_root = [predictor.at(fitted, each, record["roots"][each - 1], notes) for each in numbers]
    return [row for rows in zip(*by_root, strict=True) for row in rows]


def predict(
    fit: int,
    *,
    quantiles: float | Iterable[float] = (),
    times: float | Iterable[float] = (),
    parameters: bool = False,
    covariate: float | None = None,
    at: Mapping[str, Level] | str | Iterable[str] | None = None,
    level: float = 0.95,
    side: str = "both",
    method: str = "calibrated",
    root: int | None = None,
    resamples: int = 999,
    seed: int | str | None = None,
    model: Any = None,
    db: Target = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> list[Prediction]:
    """B-lives and reliabilities with confidence bounds, at the chosen root and its rivals or at `root`.

    With neither `quantiles` nor `times`, B1 and B10. `at` gives each covariate's value in use. The rest
    are the options of `tracker predict`. Each row's `notes` say what must be known of its bounds.
    """
    question = Question.checked(quantiles, times, parameters, covariate, at)
    request = planned_bounds.checked_request(method, level, side, resamples)
    where, number = Where(workers, scheduler, client), None if seed is None else checked_seed(seed)
    stored = read(db, fit, model)
    with spreading(where, progress) as spread:
        return answer(stored, question, request, root, number, spread)
