"""An upper bound on the log-likelihood of a model of two parts, over a box of its parameters.

In a mixture of two, a limited population, or two hidden competing risks, the chance of each row is a sum of two
terms. Write each component's law in z = b (y - mu), where y is the value or its log. Our laws have log-concave
densities, so the log of each term is concave in (b mu, b); see Pratt, "Concavity of the log likelihood". The bound
follows in three steps.

1. The log of a term lies below its tangent plane at the centre of the box. It also lies below its highest value on
   the box, which serves where the tangent overshoots or the box has no end.
2. With planes in place of the logs of the terms, the log-likelihood is convex, and so is highest at a corner.
3. At a corner it is concave in the weight, over which it is maximised.

An array of boxes has the axes (box, component, side, end). The sides are MU and B, and the ends are lower and upper.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tracker import stopping
from tracker.arrays import Floats, bisect
from tracker.data.observations import Group, Observations
from tracker.errors import InputError
from tracker.models.distribution import Place
from tracker.models.families import LocationScale
from tracker.models.laws import Law
from tracker.models.model import Model
from tracker.models.structures import Competing, Limited, Mixture

MU, B = 0, 1
OVERSHOOT = 1.0  # of a term's highest value by its tangent, beyond which that value is the better bound
FAINT = -500.0  # a log chance, below which its tangent would lose digits
MOST_SLACK = 3.0  # that one row counts for, when the component to halve is chosen

# One end of each of some rows, or None if they are open there. Exact values have the same array for both ends.
End = Floats | None


def provable_families(model: Model, data: Observations) -> list[LocationScale]:
    """Return the family of each component, or raise an `InputError` that says why no proof is possible."""
    whole = model.distribution
    if isinstance(whole, Limited):
        parts = [whole.inner]
    else:
        parts = list(whole.parts) if isinstance(whole, Mixture | Competing) and len(whole.parts) == 2 else []
    families = [part for part in parts if isinstance(part, LocationScale)]
    if model.is_concave(data):
        why = "its log-likelihood is concave, so a maximum is the only one and needs no proof"
    elif model.parameters.ties or model.factors:
        why = "a proof does not cover parameters that are tied, or that depend on covariates"
    elif not families or families != parts or model.causes:
        why = (
            "a proof needs a mixture of two, limited(A), or two hidden competing risks, in which each component is "
            "a Weibull, exponential, lognormal, log-logistic, normal or Gumbel law"
        )
    elif families[0].logged != families[-1].logged:
        why = "only one of its components is a law of positive values, so their spreads cannot be compared"
    elif data.truncated:
        why = "the data are truncated, and dividing by a window's chance breaks the concavity on which a proof rests"
    else:
        return families
    raise InputError(f"This fit of {model.name} cannot be proved: {why}.")


# One component's chance of some rows. These functions take boxes of that component alone.


def _log_density(law: Law, z: Floats) -> Floats:
    return law.log_density(law.bound(z.clip(-1e100, 1e100)))[0]


def _log_between(law: Law, lower: End, upper: End) -> Floats:
    """The log of the chance that z lies between these ends. An interval is taken from the nearer tail."""
    if lower is None:
        assert upper is not None
        return law.log_cdf(upper)
    if upper is None:
        return law.log_sf(lower)
    larger = np.where(lower > 0, law.log_sf(lower), law.log_cdf(upper))
    smaller = np.where(lower > 0, law.log_sf(upper), law.log_cdf(lower))
    return np.where(larger == -np.inf, larger, larger + np.log(-np.expm1(smaller - larger)))


@cache
def _likeliest_z(law: Law) -> Floats:
    """The sizes of z, below and above the mode at 0, at which b f(z) is highest for a value at any given distance."""
    sides = np.array([-1.0, 1.0])
    return bisect(lambda t: sides * t * law.log_density(sides * t)[1] > -1, np.zeros(2), np.full(2, 9.0))


def _highest_density(law: Law, box: Floats, y: Floats) -> Floats:
    distance = y - y.clip(box[:, MU, :1], box[:, MU, 1:])
    below, above = _likeliest_z(law)
    b = (np.where(distance < 0, below, above) / np.abs(distance)).clip(box[:, B, :1], box[:, B, 1:])
    return np.log(b) + _log_density(law, np.where(distance == 0, 0.0, b * distance))


def _highest_chance(law: Law, box: Floats, lower: End, upper: End) -> Floats:
    least = greatest = None
    if lower is not None:
        distance = lower - box[:, MU, 1:]
        least = distance * np.where(distance < 0, box[:, B, 1:], box[:, B, :1])
    if upper is not None:
        distance = upper - box[:, MU, :1]
        greatest = distance * np.where(distance > 0, box[:, B, 1:], box[:, B, :1])
    within_reach = _log_between(law, least, greatest)
    if lower is None or upper is None:
        return within_reach
    # The chance of a short interval is better bounded by its width, times the highest density within it.
    by_width = np.log(box[:, B, 1:] * (upper - lower)) + _log_density(law, np.clip(0.0, least, greatest))
    return np.fmin(within_reach, by_width)


def _tangent(law: Law, box: Floats, centre: Floats, lower: End, upper: End) -> tuple[Floats, Floats]:
    """The log chance at the centre, and its tangent plane at the four corners, with axes (box, corner, row)."""
    mu, b = centre.T[:, :, None, None]
    corner_mu, corner_b = box[:, MU, [0, 0, 1, 1], None], box[:, B, [0, 1, 0, 1], None]
    if lower is upper and lower is not None:
        z = law.bound(b * (lower - mu))
        log_f, slope, _ = law.log_density(z)
        central = log_f + np.log(b)
        return central, central + (corner_b / b - 1) + slope * (corner_b * (lower - corner_mu) - z)
    planes = central = _log_between(law, *(None if y is None else b * (y - mu) for y in (lower, upper)))
    for sign, y in ((-1, lower), (1, upper)):
        if y is not None:
            z = b * (y - mu)
            planes = planes + sign * np.exp(_log_density(law, z) - central) * (corner_b * (y - corner_mu) - z)
    return central, planes


class _Term(NamedTuple):
    """What is known of the log of one term of some rows' chances, on each box.

    The first three fields have the axes (box, corner of the first component, corner of the second, row).
    """

    highest: Floats
    central: Floats
    planes: Floats
    slack: Floats  # how far `highest` is from `central`, with axes (box, component, 1, row)

    @classmethod
    def constant(cls, value: float, rows: int) -> "_Term":
        each = np.full((1, 1, 1, rows), value)
        return cls(each, each, each, np.zeros((1, 2, 1, rows)))

    def times(self, other: "_Term") -> "_Term":
        return _Term(*map(np.add, self, other))

    @classmethod
    def side_by_side(cls, terms: Sequence["_Term"]) -> "_Term":
        """Join the terms of several groups of rows."""

        def joined(arrays: Sequence[Floats]) -> Floats:
            shape = np.broadcast_shapes(*(each.shape[:3] for each in arrays))
            return np.concatenate([np.broadcast_to(each, (*shape, each.shape[3])) for each in arrays], axis=3)

        return terms[0] if len(terms) == 1 else cls(*map(joined, zip(*terms, strict=True)))


def _chance(law: Law, component: int, boxes: Floats, centres: Floats, lower: End, upper: End) -> _Term:
    """The term that is one component's chance of the rows with these ends."""
    box = boxes[:, component]
    if lower is upper and lower is not None:
        highest = _highest_density(law, box, lower)[:, None]
    else:
        highest = _highest_chance(law, box, lower, upper)[:, None]
    central, planes = _tangent(law, box, centres[:, component], lower, upper)
    is_close = (planes.max(axis=1, keepdims=True) < highest + OVERSHOOT) & (central > FAINT)
    is_close &= np.isfinite(box).all(axis=(1, 2), keepdims=True)
    planes = np.expand_dims(np.where(is_close, planes, highest), 2 - component)
    slack = np.zeros((len(box), 2, *highest.shape[1:]))
    slack[:, component] = np.fmin(highest - central, MOST_SLACK) ** 2
    return _Term(highest[:, None], central[:, None], planes, slack)


