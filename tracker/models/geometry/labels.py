"""Which components may trade places: those of one structure that are alike, fixed values and all."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import permutations

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.models.distribution import Leaf
from tracker.models.parameters import Parameters

Path = tuple[int, ...]  # of a component, as in `Parameter`


def _under(path: Path, paths: Sequence[Path]) -> list[int]:
    return [place for place, other in enumerate(paths) if other[: len(path)] == path]


class Labels:
    def __init__(self, parameters: Parameters, leaves: Sequence[Leaf]) -> None:
        paths = {leaf.component[:depth] for leaf in leaves for depth in range(1, len(leaf.component) + 1)}
        alike: dict[Hashable, list[tuple[list[int], list[int]]]] = defaultdict(list)
        for path in sorted(paths, key=lambda path: (-len(path), path)):  # inner components are ordered first
            columns = _under(path, [each.component for each in parameters])
            members = _under(path, [leaf.component for leaf in leaves])
            records = [parameters.records[column] for column in columns]
            form = [
                (each.stem, each.component[len(path) :], parameters.fixed.get(each.name)) for each in records
            ]
            kinds = [(leaves[member].family.name, leaves[member].cause) for member in members]
            alike[path[:-1], *form, *kinds].append((columns, members))
        # For each set of components that may trade places: the columns of each, and its leaves.
        self._sets: list[tuple[Ints, Ints]] = [
            (np.array([columns for columns, _ in found]), np.array([members for _, members in found]))
            for found in alike.values()
            if len(found) > 1
        ]
        self._leaves = len(leaves)
        self.matter = len(leaves) > 1 and not any(len(columns) == len(leaves) for columns, _ in self._sets)

    def order(self, params: Floats, key: Floats) -> Floats:
        """`key` has a column for each leaf, and a component's is the sum of its leaves'."""
        ordered = params.copy()
        for columns, members in self._sets:
            rank = np.argsort(key[:, members].sum(axis=2), axis=1, kind="stable")
            source = columns[rank].reshape(len(params), columns.size)
            ordered[:, columns.ravel()] = np.take_along_axis(ordered, source, axis=1)
        return ordered

    def arrangements(self, params: Floats) -> Floats:
        """One point, under every ranking of its leaves."""
        keys = np.array(list(permutations(range(self._leaves))), dtype=float)
        return self.order(np.tile(params, (len(keys), 1)), keys)
