"""What to fit and how. A plan is checked before any work and stored, so that the database alone can run it."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from tracker import limits
from tracker.arrays import Floats
from tracker.batches.planning import claims
from tracker.batches.planning.claims import PlannedClaim
from tracker.batches.planning.settings import SAMPLINGS, FitSettings, PlannedBounds, checked_thresholds
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.fitting.evidence import FitProblem, WantedBounds
from tracker.inference import bounds, gof, options
from tracker.methods import Method, OwnCode, references_in
from tracker.models import factors, parameters
from tracker.models.coordinates import Coordinates
from tracker.models.factors import Factor
from tracker.models.family_checks import require_sound_at
from tracker.models.model import Model
from tracker.models.nesting import require_identified
from tracker.models.request import ModelRequest
from tracker.models.two_parts import provable_families
from tracker.options import checked_fields, many
from tracker.roots.rules import DEFAULT_RULE, RULE, RULES, Thresholds
from tracker.roots.search import size_in_chunks
from tracker.roots.starts import START_SCHEME, BasinOptions, Claim, Inherited, SearchOptions
from tracker.solvers.catalog import SOLVER, find_links, make_solver, require_suited
from tracker.store.records import ParentRoot
from tracker.store.rows import PlannedFit
from tracker.studies.truth import Truth


def between_0_and_1(what: str, value: Any, least: float = 0.0) -> float:
    """Return `value` as a number strictly between `least` and 1, or refuse it by the name `what`."""
    if not least < (number := limits.real(what, value)) < 1:
        raise InputError(f"{what} must lie between {least:g} and 1, not {number:g}. For 90%, write 0.9.")
    return number


def _checked_resamples(given: Any) -> int:
    return limits.whole("The number of resamples", given, options.FEWEST_RESAMPLES, limits.RESAMPLES)


def bound_request(
    method: str = options.BOUND_METHODS[0],
    level: Any = 0.95,
    side: str = "both",
    resamples: Any = options.RESAMPLES,
) -> bounds.BoundRequest:
    """Return a checked request for bounds, from an operation's options or the keys of a spec's `bounds`."""
    method, side = pick("method", method, options.BOUND_METHODS), pick("side", side, options.SIDES)
    level = between_0_and_1("The level", level, 0.5 if side != "both" else 0)
    return bounds.BoundRequest(method, level, side, _checked_resamples(resamples))


def wanted_bounds(planned: PlannedBounds) -> WantedBounds:
    """Return what one entry of a plan's `bounds` asks for."""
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
    """Return a plan's `bounds` as they are stored: each once, and each possible for this model."""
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


def _require_short_names(model: Model) -> None:
    for name in (model.name, *model.parameters.names):
        # This is the most that a name takes, which it does on a server whose encoding lacks its letters.
        if len(name.encode("ascii", "xmlcharrefreplace")) > limits.NAME_BYTES:
            raise InputError(
                f"The name {name[:40]!r}... is too long to be stored. Shorten the covariate, cause or parameter "
                "from which it comes."
            )


def _checked_basins(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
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
        "points": given["points"],
        "radius": float(given["radius"]),
        "trials": given["trials"],
        "root": given["root"],
    }


def gof_request(
    statistics: Sequence[str] = (),
    method: str | None = None,
    information: str = "observed",
    resamples: int = options.RESAMPLES,
) -> gof.GofRequest:
    """Return a checked request for tests of fit, from an operation's options or the keys of a spec's `tests`."""
    return gof.GofRequest(
        list(dict.fromkeys(pick("statistic", name, options.STATISTICS) for name in statistics)),
        method and pick("method", method, options.TEST_METHODS),
        pick("information", information, options.INFORMATIONS),
        _checked_resamples(resamples),
    )


def _planned_test(test: Any) -> gof.GofRequest:
    given = dict(test) if isinstance(test, Mapping) else {"statistic": test}
    request = gof_request(**{"statistics": many(given.pop("statistic", "cvm")), **given})
    quadratic = set(request.statistics) <= set(options.QUADRATIC)
    if request.method == "asymptotic" and not quadratic:
        raise InputError(
            f"Only {', '.join(options.QUADRATIC)} have asymptotic p-values. Use the method bootstrap."
        )
    return replace(request, method=request.method or ("asymptotic" if quadratic else "bootstrap"))


def checked_time_limit(seconds: object) -> float | None:
    """Return the time limit of a fit as a positive number of seconds, or None if there is none."""
    if seconds is None:
        return None
    if (limit := limits.real("The time limit", seconds)) <= 0:
        raise InputError(f"The time limit must be a number of seconds above 0, not {limit:g}.")
    return limit


