"""Starts made from the roots already found."""

from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.models.surface import Surface
from tracker.roots.classify import Root

FRACTIONS = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
ESCAPE_STEP = 0.2  # in scales


def between(surface: Surface, pairs: Sequence[tuple[Root, Root]]) -> Floats:
    """Points on the line between two maxima. A saddle lies near it, and plain Newton will find it."""
    size = len(surface.model.parameters)
    one, other = (
        surface.coordinates.theta(np.array([pair[side].params for pair in pairs]).reshape(-1, size))
        for side in (0, 1)
    )
    theta = one[:, None] + FRACTIONS[:, None] * (other - one)[:, None]
    return surface.coordinates.params(theta.reshape(-1, one.shape[1]))


def escape(surface: Surface, saddles: Sequence[Root]) -> Floats:
    """A step each way along a saddle's most steeply rising direction (Perera, equation 2.20)."""
    size = len(surface.model.parameters)
    point = surface.at_params(np.array([saddle.params for saddle in saddles]).reshape(-1, size))
    values, vectors = np.linalg.eigh(point.hessian)
    rising = vectors[:, :, -1]
    rising *= np.sign(np.take_along_axis(rising, np.abs(rising).argmax(axis=1)[:, None], axis=1))
    # A sharply curved saddle gets a shorter step, which gains at most 0.02 and stays in its neighbourhood.
    step = ESCAPE_STEP / np.sqrt(np.maximum(values[:, -1:], 1.0)) * rising * point.scale
    return surface.coordinates.params(np.concatenate([point.theta + step, point.theta - step]))
