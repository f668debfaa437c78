"""The lognormal family: log x is normal, with the mean mu and the standard deviation sigma."""

from tracker.models.families.laws import Gaussian
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Lognormal(LocationScale):
    name = "lognormal"
    label = "lognormal"
    parameters = (Parameter("mu", "real"), Parameter("sigma", "positive"))
    law = Gaussian()
    logged = True
    centre = "mu"
    width = "sigma"
    mixes = True
