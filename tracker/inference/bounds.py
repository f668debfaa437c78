"""Confidence bounds by each method, with the notes that must go with them.

`profile` bounds come from the likelihood ratio with the normal critical value, and `calibrated` bounds take
that value from a bootstrap. `bootstrap` bounds are bias-corrected percentiles, and `wald` bounds use the delta
method. Data with no failures have only the Weibayes bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tracker.arrays import Floats, Mask, bisect
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference import bootstrap, profile, targets
from tracker.inference.fitted import Fitted, Landscape, Optimum
from tracker.inference.options import BOUND_METHODS, RESAMPLES, SIDES
from tracker.inference.profile import Sought, determined, profile_bounds
from tracker.inference.schemes import scheme_of
from tracker.inference.targets import ParameterTarget, Quantile, Target
from tracker.models.model import Model
from tracker.models.surface import Surface
from tracker.models.vocabulary import CORNER, DECLARED, EDGE_MEANINGS
from tracker.roots.rounds import Spread, spread_here

DRAWN = ("calibrated", "bootstrap")  # the methods that use resamples
LEAST = 0.5  # a calibrated critical value is raised to at least this share of the normal one

WALD_STEP = 1e-4  # in scales, for the differences of the delta method
NEARLY_ALL = 1 - 1e-6
WEIBAYES_REACH = 700.0  # in scales, to each side of the rough estimate
WEIBAYES_NOTE = (
    "No unit has failed, so there is no estimate, and the bound holds only if the fixed values are right."
)


@dataclass(frozen=True)
class BoundRequest:
    """How bounds are to be made: one of BOUND_METHODS, a confidence level, one of SIDES, and a number of resamples."""

    method: str = BOUND_METHODS[0]
    level: float = 0.95
    side: str = SIDES[0]
    resamples: int = RESAMPLES

    @property
    def tail(self) -> float:
        """The chance with which each bound may miss."""
        return (1 - self.level) / (2 if self.side == "both" else 1)

    @property
    def z(self) -> float:
        """The normal critical value."""
        return float(-ndtri(self.tail))

    @property
    def signs(self) -> list[int]:
        """The sides that are asked for: -1 for the lower bound, and 1 for the upper."""
        return [sign for sign, side in ((-1, "lower"), (1, "upper")) if self.side in (side, "both")]

    def require_enough(self) -> None:
        """Raise `InputError` if there are too few resamples to reach the tail."""
        if (least := round(1 / self.tail) - 1) > self.resamples:
            raise InputError(
                f"Bounds at this level need at least {least:,} resamples, and better ten times that: "
                f"add --resamples {min(10 * (least + 1) - 1, max(least, 999_999))}."
            )


class Bounds(NamedTuple):
    """An estimate with its bounds.

    A figure is infinite if it is truly so, or if the bound does not exist. It is NaN if the estimate is
    undetermined, or if the bound was not found.
    """

    estimate: float
    lower: float | None  # None where it was not asked for
    upper: float | None

    @property
    def missing(self) -> dict[str, str]:
        """A word for why each figure that was asked for is not finite, by the name of its field."""
        why = {}
        if not np.isfinite(self.estimate):
            why["estimate"] = "undetermined" if np.isnan(self.estimate) else "never"
        for side, sign, value in (("lower", -1, self.lower), ("upper", 1, self.upper)):
            if value is None or np.isfinite(value):
                continue
            if np.isnan(value):
                why[side] = "not-found"
            else:
                why[side] = "none" if sign * value > 0 else "never"
        return why

    @property
    def outside(self) -> bool:
        """Whether the estimate lies outside the bounds, as it can when it is not at the likelihood's top."""
        lower, upper = (np.nan if end is None else end for end in (self.lower, self.upper))
        return bool(lower > self.estimate or upper < self.estimate)


