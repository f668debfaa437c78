"""Gumbel's families, of minima and of maxima."""

from tracker.models.families.laws import LargestExtreme, SmallestExtreme
from tracker.models.families.location_scale import LocationScale
from tracker.models.parameter import Parameter


class Gumbel(LocationScale):
    label = "Gumbel"
    parameters = (Parameter("loc", "real"), Parameter("scale", "positive"))
    logged = False
    centre = "loc"
    width = "scale"


class GumbelMin(Gumbel):
    name = "gumbel-min"
    law = SmallestExtreme()


class GumbelMax(Gumbel):
    name = "gumbel-max"
    law = LargestExtreme()
