"""Many samples side by side, so that each row of an evaluation can have its own: a bootstrap in one array."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, cast

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.data.observations import BLOCK, Group, Observations


def _padded(groups: Sequence[Group]) -> Group:
    """A row for each sample. Short ones repeat their last value, with a count of 0."""
    lengths = np.array([len(group.count) for group in groups])
    place = np.arange(lengths.max())
    index = np.minimum(place, lengths[:, None] - 1) + (np.cumsum(lengths) - lengths)[:, None]

    def table(name: str) -> Any:
        columns = [getattr(group, name) for group in groups]
        return None if columns[0] is None else np.concatenate(columns)[index]

    count = table("count") * (place < lengths[:, None])
    return Group(groups[0].kind, table("rows"), table("lower"), table("upper"), count, table("covariate"))


class Stack:
    """Samples with the same kinds of observation. `pick` makes it stand in for `Observations` in a likelihood."""

    def __init__(self, samples: Sequence[Observations]) -> None:
        self.samples = samples
        self.rows = np.arange(len(samples))
        self._cache: dict[Any, Any] = {}

    def pick(self, rows: Ints) -> Observations:
        """The data for an evaluation whose i-th point belongs to sample rows[i]."""
        picked = copy(self)
        picked.rows = rows
        return cast(Observations, picked)

    def _once(self, key: Any, make: Any) -> Any:
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def _view(self, key: Any, change: Any) -> Observations:
        view: Stack = self._once(key, lambda: Stack([change(sample) for sample in self.samples]))
        return view.pick(self.rows)

    def _each(self, name: str) -> Floats:
        return self._once(name, lambda: np.array([getattr(sample, name) for sample in self.samples]))[
            self.rows
        ]

    @property
    def logged(self) -> Observations:
        return self._view("logged", lambda sample: sample.logged)

    @property
    def mirrored(self) -> Observations:
        return self._view("mirrored", lambda sample: sample.mirrored)

    def beyond(self, origin: float) -> Observations:
        return self._view(origin, lambda sample: sample.beyond(origin)) if origin else self.pick(self.rows)

    @property
    def log_sum(self) -> Floats:
        return self._each("log_sum")

    @property
    def informative(self) -> Floats:
        return self._each("informative")

    def blocks(self, points: int, depth: int) -> Iterator[tuple[slice, Group]]:
        def padded() -> list[Group]:
            return [_padded(each) for each in zip(*(sample.groups for sample in self.samples), strict=True)]

        for group in self._once("groups", padded):
            height = max(1, BLOCK // (depth * group.count.shape[1]))
            for top in range(0, points, height):
                yield slice(top, top + height), group.part(self.rows[top : top + height])