@dataclass
class Answer:
    """The bounds on some targets, with how they were made and what must be said of them."""

    bounds: list[Bounds] = field(default_factory=list)
    method: str = BOUND_METHODS[0]  # the method that was used, which may not be the one that was asked for
    conditional: bool = False  # whether they hold only if their root is the right one
    resamples: int | None = None  # if any were drawn
    lost: int | None = None  # the number of resamples whose likelihood has no top
    notes: list[str] = field(default_factory=list)


class Wald:
    """Wald bounds at a maximum, by the delta method on each target's scale."""

    def __init__(self, optimum: Optimum, data: Observations) -> None:
        self.model, self.params = optimum.model, optimum.params
        surface = Surface(optimum.model, data)
        point = surface.at_params(optimum.params[None])
        moves = WALD_STEP * np.diag(point.scale[0])
        self._around = surface.coordinates.params(np.r_[point.theta + moves, point.theta - moves])
        self._covariance = np.linalg.inv(-point.hessian[0])

    def stderr(self, figures: Callable[[Model, Floats], Floats]) -> Floats:
        """Return the standard errors of some figures of the model, which have a row for each point."""
        ahead, behind = np.split(figures(self.model, self._around), 2)
        slopes = (ahead - behind) / (2 * WALD_STEP)
        return np.sqrt(np.diag(slopes.T @ self._covariance @ slopes))

    def _plain(self, target: Target, z: float) -> float:
        ahead, behind = np.split(target.value(self.model, self._around), 2)
        slope = np.where(np.isclose(ahead, behind, rtol=1e-14, atol=1e-14), 0.0, ahead - behind) / (
            2 * WALD_STEP
        )
        return float(
            target.value(self.model, self.params[None])[0] + z * np.sqrt(slope @ self._covariance @ slope)
        )

    def _age_at(self, target: Quantile, part: float) -> float:
        """Return the age by which this `part` has failed, of the units that ever fail."""
        curves, point = target.scope.curves(self.model), self.params[None]
        return float(curves.quantile(point, curves.cdf(point, np.array([1e150]))[0] * part)[0, 0])

    def _excess(self, age: float, target: Quantile, z: float) -> float:
        """Return a bound on the share failed by this age, less the target's share. It is the upper bound if z > 0."""
        reliability = targets.reliability(self.model, self.params, age, target.scope)
        return 1 - reliability.natural(self._plain(reliability, -z)) - target.share

    def _earliest(self, target: Quantile, z: float) -> float:
        """Bound a life that the estimate never reaches: return the first age by which its share may have failed."""
        from scipy.optimize import brentq  # slow to import

        first, last = self._age_at(target, 1e-3), self._age_at(target, NEARLY_ALL)
        early = None
        for age in [first, self._age_at(target, 0.5), *(first + (last - first) * 10.0 ** np.arange(4))]:
            if (over := self._excess(age, target, z)) > 0:
                if early is None:
                    return np.nan
                found = brentq(self._excess, early, age, (target, z), xtol=1e-7 * (age - early))
                return float(found if target.floor is None else np.log(found - target.floor))
            early = age if over <= 0 else early
        return np.inf

    def bound(self, target: Target, z: float) -> float:
        """Return the bound at the signed critical value z, on the target's scale.

        It is infinite if no bound exists, and NaN if none was found.
        """
        if (endless := target.endless(self.model, self.params[None])[0]) != 0:
            return float(np.copysign(np.inf, z)) if endless * z > 0 else np.nan
        if isinstance(target, Quantile) and target.scope.curves(self.model).levels_off(self.params):
            if target.value(self.model, self.params[None])[0] == np.inf:
                return self._earliest(target, -z) if z < 0 else np.inf
            if z > 0 and self._excess(self._age_at(target, NEARLY_ALL), target, -z) <= 0:
                return np.inf  # the share that can fail at all may be too small to have this quantile
        return self._plain(target, z)


