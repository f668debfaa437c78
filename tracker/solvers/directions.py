"""Newton directions for many points at once, in units of each point's scale."""

from collections.abc import Callable

import numpy as np

from tracker.arrays import Floats, Mask
from tracker.models.surface import Point

# An eigenvalue this small means a standard error of 300 scales: the likelihood is flat in its direction.
FLAT = 1e-5
_FEW = 30  # rows, for which eigenvalues cost less than the calls that would avoid them


def _plain_steps(point: Point) -> tuple[Floats, Mask]:
    """Newton's steps, and the rows where every eigenvalue is surely below -FLAT, for which they hold.

    Gauss-Jordan elimination on all rows at once takes a tenth of the time of their eigenvalues.
    """
    matrix = np.ascontiguousarray(-point.hessian.transpose(1, 2, 0))
    concave = np.ones(len(point), dtype=bool)
    with np.errstate(all="ignore"):
        for k in range(len(matrix)):
            pivot = 1 / matrix[k, k]
            concave &= pivot > 0
            column = matrix[:, k].copy()
            row = matrix[k] * pivot
            matrix -= column[:, None] * row
            matrix[:, k] = -column * pivot
            row[k] = pivot
            matrix[k] = row
        return (matrix * point.gradient.T).sum(axis=1).T, concave & (matrix.trace() < 1 / FLAT)


def _worth_eliminating(point: Point) -> bool:
    """Never for two parameters, so that a stacked row does not depend on how many are with it."""
    rows, parameters = point.gradient.shape
    return rows > _FEW and parameters > 2


def _by_eigenvectors(point: Point, reach: float, lengths: Callable[[Floats, Floats], Floats]) -> Floats:
    """`lengths` takes eigenvalues and slopes. It must give Newton's own step where that is short and uphill."""

    def turned(gradient: Floats, hessian: Floats) -> Floats:
        values, vectors = np.linalg.eigh(hessian)
        slopes = (gradient[:, :, None] * vectors).sum(axis=1)
        return (vectors * lengths(values, slopes)[:, None, :]).sum(axis=2)

    if not _worth_eliminating(point):
        return turned(point.gradient, point.hessian)
    steps, concave = _plain_steps(point)
    if (hard := ~(concave & (np.vecdot(steps, steps) <= reach**2))).any():
        steps[hard] = turned(point.gradient[hard], point.hessian[hard])
    return steps


def uphill(point: Point, reach: float) -> Floats:
    """Newton's step with every eigenvalue made negative, and at most `reach` along each eigenvector."""

    def lengths(values: Floats, slopes: Floats) -> Floats:
        return slopes / np.maximum(np.maximum(np.abs(values), 1e-10), np.abs(slopes) / reach)

    return _by_eigenvectors(point, reach, lengths)


def across_ridges(point: Point) -> Floats:
    """Newton's step in the directions that are not flat."""
    return _by_eigenvectors(
        point, np.inf, lambda values, slopes: np.where(np.abs(values) < FLAT, 0.0, -slopes / values)
    )


def curved(point: Point) -> Mask:
    """Whether no direction is flat."""
    sure = _plain_steps(point)[1] if _worth_eliminating(point) else np.zeros(len(point), dtype=bool)
    sure[~sure] = np.abs(np.linalg.eigvalsh(point.hessian[~sure])).min(axis=1) >= FLAT
    return sure


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """One linear system for each row; NaN for a singular one, where NumPy would raise for them all."""
    usable = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
    solutions = np.full(vectors.shape, np.nan)
    solutions[usable] = np.linalg.solve(matrices[usable], vectors[usable, :, None])[:, :, 0]
    return solutions
