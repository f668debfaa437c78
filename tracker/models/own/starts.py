"""Starts for a user's model: around its guess, or else blind."""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.own.likelihood import OwnLikelihood
from tracker.models.starts.starts import Starts

CANDIDATES = 20  # drawn for each random start where there is no guess, of which the likeliest is kept


class OwnStarts(Starts):
    usual = 50

    def __init__(self, own: OwnLikelihood) -> None:
        self.own = own

    def _around(self, centre: Floats, rng: np.random.Generator, span: float) -> Floats:
        noise = rng.normal(size=centre.shape)
        with np.errstate(all="ignore"):
            odds = centre / (1 - centre) * np.exp(noise)
            real = centre + noise * np.minimum(np.maximum(np.abs(centre), 1.0), max(span, 1.0)) / 2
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
        return self._around(centre, rng, data.span)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        if len(guess := self.estimates(data)):
            return self._around(np.repeat(guess, count, axis=0), rng, data.span)
        candidates = self._blind(data, count * CANDIDATES, rng)
        loglik = np.nan_to_num(self.own.loglik(candidates, data), nan=-np.inf).reshape(count, CANDIDATES)
        return candidates[np.arange(count) * CANDIDATES + loglik.argmax(axis=1)]

    def estimates(self, data: Observations) -> Floats:
        guess = self.own.user.guess(data)
        return (
            np.empty((0, len(self.own.parameters)))
            if guess is None
            else self.own.parameters.pin(np.array([guess], dtype=float))
        )
