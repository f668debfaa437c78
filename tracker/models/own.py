"""A user's likelihood, made into a model that the search can use."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import get_args

import numpy as np

from tracker.arrays import Floats, Ints, Mask, bisect
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models import differences, likelihood
from tracker.models.outcome import Outcome
from tracker.models.protocol import EMPTY, Derivatives, Domain, Limit, Model

CANDIDATES = 20  # drawn for each random start where there is no guess, of which the likeliest is kept


class Own(Model):
    default_starts = 50
    takes_stacks = False

    def __init__(self, name: str, user: likelihood.Model, fixed: Mapping[str, float] | None = None) -> None:
        super().__init__(1, fixed)
        self.name = self.label = name
        self.user = user
        parameters = getattr(user, "parameters", None)
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(f'{name} needs `parameters`, such as {{"rate": "positive"}}.')
        for key, domain in parameters.items():
            if not str(key).isidentifier() or domain not in get_args(Domain):
                domains = ", ".join(get_args(Domain))
                raise InputError(f"{name}: {key!r} must be a plain name, and its domain one of {domains}.")
        if type(user).loglik is likelihood.Model.loglik:
            raise InputError(f"{name} needs a method loglik(self, params, data).")
        self.parameters = dict(parameters)
        self.has_cdf = type(user).cdf is not likelihood.Model.cdf
        self._domains = np.array(list(self.parameters.values()))
        self._varied = np.flatnonzero(~self.held)

    def _value(self, params: Floats, data: Observations) -> float:
        if not np.isfinite(params).all() or (self._room(params) <= 0).any():
            return np.nan
        try:
            value = self.user.loglik(params.copy(), data)
        except (ArithmeticError, ValueError) as error:
            if (
                isinstance(error, ValueError)
                and "math domain" not in str(error)
                and "expected a" not in str(error)
            ):
                raise
            return np.nan
        if np.ndim(value) or value is None:
            raise TypeError(f"{self.name}.loglik must return one number, the sum over the data")
        return float(value)

    def _room(self, params: Floats) -> Floats:
        """How far each parameter is from the edge of its domain."""
        room = np.where(self._domains == "unit", np.minimum(params, 1 - params), params)
        return np.where(self._domains == "real", np.inf, room)

    def loglik(self, params: Floats, data: Observations) -> Floats:
        return np.array([self._value(row, data) for row in params])

    def _widest(self, params: Floats, span: float) -> Floats:
        return np.where(
            self._domains == "real", np.maximum(np.abs(params), max(span, 1.0)), self._room(params)
        )

    def _scale(self, params: Floats, value: float, data: Observations) -> Floats:
        scale = self._widest(params, data.span)
        for i in self._varied if np.isfinite(value) else ():
            axis = np.eye(len(params))[i]
            along = partial(lambda axis, h: self._value(params + h * axis, data), axis)
            scale[i] = differences.natural_scale(along, value, scale[i], data.units)
        return scale

    def scales(self, params: Floats, data: Observations) -> Floats:
        return np.array([self._scale(row, self._value(row, data), data) for row in params]).reshape(
            params.shape
        )

    def _at(self, params: Floats, value: float, data: Observations) -> tuple[Floats, Floats]:
        gradient = self.user.gradient(params.copy(), data)
        hessian = None if gradient is None else self.user.hessian(params.copy(), data)
        if hessian is None:
            scale = self._scale(params, value, data)
            if gradient is None:
                function = partial(self._value, data=data)
                return differences.gradient_and_hessian(function, params, value, scale, self._varied)
            slopes = differences.slopes(lambda x: np.asarray(self.user.gradient(x, data)), params, scale)
            hessian = (slopes + slopes.T) / 2
        return np.asarray(gradient, dtype=float), np.asarray(hessian, dtype=float)

    def derivatives(self, params: Floats, data: Observations) -> Derivatives:
        value = self.loglik(params, data)
        gradient, hessian = np.full(params.shape, np.nan), np.full((*params.shape, params.shape[1]), np.nan)
        for row in np.flatnonzero(np.isfinite(value)):
            gradient[row], hessian[row] = self._at(params[row], value[row], data)
        return Derivatives(value, gradient, hessian)

    def _cdf(self, params: Floats, x: Floats) -> Floats:
        return np.asarray(self.user.cdf(params.copy(), x), dtype=float)

    def cdf(self, params: Floats, x: Floats) -> Floats:
        rows = zip(params, np.broadcast_to(x, (len(params), x.shape[-1])), strict=True)
        return np.array([self._cdf(*row) for row in rows]).reshape(len(params), x.shape[-1])

    def cdf_gradient(self, params: Floats, x: Floats) -> Floats:
        spans = np.ptp(self.quantile(params, np.array([0.25, 0.75])), axis=1)
        scales = [self._widest(row, span) / 100 for row, span in zip(params, spans, strict=True)]
        pairs = zip(params, scales, strict=True)
        return np.array([differences.slopes(partial(self._cdf, x=x), row, scale) for row, scale in pairs])

    def quantile(self, params: Floats, q: Floats) -> Floats:
        """Bisection on a scale that is logarithmic in both signs, since nothing is known of the range.

        A formula may give anything outside its support, so negative values count only if there is mass at 0.
        """
        at_zero = np.nan_to_num(self.cdf(params, np.array([1e-200])))
        sign = np.where(at_zero < q, 1.0, -1.0)

        def too_near(log_size: Floats) -> Mask:
            return sign * (self.cdf(params, sign * np.exp(log_size)) - q) < 0

        with np.errstate(all="ignore"):
            return sign * np.exp(bisect(too_near, np.full(sign.shape, -200.0), np.full(sign.shape, 200.0)))

    def _around(self, centre: Floats, rng: np.random.Generator, span: float) -> Floats:
        noise = rng.normal(size=centre.shape)
        with np.errstate(all="ignore"):
            odds = centre / (1 - centre) * np.exp(noise)
            real = centre + noise * np.minimum(np.maximum(np.abs(centre), 1.0), max(span, 1.0)) / 2
            choices = [real, odds / (1 + odds)]
        return self.pin(
            np.select([self._domains == "real", self._domains == "unit"], choices, centre * np.exp(noise))
        )

    def _blind(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Any parameter might be a shape, a time, a spread, a rate or a log time."""
        size = (count, len(self.parameters))
        values = rng.choice(data.midpoints, size)
        typical = np.abs(values) + data.span / 100
        positive = np.choose(rng.integers(4, size=size), [np.ones(size), typical, 1 / typical, data.span / 4])
        real = np.choose(rng.integers(3, size=size), [np.zeros(size), values, np.log(typical)])
        centre = np.select([self._domains == "real", self._domains == "positive"], [real, positive], 0.5)
        return self._around(centre, rng, data.span)

    def random_starts(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        if len(guess := self.estimates(data)):
            return self._around(np.repeat(guess, count, axis=0), rng, data.span)
        candidates = self._blind(data, count * CANDIDATES, rng)
        loglik = np.nan_to_num(self.loglik(candidates, data), nan=-np.inf).reshape(count, CANDIDATES)
        return candidates[np.arange(count) * CANDIDATES + loglik.argmax(axis=1)]

    def estimates(self, data: Observations) -> Floats:
        guess = self.user.guess(data)
        return (
            np.empty((0, len(self.parameters))) if guess is None else self.pin(np.array([guess], dtype=float))
        )

    def runaway(self, params: Floats, data: Observations) -> Ints:
        share = np.isin(self._domains, ["unit", "weight"]) & ~self.held
        emptied = (self._room(params)[:, share] * data.units < EMPTY).any(axis=1)
        return np.select(
            [emptied, (np.abs(params) > 1e100).any(axis=1)], [Outcome.LEFT_DOMAIN, Outcome.DIVERGED]
        )

    def on_plateau(self, params: Floats, data: Observations) -> Mask:
        """From a ridge the likelihood falls along both ways of each parameter that matters; here, one way."""
        flags = []
        for row, value in zip(params, self.loglik(params, data), strict=True):
            reach, one_sided = self._widest(row, data.span), False
            for i in self._varied:
                moved = np.repeat(row[None], 2, axis=0)
                moved[:, i] += np.array([-0.9, 0.9]) * reach[i]
                change = self.loglik(moved, data) - value
                one_sided |= bool(np.nanmax(np.r_[change, -np.inf]) > -1e-6)
            flags.append(one_sided)
        return np.array(flags, dtype=bool)

    def explain_no_maximum(self, data: Observations, outcomes: Counter[str], limit: Limit | None) -> str:
        commonest = outcomes.most_common(1)[0][0]
        if commonest == "converged":
            return (
                "Every root found is a saddle or a ridge. Check that the data can determine each parameter."
            )
        return f"Most attempts ended as {commonest}. Give a start with --start, or a guess() in the model."