def _cut_short(optimum: Optimum, data: Observations) -> bool:
    """Whether the data end before the failures do, with no count of the units that are still to fail."""
    curves, point = optimum.model.curves.given(data.covariates), optimum.params[None]
    if data.truncated_at is None and not curves.levels_off(optimum.params):
        return False
    last = np.where(np.isfinite(data.window[1]), data.window[1], data.ends[-1])
    return bool((curves.cdf(point, last) / curves.cdf(point, np.full(len(data), 1e150))).max() < 0.999)


def at_corner(fitted: Fitted) -> bool:
    """Whether the fit's favoured edge is the shape 1 corner of a threshold law."""
    return fitted.favoured is not None and fitted.favoured.kind == CORNER


def _at_tops(
    landscape: Landscape, targets: Sequence[Target], samples: Sequence[Observations], rng: np.random.Generator
) -> Floats:
    """Return the estimate of each target, in a column, at the top of each resample."""
    fits = bootstrap.ResampleFits(landscape, samples, rng)
    return np.column_stack([fits.at_tops(target.exact) for target in targets])


def _percentile(values: Floats, centre: float, z: float) -> float:
    """Return Efron's bias-corrected percentile of the `values`, whose estimate is `centre`.

    An infinite estimate gets no correction.
    """
    below = ((values < centre).sum() + 0.5) / (len(values) + 1) if np.isfinite(centre) else 0.5
    return float(np.quantile(values, ndtr(2 * ndtri(below) + z), method="inverted_cdf"))


