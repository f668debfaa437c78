"""What to fit and how. A plan is checked before any work and stored, so that the database alone can run it."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from tracker import limits
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.fitting.evidence import Problem, WantedBounds
from tracker.inference import bounds, edf, gof
from tracker.models import factors, parameters
from tracker.models.coordinates import Coordinates
from tracker.models.factors import Factor
from tracker.models.model import Model
from tracker.models.request import ModelRequest, OwnModels
from tracker.roots.rules import DEFAULT_RULE, RULES, Thresholds
from tracker.roots.search import size_in_chunks
from tracker.roots.starts import SAMPLINGS, BasinOptions, Inherited, SearchOptions
from tracker.solvers.catalog import make_solver, require_suited
from tracker.store.records import ParentRoot
from tracker.store.rows import PlannedFit
from tracker.store.traces import VOLUMES
from tracker.store.values import many

# The bounds that a plan asks for: each is a method's name, or a table with the keys of a spec.


PlannedBounds = str | Mapping[str, Any]


def between_0_and_1(what: str, value: Any, least: float = 0.0) -> float:
    if not least < (number := limits.real(what, value)) < 1:
        raise InputError(f"{what} must lie between {least:g} and 1, not {number:g}. For 90%, write 0.9.")
    return number


def bound_request(
    method: str = bounds.METHODS[0], level: Any = 0.95, side: str = "both", resamples: Any = bounds.RESAMPLES
) -> bounds.BoundRequest:
    method, side = pick("method", method, bounds.METHODS), pick("side", side, bounds.SIDES)
    level = between_0_and_1("The level", level, 0.5 if side != "both" else 0)
    return bounds.BoundRequest(
        method, level, side, limits.whole("The number of resamples", resamples, 9, limits.RESAMPLES)
    )


def wanted_bounds(planned: PlannedBounds) -> WantedBounds:
    given: dict[str, Any] = {"method": planned} if isinstance(planned, str) else dict(planned)
    shares = [
        between_0_and_1("A quantile", share) for share in given.pop("quantiles", WantedBounds.quantiles)
    ]
    at = given.pop("at", {})
    return WantedBounds(bound_request(**given), tuple(dict.fromkeys(shares)), at)


def _plain(asked: WantedBounds) -> PlannedBounds:
    if asked == wanted_bounds(asked.request.method):
        return asked.request.method
    return {**asdict(asked.request), "quantiles": list(asked.quantiles), "at": dict(asked.at)}


def checked_bounds(planned: Iterable[PlannedBounds], model: Model) -> Sequence[PlannedBounds]:
    found: list[WantedBounds] = []
    taken: set[tuple[str, float, float, str]] = set()
    for asked in map(wanted_bounds, planned):
        if asked in found:
            continue
        request = asked.request
        if request.method in bounds.DRAWN:
            request.require_enough()
        if asked.at and not model.factors:
            raise InputError(f"The {model.name} model has no covariate, so its bounds take no `at`.")
        if asked.at:
            factors.condition(model.factors, asked.at)
        keys = {(request.method, share, request.level, request.side) for share in asked.quantiles}
        if keys & taken:
            raise InputError(
                "Two bounds have the same method, quantile, level and side. Give each its own [[fits]]."
            )
        found.append(asked)
        taken |= keys
    return list(map(_plain, found))


# What to fit and how: checked before any work, and stored, so that the database alone can run it.


def checked_thresholds(given: Mapping[str, Any], before: Thresholds | None = None) -> dict[str, float]:
    """Every threshold: those given, and for the rest those `before`, or else the defaults."""
    known = [each.name for each in fields(Thresholds)]
    chosen = {
        pick("threshold", key.replace("-", "_"), known): limits.real(key, v) for key, v in given.items()
    }
    if negative := [name for name, value in chosen.items() if value < 0]:
        raise InputError(f"The threshold {negative[0]} cannot be negative.")
    return asdict((before or Thresholds()).changed(chosen))


def checked_basins(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    free = [model.parameters.names[column] for column in Coordinates(model.parameters).kept]
    vary = {pick("free parameter", name, free): ends for name, ends in given["vary"].items()}
    vary |= dict.fromkeys([name for name in free if name not in vary][: max(0, 2 - len(vary))])
    if len(vary) != 2:
        raise InputError(f"The grid needs two free parameters to vary, not {len(vary)}.")
    if not 0 < limits.real("The radius", given["radius"]) <= 10:
        raise InputError("The radius must be above 0 and at most 10.")
    return {
        "vary": {
            name: ends and parameters.checked_box(model.parameters, {name: ends})[name]
            for name, ends in vary.items()
        },
        "points": limits.whole("The number of points", given["points"], 2, 500),
        "radius": float(given["radius"]),
        "trials": limits.whole("The number of trials", given["trials"], 0, 100_000),
        "root": None if given["root"] is None else limits.whole("The root", given["root"], 1, limits.STARTS),
    }


def gof_request(
    statistics: Sequence[str] = (),
    method: str | None = None,
    information: str = "observed",
    resamples: int = gof.RESAMPLES,
) -> gof.GofRequest:
    return gof.GofRequest(
        list(dict.fromkeys(pick("statistic", name, edf.STATISTICS) for name in statistics)),
        method and pick("method", method, gof.METHODS),
        pick("information", information, gof.INFORMATIONS),
        limits.whole("The number of resamples", resamples, 9, limits.RESAMPLES),
    )


def _planned_test(test: Any) -> gof.GofRequest:
    given = dict(test) if isinstance(test, Mapping) else {"statistic": test}
    request = gof_request(**{"statistics": many(given.pop("statistic", "cvm")), **given})
    quadratic = set(request.statistics) <= set(edf.QUADRATIC)
    if request.method == "asymptotic" and not quadratic:
        raise InputError(
            f"Only {', '.join(edf.QUADRATIC)} have asymptotic p-values. Use the method bootstrap."
        )
    return replace(request, method=request.method or ("asymptotic" if quadratic else "bootstrap"))


def checked_time_limit(seconds: object) -> float | None:
    if seconds is None:
        return None
    if (limit := limits.real("The time limit", seconds)) <= 0:
        raise InputError(f"The time limit must be a number of seconds above 0, not {limit:g}.")
    return limit


def checked_seed(seed: int | str | None) -> int:
    """The user's seed, or a drawn one that is short enough to type again."""
    if seed is None:
        return secrets.randbits(32)
    digits = isinstance(seed, str) and seed.isdecimal() and len(seed) < 100
    return limits.whole("The seed", int(seed) if digits else seed, 0, 2**128)


