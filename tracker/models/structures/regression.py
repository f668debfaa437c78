"""Regression: the location of a family, on its own axis, is linear in functions of covariates."""

from collections.abc import Sequence
from copy import copy
from typing import Self

from tracker.arrays import Floats
from tracker.data.group import Covariates
from tracker.models.distribution import Mapped
from tracker.models.factors import Factor, terms_of
from tracker.models.families.location_scale import LocationScale, Plain
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter

INTERCEPT = Parameter("intercept", "real")


class Regression(Mapped):
    """Its parameters are the intercept, a slope for each term, and then the family's width if it has one."""

    def __init__(
        self, family: LocationScale, factors: Sequence[Factor], centres: Sequence[float] = ()
    ) -> None:
        """With `centres`, the intercept is the location where the terms have those values, and not 0."""
        self.family, self.factors = family, tuple(factors)
        self.inner = Plain(family.law, family.logged)
        width = [each for each in family.parameters if each.stem == family.width]
        taken = {INTERCEPT.stem, family.width}
        names = [
            f"slope[{name}]" if name.lower() in taken else name for factor in factors for name in factor.names
        ]
        self.parameters = (INTERCEPT, *(Parameter(name, "real") for name in names), *width)
        self.slopes = slice(1, 1 + len(names))
        self.centres = list(centres) or [0.0] * len(names)
        self._terms: list[Floats] = []

    def terms(self, covariates: Covariates) -> list[Floats]:
        return [
            term - centre
            for term, centre in zip(terms_of(self.factors, covariates), self.centres, strict=True)
        ]

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound._terms = self.terms(covariates)
        return bound

    def sigma(self, params: Jets) -> Jet:
        return Jet(1.0) if self.family.width is None else self.family.sigma_of(params[-1])

    def inner_params(self, params: Jets) -> Jets:
        effects = (slope * term for slope, term in zip(params[self.slopes], self._terms, strict=True))
        return sum(effects, params[0]), self.sigma(params)

    def centring(self, params: Jets) -> Jets:
        """These parameters, from those whose intercept is at 0."""
        shifts = (slope * centre for slope, centre in zip(params[self.slopes], self.centres, strict=True))
        return [sum(shifts, params[0]), *params[1:]]

    def uncentred(self, params: Floats) -> Floats:
        """The inverse of `centring`."""
        moved = params.copy()
        moved[:, 0] -= params[:, self.slopes] @ self.centres
        return moved
