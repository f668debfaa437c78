"""Signs that new observations are not a later state of old ones.

In a later state of the same units, every failure is still there, and the survivors have only aged or failed.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from tracker.data.observations import Observations


def _failures(data: Observations) -> Counter[tuple[float, float]]:
    """Count the failed units by their bounds."""
    found: Counter[tuple[float, float]] = Counter()
    failed = ~data.kinds["right"]
    for lower, upper, count in zip(
        *(each[failed].tolist() for each in (data.lower, data.upper, data.count)), strict=True
    ):
        found[lower, upper] += count
    return found


def _younger(old: Observations, new: Observations) -> int:
    """The largest shortfall, over all ages, in the number of units that are known to have reached that age."""
    _, place = np.unique(-np.r_[old.lower, new.lower], return_inverse=True)
    return max(0, int(np.bincount(place, np.r_[old.count, -new.count]).cumsum().max()))


def signs(old: Observations, new: Observations) -> Iterator[str]:
    """Yield a clause for each sign that `new` is not a later state of `old`.

    Each clause follows the words "the data do not look like a later state of that fit's:".
    """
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