@dataclass(frozen=True)
class _Bounding:
    """One request for bounds, with a public method for each of BOUND_METHODS.

    Each returns a row for each target, on the target's scale. For each side, the row has the bound at each of
    the `multiples` of the critical value. Notes and counts of resamples are written to `answer`.
    """

    fitted: Fitted
    root: int | None
    optimum: Optimum
    request: BoundRequest
    seed: np.random.SeedSequence
    spread: Spread
    answer: Answer
    multiples: Sequence[float]  # of the critical value

    @property
    def _signed(self) -> list[float]:
        return [sign * each * self.request.z for sign in self.request.signs for each in self.multiples]

    @property
    def irregularity(self) -> str | None:
        """Why large-sample theory fails at the estimate, if it does."""
        if self.root is None:
            return "the estimate lies on an edge, where large-sample theory fails"
        return self.fitted.model.geometry.irregularity(self.fitted.params[self.root])

    def wald(self, landscape: Landscape, targets: Sequence[Target]) -> Floats:
        if why := self.irregularity:
            where = "Here" if self.root is None else f"At root {self.root}"
            raise InputError(f"{where} {why}, and wald bounds rest on it. Use --method calibrated.")
        wald = Wald(self.optimum, self.fitted.data)
        return np.array([[wald.bound(each, z) for z in self._signed] for each in targets])

    def _at_levels(self, landscape: Landscape, targets: Sequence[Target], critical: Floats) -> Floats:
        """Return the likelihood-ratio bounds for these critical values, which are by target and side."""
        searches = [
            Sought(place, sign, landscape.top.loglik - (multiple * value) ** 2 / 2)
            for place, row in enumerate(critical)
            for sign, value in zip(self.request.signs, row, strict=True)
            for multiple in self.multiples
        ]
        return profile_bounds(landscape, targets, searches).reshape(len(targets), -1)

    def _uncalibrated(self, landscape: Landscape, targets: Sequence[Target]) -> Floats:
        return self._at_levels(
            landscape, targets, np.full((len(targets), len(self.request.signs)), self.request.z)
        )

    def profile(self, landscape: Landscape, targets: Sequence[Target]) -> Floats:
        if why := self.irregularity:
            self.answer.notes.append(f"Profile bounds may be too narrow here: {why}.")
        return self._uncalibrated(landscape, targets)

    def _drawn(self, optimum: Optimum, measure: bootstrap.Measure, most: int = bootstrap.CHUNK) -> Floats:
        self.request.require_enough()
        count = self.request.resamples
        stream = self.root if self.root and self.answer.conditional else 0
        values = bootstrap.measured(
            optimum, self.fitted.data, measure, count, self.seed, stream, self.spread, most
        )
        self.answer.resamples = count
        self.answer.lost = max(self.answer.lost or 0, int(np.isnan(values).any(axis=1).sum()))
        return values

    def bootstrap(self, landscape: Landscape, targets: Sequence[Target]) -> Floats:
        whole = self.fitted.landscape if self.answer.conditional and landscape.thresholds else None
        if whole:
            landscape = (
                whole.own_model(targets[0].owner) if isinstance(targets[0], ParameterTarget) else whole
            )
        values = self._drawn(self.optimum, partial(_at_tops, landscape, targets))
        if not len(values := values[~np.isnan(values).any(axis=1)]):
            raise InputError("No resample has a bounded likelihood: the data are too few for this model.")
        if _cut_short(self.optimum, self.fitted.data):
            self.answer.notes.append(
                "The data end before the failures had stopped. With right truncation or a limited population, "
                "bootstrap bounds are then too narrow. Prefer --method calibrated."
            )
        if why := self.irregularity:
            self.answer.notes.append(
                f"Bootstrap bounds are too narrow here: {why}. Prefer --method calibrated."
            )
        centres = [each.exact(self.optimum.model, self.optimum.params[None])[0] for each in targets]
        return np.array(
            [
                [_percentile(column, centre, z) for z in self._signed]
                for column, centre in zip(values.T, centres, strict=True)
            ]
        )

    def _fallen_back(self, landscape: Landscape, targets: Sequence[Target], why: str) -> Floats:
        self.answer.method = "profile"
        self.answer.notes.append(
            f"These bounds are not calibrated, and with few failures may be too narrow. {why}"
        )
        return self._uncalibrated(landscape, targets)

    def calibrated(self, landscape: Landscape, targets: Sequence[Target]) -> Floats:
        if self.answer.conditional:
            self.answer.method = "profile"
            return self.profile(landscape, targets)
        if profile.calibration_is_needless(landscape, not self.irregularity):
            return self._uncalibrated(landscape, targets)
        (model, params, _), data = landscape.top, landscape.data
        try:
            scheme_of(data)
        except InputError as error:
            return self._fallen_back(landscape, targets, str(error))
        finite = [
            each
            if each.ends[0] < each.value(model, params[None])[0] < each.ends[1]
            else each.stand_in(model, params, data)
            for each in targets
        ]
        measure = partial(profile.roots_and_failures, landscape, finite)
        drawn = self._drawn(landscape.top, measure, profile.CALIBRATION_CHUNK)
        roots, counts = np.split(drawn, [len(targets)], axis=1)
        tail, signs = self.request.tail, self.request.signs
        critical = np.array(
            [[profile.critical_value(column, tail, sign) for sign in signs] for column in roots.T]
        )
        if np.isinf(critical).any():
            why = f"In {self.answer.lost:,} of {len(roots):,} resamples the likelihood has no top that could be found."
            return self._fallen_back(landscape, targets, why)
        # Where the top leaves a target free, its ratio is 0 in most resamples and tells nothing of the tail.
        # Resamples from a limit law, such as a corner, are as little a guide to the other shapes that often end there.
        favoured = self.fitted.favoured
        is_limit_law = self.root is None and favoured is not None and favoured.kind in DECLARED
        believed = determined(landscape.top, data, finite) & (not is_limit_law)
        least = np.where(believed, LEAST, 1.0) * self.request.z
        least = np.maximum(least, profile.least_for_counts(landscape, roots, counts, tail))
        return self._at_levels(landscape, targets, np.maximum(critical, least[:, None]))


