"""The exponential family: F(x) = 1 - exp(-x / scale)."""

from tracker.models.families.laws import SmallestExtreme
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Exponential(LocationScale):
    name = "exponential"
    label = "exponential"
    parameters = (Parameter("scale", "positive"),)
    law = SmallestExtreme()
    logged = True
    centre = "scale"
    width = None
    mixes = True
