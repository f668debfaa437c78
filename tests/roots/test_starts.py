"""Starts from a box, around a root, and from the maxima of earlier data."""

import numpy as np
import pytest

from tests.support import fitted
from tracker.data.observations import Observations
from tracker.roots.following import Fate, follow
from tracker.roots.starts import BasinOptions, basin_starts, fill_box

VALUES = np.array([3.1, 4.6, 5.6, 6.8])


def weibull(values):
    return fitted(Observations.of(values, values, np.ones(len(values), dtype=np.int64)))


def test_a_box_is_filled_and_the_other_parameters_are_left_alone():
    starts = fill_box(
        weibull(VALUES).model, np.ones((200, 2)), {"scale": (3, 5)}, "uniform", np.random.default_rng(1)
    )
    assert (starts[:, 0] == 1).all()
    assert [starts[:, 1].min(), starts[:, 1].max()] == pytest.approx([3, 5], abs=0.1)


def test_a_map_has_its_grid_and_then_its_trials():
    options = BasinOptions({"shape": (1, 3), "scale": None}, points=2, radius=0.5, trials=2, root=None)
    centre = np.array([4.0, 5.0])
    starts, axes, radii = basin_starts(
        weibull(VALUES).model, centre, np.ones(2), options, np.random.default_rng(1)
    )
    assert (axes, radii) == ({"shape": [1, 3], "scale": [1, 9]}, [0.25, 0.5])
    assert starts[:4].tolist() == [[1, 1], [3, 1], [1, 9], [3, 9]]
    assert np.linalg.norm(starts[4:] / centre - 1, axis=1) == pytest.approx(radii)


def test_a_maximum_is_followed_to_that_of_the_new_data():
    old, new = weibull(VALUES), weibull(np.r_[VALUES, 1.0, 12.0])
    found = follow(old.model, old.data, new.data, old.params[1][None])
    assert (found.fate[0], found.way[0]) == (Fate.ARRIVED, 1)
    assert found.params[0] == pytest.approx(new.params[1], rel=1e-3)
