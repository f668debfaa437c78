"""Simulated datasets. A recipe and a seed make the same data wherever and whenever they are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tracker.arrays import Floats, Mask, bisect_floats
from tracker.data.observations import COVARIATE, Covariates, Observations, as_column
from tracker.errors import InputError
from tracker.inference.bootstrap import draw_lives
from tracker.methods import OwnCode, references_in
from tracker.models.curves import Window
from tracker.models.factors import Level, factors_in
from tracker.models.model import Model
from tracker.models.request import ModelRequest

# The shares failed whose quantiles tell two populations apart.
LANDMARKS = np.array([0.001, 0.02, 0.1, 0.3, 0.55, 0.8, 0.97])


def same_landmarks(one: Sequence[float | None] | Floats, other: Sequence[float | None] | Floats) -> bool:
    """Whether two lists of quantiles agree, beside both their own sizes and their spread. None is infinite."""
    ours, theirs = np.array(one, dtype=float), np.array(other, dtype=float)
    known = ours[np.isfinite(ours)]
    spread = np.ptp(known) if known.size > 1 else np.inf
    allowed = np.minimum(1e-6 * np.abs(ours), 1e-6 * spread + 1e-12 * np.abs(ours))
    return bool(((np.abs(ours - theirs) <= allowed) | (np.isnan(ours) & np.isnan(theirs))).all())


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
    regress: Mapping[str, str] = field(default_factory=dict)
    # The units cycle through the values of each covariate, and of each end of their windows.
    covariates: Mapping[str, Sequence[Level]] = field(default_factory=dict)
    entry: Sequence[float] | None = None
    truncated_at: Sequence[float] | None = None
    causes: Sequence[str] = ()
    masked: float = 0.0  # the chance that a failure's cause goes unrecorded
    landmarks: Sequence[float | None] = ()  # as `landmarks_under` gave them when the batch was launched
    # What seeds the samples in place of the recipe's position in its batch, if it has named arms or factors.
    stream: int | None = None
    equal: Sequence[str] | None = None

    def columns(self) -> Covariates:
        named = {**self.covariates, **({} if self.covariate is None else {COVARIATE: self.covariate})}
        return {name: as_column(np.resize(np.array(values), self.n)) for name, values in named.items()}

    def first_unit(self) -> Covariates:
        """Return the covariates of the first unit alone."""
        return {name: column[:1] for name, column in self.columns().items()}

    def window(self) -> Window | None:
        if self.entry is None and self.truncated_at is None:
            return None
        return Window(
            np.resize(self.entry or -np.inf, self.n), np.resize(self.truncated_at or np.inf, self.n)
        )

    def make_model(self, own: OwnCode) -> Model:
        factors = factors_in(self.columns(), self.regress)
        return ModelRequest(
            self.model, self.components, self.fix, self.regress, own, self.causes, factors, self.equal or ()
        ).make()

    @np.errstate(all="ignore")
    def landmarks_under(self, model: Model) -> list[float | None]:
        """Return some quantiles of the first unit's life at the true values. None stands for one that is infinite."""
        lives = model.curves.given(self.first_unit()).quantile(np.array([self.params]), LANDMARKS)[0]
        return [life if np.isfinite(life) else None for life in lives.tolist()]

    @np.errstate(all="ignore")
    def time_survived_by(self, fraction: float, model: Model) -> float:
        """Return the age that this share of the units is expected to outlast, or infinity if more never fail."""
        curves, point, window = model.curves.given(self.columns()), np.array([self.params]), self.window()
        if not (self.covariates or self.covariate or window):
            return float(curves.quantile(point, np.array([1 - fraction]))[0, 0])
        window = window or Window(np.full(self.n, -np.inf), np.full(self.n, np.inf))
        each = curves.quantile_within(point, np.full(self.n, 1 - fraction), window)[0]

        def too_early(age: Floats) -> Mask:
            failed = curves.cdf_within(point, np.maximum(age, window.entry), window)
            return np.array([failed.mean() < 1 - fraction])

        latest = np.minimum(each.max(keepdims=True), 1e300)
        if np.isinf(each).any() and too_early(latest)[0]:
            return np.inf
        return float(bisect_floats(too_early, each.min(keepdims=True), latest)[0])

    def require_same_population(self, names: Sequence[str], own: OwnCode) -> None:
        """Refuse a user's model that was edited so that the true values, with these names, mean something else."""
        if own.keys().isdisjoint(references_in(self.model, is_formula=True)):
            return
        model = self.make_model(own)
        if is_same := model.parameters.names == list(names):
            now = np.array(self.landmarks_under(model), dtype=float)
            # A recipe of an earlier release has only its B10.
            then, now = (self.landmarks, now) if self.landmarks else ([self.b10], now[LANDMARKS == 0.1])
            is_same = same_landmarks(now, then)
        if not is_same:
            raise InputError(
                f"The data are simulated from {self.model}, whose code has changed so that the stored true values no "
                "longer give the same population. Restore its formulas and the order of its parameters, or run the "
                "spec afresh."
            )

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

    def draw(self, seed: int, series: int, replicate: int, own: OwnCode) -> Observations:
        """Return one sample. The key of its seed has two numbers, and so is never a fit's, which has one or three."""
        key = (series if self.stream is None else self.stream, replicate)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        covariates, window = self.columns(), self.window()
        with np.errstate(all="ignore"):
            values, causes = draw_lives(
                self.make_model(own), np.array(self.params), self.n, covariates, window, rng
            )
        times = self._censoring_times(values, rng)
        lower, upper = self._cells(values) if self.group else (values, values)
        if window is not None:  # an open cell of a right-truncated unit holds a failure, which has a cause
            upper = np.minimum(upper, window.truncated_at)
        censored, labels = values > times, None
        if causes is not None:
            labels = np.where(
                rng.random(self.n) < self.masked, "", np.array(self.causes, dtype=object)[causes]
            )
        return Observations.of(
            np.where(censored, times, lower),
            np.where(censored, np.inf, np.minimum(upper, times)),
            covariates=covariates,
            entry=window and window.entry,
            truncated_at=window and window.truncated_at,
            cause=labels,
        )
