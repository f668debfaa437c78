"""The limit laws whose density jumps at an end of their support. Other families tend to them at their edges.

The likelihood of such a law rises until that end meets the nearest failure, so it has an edge there and no root.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models import jets
from tracker.models.distribution import SHORT_OF_POLE, Family, Limits, Place
from tracker.models.jets import CERTAIN, Jet, Jets, Values
from tracker.models.laws import SmallestExtreme
from tracker.models.vocabulary import Parameter


class Corner(Family):
    """The shape 1 corner of the GEV and the three-parameter Weibull: an exponential distance from a threshold."""

    name = label = "corner"
    parameters: tuple[Parameter, ...] = (Parameter("scale", "positive"), Parameter("threshold", "real"))
    law = SmallestExtreme()
    logged = False
    width: str | None = "scale"
    moving_end = True

    def __init__(self, side: int) -> None:
        """`side` is 1 if the values lie above the threshold, and -1 if below."""
        self.side = side

    def _log_beyond(self, params: Jets, x: Floats) -> Jet:
        return (params[1] - x) * self.side / params[0]

    def _log_within(self, params: Jets, x: Floats) -> Jet:
        return jets.log_difference(CERTAIN, self._log_beyond(params, x))

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return self._log_beyond(params, x) - jets.log(params[0])

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return self._log_within(params, x) if self.side > 0 else self._log_beyond(params, x)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return self._log_beyond(params, x) if self.side > 0 else self._log_within(params, x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return params[1].value + params[0].value * (-np.log1p(-q) if self.side > 0 else np.log(q))

    def support(self, params: Jets) -> tuple[Values, Values]:
        return (params[1].value, np.inf) if self.side > 0 else (-np.inf, params[1].value)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        return [2 * place.sigma, place.loc - 3 * self.side * place.sigma]

    def scales(self, params: Floats) -> Floats:
        return params[:, [0, 0]]

    def limits(self, data: Observations) -> Limits:
        exact = data.lower[data.kinds["exact"]] * self.side
        if not exact.size:
            return {}
        end = self.side * (exact.min() - max(1e-10 * data.span, 4 * np.spacing(abs(exact.min()))))
        return {"threshold": (-np.inf, end) if self.side > 0 else (end, np.inf)}


class PowerTail(Corner):
    """The same on a log axis: the Pareto law above a threshold, or the power law (x / threshold)^shape below it."""

    parameters = (Parameter("shape", "positive"), Parameter("threshold", "positive"))
    logged = True
    width = "shape"

    def __init__(self, side: int) -> None:
        super().__init__(side)
        self.name = self.label = "pareto" if side > 0 else "power"

    def _log_beyond(self, params: Jets, x: Floats) -> Jet:
        return (jets.log(params[1]) - np.log(x)) * self.side * params[0]

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return self._log_beyond(params, x) + jets.log(params[0]) - np.log(x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        return params[1].value * (1 - q if self.side > 0 else q) ** (-self.side / params[0].value)

    def support(self, params: Jets) -> tuple[Values, Values]:
        return (params[1].value, np.inf) if self.side > 0 else (0.0, params[1].value)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        spread, threshold = super().placed(place, lean)
        return [1 / spread, np.exp(threshold)]

    def scales(self, params: Floats) -> Floats:
        return np.column_stack([params[:, 0], params[:, 1] / params[:, 0]])

    def limits(self, data: Observations) -> Limits:
        exact = data.lower[data.kinds["exact"]]
        if not exact.size:
            return {}
        return {
            "threshold": (-np.inf, exact.min() * (1 - 1e-10))
            if self.side > 0
            else (exact.max() * (1 + 1e-10), np.inf)
        }


class ShiftedTail(Family):
    """A `PowerTail` for the distance from a threshold. Its scale is so remote that only its far tail is ever seen."""

    parameters = (
        Parameter("shape", "positive"),
        Parameter("scale", "positive"),
        Parameter("threshold", "real"),
    )
    law = SmallestExtreme()
    logged = False
    width = None
    moving_end = True

    def __init__(self, side: int, tail: int) -> None:
        """`side` is 1 if the values lie above the threshold, and `tail` is 1 if the long distances are those seen."""
        self.side, self.tail = side, tail
        self.name = self.label = "shifted pareto" if tail > 0 else "shifted power"
        self.far_scale = {"scale": 1e-100**tail}

    def _log_distance(self, params: Jets, x: Floats) -> Jet:
        return jets.log((x - params[2]) * self.side)

    def _log_tail(self, params: Jets, x: Floats) -> Jet:
        return (jets.log(params[1]) - self._log_distance(params, x)) * self.tail * params[0]

    def _log_rest(self, params: Jets, x: Floats) -> Jet:
        return jets.log_difference(CERTAIN, self._log_tail(params, x))

    def log_density(self, params: Jets, x: Floats) -> Jet:
        return self._log_tail(params, x) + jets.log(params[0]) - self._log_distance(params, x)

    def log_cdf(self, params: Jets, x: Floats) -> Jet:
        return self._log_rest(params, x) if self.side == self.tail else self._log_tail(params, x)

    def log_sf(self, params: Jets, x: Floats) -> Jet:
        return self._log_tail(params, x) if self.side == self.tail else self._log_rest(params, x)

    def quantile(self, params: Jets, q: Floats) -> Floats:
        shape, scale, threshold = (each.value for each in params)
        beyond = 1 - q if self.side == self.tail else q
        return threshold + self.side * scale * beyond ** (-self.tail / shape)

    def support(self, params: Jets) -> tuple[Values, Values]:
        _, scale, threshold = (each.value for each in params)
        ends = threshold + self.side * scale, threshold + self.side * (np.inf if self.tail > 0 else 0.0)
        return np.minimum(*ends), np.maximum(*ends)

    def placed(self, place: Place, lean: Floats) -> list[Floats]:
        """Put the threshold a sigma beyond the place."""
        return [np.full_like(place.loc, 2.0), np.ones_like(place.loc), place.loc - self.side * place.sigma]

    def is_all_seen(self, data: Observations) -> bool:
        """Whether truncation hides from every unit the side on which the rest of the law lies."""
        return bool(np.isfinite(data.window[0 if self.side == self.tail else 1]).all())

    def nearest(self, data: Observations) -> float:
        """Return the value that the threshold cannot pass: the end of the windows, or else the nearest failure."""
        view = data if self.side > 0 else data.mirrored
        return self.side * float(
            view.window[0].min() if self.tail > 0 else min(view.upper.min(), view.ends[-1])
        )

    def scales_on(self, params: Floats, data: Observations) -> Floats:
        return np.column_stack([params[:, :2], np.abs(self.nearest(data) - params[:, 2])])

    def limits(self, data: Observations) -> Limits:
        """With a shape under 1, the density of short distances has a pole at the threshold."""
        return {"shape": (1 / SHORT_OF_POLE, np.inf)} if self.tail < 0 and data.census["exact"] else {}
