"""Starts for a regression, around the least-squares fit. Without truncation its likelihood has one maximum."""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.families.family import Place
from tracker.models.parameters import Parameters
from tracker.models.starts.sketches import moments
from tracker.models.starts.starts import Starts
from tracker.models.structures.regression import Regression


class LeastSquares(Starts):
    def __init__(self, regression: Regression, parameters: Parameters) -> None:
        self.regression, self.parameters = regression, parameters

    def _around(self, data: Observations, noise: Floats) -> Floats:
        """`noise` has a row per start, with the tilt of each coefficient, in sigmas, and then a widening."""
        family, size = self.regression.family, self.regression.slopes.stop
        view = data.logged if family.logged else data
        design = np.column_stack([np.ones(len(data)), *self.regression.terms(data.covariates)])
        free, root_count = ~self.parameters.held[:size], np.sqrt(data.count)
        known = self.parameters.pin(np.zeros((1, len(self.parameters))))[0, :size]
        y = view.midpoints - design @ known
        # An orthonormal basis, so that neither the fit nor a tilt depends on a covariate's unit or origin.
        basis, triangle = np.linalg.qr(design[:, free] * root_count[:, None])
        fitted = basis.T @ (y * root_count)
        residuals = y - basis @ fitted / root_count
        deviation = max(
            moments(residuals, data.count.astype(float))[1], np.ptp(residuals) / 20, view.span / 100
        )
        sigma = deviation / family.law.deviation
        fitted = fitted + noise[:, :size][:, free] * sigma * np.sqrt(data.units / size) * np.sign(
            np.diag(triangle)
        )
        params = np.zeros((len(noise), len(self.parameters)))
        params[:, np.flatnonzero(free)] = np.linalg.solve(triangle, fitted.T).T
        params[:, 0] -= family.law.mean * sigma
        if family.width_at is not None:
            params[:, -1] = family.placed(Place(params[:, 1] * 0, sigma * 2 ** (noise[:, -1] + 0.5)), noise)[
                family.width_at
            ]
        return self.parameters.pin(params)

    def random(self, data: Observations, count: int, rng: np.random.Generator) -> Floats:
        return self._around(data, rng.uniform(-1, 1, (count, self.regression.slopes.stop + 1)))

    def estimates(self, data: Observations) -> Floats:
        return self._around(data, np.zeros((1, self.regression.slopes.stop + 1)))