def checked_seed(seed: int | str | None) -> int:
    """Return the user's seed as a number, or else draw one that is short enough to type again."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, str):
        with suppress(ValueError):
            seed = int(seed)
    return limits.whole("The seed", seed, 0, 2**128)


@dataclass(frozen=True)
class FitPlan(FitSettings):
    """The settings of a fit, together with what its data decide. It makes the fit's model and its search.

    In each method, `own` holds the user's code.
    """

    causes: Sequence[str] = ()
    factors: Sequence[Mapping[str, Any]] = ()  # the fields of each `Factor`
    parent_roots: Sequence[ParentRoot] = ()  # of a refit
    claims: Sequence[PlannedClaim] = ()
    prove: bool = False
    arm: str | None = None
    truth: Truth | None = None  # if the data are simulated
    stream: int | None = (
        None  # what seeds the fit in place of its position, so that all arms have the same starts
    )

    @classmethod
    def of_row(cls, fit: Any) -> Self:
        """Return the plan of a row of `fits`."""
        return cls(fit.model, fit.components, **fit.options, arm=fit.arm, truth=fit.truth)

    def request(self, own: OwnCode | None = None) -> ModelRequest:
        """Return the model as it was asked for, which can say what it needs before any data are read."""
        factors = [Factor(**each) for each in self.factors]
        return ModelRequest(
            self.model, self.components, self.fix, self.regress, own or {}, self.causes, factors, self.equal
        )

    def for_data(self, data: Observations, own: OwnCode | None = None, drawn: bool = False) -> Self:
        """Return the plan with the causes and covariates that these data have. It is then to be checked."""
        found = self.request(own).for_data(data, drawn)
        factors = [factor.as_json() for factor in found.factors]
        return replace(
            self, model=found.name, regress=found.regress, causes=list(found.causes), factors=factors
        )

    def make_model(self, own: OwnCode | None = None) -> Model:
        """Return the model that the plan names."""
        return self.request(own).make()

    def checked(self, own: OwnCode | None = None) -> Self:
        """Return the plan with every name spelled our way and every default filled in, or raise `InputError`."""
        model, plan = self.make_model(own), replace(self, **checked_fields(self))
        _require_short_names(model)
        scheme = START_SCHEME.find(plan.sampling, own)
        if scheme.is_own and plan.box:
            raise InputError(
                f"{scheme.name} draws whole starts, so leave out --box. Give it ranges as its settings."
            )
        if scheme.is_own and plan.start and plan.starts is None:
            raise InputError(
                f"With --start, only your starts run. Add --starts N for {scheme.name} to draw more."
            )
        if not scheme.is_own and str(scheme.name) != SAMPLINGS[0] and not plan.box:
            raise InputError(f"{scheme.name} sampling needs a box to fill: add --box NAME=LOW:HIGH.")
        solvers = (make_solver(name, model, own).label for name in plan.solvers or ["safeguarded"])
        if plan.starts == 0 and not (plan.probes or plan.start):
            raise InputError("With no starts and no probes, there is nothing to run.")
        points = [parameters.checked_point(model.parameters, each).tolist() for each in plan.start]
        return replace(
            plan,
            model=model.name,
            components=model.components,
            fix=model.parameters.fixed,
            equal=model.parameters.equal,
            solvers=list(dict.fromkeys(solvers)),
            sampling=str(scheme.name),
            rule=str(RULE.find(plan.rule, own).name),
            claims=claims.checked(plan.claims, model.parameters),
            starts=model.starts.usual if plan.starts is None and plan.box else plan.starts,
            start=[dict(zip(model.parameters.names, point, strict=True)) for point in points],
            box=parameters.checked_box(model.parameters, plan.box),
            thresholds=checked_thresholds(plan.thresholds),
            tests=[asdict(_planned_test(test)) for test in plan.tests],
            bounds=checked_bounds(plan.bounds, model),
            time_limit=checked_time_limit(plan.time_limit),
            basins=plan.basins and _checked_basins(model, plan.basins),
        )

    def require_suited(self, data: Observations, own: OwnCode | None = None) -> None:
        """Refuse a solver or a proof that does not suit this model and data, and a family unsound at their size."""
        model = self.make_model(own)
        if model.other_families:
            with np.errstate(all="ignore"):
                require_sound_at(model, model.starts.estimates(model.view(data))[:1], data)
        if model.has_cdf and (model.parameters.ties or (model.base and not model.is_concave(data))):
            require_identified(model, model.view(data))
        if self.prove and not model.is_concave(model.view(data)):
            provable_families(model, data)
        for name in self.solvers:
            require_suited(make_solver(name, model, own), model, data)

    def as_json(self) -> dict[str, Any]:
        """Return the plan's fields by name. Those that only some kinds of fit have are left out where empty."""
        rare = ("equal", "parent_roots", "claims", "prove", "arm", "truth", "stream")
        return {key: value for key, value in vars(self).items() if value or key not in rare}

    def methods(self, own: OwnCode | None = None) -> list[Method]:
        """List the methods that the plan names, each once: its families, solvers, start scheme and rule."""
        found = [
            *self.request(own).methods(),
            *(link for name in self.solvers for link in find_links(name, own)),
        ]
        found += [START_SCHEME.find(self.sampling, own), RULE.find(self.rule, own)]
        return list({(each.kind, str(each.name)): each for each in found}.values())

    def with_our_methods(self) -> Self:
        """Return the plan with the default in place of each solver, start scheme or rule that is not ours."""
        are_ours = all(each in SOLVER.ours for name in self.solvers for each in references_in(name))
        return replace(
            self,
            solvers=self.solvers if are_ours else (),
            sampling=self.sampling if self.sampling in SAMPLINGS else SAMPLINGS[0],
            rule=self.rule if self.rule in RULES else DEFAULT_RULE,
        )

    def stored(self, own: OwnCode | None = None) -> PlannedFit:
        """Return the plan as the columns of a pending fit."""
        options = {key: value for key, value in self.as_json().items() if key not in PlannedFit._fields}
        free = self.make_model(own).parameters.free
        return PlannedFit(self.model, self.components, free, options, self.arm, self.truth)

    def _inherited(self) -> Inherited:
        """Each list is in the order of `parent_roots`, by which a lineage tells whose start is whose."""
        roots = self.parent_roots
        return Inherited(
            [np.array(root["params"]) for root in roots if root["kind"] == "maximum"],
            [np.array(root["params"]) for root in roots if root["kind"] != "maximum"],
            [np.array(root["arrived"]) for root in roots if root["arrived"]],
        )

    def _claims(self, names: Sequence[str]) -> list[Claim]:
        def point(values: Mapping[str, float]) -> Floats:
            return np.array([values[name] for name in names])

        return [Claim(each["source"], point(each["params"]), point(each["rounding"])) for each in self.claims]

    def search_options(self, model: Model, own: OwnCode | None = None) -> SearchOptions:
        """Return what the search for roots is asked to do."""
        scheme, rule = START_SCHEME.find(self.sampling, own), RULE.find(self.rule, own)
        return SearchOptions(
            solvers=[make_solver(name, model, own) for name in self.solvers],
            starts=self.starts,
            user=[np.array([given[name] for name in model.parameters.names]) for given in self.start],
            box=self.box,
            sampling=self.sampling,
            own_scheme=scheme if scheme.is_own else None,
            thresholds=Thresholds.of_plan(self.thresholds),
            rule=DEFAULT_RULE if rule.is_own else self.rule,
            own_rule=rule if rule.is_own else None,
            claims=self._claims(model.parameters.names),
            probes=self.probes,
            basins=BasinOptions(**self.basins) if self.basins else None,
            inherited=self._inherited(),
            common=self.stream is not None,
        )

    def chunks(self, data: Observations, own: OwnCode | None = None) -> float:
        """Return the size of the search, in the pieces that can each go to a worker."""
        model = self.make_model(own)
        return size_in_chunks(model, model.view(data), self.search_options(model, own))

    def own_seed(self, seed: int, position: int, replicate: int) -> np.random.SeedSequence:
        """Return the seed of one fit, from the batch's `seed` and the fit's `position` or else its `replicate`."""
        key = (position,) if self.stream is None else (self.stream, replicate, 1)
        return np.random.SeedSequence(seed, spawn_key=key)

    def problem(
        self, data: Observations, seed: int, position: int, own: OwnCode | None = None, replicate: int = 1
    ) -> FitProblem:
        """Return the whole fit, ready to run, with the seed that `own_seed` gives."""
        model = self.make_model(own)
        return FitProblem(
            model.suited_to(data),
            model.view(data),
            self.search_options(model, own),
            self.own_seed(seed, position, replicate),
            [gof.GofRequest(**t) for t in self.tests],
            [wanted_bounds(each) for each in self.bounds],
            wants_life_stderr=bool(self.truth and self.truth["lives"]),
            wants_proof=self.prove,
        )
