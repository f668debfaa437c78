"""What a stored fit is asked, and which of its roots or edges answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.batches.planning.plan import between_0_and_1
from tracker.batches.stored import StoredFit
from tracker.data.observations import Covariates, Observations
from tracker.errors import InputError
from tracker.fitting import cautions, figures
from tracker.fitting.assessment import answering
from tracker.inference import bounds, targets
from tracker.inference.fitted import Fitted
from tracker.inference.targets import Target
from tracker.models import factors
from tracker.models.factors import Condition
from tracker.models.formula import as_formula
from tracker.models.lifetimes import Scope
from tracker.models.model import Model
from tracker.options import Pairs, by_column, many
from tracker.roots.rules import FIRST_RULES
from tracker.store.records import Answering, RootRecord

B1_AND_B10 = (0.01, 0.1)
SPENT = 700.0  # a cumulative hazard at which the chance of surviving is too small for a number
MOST_CONDITIONS = 12  # for each to get its acceleration factor; of more, the mildest and the harshest do


def in_use(model: Model, covariate: float | None, given: Pairs) -> Condition:
    """The checked condition at which to predict. `given` is the user's --at."""
    at: Mapping[str, object] = by_column("--at", "VALUE", given, [factor.column for factor in model.factors])
    if not model.factors and (at or covariate is not None):
        raise InputError(f"The {model.name} model has no covariate.")
    if model.needs.covariate and covariate is None and not at:
        raise InputError(f"The {model.name} model depends on its covariate: give --covariate VALUE.")
    if covariate is not None:
        if at or len(model.factors) > 1:
            raise InputError(
                "Give each covariate by its name, with --at COLUMN=VALUE, and leave out --covariate."
            )
        at = {model.factors[0].column: covariate}
    return factors.condition(model.factors, at)


class Asked(NamedTuple):
    """One row's target, and what it is."""

    target: Target
    quantile: float | None = None
    time: float | None = None
    parameter: str | None = None
    mean: bool = False
    return_period: float | None = None
    cause: str | None = None
    without: str | None = None


def _scopes(model: Model, whole: Scope) -> Iterator[tuple[Scope, dict[str, Any]]]:
    """The whole unit, each cause alone, and the unit without each. Of two causes, the last are the same again."""
    yield whole, {}
    places = range(len(model.causes))
    for place in places if len(places) > 1 else ():
        yield replace(whole, causes=(place,)), {"cause": model.causes[place]}
    for place in places if len(places) > 2 else ():
        yield (
            replace(whole, causes=tuple(each for each in places if each != place)),
            {"without": model.causes[place]},
        )


def _return_period(given: Any, events_per_year: float | None) -> float:
    period = limits.real("A return period", given)
    if events_per_year is None and not 1 < period <= 1e12:
        raise InputError(f"A return period must be above 1 block and at most 1e12, not {period:g}.")
    if events_per_year is not None and not 1 < (count := period * events_per_year) <= 1e12:
        raise InputError(
            f"A return period must hold above 1 excess and at most 1e12, but {period:g} years hold {count:g}."
        )
    return period


