"""The normal family, with the mean mu and the standard deviation sigma."""

from tracker.models.families.laws import Gaussian
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Normal(LocationScale):
    name = "normal"
    label = "normal"
    parameters = (Parameter("mu", "real"), Parameter("sigma", "positive"))
    law = Gaussian()
    logged = False
    centre = "mu"
    width = "sigma"
    mixes = True