def optimum_of(fitted: Fitted, root: int | None, own: bool = False) -> Optimum:
    """Return the point that gives the estimates: a maximum, or the favoured edge if `root` is None.

    With `own`, a corner is replaced by the point of the fit's own model that is nearest to it. Raises
    `InputError` for a root that is not a maximum.
    """
    if root is None:
        assert fitted.favoured is not None and fitted.landscape is not None
        if own and at_corner(fitted):
            return fitted.landscape.own_model(fitted.model).top
        if own and fitted.favoured.kind in DECLARED:
            raise InputError(
                f"The likelihood is highest where {EDGE_MEANINGS[fitted.favoured.kind]}, so the parameters of "
                f"{fitted.model.name} have no estimate. Ask for lives or reliabilities."
            )
        return fitted.edge_optimum(fitted.favoured)
    if (kind := fitted.root(root).kind) != "maximum":
        raise InputError(f"Root {root} is no maximum ({kind}), so it is no estimate to predict from.")
    return fitted.optimum(root)


def estimates(
    optimum: Optimum, data: Observations, targets: Sequence[Target], off_a_root: bool
) -> list[float]:
    """Return each target's estimate at an optimum, in natural units.

    If the optimum is `off_a_root`, as an edge is, a target that it leaves free is NaN.
    """
    values = np.array([target.exact(optimum.model, optimum.params[None])[0] for target in targets])
    if off_a_root:
        values[~determined(optimum, data, targets)] = np.nan
    return [target.natural(value) for target, value in zip(targets, values, strict=True)]


def _require_curves(optimum: Optimum, data: Observations, targets: Sequence[Target]) -> None:
    """Refuse a point at which a user's formulas give a likelihood, but no distribution that can bound the targets."""
    model = optimum.model
    if not model.has_cdf or model.factors:
        return
    if np.isnan(model.curves.cdf(optimum.params[None], data.ends)).all():
        raise InputError(
            f"The distribution function of {model.name} is not a number at the estimate, so nothing can be predicted "
            "from it. If parameters have run off there, fit the law that they tend to."
        )
    if not isinstance(targets[0], ParameterTarget) and model.curves.jumps(optimum.params):
        raise InputError(
            f"The cdf of {model.name} has steps, and bounds on lives and reliabilities need a continuous one. "
            "Ask for --parameters with --method profile."
        )


def _constants(optimum: Optimum, data: Observations, targets: Sequence[Target]) -> tuple[Floats, Mask]:
    """Return each target's value, and whether the fixed parameters alone decide it."""
    surface = Surface(optimum.model, data)
    point = surface.at_params(optimum.params[None])
    around = surface.coordinates.params(point.theta + np.diag(point.scale[0]) / 10)
    values = np.array([target.value(optimum.model, np.r_[point.params, around]) for target in targets])
    return values[:, 0], np.ptp(values, axis=1) < 1e-11 * np.array([target.width for target in targets])


@np.errstate(all="ignore")
def on_scales(
    fitted: Fitted,
    root: int | None,
    targets: Sequence[Target],
    request: BoundRequest,
    seed: np.random.SeedSequence,
    spread: Spread,
    multiples: Sequence[float] = (1.0,),
) -> tuple[Floats, Answer]:
    """Return bounds on the targets' own scales, and an `Answer` that lacks only its `bounds`.

    Each target has a row. For each side that is asked for, the row has the bound at each of the `multiples` of
    the critical value. The other arguments are those of `bounds`.
    """
    optimum = optimum_of(fitted, root, isinstance(targets[0], ParameterTarget))
    _require_curves(optimum, fitted.data, targets)
    landscape = fitted.landscape if root in (None, fitted.chosen) else None
    answer = Answer(method=request.method, conditional=landscape is None)
    if landscape is None:
        assert root is not None
        landscape = fitted.around(root)
    if isinstance(targets[0], ParameterTarget):
        landscape = landscape.own_model(targets[0].owner)
    method = getattr(
        _Bounding(fitted, root, optimum, request, seed, spread, answer, multiples), request.method
    )
    values, known = _constants(optimum, fitted.data, targets)
    found = np.repeat(values[:, None], len(request.signs) * len(multiples), axis=1)
    if not known.all():
        found[~known] = method(
            landscape, [each for each, skip in zip(targets, known, strict=True) if not skip]
        )
    return found, answer