@dataclass(frozen=True)
class FitPlan:
    """A model and how to fit it, in plain values, since they are stored as JSON."""

    model: str = "weibull"
    components: int = 1
    fix: Mapping[str, Any] = field(default_factory=dict)
    solvers: Sequence[str] = ()
    starts: int | None = None
    start: Sequence[Mapping[str, Any]] = ()
    box: Mapping[str, Any] = field(default_factory=dict)
    sampling: str = SAMPLINGS[0]
    rule: str = DEFAULT_RULE
    thresholds: Mapping[str, Any] = field(default_factory=dict)
    probes: bool = True
    tests: Sequence[Any] = ("cvm",)  # names, or mappings with the keys of a spec
    bounds: Sequence[PlannedBounds] = ()
    traces: str = VOLUMES[0]
    basins: Mapping[str, Any] | None = None
    regress: Mapping[str, str] = field(default_factory=dict)
    time_limit: float | None = None  # in seconds
    # What the data decide.
    causes: Sequence[str] = ()
    factors: Sequence[Mapping[str, Any]] = ()  # the fields of each `Factor`
    parent_roots: Sequence[ParentRoot] = ()  # of a refit

    def request(self, own: OwnModels | None = None) -> ModelRequest:
        factors = [Factor(**each) for each in self.factors]
        return ModelRequest(
            self.model, self.components, self.fix, self.regress, own or {}, self.causes, factors
        )

    def for_data(self, data: Observations, own: OwnModels | None = None, drawn: bool = False) -> Self:
        """The same plan with its causes and covariates as these data have them. It is then to be checked."""
        found = self.request(own).for_data(data, drawn)
        factors = [asdict(factor) for factor in found.factors]
        return replace(self, regress=found.regress, causes=list(found.causes), factors=factors)

    def make_model(self, own: OwnModels | None = None) -> Model:
        return self.request(own).make()

    def checked(self, own: OwnModels | None = None) -> Self:
        """The same plan with every name spelled our way and every default filled in."""
        model = self.make_model(own)
        sampling = pick("sampling", self.sampling, SAMPLINGS)
        if sampling != SAMPLINGS[0] and not self.box:
            raise InputError(f"{sampling} sampling needs a box to fill: add --box NAME=LOW:HIGH.")
        starts = self.starts
        if starts is None and self.box:
            starts = model.starts.usual
        if starts == 0 and not (self.probes or self.start):
            raise InputError("With no starts and no probes, there is nothing to run.")
        return replace(
            self,
            model=model.name,
            components=model.components,
            fix=model.parameters.fixed,
            solvers=list(dict.fromkeys(make_solver(name).name for name in self.solvers or ["safeguarded"])),
            starts=None if starts is None else limits.whole("The number of starts", starts, 0, limits.STARTS),
            start=[
                dict(
                    zip(
                        model.parameters.names,
                        parameters.checked_point(model.parameters, each).tolist(),
                        strict=True,
                    )
                )
                for each in self.start
            ],
            box=parameters.checked_box(model.parameters, self.box),
            sampling=sampling,
            rule=pick("rule", self.rule, RULES),
            thresholds=checked_thresholds(self.thresholds),
            tests=[asdict(_planned_test(test)) for test in self.tests],
            bounds=checked_bounds(self.bounds, model),
            traces=pick("trace volume", self.traces, VOLUMES),
            time_limit=checked_time_limit(self.time_limit),
            basins=self.basins and checked_basins(model, self.basins),
        )

    def require_suited(self, data: Observations, own: OwnModels | None = None) -> None:
        model = self.make_model(own)
        for name in self.solvers:
            require_suited(make_solver(name), model, data)

    def as_json(self) -> dict[str, Any]:
        """Only a refit has `parent_roots`."""
        return {key: value for key, value in vars(self).items() if value or key != "parent_roots"}

    def stored(self, own: OwnModels | None = None) -> PlannedFit:
        options = self.as_json()
        return PlannedFit(
            options.pop("model"), options.pop("components"), self.make_model(own).parameters.free, options
        )

    def _inherited(self) -> Inherited:
        """Each list is in the order of `parent_roots`, by which a lineage tells whose start is whose."""
        roots = self.parent_roots
        return Inherited(
            [np.array(root["params"]) for root in roots if root["kind"] == "maximum"],
            [np.array(root["params"]) for root in roots if root["kind"] != "maximum"],
            [np.array(root["arrived"]) for root in roots if root["arrived"]],
        )

    def search_options(self, model: Model) -> SearchOptions:
        return SearchOptions(
            solvers=[make_solver(name) for name in self.solvers],
            starts=self.starts,
            user=[np.array([given[name] for name in model.parameters.names]) for given in self.start],
            box=self.box,
            sampling=self.sampling,
            thresholds=Thresholds.of_plan(self.thresholds),
            rule=self.rule,
            probes=self.probes,
            basins=BasinOptions(**self.basins) if self.basins else None,
            inherited=self._inherited(),
        )

    def chunks(self, data: Observations, own: OwnModels | None = None) -> float:
        """The size of its search, in the pieces that can each go to a worker."""
        model = self.make_model(own)
        return size_in_chunks(model, model.view(data), self.search_options(model))

    def problem(self, data: Observations, seed: int, position: int, own: OwnModels | None = None) -> Problem:
        model, own_seed = self.make_model(own), np.random.SeedSequence(seed, spawn_key=(position,))
        return Problem(
            model,
            model.view(data),
            self.search_options(model),
            own_seed,
            [gof.GofRequest(**t) for t in self.tests],
            [wanted_bounds(each) for each in self.bounds],
        )
