"""Whether the data say more than the parameters can match, so that a test of fit has something to find."""

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.resampling import censoring


def shares(data: Observations, floor: float | None) -> int:
    """How many chances of failure data without exact values can estimate: for each condition, its cells less one."""
    bounds = np.r_[data.lower, data.upper, *data.window].clip(-np.inf if floor is None else floor)
    condition = np.unique(censoring.levels(data), axis=0, return_inverse=True)[1].ravel()
    distinct = len(np.unique(np.column_stack([np.tile(condition, 4), bounds]), axis=0))
    return (distinct - 2 * (int(condition.max()) + 1)) * max(len(data.causes), 1)


def lacking(data: Observations, free: int, floor: float | None) -> str | None:
    """Why nothing is left to test after estimating so many parameters, as a clause; None if something is."""
    if len(data) <= free:
        return "there are no more distinct observations than parameters, so nothing is left to test"
    if data.census["exact"] or (found := shares(data, floor)) > free:
        return None
    return (
        f"the cells give only {found} independent share{'s' * (found != 1)} of failures, which the model's "
        f"{free} parameter{'s' * (free != 1)} can match, so nothing is left to test"
    )