@np.errstate(all="ignore")
def bounds(
    fitted: Fitted,
    root: int | None,
    targets: Sequence[Target],
    request: BoundRequest,
    seed: np.random.SeedSequence,
    spread: Spread = spread_here,
) -> Answer:
    """Estimate and bound the targets at a root, or at the favoured edge if `root` is None.

    Either all the targets are parameters, or none is. At the chosen root or at an edge, all but Wald bounds
    allow for every rival and edge. At any other root, bounds are conditional on that root being the right one.
    """
    found, answer = on_scales(fitted, root, targets, request, seed, spread)
    optimum = optimum_of(fitted, root, isinstance(targets[0], ParameterTarget))
    centres = estimates(optimum, fitted.data, targets, root is None and not at_corner(fitted))
    for target, centre, row in zip(targets, centres, found, strict=True):
        # Unless the estimate is infinite too, a bound that is infinite on the wrong side means that its walk was lost.
        if np.isnan(centre) or np.isfinite(target.exact(optimum.model, optimum.params[None])[0]):
            row[row * request.signs == -np.inf] = np.nan
        pairs = zip(request.signs, row.tolist(), strict=True)
        # The quantity may not exist, as a mean between two heavy tails does not.
        if root is not None and np.isnan(centre):
            pairs = zip(request.signs, [sign * np.inf for sign in request.signs], strict=True)
        ends = {sign: value if sign * value == np.inf else target.natural(value) for sign, value in pairs}
        answer.bounds.append(Bounds(centre, ends.get(-1), ends.get(1)))
    return answer


def weibayes_applies(model: Model, data: Observations) -> bool:
    """Whether no unit has failed, and the one free parameter can make life as long or as short as it likes."""
    alone = model.parameters.free == 1 and model.components == 1 and model.has_cdf and not model.factors
    return data.failures == 0 and alone and _weibayes_point(model, data, 0.1) is not None


@np.errstate(all="ignore")
def _weibayes_point(model: Model, data: Observations, chance: float) -> Floats | None:
    """Return the point at which so long a run without failures has this chance, if there is exactly one."""
    surface = Surface(model, data)
    start = surface.at_params(model.starts.estimates(data)[:1])

    def point(step: Floats) -> Floats:
        return surface.coordinates.params(start.theta + step[:, None] * start.scale)

    def unlikely(step: Floats) -> Floats:
        return np.log(chance) - model.likelihood.loglik(point(step), data)

    ladder = np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(WEIBAYES_REACH))
    excess = unlikely(ladder)
    crossings = np.flatnonzero(excess[:-1] * excess[1:] <= 0)
    if len(crossings) != 1 or not np.nanmin(excess) < np.log(chance) + 1e-6:
        return None
    (first,) = crossings.tolist()
    step = bisect(
        lambda x: unlikely(x) * excess[first] > 0, ladder[first : first + 1], ladder[first + 1 : first + 2]
    )
    return point(step)[0]


def weibayes_limits(model: Model, data: Observations, tail: float) -> Floats:
    """Return two points: that of the Weibayes bound, and a likelier one, which shows the bound's side.

    The bound is the least life at which so long a run without failures still has the chance `tail`.
    """
    points = [_weibayes_point(model, data, chance) for chance in (tail, np.sqrt(tail))]
    if any(point is None for point in points):
        raise InputError(
            "No value of the free parameter makes these data so unlikely. Ask for a lower level."
        )
    return np.array(points)


def weibayes_bounds(model: Model, points: Floats, targets: Sequence[Target], request: BoundRequest) -> Answer:
    """Bound each target on one side, from the `points` that `weibayes_limits` gave. There is no estimate."""
    answer = Answer(method="weibayes", notes=[WEIBAYES_NOTE])
    for target in targets:
        at_bound, likelier = target.value(model, points).tolist()
        side = -1 if likelier >= at_bound else 1
        ends = {sign: target.natural(at_bound) if sign == side else sign * np.inf for sign in request.signs}
        answer.bounds.append(Bounds(np.nan, ends.get(-1), ends.get(1)))
    return answer
