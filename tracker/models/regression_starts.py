"""The starts of a regression, made from those of the model without covariates.

A least-squares trend is taken out of the data. That model's starts are made on what is left, and the trend is put
back as the slopes of their locations. A mixture of regressions also gets starts in which a component lies on a line
through a few of the failures, since rival maxima differ most in their lines.
"""

from dataclasses import replace

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import Family, Leaf, Place
from tracker.models.model import Starts
from tracker.models.regression import RegressionGeometry, location_of
from tracker.models.starts import LEANS, WIDENINGS

TRIED_LINES = 1500  # through random failures, among which those that pass closest to many others are sought
# Each line is judged by its distance from the nearest failures: these shares of them, and these counts.
CLOSE_SHARES = (0.1, 0.2, 0.35)
CLOSE_COUNTS = (5, 12)
BEST_LINES = 3  # by each of those measures
MOST_JUDGED = 500  # failures, by which the lines are judged


class RegressionStarts(Starts):
    """The starts of a regression. `base` makes those of the same model without covariates."""

    def __init__(self, geometry: RegressionGeometry, base: Starts) -> None:
        self.geometry, self.base, self.usual = geometry, base, base.usual
        self.regression, self.likelihood = geometry.regression, geometry.likelihood
        self.parameters, self.leaves = geometry.likelihood.parameters, geometry.base.leaves
        self._logged = any(leaf.family.logged for leaf in self.leaves)
        located = ((leaf, location_of(leaf)) for leaf in self.leaves)
        # The leaves that move with the covariates, each with the column of its location.
        self._moving = [
            (leaf, at) for leaf, at in located if at is not None and self.regression.is_regressed[at]
        ]
        self._has_trend = np.array(self.regression.has_slope[[at for _, at in self._moving]].any(axis=0))
        self._spreads = np.array([each for factor in self.regression.factors for each in factor.spreads])

    def _view(self, data: Observations) -> Observations:
        return data.beyond(self.likelihood.origin).logged if self._logged else data

    def _design(self, data: Observations) -> Floats:
        """An intercept and the terms that have a trend, standardised so that no start depends on their units."""
        terms = (self.regression.terms_in(data) - self.regression.means) / self._spreads
        return np.column_stack([np.ones(len(data)), terms * self._has_trend])

    def _informative(self, data: Observations) -> Mask:
        """The rows that show the trend. Within a structure, the survivors need belong to no line."""
        is_one_family = isinstance(self.regression.inner, Family)
        return ~data.kinds["right"] | is_one_family | (data.failures == 0)

    def _trend(self, data: Observations) -> Floats:
        """Return the least-squares slope of each term, on the axis of the data."""
        weights = np.sqrt(data.count) * self._informative(data)
        design, values = self._design(data) * weights[:, None], self._view(data).midpoints * weights
        found = np.linalg.lstsq(design, values)[0]
        return found[1:] / self._spreads

    def _level(self, data: Observations, trend: Floats) -> Observations:
        """Return the data as they would be at the centre of the covariates, if this trend held."""
        shift = (self.regression.terms_in(data) - self.regression.means) @ trend
        origin = self.likelihood.origin

        def moved(x: Floats) -> Floats:
            return origin + (x - origin) * np.exp(-shift) if self._logged else x - shift

        lower, upper, entry, end = map(moved, (data.lower, data.upper, *data.window))
        level = Observations.of(lower, upper, data.count, entry=entry, truncated_at=end, cause=data.cause)
        return replace(level, causes=data.causes)

    def _median(self, inner: Floats, leaf: Leaf) -> Floats:
        median = leaf.family.quantile(jets.constants(inner[:, leaf.columns]), np.array([0.5]))[:, 0]
        return np.log(np.abs(median)) if self._logged else median

    def _slopes(self, inner: Floats, trends: Floats) -> Floats:
        """Turn trends, with axes (point, leaf that moves, term), into the slopes of the leaves' locations."""
        slopes = np.zeros((len(inner), *self.regression.has_slope.shape))
        for place, (leaf, column) in enumerate(self._moving):
            moved, step = inner.copy(), 0.01
            if self.regression.domains[column] == "real":
                moved[:, column] += step
            else:
                moved[:, column] *= np.exp(step)
            effect = (self._median(moved, leaf) - self._median(inner, leaf)) / step
            slopes[:, column] = np.nan_to_num(trends[:, place] / effect[:, None], posinf=0.0, neginf=0.0)
        return slopes

    def _pinned(self, params: Floats, data: Observations) -> Floats:
        """Put in the fixed and tied values, and move each line's free coefficients to make up for the fixed ones."""
        pinned, regression = self.parameters.pin(params), self.regression
        for row in np.unique(
            regression.rows[self.parameters.held & regression.is_regressed[regression.rows]]
        ):
            own = regression.rows == row
            terms = regression.terms_in(data) - regression.means * regression.is_centred[row]
            design = np.column_stack([np.ones(len(data)), terms])[:, regression.slots]
            if (free := own & ~self.parameters.held).any():
                lost = design[:, own] @ (params - pinned)[:, own].T
                pinned[:, free] += (np.linalg.pinv(design[:, free]) @ lost).T
        return self.parameters.pin(pinned)

    def _finished(self, inner: Floats, slopes: Floats, data: Observations) -> Floats:
        return self.covering(self._pinned(self.regression.through(inner, slopes), data), data)

    def _on_trend(self, inner: Floats, trend: Floats) -> Floats:
        return self._slopes(inner, np.tile(trend, (len(inner), len(self._moving), 1)))

    def _lines(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        """Draw lines that each pass through as many rows as they have coefficients. Those are of the `_design`."""
        rows = rng.choice(np.flatnonzero(self._informative(data)), (count, 1 + self._has_trend.sum()))
        return np.vecdot(
            np.linalg.pinv(self._design(data)[rows], rtol=1e-3), self._view(data).midpoints[rows][:, None]
        )

    def _put_on(self, lines: Floats, sigma: Floats, place: int, inner: Floats, slopes: Floats) -> None:
        """Put one of the leaves that move on these lines, in place, if it has the axis of the data."""
        leaf, column = self._moving[place]
        if leaf.family.logged == self._logged:
            own = leaf.family.placed(Place(lines[:, 0], sigma), np.full(len(lines), LEANS[0]))
            inner[:, leaf.columns] = np.column_stack(own)
            trends = np.repeat(lines[:, None, 1:] / self._spreads, len(self._moving), axis=1)
            slopes[:, column] = self._slopes(inner, trends)[:, column]

    @property
    def _mixes_lines(self) -> bool:
        return len(self.leaves) > 1 and bool(self._moving) and not self.regression.causes

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        trend = self._trend(data)
        inner = self.base.random(self._level(data, trend), count, rng)
        slopes = self._on_trend(inner, trend)
        tilts = rng.uniform(-0.5, 0.5, slopes.shape) / (self._spreads * np.sqrt(len(trend)))
        slopes += tilts * self.geometry.inner_scales(inner, data)[:, :, None]
        for place, (leaf, _) in enumerate(self._moving if self._mixes_lines else ()):
            some, theirs = inner[::2], slopes[::2]
            sigma = leaf.family.place(some[:, leaf.columns]).sigma
            self._put_on(self._lines(data, len(some), rng), sigma, place, some, theirs)
        return self._finished(inner, slopes, data)

    def _closest_lines(self, data: Observations) -> tuple[Floats, Floats]:
        """Return the lines that pass closest to a part of the failures, each with its distance from that part."""
        rng = np.random.default_rng(0)
        lines, view = self._lines(data, TRIED_LINES, rng), self._view(data)
        rows = rng.permutation(np.flatnonzero(self._informative(data)))[:MOST_JUDGED]
        shares = [*(np.array(CLOSE_COUNTS) / (len(rows) + 1)).clip(max=0.5), *CLOSE_SHARES]
        distances = np.quantile(
            np.abs(view.midpoints[rows] - lines @ self._design(data)[rows].T), shares, axis=1
        )
        best = np.argsort(distances.round(12), axis=1, kind="stable")[:, :BEST_LINES]
        return lines[best.ravel()], np.maximum(
            np.take_along_axis(distances, best, axis=1).ravel(), view.span / 1000
        )

    def estimates(self, data: Observations) -> Floats:
        trend = self._trend(data)
        inner = self.base.estimates(self._level(data, trend))
        found = [self._finished(inner, self._on_trend(inner, trend), data)]
        if self._mixes_lines:
            lines, sigma = self._closest_lines(data)
            level = inner[np.zeros(len(lines), dtype=np.int64)]
            for place in range(len(self._moving) if self.geometry.labels.matter else 1):
                own, slopes = level.copy(), self._on_trend(level, trend)
                self._put_on(lines, sigma, place, own, slopes)
                found.append(self._finished(own, slopes, data))
        return np.concatenate(found)

    def unseen(self, data: Observations) -> Floats | None:
        trend = self._trend(data)
        if (inner := self.base.unseen(self._level(data, trend))) is None:
            return None
        return self._finished(inner, self._on_trend(inner, trend), data)

    def _widened(self, params: Floats, data: Observations) -> Floats:
        inner = self.regression.at_centre(params)
        for leaf in self.leaves:
            loc, sigma = leaf.family.place(inner[:, leaf.columns])
            wider = leaf.family.placed(Place(loc, 2 * sigma), np.full(len(inner), LEANS[0]))
            inner[:, leaf.columns] = np.column_stack(wider)
        return self._pinned(self.regression.through(inner, self.regression.table(params)[:, :, 1:]), data)

    def covering(self, params: Floats, data: Observations) -> Floats:
        """Widen the points that leave out some data, and those whose fixed coefficients take a line far from them."""
        is_forced = (self.parameters.held & self.regression.is_regressed[self.regression.rows]).any()
        if not is_forced and all(leaf.family.is_ours and not leaf.family.moving_end for leaf in self.leaves):
            return params
        params, loglik = params.copy(), self.likelihood.loglik(params, data)
        rows = np.flatnonzero(is_forced | ~np.isfinite(loglik))
        for _ in range(3 * WIDENINGS):
            if not rows.size:
                break
            wider = self._widened(params[rows], data)
            heights = self.likelihood.loglik(wider, data)
            gains = ~np.isfinite(loglik[rows]) | (is_forced & (heights > loglik[rows] + data.units))
            rows = rows[gains]
            params[rows], loglik[rows] = wider[gains], heights[gains]
        return params
