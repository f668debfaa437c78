"""A user's own likelihood, and the parts that make it a model that the search can use.

Users subclass `UserModel`, which is public as `tracker.Model`. `own_model` checks an instance and wraps it.
Whatever the user does not give is found numerically: derivatives and scales from the log-likelihood, and
quantiles from the cdf.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tracker.arrays import Floats, Ints, Mask, bisect
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.data.stack import Sample
from tracker.errors import InputError
from tracker.methods import Code
from tracker.models.advice import ForAUsersModel
from tracker.models.coordinates import Derivatives
from tracker.models.curves import Curves
from tracker.models.distribution import Paper
from tracker.models.laws import Gaussian
from tracker.models.model import EMPTY, Geometry, Model, Starts
from tracker.models.parameters import Parameters, Ties
from tracker.models.vocabulary import Domain, Outcome, Parameter


class UserModel:
    """Your own likelihood. Give `parameters` and `loglik`; the rest is optional.

    `params` is an array in the order of `parameters`. `data` has the arrays `lower`, `upper`, `count` and
    `covariate` (or None), with a row for each distinct observation. Equal bounds are an exact value, and an
    open bound is infinite. The rows are sorted by value, so a model of a series needs their order as its covariate.

    Example:
        >>> import numpy as np
        >>> class Rayleigh(tracker.Model):
        ...     parameters = {"sigma": "positive"}
        ...     def loglik(self, params, data):  # of exact values only
        ...         z = data.lower / params[0]
        ...         return data.count @ (np.log(z / params[0]) - z**2 / 2)
        >>> fit = tracker.fit([2, 4, 4, 6], model=Rayleigh, starts=3, seed=1)
        >>> round(fit["roots"][0]["params"]["sigma"], 4)  # the root of half the mean square
        3.0
    """

    parameters: Mapping[str, Literal["real", "positive", "unit", "weight"]]
    """Each name with its domain. A "unit" lies between 0 and 1; weights are positive and sum to 1."""

    handles_truncation = False
    """Set it if `loglik` allows for `entry, truncated_at = data.window`. Else truncated data are refused."""

    def loglik(self, params: Floats, data: Observations) -> float:
        """Return the log-likelihood of all the data, or minus infinity where they are impossible."""
        raise NotImplementedError

    def gradient(self, params: Floats, data: Observations) -> ArrayLike | None:
        """Return the gradient of `loglik`, with each weight taken as free. Without it, differences are used."""
        return None

    def hessian(self, params: Floats, data: Observations) -> ArrayLike | None:
        """Return the Hessian of `loglik`. It is used only together with `gradient`."""
        return None

    def guess(self, data: Observations) -> Sequence[float] | None:
        """Return a rough estimate, around which random starts are drawn."""
        return None

    def cdf(self, params: Floats, x: Floats) -> ArrayLike | None:
        """Return the distribution function at each x. With this method, a fit gains B-lives and tests of fit."""
        return None


NOISE = 1e-4  # the most rounding error that a log-likelihood may have
HOPELESS = 1000.0  # a loss of log-likelihood for each unit, which no choice of a unit of time explains
STEP = 2e-4  # in scales: near the fourth root of the rounding error, as second differences want


def central_differences(function: Callable[[Floats], Any], x: Floats, scale: Floats) -> Floats:
    """Differentiate a function with array values at one point x. The last axis of the result is the coordinate."""
    steps = np.diag((x + scale * STEP / 20) - x)  # as floats can hold them
    return np.stack([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps], axis=-1)


def gradient_and_hessian(
    function: Callable[[Floats], float], x: Floats, value: float, scale: Floats, varied: Ints
) -> tuple[Floats, Floats]:
    """Differentiate twice by the coordinates in `varied`, at one point x, where the function has this value.

    The gradient is of fourth order, since roots are judged by it.
    """
    h = scale * STEP
    step = np.diag(h)
    gradient, second = np.zeros(len(x)), np.zeros((len(x), len(x)))
    for i in varied:
        far_down, down, up, far_up = (function(x + times * step[i]) for times in (-2, -1, 1, 2))
        gradient[i] = (8 * (up - down) - (far_up - far_down)) / (12 * h[i])
        second[i, i] = up + down - 2 * value
    for i, j in combinations(varied, 2):
        both = function(x + step[i] + step[j]) + function(x - step[i] - step[j]) - 2 * value
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    return gradient, second / np.outer(h, h)


def natural_scale(function: Callable[[float], float], value: float, largest: float, units: int) -> float:
    """The change, up to `largest`, over which the curvature costs each unit about a half.

    Where the fit is hopeless the cost may be as large as the misfit. The curvature there is vast or mere rounding
    error, and a scale that followed it would stop every climb and make the likelihood seem level.
    """
    scale, cost = largest, max(units, -value - HOPELESS * units)
    for _ in range(30):  # the largest is only a guess, and a rate in small units may be many orders below it
        h = scale / 1000
        bend = abs(function(h) + function(-h) - 2 * value) / h**2
        if not np.isfinite(bend):
            scale /= 100
        elif bend * scale**2 > 10 * cost:
            scale = max(np.sqrt(cost / bend), scale / 1000)
        else:
            break
    return scale


class OwnLikelihood:
    """The likelihood of a user's model.

    It calls the user's code one point at a time, and takes differences where derivatives are not given.
    """

    def __init__(self, code: Code, parameters: Parameters) -> None:
        self.name, self.code, self.parameters = code.reference, code, parameters
        self.domains = np.array([each.domain for each in parameters])
        self.varied = np.flatnonzero(~parameters.held)

    @property
    def user(self) -> UserModel:
        """The instance of the user's class."""
        return self.code.value

    def value(self, params: Floats, data: Observations) -> float:
        """The user's log-likelihood at one point; NaN outside the domain, or where its arithmetic fails."""
        if not np.isfinite(params).all() or (self.room(params) <= 0).any():
            return np.nan
        try:
            value = self.user.loglik(params.copy(), data)
        except ValueError as error:
            if "math domain" in str(error) or "expected a" in str(error):  # as `math` words its domain errors
                return np.nan
            raise
        except ArithmeticError:
            return np.nan
        if np.ndim(value) or value is None:
            raise TypeError(f"{self.name}.loglik must return one number, the sum over the data")
        return float(value)

    def room(self, params: Floats) -> Floats:
        """How far each parameter is from the edge of its domain."""
        room = np.where(self.domains == "unit", np.minimum(params, 1 - params), params)
        return np.where(self.domains == "real", np.inf, room)

    def loglik(self, params: Floats, data: Sample) -> Floats:
        return np.array([self.value(*pair) for pair in zip(params, data.for_each(len(params)), strict=True)])

    def layout(self, data: Observations) -> Hashable:
        return ()

    def widest(self, params: Floats, span: float) -> Floats:
        """The largest scale that each parameter can have at one point, for data of this span."""
        return np.where(self.domains == "real", np.maximum(np.abs(params), max(span, 1.0)), self.room(params))

    def scale(self, params: Floats, value: float, data: Observations) -> Floats:
        """The scale of each parameter at one point, from the curvature of the log-likelihood, whose value is given."""
        scale = self.widest(params, data.span)
        for i in self.varied if np.isfinite(value) else ():
            axis = np.eye(len(params))[i]
            along = partial(lambda axis, h: self.value(params + h * axis, data), axis)
            scale[i] = natural_scale(along, value, scale[i], data.units)
        return scale

    def slopes(self, params: Floats, value: float, data: Observations) -> tuple[Floats, Floats]:
        """The gradient and the Hessian at one point: the user's if they are given, and otherwise differences."""
        gradient = self.user.gradient(params.copy(), data)
        hessian = None if gradient is None else self.user.hessian(params.copy(), data)
        if hessian is None:
            scale = self.scale(params, value, data)
            if gradient is None:
                function = partial(self.value, data=data)
                return gradient_and_hessian(function, params, value, scale, self.varied)
            slopes = central_differences(lambda x: np.asarray(self.user.gradient(x, data)), params, scale)
            hessian = (slopes + slopes.T) / 2
        return np.asarray(gradient, dtype=float), np.asarray(hessian, dtype=float)

    def _is_noise(self, params: Floats, value: float, data: Observations) -> bool:
        """Whether the last digits of the parameters change the log-likelihood, as where vast terms nearly cancel."""
        nudge = np.where(self.parameters.held, 0.0, 1e-14 * params)
        beside = [self.value(params - times * nudge, data) for times in (1, 2, 3)]
        return bool((np.abs(np.diff([value, *beside], 2)) > NOISE + 1e-9 * abs(value)).any())

    def derivatives(self, params: Floats, data: Sample) -> Derivatives:
        """The derivatives are NaN where the log-likelihood is noise, so that no climb goes there."""
        value = self.loglik(params, data)
        gradient, hessian = np.full(params.shape, np.nan), np.full((*params.shape, params.shape[1]), np.nan)
        for row, own in enumerate(data.for_each(len(params))):
            if np.isfinite(value[row]) and not self._is_noise(params[row], value[row], own):
                gradient[row], hessian[row] = self.slopes(params[row], value[row], own)
        return Derivatives(value, gradient, hessian)


