"""The class that users subclass to bring a likelihood of their own. It is public, as `tracker.Model`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from tracker.arrays import Floats
from tracker.data.observations import Observations


class UserModel:
    """Your own likelihood. Give `parameters` and `loglik`; the rest is optional.

    `params` is an array in the order of `parameters`. `data` has the arrays `lower`, `upper`, `count` and
    `covariate` (or None), with a row for each distinct observation. Equal bounds are an exact value, and an
    open bound is infinite.
    """

    parameters: Mapping[str, Literal["real", "positive", "unit", "weight"]]
    """Each name with its domain. A "unit" lies between 0 and 1; weights are positive and sum to 1."""

    handles_truncation = False
    """Set it if `loglik` allows for `entry, truncated_at = data.window`. Else truncated data are refused."""

    def loglik(self, params: Floats, data: Observations) -> float:
        """The log-likelihood of all the data; minus infinity where they are impossible."""
        raise NotImplementedError

    def gradient(self, params: Floats, data: Observations) -> ArrayLike | None:
        """Of `loglik`, with each weight taken as free. Without it, differences are used."""
        return None

    def hessian(self, params: Floats, data: Observations) -> ArrayLike | None:
        """Of `loglik`. It is used only together with `gradient`."""
        return None

    def guess(self, data: Observations) -> Sequence[float] | None:
        """A rough estimate, around which random starts are drawn."""
        return None

    def cdf(self, params: Floats, x: Floats) -> ArrayLike | None:
        """The distribution function at each x. It brings B-lives and tests of fit."""
        return None
