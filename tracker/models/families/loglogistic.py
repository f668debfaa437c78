"""The log-logistic family: F(x) = 1 / (1 + (x / scale)^-shape)."""

from tracker.models.families.laws import Logistic
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Loglogistic(LocationScale):
    name = "loglogistic"
    label = "log-logistic"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))
    law = Logistic()
    logged = True
    centre = "scale"
    width = "shape"
    sharpens = True
    mixes = True
