"""Which components of a mixture may trade places: those whose fixed parameters are the same."""

from collections import defaultdict

import numpy as np

from tracker.arrays import Floats
from tracker.models.protocol import Model


class Labels:
    def __init__(self, model: Model, first: int) -> None:
        """Parameters from column `first` on belong to the components, an equal run to each."""
        self._columns = np.arange(first, len(model.parameters)).reshape(model.components, -1)
        alike = defaultdict(list)
        for component, columns in enumerate(self._columns):
            alike[tuple(model.fixed.get(model.names[column]) for column in columns)].append(component)
        self._classes = [np.array(members) for members in alike.values()]

    def order(self, params: Floats, key: Floats) -> Floats:
        ordered = params.copy()
        for members in self._classes:
            rank = members[np.argsort(key[:, members], axis=1, kind="stable")]
            source = self._columns[rank].reshape(len(params), self._columns[members].size)
            ordered[:, self._columns[members].ravel()] = np.take_along_axis(params, source, axis=1)
        return ordered

    def rotations(self, params: Floats) -> Floats:
        """Starts made without regard to labels, with each component under each label where that matters."""
        if len(self._classes) == 1:
            return params
        turned = np.repeat(params[None], len(self._columns), axis=0)
        for shift, starts in enumerate(turned):
            starts[:, self._columns.ravel()] = params[:, np.roll(self._columns, shift, axis=0).ravel()]
        return turned.reshape(-1, params.shape[1])
