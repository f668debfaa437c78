"""Simulated datasets. A recipe and a seed make the same data wherever and whenever they are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.catalog import OwnModels, make_model


@dataclass(frozen=True)
class Recipe:
    """How to simulate a dataset, in values that JSON can hold. `censor` and `group` have the keys of a spec."""

    model: str
    components: int
    fix: Mapping[str, float]
    params: Sequence[float]
    n: int
    covariate: Sequence[float] | None
    censor: Mapping[str, Any]
    group: Mapping[str, Any]
    b10: float | None

    def _censoring_times(self, values: Floats, rng: np.random.Generator) -> Floats:
        times = np.full(self.n, float(self.censor.get("time", np.inf)))
        if "uniform" in self.censor:
            times = np.minimum(times, rng.uniform(*self.censor["uniform"], self.n))  # type: ignore[call-overload]
        if "failures" in self.censor:
            seen = np.sort(values[values <= times])
            if len(seen) >= self.censor["failures"]:
                times = np.minimum(times, seen[self.censor["failures"] - 1])
        return times

    def _cells(self, values: Floats) -> tuple[Floats, Floats]:
        if "width" in self.group:
            cell = np.ceil(values / self.group["width"])
            return (cell - 1) * self.group["width"], cell * self.group["width"]
        edges = np.array([-np.inf, *self.group["edges"], np.inf])
        cell = np.searchsorted(edges, values)
        return edges[cell - 1], edges[cell]

    def draw(self, seed: int, series: int, replicate: int, own: OwnModels) -> Observations:
        # A fit's key is its position alone, so these longer keys never meet one.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(series, replicate)))
        covariate = (
            None if self.covariate is None else np.resize(np.array(self.covariate, dtype=float), self.n)
        )
        model = make_model(self.model, self.components, self.fix, own).given(covariate)
        with np.errstate(all="ignore"):
            values = model.sample(np.array(self.params), self.n, rng)
        times = self._censoring_times(values, rng)
        lower, upper = self._cells(values) if self.group else (values, values)
        censored = values > times
        return Observations.of(
            np.where(censored, times, lower),
            np.where(censored, np.inf, np.minimum(upper, times)),
            None,
            covariate,
        )