LAST_SHARES = np.array([0.5, 1e-8, 1e-11])  # that survive, from which the power of the upper tail is found
REACH = 200.0  # the log of the largest size of a quantile


class OwnCurves(Curves):
    """The curves of a user's model, from its cdf alone."""

    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own
        self.has_cdf = type(own.user).cdf is not UserModel.cdf

    def _cdf(self, params: Floats, x: Floats) -> Floats:
        return np.asarray(self.own.user.cdf(params.copy(), x), dtype=float)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        rows = zip(params, np.broadcast_to(x, (len(params), x.shape[-1])), strict=True)
        return np.array([self._cdf(*row) for row in rows]).reshape(len(params), x.shape[-1])

    def _scales(self, params: Floats, x: Floats, span: float) -> Floats:
        """The change in each parameter that would move the cdf at some x by about a half, at its present slope."""
        scales, cdf = self.own.widest(params, span), partial(self._cdf, x=x)
        # The widest is only a guess, and a rate in small units may be many orders below it.
        for _ in range(30):
            moves = np.abs(central_differences(cdf, params, scales)).max(axis=0) * scales
            if not (is_wide := ~(moves < 10)).any():
                break
            scales[is_wide] /= np.nan_to_num(moves[is_wide], nan=1e3).clip(max=1e3)
        return np.maximum(scales, 1e-8 * np.abs(params))

    @np.errstate(all="ignore")
    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        quartiles = self.quantile(params, np.array([0.25, 0.75]))
        spans = np.where(np.isfinite(quartiles).all(axis=1), np.ptp(quartiles.clip(-1e99, 1e99), axis=1), 1.0)
        cdf, pairs = partial(self._cdf, x=x), zip(params, spans, strict=True)
        return np.array([central_differences(cdf, row, self._scales(row, x, span)) for row, span in pairs])

    def quantile(self, params: Floats, q: Floats) -> Floats:
        """Bisection on a scale that is logarithmic in both signs, since nothing is known of the range.

        A formula may give anything outside its support, so negative values count only if there is mass at 0.
        """
        at_zero = np.nan_to_num(self.cdf(params, np.array([1e-200])))
        sign = np.where(at_zero < q, 1.0, -1.0)

        def too_near(log_size: Floats) -> Mask:
            return sign * (self.cdf(params, sign * np.exp(log_size)) - q) < 0

        with np.errstate(all="ignore"):
            log_size = bisect(too_near, np.full(sign.shape, -REACH), np.full(sign.shape, REACH))
        reached = log_size < REACH - 1  # else the cdf levels off below q
        return sign * np.where(reached, np.exp(log_size), np.inf)

    @np.errstate(all="ignore")
    def ever_failing(self, params: Floats) -> Floats:
        """The share of units that ever fail, as a column. A formula may overflow far out, so many ages are tried."""
        return np.nan_to_num(self.cdf(params, np.geomspace(1, 1e80, 81))).max(axis=1, keepdims=True)

    def landmarks(self, params: Floats, q: Floats) -> list[Floats]:
        """Those of the units that ever fail."""
        return [self.quantile(params, q * self.ever_failing(params))]

    @np.errstate(all="ignore")
    def log_survival(self, params: Floats, x: Floats) -> Floats:
        """Where 1 - cdf has lost its digits the tail goes on as a power, or else a heavy one would have a mean."""
        found = super().log_survival(params, x)
        if (found > np.log(LAST_SHARES[-1])).all():
            return found
        median, near, far = self.quantile(params, 1 - LAST_SHARES).T[:, :, None]
        power = np.log(LAST_SHARES[1] / LAST_SHARES[2]) / np.log((far - median) / (near - median))
        beyond = np.log(LAST_SHARES[2]) - power * np.log((x - median) / (far - median))
        return np.where((x > far) & (power > 0), beyond, found)

    @np.errstate(all="ignore")
    def jumps(self, params: Floats) -> bool:
        shares = np.linspace(0.013, 0.987, 20)
        ages = self.quantile(params[None], shares)[0]
        known = np.isfinite(ages)
        return bool((np.abs(self.cdf(params[None], ages[known]) - shares[known]) > 1e-4).any())

    def paper(self, positive_data: bool) -> Paper:
        return Paper(Gaussian(), positive_data)

    def floor(self, params: Floats) -> float | None:
        return 0.0 if np.nan_to_num(self.cdf(params[None], np.zeros(1))[0, 0]) == 0 else None


