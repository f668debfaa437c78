"""The Weibull family: F(x) = 1 - exp(-(x / scale)^shape)."""

from tracker.models.families.laws import SmallestExtreme
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Weibull(LocationScale):
    name = "weibull"
    label = "Weibull"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    law = SmallestExtreme()
    logged = True
    centre = "scale"
    width = "shape"
    sharpens = True
    mixes = True
