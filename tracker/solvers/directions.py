"""Newton directions for many points at once, in units of each point's scale."""

import numpy as np

from tracker.arrays import Floats
from tracker.models.surface import Point

# An eigenvalue this small means a standard error of 300 scales: the likelihood is flat in its direction.
FLAT = 1e-5


def _spectrum(point: Point) -> tuple[Floats, Floats, Floats]:
    """Eigenvalues, eigenvectors, and the gradient along each eigenvector."""
    values, vectors = np.linalg.eigh(point.hessian)
    return values, vectors, (point.gradient[:, None, :] @ vectors)[:, 0]


def _combine(vectors: Floats, lengths: Floats) -> Floats:
    return (vectors @ lengths[:, :, None])[:, :, 0]


def uphill(point: Point, reach: float) -> Floats:
    """Newton's step with every eigenvalue made negative, and at most `reach` along each eigenvector."""
    values, vectors, slopes = _spectrum(point)
    return _combine(vectors, np.clip(slopes / np.maximum(np.abs(values), 1e-10), -reach, reach))


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """One linear system for each row; NaN for a singular one, where NumPy would raise for them all."""
    usable = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
    solutions = np.full(vectors.shape, np.nan)
    solutions[usable] = np.linalg.solve(matrices[usable], vectors[usable, :, None])[:, :, 0]
    return solutions


def across_ridges(point: Point) -> Floats:
    """Newton's step in the directions that are not flat."""
    values, vectors, slopes = _spectrum(point)
    return _combine(vectors, np.where(np.abs(values) < FLAT, 0.0, -slopes / values))