class OwnGeometry(Geometry):
    """The geometry of a user's model, which only its likelihood can show."""

    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own

    def scales(self, params: Floats, data: Observations) -> Floats:
        pairs = zip(params, self.own.loglik(params, data), strict=True)
        return np.array([self.own.scale(row, value, data) for row, value in pairs]).reshape(params.shape)

    def room(self, params: Floats, data: Observations) -> Floats:
        return self.own.widest(params, data.span)

    def runaway(self, params: Floats, data: Observations) -> Ints:
        share = np.isin(self.own.domains, ["unit", "weight"]) & ~self.own.parameters.held
        emptied = (self.own.room(params)[:, share] * data.units < EMPTY).any(axis=1)
        return np.select(
            [emptied, (np.abs(params) > 1e100).any(axis=1)], [Outcome.LEFT_DOMAIN, Outcome.DIVERGED]
        )

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """A point is on a plateau if a long step in some free parameter, one way or the other, loses no likelihood."""
        flags = []
        for row, value in zip(params, self.own.loglik(params, data), strict=True):
            reach, one_sided = self.own.widest(row, data.span), False
            for i in self.own.varied:
                moved = np.repeat(row[None], 2, axis=0)
                moved[:, i] += np.array([-0.9, 0.9]) * reach[i]
                change = self.own.loglik(moved, data) - value
                one_sided |= bool(np.nanmax(np.r_[change, -np.inf]) > -1e-6)
            flags.append(one_sided)
        return np.array(flags, dtype=bool)