class Bounded(NamedTuple):
    """What is known of each of some boxes."""

    upper: Floats  # no log-likelihood in the box exceeds this
    central: Floats  # the log-likelihood at the box's centre, with `weight`
    weight: Floats  # of the first component
    slack: Floats  # by component: how much the bound owes to the size of that component's box


class _AtBestWeight(NamedTuple):
    upper: Floats  # over all weights
    value: Floats
    weight: Floats


class TwoParts:
    """A model of two parts on some data. Making one raises an `InputError` if no proof is possible."""

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self.families = model, provable_families(model, data)
        assert model.distribution is not None
        self.leaves, self.competes = model.distribution.leaves, model.distribution.competes
        self.is_mixture = isinstance(model.distribution, Mixture)
        self.deviations = np.array([family.law.deviation for family in self.families])
        beyond, is_logged = data.beyond(model.origin), self.families[0].logged
        self.view = beyond.logged if is_logged else data  # the data on the laws' axis
        self._count = np.concatenate([group.count for group in self.view.groups])
        self._weights = [i for i, each in enumerate(model.parameters) if each.domain in ("weight", "unit")]
        # Competing risks have no weights. Their two terms are taken as twice a mixture with equal ones.
        self._offset = self._count.sum() * np.log(2) if self.competes else 0.0
        self._offset -= beyond.log_sum if is_logged else 0.0
        self._rounding = 1e-6 + 1e-11 * data.units  # is added to every bound

    @property
    def has_free_weight(self) -> bool:
        """Whether the weights of the mixture, or the limited share, are estimated."""
        return bool(self._weights) and not self.model.parameters.held[self._weights].any()

    def centre_of(self, params: Floats) -> Floats:
        """Return mu and b of each component at one point."""
        pairs = zip(self.families, self.leaves, strict=True)
        places = [family.place(params[leaf.columns]) for family, leaf in pairs]
        return np.array([[loc, 1 / sigma] for loc, sigma in places], dtype=float)

    def weight_of(self, params: Floats) -> float:
        """Return the first component's weight, or the limited share, at one point."""
        return float(params[self._weights[0]]) if self._weights else 0.5

    def params_of(self, centre: Floats, weight: float) -> Floats:
        """Return the point of the model that has this mu and b for each component, and this weight."""
        params = np.empty(len(self.model.parameters))
        for family, leaf, (mu, b) in zip(self.families, self.leaves, centre, strict=True):
            params[leaf.columns] = family.placed(Place(mu, 1 / b), np.zeros(1))
        params[self._weights] = [weight, 1 - weight][: len(self._weights)]
        return self.model.parameters.pin(params[None])[0]

    def whole_box(self, params: Floats) -> Floats:
        """Return the box of all the model's points. A side that is fixed has only its value at this point."""
        box = np.tile([[-np.inf, np.inf], [0.0, np.inf]], (len(self.families), 1, 1))
        for k, (family, leaf) in enumerate(zip(self.families, self.leaves, strict=True)):
            for side, column in ((MU, family.centre_at), (B, family.width_at)):
                if column is None or self.model.parameters.held[leaf.first + column]:
                    box[k, side] = self.centre_of(params)[k, side]
        return box

    def spread_ratios(self, centres: Floats) -> Floats:
        """Return the smaller standard deviation over the larger, at points whose last axes are (component, side)."""
        sharpness = centres[..., B] / self.deviations
        return sharpness.min(axis=-1) / sharpness.max(axis=-1)

    @np.errstate(all="ignore")
    def greatest_b(self, level: float, spread_ratio: float) -> float:
        """Return a b beyond which no point with such a ratio of spreads reaches the level, or else infinity.

        Take failures that lie apart, one more of them than there are components. One of them is then half their gap
        from every mu, and as b grows its chance falls faster than the densities of all the others can rise.
        """
        failed = self.view.rows(~self.view.kinds["right"])
        first, last = failed.upper.min(), failed.lower.max()
        gap = (
            np.minimum(failed.lower - first, last - failed.upper).max() if self.families[1:] else last - first
        )
        if not gap > 0:
            return np.inf
        b, exact = 2.0 ** np.arange(200) / gap, self.view.census["exact"]
        z = b * gap / 2 * spread_ratio * self.deviations.min() / self.deviations.max()
        laws = [family.law for family in self.families]
        tails = [
            (_log_density(law, z), _log_density(law, -z), law.log_sf(z), law.log_cdf(-z)) for law in laws
        ]
        # No density exceeds b, which may be twice as large before the next step of the ladder.
        highest = self._offset + exact * np.maximum(np.log(2 * b), 0.0) + np.max(tails, axis=(0, 1))
        last_reaching = np.flatnonzero(highest > level).max(initial=0)
        return float(np.r_[b, np.inf][last_reaching + 1])

    def _terms(self, group: Group, chances: Sequence[Callable[[End, End], _Term]]) -> tuple[_Term, _Term]:
        """Return the two terms of a group's rows, from each component's chance between any ends."""
        lower = None if group.kind == "left" else group.lower
        upper = {"right": None, "exact": lower}.get(group.kind, group.upper)
        first, impossible = chances[0](lower, upper), _Term.constant(-np.inf, len(group.count))
        if self.is_mixture:
            return first, chances[1](lower, upper)
        if not self.competes:  # the second term is of the units that cannot fail
            return first, _Term.constant(0.0, len(group.count)) if upper is None else impossible
        # Either the first risk falls in the row and the second is no earlier, or the first is later than the row.
        if lower is not None:
            first = first.times(chances[1](lower, None))
        return first, impossible if upper is None else chances[0](upper, None).times(chances[1](lower, upper))

    def _maximised(
        self, one: Floats, two: Floats, weight: Floats, ends: tuple[float, float], steps: int
    ) -> _AtBestWeight:
        """Maximise the sum of log(w exp(one) + (1 - w) exp(two)) over w, by so many Newton's steps from `weight`."""
        top = np.maximum(one.max(axis=(1, 2), keepdims=True), two.max(axis=(1, 2), keepdims=True))
        top = top.clip(-1e200, 1e250)  # an infinite density must outweigh a chance that only underflows
        one, two = (np.exp((each - top).clip(-300.0, 0.0)) for each in (one, two))
        difference, (low, high), change = one - two, ends, 0.0
        for _ in range(steps + 1 if low < high else 1):
            weight = (weight + change).clip((weight + 9 * low) / 10, (weight + 9 * high) / 10)
            mixed = difference * weight[..., None]
            mixed += two
            scores = difference / mixed
            slope = scores @ self._count
            bend = np.square(scores, out=scores) @ self._count + 1e-100
            change = slope / bend
        value = np.log(mixed, out=mixed) @ self._count + top @ self._count + self._offset
        # What is left to gain is bounded by the tangent, and also because a sum of logs is self-concordant.
        by_tangent = np.maximum(slope * (low - weight), slope * (high - weight))
        decrement = np.minimum(np.abs(slope) / np.sqrt(bend), 1.0)
        gain = np.minimum(by_tangent, -decrement - np.log1p(-decrement))
        return _AtBestWeight(value + gain + self._rounding, value, weight)

    @np.errstate(all="ignore")
    def bound(self, boxes: Floats, centres: Floats, weights: tuple[float, float], enough: float) -> Bounded:
        """Bound the log-likelihood on each box, over this range of the first weight.

        `centres` has a finite point of each box. A bound that is already under `enough` is not tightened further.
        """
        stopping.check()
        chances = [partial(_chance, family.law, k, boxes, centres) for k, family in enumerate(self.families)]
        by_group = [self._terms(group, chances) for group in self.view.groups]
        one, two = map(_Term.side_by_side, zip(*by_group, strict=True))

        rough = self._maximised(
            one.highest, two.highest, np.full((len(boxes), 1, 1), np.mean(weights)), weights, 2
        )
        central = self._maximised(one.central, two.central, rough.weight, weights, 2)
        upper = np.nan_to_num(rough.upper.ravel(), nan=np.inf, posinf=np.inf)
        if (rows := np.flatnonzero(upper >= enough)).size:
            planes = [
                np.broadcast_to(each.planes, (len(boxes), *each.planes.shape[1:]))[rows]
                for each in (one, two)
            ]
            fine = self._maximised(planes[0], planes[1], central.weight[rows], weights, 1)
            upper[rows] = np.fmin(upper[rows], fine.upper.max(axis=(1, 2)))

        odds = np.exp(two.highest - one.highest) * (1 / rough.weight[..., None] - 1)
        share = np.nan_to_num(1 / (1 + odds), nan=0.5)  # of the first term in each row's bound
        slack = (share * one.slack + (1 - share) * two.slack)[:, : len(self.families), 0] @ self._count
        return Bounded(upper, central.value.ravel(), central.weight.ravel(), slack)
