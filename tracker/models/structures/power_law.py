"""The Weibull power-law regression, and its mixture of lines through a common point.

Hirose and Komori, "Maximum likelihood estimation in a mixture regression model using the EM algorithm",
equations 19 to 25. In logs each group is a straight line with smallest-extreme scatter. Step-stress results
are intervals.
"""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tracker.arrays import Floats, Rows
from tracker.data.group import Covariates
from tracker.data.observations import COVARIATE
from tracker.models import jets
from tracker.models.distribution import Mapped
from tracker.models.families.laws import SmallestExtreme
from tracker.models.families.location_scale import Plain
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter
from tracker.models.structures.mixture import Mixture

MOST_GROUPS = 6
SCATTER = Plain(SmallestExtreme(), logged=True)
_SHAPE = Parameter("shape", "positive")


class Line(NamedTuple):
    """One group: at the covariate t, the log of its scale is intercept + slope * log t."""

    intercept: Jet
    sigma: Jet
    weight: Jet
    slope: Jet


@dataclass
class Fan(Rows):
    """At many points, the lines y = y0 - m (x - x0). `m` and `weight` have a column per line."""

    sigma: Floats
    x0: Floats
    y0: Floats
    m: Floats
    weight: Floats


class LogLinear(Mapped):
    """What the two models share."""

    log_covariate: Floats

    @abstractmethod
    def lines(self, params: Jets) -> list[Line]: ...

    @abstractmethod
    def fan(self, params: Floats) -> Fan: ...

    @abstractmethod
    def params_of(self, fan: Fan) -> Floats: ...

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound.log_covariate = np.log(covariates[COVARIATE])
        return bound

    def inner_params(self, params: Jets) -> Jets:
        groups = [
            (line.intercept + line.slope * self.log_covariate, line.sigma, line.weight)
            for line in self.lines(params)
        ]
        return [each for group in groups for each in group][: len(self.inner.parameters)]


class PowerLaw(LogLinear):
    """At the covariate t, the scale is k (t / exp(x0))^-m."""

    parameters = (_SHAPE, Parameter("m", "real"), Parameter("k", "positive"))
    inner = SCATTER

    def __init__(self, x0: float = 0.0) -> None:
        self.x0 = x0

    def lines(self, params: Jets) -> list[Line]:
        shape, m, k = params
        return [Line(jets.log(k) + m * self.x0, 1 / shape, Jet(np.ones_like(m.value)), -m)]

    def fan(self, params: Floats) -> Fan:
        ones = np.ones((len(params), 1))
        return Fan(
            1 / params[:, 0], np.full(len(params), self.x0), np.log(params[:, 2]), params[:, 1:2], ones
        )

    def params_of(self, fan: Fan) -> Floats:
        return np.column_stack([1 / fan.sigma, fan.m, np.exp(fan.y0 + fan.m[:, 0] * (fan.x0 - self.x0))])

    def taken_from(self, other: "PowerLaw", params: Jets) -> Jets:
        """These parameters, from those of the same line with its k measured elsewhere."""
        shape, m, k = params
        return [shape, m, jets.exp(jets.log(k) + m * (other.x0 - self.x0))]

    @np.errstate(all="ignore")
    def given_to(self, other: "PowerLaw", params: Floats) -> Floats:
        """The inverse of `taken_from`."""
        return np.column_stack([params[:, :2], other.params_of(self.fan(params))[:, 2]])


class PowerLawGroups(LogLinear):
    """At the covariate t, group i has the scale v0 (t / t0)^-m_i."""

    def __init__(self, groups: int) -> None:
        own = (Parameter("m", "real"), Parameter("weight", "weight"))
        shared = (_SHAPE, Parameter("t0", "positive"), Parameter("v0", "positive"))
        self.parameters = (*shared, *(each.within(group + 1) for group in range(groups) for each in own))
        self.inner = Mixture([SCATTER] * groups)

    def lines(self, params: Jets) -> list[Line]:
        sigma, x0, y0 = 1 / params[0], jets.log(params[1]), jets.log(params[2])
        return [
            Line(y0 + m * x0, sigma, weight, -m) for m, weight in zip(params[3::2], params[4::2], strict=True)
        ]

    def fan(self, params: Floats) -> Fan:
        return Fan(
            1 / params[:, 0], np.log(params[:, 1]), np.log(params[:, 2]), params[:, 3::2], params[:, 4::2]
        )

    def params_of(self, fan: Fan) -> Floats:
        groups = np.stack([fan.m, fan.weight], axis=2).reshape(len(fan), len(self.parameters) - 3)
        return np.column_stack([1 / fan.sigma, np.exp(fan.x0), np.exp(fan.y0), groups])
