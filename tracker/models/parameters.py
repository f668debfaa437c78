"""A model's parameters, some of which may be fixed. Every `params` has a row per point and a column for each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.models.parameter import Domain, Parameter


class Weights(NamedTuple):
    """The weights of one mixture."""

    every: Ints  # their columns
    free: Ints  # those that are not fixed
    mass: float  # what the fixed ones leave to these


class Parameters:
    def __init__(self, records: Sequence[Parameter], fixed: Mapping[str, float]) -> None:
        """`fixed` may also hold constants, which are never estimated."""
        self.records = tuple(records)
        self.names = [record.name for record in records]
        self.fixed = dict(fixed)
        self.held = np.array([name in fixed for name in self.names])
        self._domains = np.array([record.domain for record in records])
        by_mixture = defaultdict(list)
        for column, record in enumerate(records):
            if record.domain == "weight":
                by_mixture[record.component[:-1]].append(column)
        self.weights = [self._weights(np.array(columns)) for columns in by_mixture.values()]
        self._unit = self.columns("unit")
        self._bounded = np.concatenate([self.columns("positive"), self.columns("weight"), self._unit])

    def _weights(self, columns: Ints) -> Weights:
        taken = sum(self.fixed.get(self.names[column], 0.0) for column in columns.tolist())
        return Weights(columns, columns[~self.held[columns]], 1 - taken)

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.records)

    def __getitem__(self, name: str) -> Parameter:
        return self.records[self.names.index(name)]

    def columns(self, domain: Domain) -> Ints:
        """The columns that have this domain and are not fixed."""
        return np.flatnonzero((self._domains == domain) & ~self.held)

    def allows(self, params: Floats) -> Mask:
        """Whether each point lies within every free parameter's domain."""
        above = params.take(self._bounded, axis=1).min(axis=1, initial=np.inf) > 0
        return above & (params[:, self._unit].max(axis=1) < 1) if self._unit.size else above

    @cached_property
    def free(self) -> int:
        """The number of free parameters."""
        return int((~self.held).sum()) - sum(bool(weights.free.size) for weights in self.weights)

    def pin(self, params: Floats) -> Floats:
        """The same points with the fixed values put in, and weights that sum to 1."""
        pinned = params.copy()
        pinned[:, self.held] = [self.fixed[name] for name in self.names if name in self.fixed]
        for _, free, mass in self.weights:
            pinned[:, free] *= mass / pinned[:, free].sum(axis=1, keepdims=True).clip(1e-300)
        return pinned
