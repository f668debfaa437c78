"""Families in which a value, or its log, is loc + sigma * z, where z has a standard law."""

from functools import cached_property

import numpy as np

from tracker.arrays import Floats
from tracker.models import jets
from tracker.models.families.family import Place, Transformed
from tracker.models.families.laws import Law
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter


class LocationScale(Transformed):
    centre: str  # the parameter that is loc or, if it must be positive, exp(loc)
    sharpens = False  # whether `width` is 1 / sigma, as a Weibull's shape is, and not sigma

    @cached_property
    def centre_at(self) -> int:
        return [parameter.stem for parameter in self.parameters].index(self.centre)

    @cached_property
    def width_at(self) -> int | None:
        """None where sigma is always 1."""
        return None if self.width is None else 1 - self.centre_at

    @cached_property
    def centre_is_logged(self) -> bool:
        return self.parameters[self.centre_at].domain == "positive"

    def sigma_of(self, width: Jet) -> Jet:
        return 1 / width if self.sharpens else width

    def located(self, params: Jets) -> tuple[Jet, Jet]:
        """loc and sigma."""
        centre = params[self.centre_at]
        return (
            jets.log(centre) if self.centre_is_logged else centre,
            Jet(1.0) if self.width_at is None else self.sigma_of(params[self.width_at]),
        )

    def standardised(self, params: Jets, x: Floats) -> Jet:
        loc, sigma = self.located(params)
        return ((np.log(x) if self.logged else x) - loc) / sigma

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        return -jets.log(self.located(params)[1]) - (np.log(x) if self.logged else 0.0)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        loc, sigma = self.located(params)
        y = loc.value + sigma.value * self.law.quantile(q)
        return np.exp(y) if self.logged else y

    def place(self, params: Floats) -> Place:
        """The parameters are on the last axis, and any number of axes may come before it."""
        centre = params[..., self.centre_at]
        width = np.ones(centre.shape) if self.width_at is None else params[..., self.width_at]
        return Place(
            np.log(centre) if self.centre_is_logged else centre, 1 / width if self.sharpens else width
        )

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        params = [np.exp(place.loc) if self.centre_is_logged else place.loc]
        if self.width_at is not None:
            params.insert(self.width_at, 1 / place.sigma if self.sharpens else place.sigma)
        return params

    def scales(self, params: Floats) -> Floats:
        scales, sigma = params.copy(), self.place(params).sigma
        scales[:, self.centre_at] = sigma * params[:, self.centre_at] if self.centre_is_logged else sigma
        return scales


class Plain(LocationScale):
    """A family in terms of loc and sigma themselves, for the structures that make those depend on covariates."""

    parameters = (Parameter("loc", "real"), Parameter("sigma", "positive"))
    centre = "loc"
    width = "sigma"

    def __init__(self, law: Law, logged: bool) -> None:
        self.law, self.logged = law, logged
        self.name = self.label = law.papers[logged]