CANDIDATES = 20  # drawn for each random start where there is no guess, of which the likeliest is kept


class OwnStarts(Starts):
    """The starts of a user's model: around its guess if it has one, and otherwise the likeliest of blind draws."""

    usual = 50

    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own

    def _around(self, centre: Floats, rng: np.random.Generator, data: Observations) -> Floats:
        noise = rng.normal(size=centre.shape)
        width = np.minimum(np.maximum(np.abs(centre), 1.0), max(data.span, 1.0)) / 2
        # Any parameter might be a slope, which is small if the covariate is large.
        if data.covariate is not None:
            width /= rng.choice([1.0, max(np.abs(data.covariate).max(), 1.0)], centre.shape)
        with np.errstate(all="ignore"):
            odds = centre / (1 - centre) * np.exp(noise)
            real = centre + noise * width
            choices = [real, odds / (1 + odds)]
        return self.own.parameters.pin(
            np.select(
                [self.own.domains == "real", self.own.domains == "unit"], choices, centre * np.exp(noise)
            )
        )

    def _blind(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Any parameter might be a shape, a time, a spread, a rate or a log time."""
        size = (count, len(self.own.parameters))
        values = rng.choice(data.midpoints, size)
        typical = np.abs(values) + data.span / 100
        positive = np.choose(rng.integers(4, size=size), [np.ones(size), typical, 1 / typical, data.span / 4])
        real = np.choose(rng.integers(3, size=size), [np.zeros(size), values, np.log(typical)])
        centre = np.select(
            [self.own.domains == "real", self.own.domains == "positive"], [real, positive], 0.5
        )
        return self._around(centre, rng, data)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        if len(guess := self.estimates(data)):
            return self._around(np.repeat(guess, count, axis=0), rng, data)
        candidates = self._blind(data, count * CANDIDATES, rng)
        loglik = np.nan_to_num(self.own.loglik(candidates, data), nan=-np.inf).reshape(count, CANDIDATES)
        return candidates[np.arange(count) * CANDIDATES + loglik.argmax(axis=1)]

    def estimates(self, data: Observations) -> Floats:
        guess = self.own.user.guess(data)
        if guess is None:
            return np.empty((0, len(self.own.parameters)))
        return self.own.parameters.pin(np.array([guess], dtype=float))


def own_model(code: Code, fixed: Mapping[str, float], ties: Ties = ()) -> Model:
    """Check an instance of a user's class, and make it a `Model` with these values fixed and tied."""
    name, user = code.reference, code.value
    domains = getattr(user, "parameters", None)
    if not isinstance(domains, Mapping) or not domains:
        raise InputError(f'{name} needs `parameters`, such as {{"rate": "positive"}}.')
    for key, domain in domains.items():
        if not str(key).isidentifier() or domain not in get_args(Domain):
            known = ", ".join(get_args(Domain))
            raise InputError(f"{name}: {key!r} must be a plain name, and its domain one of {known}.")
    if type(user).loglik is UserModel.loglik:
        raise InputError(f"{name} needs a method loglik(self, params, data).")
    own = OwnLikelihood(code, Parameters([Parameter(*each) for each in domains.items()], fixed, ties))
    return Model(
        name=name,
        components=1,
        parameters=own.parameters,
        needs=Needs(name, allows_covariate=True, allows_truncation=bool(user.handles_truncation)),
        likelihood=own,
        curves=OwnCurves(own),
        geometry=OwnGeometry(own),
        starts=OwnStarts(own),
        advice=ForAUsersModel(),
    )
