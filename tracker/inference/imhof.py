"""The tail of a quadratic form in normal variables, by Imhof's integral (Perera, section 3.7).

The form's matrix is K = diag(weights) - W W', where W has few columns. The integral needs only det(1 - iuK),
which is that of the diagonal times that of a small matrix. So K's own eigenvalues are never found, and what
depends on the weights alone is kept for the next call.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats

Complexes = NDArray[np.complex128]

# The form lies further from its mean than this many norms of K with a chance below 2 exp(-25) (Laurent and
# Massart, "Adaptive estimation of a quadratic functional by model selection", lemma 1).
TAIL = 60
ERROR = 1e-8
BLOCK = 128
MOST_BLOCKS = 4000


class _Diagonal(NamedTuple):
    """At one block of the integral's points."""

    u: Floats
    log_det: Complexes
    inverse: Floats  # the real parts of iu / (1 - iu weight), a row for each u, and below them the imaginary


@lru_cache(32)
def _diagonal(weights: bytes, step: float, block: int) -> _Diagonal:
    u = (block * BLOCK + np.arange(BLOCK) + 0.5) * step
    scaled = u[:, None] * np.frombuffer(weights)
    imaginary = u[:, None] / (1 + scaled * scaled)
    log_det = np.log1p(scaled * scaled).sum(axis=1) / 2 - 1j * np.arctan(scaled).sum(axis=1)
    return _Diagonal(u, log_det, np.vstack([-scaled * imaginary, imaginary]))


def _log_det(matrices: Complexes) -> Complexes:
    """By elimination. Each pivot is the effect of one column of W, which turns the angle by less than pi."""
    total = np.zeros(len(matrices), dtype=complex)
    while matrices.size:
        pivot = matrices[:, :1, :1]
        total += np.log(pivot.ravel())
        matrices = matrices[:, 1:, 1:] - matrices[:, 1:, :1] * matrices[:, :1, 1:] / pivot
    return total


def tail_probability(weights: Floats, x: float, less: Floats | None = None) -> float:
    """P(Z'KZ > x) for independent standard normals, where `less` is W. K may have negative eigenvalues."""
    less = np.empty((len(weights), 0)) if less is None else less
    rank, taken = less.shape[1], np.vecdot(less, less)
    mean = (weights - taken).sum()
    reach = TAIL * np.sqrt(weights @ (weights - 2 * taken) + np.square(less.T @ less).sum())
    if not abs(x - mean) < reach:
        return float(x < mean)
    # The midpoint rule errs only by the chance that the form lies further than 4 pi / step from x.
    step = 2 ** (np.floor(2 * np.log2(4 * np.pi / (reach + abs(x - mean)))) / 2)
    products = (less[:, :, None] * less[:, None, :]).reshape(len(weights), rank * rank)
    integral = 0.0
    for block in range(MOST_BLOCKS):
        u, log_det, inverse = _diagonal(weights.tobytes(), step, block)
        real, imaginary = (inverse @ products).reshape(2, BLOCK, rank, rank)
        terms = np.exp(-(log_det + _log_det(np.eye(rank) + real + 1j * imaginary) + 1j * x * u) / 2)
        integral += step * float((terms.imag / u).sum())
        if abs(terms[-1]) < ERROR:
            break
    return float(np.clip(0.5 + integral / np.pi, 0.0, 1.0))
