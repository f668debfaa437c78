"""Signs that new observations are not a later state of old ones, in which failures stay and survivors only age."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from tracker.data.observations import Observations


def _failures(data: Observations) -> Counter[tuple[float, float]]:
    found: Counter[tuple[float, float]] = Counter()
    failed = ~data.kinds["right"]
    for lower, upper, count in zip(
        *(each[failed].tolist() for each in (data.lower, data.upper, data.count)), strict=True
    ):
        found[lower, upper] += count
    return found


def _younger(old: Observations, new: Observations) -> int:
    """The most units that the new data lack, among those known to have reached any one age."""
    _, place = np.unique(-np.r_[old.lower, new.lower], return_inverse=True)
    return max(0, int(np.bincount(place, np.r_[old.count, -new.count]).cumsum().max()))


def signs(old: Observations, new: Observations) -> Iterator[str]:
    """Clauses that follow "the data do not look like a later state of that fit's:"."""
    before = _failures(old)
    if gone := (before - _failures(new)).total():
        yield f"they lack {gone:,} of its {before.total():,} failure times"
    elif younger := _younger(old, new):
        yield f"{younger:,} of its units are younger in them, or missing"
    columns = {name.lower(): values for name, values in new.covariates.items()}
    for name, values in old.covariates.items():
        levels = set(values.tolist())
        if name.lower() in columns and (lost := levels - set(columns[name.lower()].tolist())):
            yield f"they lack {len(lost):,} of its {len(levels):,} values of {name}"
