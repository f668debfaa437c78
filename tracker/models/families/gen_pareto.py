"""The generalized Pareto family, of excesses over a threshold: F(x) = 1 - (1 + xi x / scale)^(-1 / xi)."""

import numpy as np
from scipy.special import exprel

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.families.bent import K_SCALE, Bent, log1p_ratio
from tracker.models.families.family import SHORT_OF_POLE, Limits, Place, Transformed, has_pole
from tracker.models.families.laws import SmallestExtreme
from tracker.models.jets import Jet, Jets
from tracker.models.parameter import Parameter


class GenPareto(Transformed):
    name = "gen-pareto"
    label = "generalized Pareto"
    parameters = (Parameter("scale", "positive"), Parameter("xi", "real"))
    law = SmallestExtreme()  # of the log of the cumulative hazard
    logged = True
    width = None
    leans = True
    moving_end = True

    def standardised(self, params: Jets, x: Floats) -> Jet:
        scale, xi = params
        return np.log(x) - jets.log(scale) + jets.log(log1p_ratio(xi / scale * x))

    def log_slope(self, params: Jets, x: Floats, z: Jet) -> Jet:
        scale, xi = params
        return -(jets.log(scale + xi * x) + z)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        scale, xi = (each.value for each in params)
        hazard = -np.log1p(-q)
        return scale * hazard * exprel(xi * hazard)

    def support(self, params: Jets) -> tuple[float, Floats]:
        scale, xi = (each.value for each in params)
        return 0.0, np.where(xi < 0, -scale / xi, np.inf)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        """Its spread on a log axis hardly varies, so a wider place is met by a larger scale."""
        return [np.exp(place.loc) * np.maximum(place.sigma, 1.0), 0.85 * lean]

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([params[:, 0], K_SCALE * np.maximum(params[:, 1], 1.0)])

    def at_a_limit(self, params: Floats) -> Mask:
        return np.abs(params[:, 1]) > 1e3

    def corner(self, params: Floats) -> tuple[Floats, Floats]:
        scale, xi = params.T
        end = np.where(xi <= -1, -scale / xi, np.nan)
        return end, end * (1 - Bent.corner_room)

    def limits(self, data: Observations) -> Limits:
        return {"xi": (-SHORT_OF_POLE, np.inf)} if has_pole(data, -1) else {}

    def irregularity(self, params: Floats, held: Mask) -> str | None:
        return None if params[1] > -0.5 else "xi is -0.5 or less, where large-sample theory fails"