@dataclass(frozen=True)
class PredictionRequest:
    """The figures that a prediction is asked for. The fields are the options of `predict`."""

    shares: Sequence[float] = ()
    times: Sequence[float] = ()
    parameters: bool = False
    covariate: float | None = None
    at: Pairs = None
    mean: bool = False
    return_periods: Sequence[float] = ()
    given: float | None = None
    incidence: bool = False
    events_per_year: float | None = None

    @classmethod
    def checked(
        cls,
        quantiles: Any,
        times: Any,
        parameters: bool,
        covariate: float | None,
        at: Pairs,
        mean: bool = False,
        return_periods: Any = (),
        given: Any = None,
        incidence: bool = False,
        events_per_year: Any = None,
    ) -> Self:
        """Make a request from what the user gave, or raise `InputError`."""
        at_times = [limits.real("A time", time) for time in many(times)]
        shares = [between_0_and_1("A quantile", share) for share in many(quantiles)]
        rate = (
            None if events_per_year is None else limits.real("The number of events a year", events_per_year)
        )
        if rate is not None and rate <= 0:
            raise InputError(f"--events-per-year must be above 0, not {rate:g}.")
        periods = [_return_period(period, rate) for period in many(return_periods)]
        if incidence and (not at_times or shares or mean or periods):
            raise InputError(
                "--incidence needs a --time, and gives that alone. Ask for lives and means apart."
            )
        age = None if given is None else limits.real("The age given", given)
        if parameters and (shares or at_times or at or mean or periods or (covariate, age) != (None, None)):
            raise InputError(
                "--parameters bounds the parameters alone. Ask for lives and reliabilities apart."
            )
        if age is not None and periods:
            raise InputError("--given is the age of a unit, and does not go with --return-period.")
        if age is not None and (early := [time for time in at_times if time <= age]):
            raise InputError(
                f"--time is a unit's whole age, so it must be above --given. For {early[0]:g} more, "
                f"give --time {age + early[0]:g}."
            )
        return cls(
            shares, at_times, parameters, covariate, at, bool(mean), periods, age, bool(incidence), rate
        )

    @classmethod
    def usual(cls, model: str, parameters: bool = False) -> Self:
        """Return the request for what tables show unasked."""
        if parameters:
            return cls(parameters=True)
        periods = figures.of(model).return_periods
        return cls(return_periods=periods) if periods else cls(B1_AND_B10)

    @property
    def is_open(self) -> bool:
        """Whether it names no figure."""
        return not (self.shares or self.times or self.parameters or self.mean or self.return_periods)

    def completed(self, model: str) -> Self:
        """Return the request with its defaults: B1 and B10, as programs expect of every model, and any usual others."""
        if self.given is not None and not figures.of(model).has_lives:
            raise InputError(f"--given is the age of a unit, and {model} is a model of maxima.")
        if self.events_per_year is not None and figures.of(model).block != "excess":
            raise InputError(
                f"--events-per-year is for excesses over a threshold, as in gen-pareto, and not for {model}."
            )
        if not self.is_open:
            return self
        periods = [
            each for each in self.usual(model).return_periods if each * (self.events_per_year or 1) > 1
        ]
        return replace(self, shares=B1_AND_B10, return_periods=periods)

    def condition(self, model: Model) -> Condition:
        """Return the checked condition of use. Parameters need none."""
        return {} if self.parameters else in_use(model, self.covariate, self.at)

    def _of_scope(self, model: Model, point: Floats, data: Observations, scope: Scope) -> list[Asked]:
        def quantile(share: float) -> Target:
            return targets.quantile(model, point, data, share, scope)

        levels = {period: 1 - 1 / (period * (self.events_per_year or 1)) for period in self.return_periods}
        return [
            *(Asked(quantile(share), quantile=share) for share in self.shares),
            *(
                Asked(targets.reliability(model, point, t - (self.given or 0), scope), time=t)
                for t in self.times
            ),
            *([Asked(targets.mean(model, point, data, scope), mean=True)] if self.mean else ()),
            *(Asked(quantile(levels[n]), quantile=levels[n], return_period=n) for n in self.return_periods),
        ]

    def asked(self, model: Model, point: Floats, data: Observations, use: Condition) -> list[Asked]:
        """Return the target of each row, at a point of the model's working form and at the condition of use."""
        if self.parameters:
            return [
                Asked(each, parameter=name)
                for name, each in targets.parameter_targets(model, point, data).items()
            ]
        whole = Scope(factors.as_covariates(use), age=self.given)
        if use:
            _require_within_reach(model.solved, point, use, [*self.shares, 0.5])
        if self.given is not None:
            _require_survivable(model.solved, point, whole.at, self.given, data)
        if self.incidence:
            _require_incidences(model, min(self.times))
            return [
                Asked(targets.incidence(model.solved, point, time, place, whole), time=time, cause=cause)
                for time in self.times
                for place, cause in enumerate(model.causes)
            ]
        return [
            each._replace(**keys)
            for scope, keys in _scopes(model, whole)
            for each in self._of_scope(model.solved, point, data, scope)
        ]


def _require_incidences(model: Model, time: float) -> None:
    if not model.causes:
        raise InputError(
            f"--incidence needs recorded causes, and {model.name} has none. Fit competing(weibull), or its like, to "
            "data that name the cause of each failure."
        )
    if model.needs.above is not None and time <= model.needs.above:
        raise InputError(f"No unit can fail by {time:g}. Give a --time above {model.needs.above:g}.")


