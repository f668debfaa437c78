"""Merge verified end points into distinct roots, and say what kind each is."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.models.curves import Window
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Support
from tracker.solvers.newton import FLAT

Kind = Literal["maximum", "saddle", "minimum", "degenerate"]

SAME_POINT = 1e-3  # in scales, for every parameter
SAME_DISTRIBUTION = 1e-4


@dataclass(frozen=True, eq=False)
class Root:
    params: Floats
    loglik: float
    kind: Kind
    eigenvalues: Floats  # of the scaled Hessian, ascending
    covariance: Floats | None  # at a maximum
    supports: list[Support]  # at a maximum of a mixture

    @property
    def stderr(self) -> Floats:
        """From the observed information; NaN except for the free parameters at a maximum."""
        if self.covariance is None:
            return np.full(len(self.params), np.nan)
        variance = np.diag(self.covariance)
        return np.sqrt(np.where(variance > 0, variance, np.nan))


def kind_of(eigenvalues: Floats) -> Kind:
    if np.abs(eigenvalues).min() < FLAT:
        return "degenerate"
    if eigenvalues[-1] < 0:
        return "maximum"
    return "minimum" if eigenvalues[0] > 0 else "saddle"


def describe(surface: Surface, point: Point) -> list[Root]:
    eigenvalues = np.linalg.eigvalsh(point.hessian)
    kinds = [kind_of(row) for row in eigenvalues]
    maxima = [row for row, kind in enumerate(kinds) if kind == "maximum"]
    covariances = dict(zip(maxima, surface.covariance(point[maxima]), strict=True))
    supports = dict(
        zip(maxima, surface.model.geometry.supports(point.params[maxima], surface.data), strict=True)
    )
    return [
        Root(
            point.params[i],
            float(point.loglik[i]),
            kind,
            eigenvalues[i],
            covariances.get(i),
            supports.get(i, []),
        )
        for i, kind in enumerate(kinds)
    ]


class Roots:
    """The distinct roots of one likelihood, in the order in which they were met."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.found: list[Root] = []
        # Every distinct point met so far. Those on one ridge belong to one root.
        self._points = np.empty((0, len(surface.model.parameters)))
        self._owners: list[int] = []
        self._ridges: dict[int, Floats] = {}

    def add(self, ends: Floats) -> Ints:
        """The position in `found` of the root at each verified end point."""
        known = len(self._points)
        points = np.concatenate([self._points, ends])
        reach = SAME_POINT * self.surface.model.geometry.scales(points, self.surface.data)
        first = np.full(len(points), -1)
        first[:known] = np.arange(known)
        distinct: list[int] = []
        for row in range(len(points)):
            if row < known or first[row] < 0:
                distinct.append(row)
                if (loose := (first < 0).nonzero()[0]).size:
                    same = (np.abs(points[loose] - points[row]) <= reach[row]).all(axis=1)
                    first[loose[same]] = len(distinct) - 1
        self._points = points[distinct]
        if len(new := self._points[known:]):
            self._owners += map(self._place, describe(self.surface, self.surface.at_params(new)))
        return np.array(self._owners, dtype=np.int64)[first[known:]]

    def _place(self, root: Root) -> int:
        model, data = self.surface.model, self.surface.data
        if root.kind == "degenerate" and model.has_cdf:
            # Along a ridge the parameters differ, but not what the data determine: the fitted distribution.
            some = data.rows(np.arange(0, len(data), max(1, len(data) // 100)))
            curves, point = model.curves.given(some.covariates), root.params[None]
            fitted = curves.cdf_within(point, some.midpoints, Window(*some.window))[0]
            for position, other in self._ridges.items():
                level = abs(self.found[position].loglik - root.loglik) < 1e-4
                if level and np.abs(fitted - other).max() < SAME_DISTRIBUTION:
                    return position
            self._ridges[len(self.found)] = fitted
        self.found.append(root)
        return len(self.found) - 1