def _require_survivable(model: Model, point: Floats, at: Covariates, age: float, data: Observations) -> None:
    curves = model.curves.given(at)
    if (floor := curves.floor(point)) is not None and age < min(floor, 0.0):
        raise InputError(f"--given is {age:g}, but no unit is younger than {min(floor, 0.0):g}.")
    # Units that entered late may be a vanishing share of all, and yet they are there.
    entered = min(age, data.window[0].max())
    before, by_then = np.exp(curves.log_hazard(point[None], np.array([entered, age]))[0])
    if by_then > SPENT + (before if np.isfinite(entered + before) else 0.0):
        raise InputError(f"By this fit, no unit survives to {age:g}. Check the unit of --given.")


def _require_within_reach(model: Model, point: Floats, use: Condition, shares: Sequence[float]) -> None:
    """A life that overflows would be read as that of a share that never fails."""
    curves = model.curves.given(factors.as_covariates(use))
    lives = np.concatenate(curves.landmarks(point[None], np.array(shares)), axis=None)
    if not np.isfinite(lives).all() or (lives == curves.floor(point)).all():
        raise InputError(
            "This condition lies too far from those in the data: life there is beyond the range of numbers. "
            "Check its units."
        )


def accelerations(
    model: Model, point: Floats, data: Observations, use: Condition
) -> list[tuple[Condition, Target]]:
    """The factor of each condition in the data against that of use, mildest first."""
    if not (model.accelerates and use):
        return []
    tested, solved = factors.tested(model.factors, data), model.solved
    if len(tested) > MOST_CONDITIONS:
        lives = solved.curves.given(data.covariates).quantile(point[None], np.array([0.5]))[0]
        tested = factors.tested(model.factors, data.rows(np.array([lives.argmax(), lives.argmin()])))
    found: list[tuple[Condition, Target]] = [
        (each, targets.acceleration(solved, point, data, *map(factors.as_covariates, (use, each))))
        for each in tested
        if each != use
    ]
    return sorted(found, key=lambda pair: pair[1].value(solved, point[None])[0])


NO_FAILURES = "no-failures"


@dataclass(frozen=True)
class Respondent:
    """A root or an edge that answers a question, with what must be said of its answer."""

    fitted: Fitted
    root: int | None
    role: RootRecord | str  # the root's record, or else the kind of thing that answers
    notes: Sequence[str] = ()
    whole: Fitted | None = None  # the fit that was asked, where this simpler one answers for it

    @property
    def keys(self) -> Answering:
        """The keys by which a row says who answered."""
        root = None if isinstance(self.role, str) else self.role
        return {
            "root": root["root"] if root else None,
            "kind": root["kind"] if root else str(self.role),
            "chosen": bool(root and root["chosen"]),
            "rival": bool(root and root["rival"]),
            "spurious": bool(root and root["spurious"]),
        }

    @property
    def formula(self) -> str:
        """The name of the model that answers."""
        model = self.fitted.model
        return model.name if model.needs.covariate else as_formula(model.name, model.components)


def respondents(stored: StoredFit, root: int | None, method: str) -> list[Respondent]:
    """Return who answers: this `root`; or else the chosen root and its rivals, or the edge that the verdict names."""
    record, fitted = stored.record, stored.fitted
    notes = [f"Fit {record['fit']} is retracted: {gone['reason']}"] if (gone := record["retracted"]) else []
    if record["missed_root"]:
        notes.append(
            f"A proof has found a better root than any of this fit's. Fit again: {record['missed_root']}."
        )
    if root is None and record["chosen"] is None:
        if bounds.weibayes_applies(fitted.model, fitted.data):
            return [Respondent(fitted, None, NO_FAILURES, notes)]
        if source := answering(fitted, stored.job.own_seed):
            notes.append(cautions.from_an_edge(fitted, source))
            return [Respondent(source, source.chosen, "edge", notes, None if source is fitted else fitted)]
    numbers = fitted.contenders if root is None and record["chosen"] else [stored.root(root)]
    fitted = fitted if method == "wald" else stored.with_edges()
    notes += cautions.of_older_rules(fitted) if record["rules_version"] == FIRST_RULES else []
    notes += cautions.of_the_verdict(fitted)
    return [Respondent(fitted, each, record["roots"][each - 1], notes) for each in numbers]
