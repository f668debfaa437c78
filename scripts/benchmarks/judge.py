"""An independent judge of a fit: SciPy's distributions under SciPy's global optimiser.

Nothing here uses the product's likelihood. A model is written again as a `Law`, differential evolution searches a wide
box of its parameters, and the limits that have a closed form are searched as laws of their own. A top counts only if
it is plainly regular, so the judge may miss a narrow component that the product's rules would accept.

Points are the columns of an array, as SciPy's vectorised optimiser passes them. Chances have axes (point, row).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize, special, stats

from tracker.arrays import Floats, Mask
from tracker.data.observations import Observations, Texts
from tracker.models.formula import Formula

Box = list[tuple[float, float]]
NOTHING = 1e9  # the loss of a point that is impossible or spurious
IDLE = 0.01  # a component with fewer failures has emptied
CUTOFF = 30.0  # of the perturbed Weibull
CAUSES = ("a", "b")  # of the first and the second risk, where causes are recorded
NARROW = 0.1  # of the widest spread
DEEPEST = 1e6  # minus the log of a window's chance, beyond which the likelihood is mostly rounding
UNDERFLOW = 700.0  # the same for two parts, since SciPy may by then have rounded the larger part to 0


class Law(Protocol):
    def box(self, data: Observations) -> Box: ...

    def survival(self, p: Floats, x: Floats) -> Floats:
        """The log of the chance of outlasting x."""

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        """The log of the chance of failing in (lower, upper], or of the density, as a term for each family."""

    def spreads(self, p: Floats) -> list[Floats]: ...


def _log_difference(larger: Floats, smaller: Floats) -> Floats:
    return np.where(larger == -np.inf, -np.inf, larger + np.log(-np.expm1(np.minimum(smaller - larger, 0.0))))


@dataclass(frozen=True)
class Family:
    """A SciPy distribution of y, the value or its log. Its coordinates are a location, a log spread and any shape."""

    scipy: Any
    logged: bool
    # From the location, the spread and any shape, to SciPy's shapes, loc and scale. A negative scale mirrors the law.
    arguments: Callable[..., tuple[Any, ...]] = lambda loc, spread: (loc, spread)
    shape: tuple[float, float] | None = None
    spread: tuple[float, float] = (0.01, 100.0)  # in the data's own
    on_logs: bool = True  # False if `scipy` takes the value itself, though the coordinates are of its log

    def box(self, data: Observations) -> Box:
        y = np.log(data.ends[data.ends > 0]) if self.logged else data.ends
        span, (least, most) = np.ptp(y), np.log(np.std(y) * np.array(self.spread))
        return [(y.min() - 8 * span, y.max() + 8 * span), (least, most), *filter(None, [self.shape])]

    def _logs(self, p: Floats, x: Floats, *names: str) -> list[Floats]:
        *shapes, loc, scale = self.arguments(p[0, :, None], np.exp(p[1, :, None]), *p[2:, :, None])
        transforms = self.logged and self.on_logs
        y = np.log(np.maximum(x, 0.0)) if transforms else x
        z, found = (y - loc) / scale, []
        for name in names:
            value = getattr(self.scipy, name)(z, *shapes)
            if name == "logpdf":
                value = value - np.log(np.abs(scale)) - (y if transforms else 0.0)
            elif np.any(scale < 0):
                other = self.scipy.logsf if name == "logcdf" else self.scipy.logcdf
                value = np.where(scale < 0, other(z, *shapes), value)
            found.append(value)
        return found

    def survival(self, p: Floats, x: Floats) -> Floats:
        return self._logs(p, x, "logsf")[0]

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        if (lower == upper).all():
            return self._logs(p, upper, "logpdf")
        (f0, s0), (f1, s1) = (self._logs(p, x, "logcdf", "logsf") for x in (lower, upper))
        return [np.where(s0 < f0, _log_difference(s0, s1), _log_difference(f1, f0))]

    def spreads(self, p: Floats) -> list[Floats]:
        return [np.exp(p[1])]


def _gamma(loc: Floats, spread: Floats) -> tuple[Floats, ...]:
    shape = (1 + np.sqrt(1 + 4 * spread**2)) / (2 * spread**2)
    return shape, loc - special.digamma(shape), np.ones_like(loc)


def _generalised_gamma(loc: Floats, spread: Floats, lean: Floats) -> tuple[Floats, ...]:
    q = np.sinh(np.where(np.abs(lean) < 0.01, 0.01, lean))
    scale = spread / np.hypot(1, q) / q
    return q**-2, loc - scale * np.log(q**-2), scale


# A power law and a Pareto law, each with the end of its support at the location.
POWER = Family(stats.expon, True, lambda loc, spread: (loc, -spread))
PARETO = Family(stats.expon, True)


def _generalised_pareto(start: float, side: int) -> Family:
    """The law of the excesses beyond `start`, upward or downward. Its second coordinate is the log of their scale."""
    return Family(stats.genpareto, False, lambda _, scale, xi: (xi, start, side * scale))


FAMILIES = {
    "weibull": Family(stats.gumbel_l, True),
    "exponential": Family(stats.gumbel_l, True, lambda loc, spread: (loc, 1.0)),
    "lognormal": Family(stats.norm, True),
    "loglogistic": Family(stats.logistic, True),
    "normal": Family(stats.norm, False),
    "gumbel-min": Family(stats.gumbel_l, False),
    "gumbel-max": Family(stats.gumbel_r, False),
    "gamma": Family(stats.loggamma, True, _gamma),
    "birnbaum-saunders": Family(stats.fatiguelife, True, lambda m, s: (s, 0.0, np.exp(m)), on_logs=False),
    "gen-gamma": Family(stats.loggamma, True, _generalised_gamma, (-3.5, 3.5)),
    "gen-pareto": Family(
        stats.genpareto, True, lambda m, _, xi: (xi, 0.0, np.exp(m)), (-1, 8), on_logs=False
    ),
    "gev-max": Family(stats.genextreme, False, lambda m, s, xi: (-xi, m, s), (-0.95, 1.5)),
    "gev-min": Family(stats.genextreme, False, lambda m, s, k: (k, m, -s), (-1.5, 0.95)),
    "weibull3": Family(stats.genextreme, False, lambda m, s, k: (k, m, -s), (0.001, 0.95)),
    "frechet3": Family(stats.genextreme, False, lambda m, s, k: (k, m, -s), (-1.5, -0.001)),
    "lognormal3": Family(stats.lognorm, False, lambda m, s, k: (k, m - s / k, s / k), (0.001, 2.5)),
}
# By Hirose's rule these keep an interior maximum, so a top at the border of their spread or shape cannot beat theirs.
INTERIOR = ("gev-max", "gev-min", "weibull3", "frechet3", "lognormal3")
# Truncation can leave only a generalised Pareto tail of these. Here is the range of its xi, in the upper and the lower.
HEAVY, SHORT, EITHER = (0.0, 5.0), (-0.95, 0.0), (-0.95, 5.0)
TAILS = dict(
    zip(
        INTERIOR,
        [(EITHER, EITHER), (EITHER, EITHER), (HEAVY, SHORT), (SHORT, HEAVY), (HEAVY, SHORT)],
        strict=True,
    )
)


@dataclass(frozen=True)
class Limited:
    inner: Law

    def box(self, data: Observations) -> Box:
        return [(-6.0, 12.0), *self.inner.box(data)]

    def survival(self, p: Floats, x: Floats) -> Floats:
        logit = p[0, :, None]
        return np.logaddexp(
            special.log_expit(-logit), special.log_expit(logit) + self.inner.survival(p[1:], x)
        )

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        return [special.log_expit(p[0, :, None]) + each for each in self.inner.failures(p[1:], lower, upper)]

    def spreads(self, p: Floats) -> list[Floats]:
        return self.inner.spreads(p[1:])


@dataclass(frozen=True)
class Competing:
    """Two risks, each of a family with two coordinates."""

    first: Law
    second: Law

    def box(self, data: Observations) -> Box:
        return self.first.box(data) + self.second.box(data)

    def survival(self, p: Floats, x: Floats) -> Floats:
        return self.first.survival(p[:2], x) + self.second.survival(p[2:], x)

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        return [
            self.first.failures(p[:2], lower, upper)[0] + self.second.survival(p[2:], lower),
            self.second.failures(p[2:], lower, upper)[0] + self.first.survival(p[:2], upper),
        ]

    def spreads(self, p: Floats) -> list[Floats]:
        return self.first.spreads(p[:2]) + self.second.spreads(p[2:])


@dataclass(frozen=True)
class Mixture(Competing):
    """Two components, with the logit of the first one's weight as the last coordinate."""

    def box(self, data: Observations) -> Box:
        return [*super().box(data), (-15.0, 15.0)]

    def _weighted(self, p: Floats, first: Floats, second: Floats) -> list[Floats]:
        return [special.log_expit(p[4, :, None]) + first, special.log_expit(-p[4, :, None]) + second]

    def survival(self, p: Floats, x: Floats) -> Floats:
        return np.logaddexp(
            *self._weighted(p, self.first.survival(p[:2], x), self.second.survival(p[2:4], x))
        )

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        first, second = self.first.failures(p[:2], lower, upper), self.second.failures(p[2:4], lower, upper)
        return self._weighted(p, *first, *second)


class Perturbed:
    """A Weibull law with a share of uniform lives, whose logit is the first coordinate."""

    weibull, uniform = FAMILIES["weibull"], Family(stats.uniform, False, lambda *_: (0.0, CUTOFF))

    def box(self, data: Observations) -> Box:
        return [(-15.0, 15.0), *self.weibull.box(data)]

    def _mixed(self, p: Floats, uniform: Floats, weibull: Floats) -> Floats:
        logit = p[0, :, None]
        return np.logaddexp(special.log_expit(logit) + uniform, special.log_expit(-logit) + weibull)

    def survival(self, p: Floats, x: Floats) -> Floats:
        return self._mixed(p, self.uniform.survival(p[1:], x), self.weibull.survival(p[1:], x))

    def failures(self, p: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        parts = (law.failures(p[1:], lower, upper)[0] for law in (self.uniform, self.weibull))
        return [self._mixed(p, *parts)]

    def spreads(self, p: Floats) -> list[Floats]:
        return self.weibull.spreads(p[1:])


def law_of(formula: Formula) -> Law:
    """Write a model again in SciPy's distributions."""
    if not formula.parts:
        return Perturbed() if formula.name == "perturbed-weibull" else FAMILIES[formula.name]
    structures: dict[str, Any] = {"limited": Limited, "competing": Competing, "mixture": Mixture}
    return structures[formula.name](*map(law_of, formula.parts))


def _limits(formula: Formula, data: Observations) -> Iterator[tuple[Law, Box]]:
    """The limits of a lone family that have a closed form, each with the box of its coordinates."""
    if formula.name == "gen-gamma":
        yield from ((law, law.box(data)) for law in (POWER, PARETO))
    elif formula.name in ("weibull", "lognormal", "loglogistic"):
        opens, closes = data.window
        if opens.min() > 0:
            yield PARETO, [(np.log(opens.min()) - 1,) * 2, PARETO.box(data)[1]]
        if np.isfinite(closes).all():
            yield POWER, [(np.log(closes.max()) + 1,) * 2, POWER.box(data)[1]]
    elif formula.name in INTERIOR:
        for start, side, shapes in zip(
            (data.window[0].min(), data.window[1].max()), (1, -1), TAILS[formula.name], strict=True
        ):
            if np.isfinite(start):
                law = _generalised_pareto(start, side)
                yield law, [(0.0, 0.0), law.box(data)[1], shapes]


def _chances(
    law: Law, p: Floats, lower: Floats, upper: Floats, cause: Texts | None = None
) -> tuple[Floats, Floats]:
    """The log of each row's chance, and each family's share in it if it is a failure.

    A recorded `cause` names one or both of CAUSES, and its failure must be exact.
    """
    total = np.zeros((p.shape[1], len(lower)))
    shares = np.zeros((len(law.spreads(p)), *total.shape))
    running = np.isinf(upper)
    if (rows := running & np.isfinite(lower)).any():
        total[:, rows] = law.survival(p, lower[rows])
    for rows in (lower == upper, ~running & (lower < upper)):
        if rows.any():
            terms = np.array(law.failures(p, lower[rows], upper[rows]))
            if cause is not None:
                suspected = np.array([[name in each for each in cause[rows]] for name in CAUSES])
                terms = np.where(suspected[:, None], terms, -np.inf)
            total[:, rows] = np.logaddexp.reduce(terms)
            shares[:, :, rows] = np.exp(terms - total[:, rows])
    return total, shares


class Design(NamedTuple):
    """How a law's coordinates are tied, or depend on the covariate x, which has a few levels between -1 and 1."""

    equal: tuple[int, int] | None = None  # the second of these takes the value of the first
    slopes: tuple[int, ...] = ()  # these have slopes, which follow the law's own coordinates

    def box(self, law: Law, data: Observations) -> Box:
        own = law.box(data)
        # A slope may take a coordinate a tenth of the way across its range, and a log or a logit at least 3.
        reaches = [max(3.0, np.ptp(own[each]) / 10) for each in self.slopes]
        return [*own, *((-reach, reach) for reach in reaches)]

    def conditions(self, p: Floats, data: Observations) -> Iterator[tuple[Floats, Observations]]:
        """Yield the law's coordinates at each level of x, with the rows that have that level."""
        own = p[: len(p) - len(self.slopes)].copy()
        if self.equal:
            own[self.equal[1]] = own[self.equal[0]]
        if not self.slopes:
            yield own, data
        for x in np.unique(data.covariates["x"]) if self.slopes else ():
            moved = own.copy()
            moved[list(self.slopes)] += x * p[len(own) :]
            yield moved, data.rows(data.covariates["x"] == x)


PLAIN = Design()


@np.errstate(all="ignore")
def loglik(law: Law, p: Floats, data: Observations, design: Design = PLAIN) -> tuple[Floats, Mask]:
    """Return the log-likelihood at each point, and whether the point is plainly regular."""
    heights, counts, widths = [], [], []
    for own, rows in design.conditions(p, data):
        each, shares = _chances(law, own, rows.lower, rows.upper, rows.cause)
        if rows.truncated:
            seen = _chances(law, own, *rows.window)[0]
            each = np.where(seen > -(DEEPEST if len(shares) == 1 else UNDERFLOW), each - seen, np.nan)
        heights.append(each @ rows.count)
        counts.append(shares @ rows.count)
        widths.append(law.spreads(own))
    failures, spreads = np.sum(counts, axis=0), np.array(widths)
    idle = failures < IDLE
    widest = np.where(idle, 0.0, spreads).max(axis=1, keepdims=True)
    # A recorded cause is no chance cluster, however narrow it is.
    is_wide = (spreads >= NARROW * widest).all(axis=0) | (data.cause is not None)
    sound = idle | ((failures >= 5 + len(design.slopes)) & is_wide)
    return np.sum(heights, axis=0), sound.all(axis=0) | (len(failures) == 1)


class Top(NamedTuple):
    loglik: float
    where: str


def _top(
    law: Law, box: Box, data: Observations, interior: bool, rng: np.random.Generator, design: Design
) -> Top:
    """Search the regular points of a box, and climb on without that limit to see whether the best is a top."""

    def loss(p: Floats) -> Floats:
        value, regular = loglik(law, p, data, design)
        return np.where(regular & np.isfinite(value), -value, NOTHING)

    def free_loss(p: Floats) -> float:
        return float(np.nan_to_num(-loglik(law, p[:, None], data, design)[0][0], nan=NOTHING, posinf=NOTHING))

    # Half of the first generation lies among the data, and half anywhere in the box.
    low, high = np.array(box).T
    reach = np.where(rng.random((20 * len(box), 1)) < 0.5, 0.1, 0.5)
    first = (low + high) / 2 + (high - low) * reach * rng.uniform(-1, 1, (len(reach), len(box)))
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "atol": 1e-3}
    found = optimize.differential_evolution(
        loss, box, strategy="randtobest1bin", recombination=0.9, maxiter=250, init=first, rng=rng, **settings
    )
    end = found.x
    if len(law.spreads(end[:, None])) > 1 or interior:
        end = optimize.minimize(free_loss, end, method="L-BFGS-B", bounds=box, options={"maxfun": 400}).x
    on_the_border = np.minimum(end - low, high - end)[1:].min() < 1e-3
    if interior and on_the_border:
        return Top(-np.inf, "")
    return Top(-float(loss(end[:, None])[0]), f"{type(law).__name__} at {np.round(end, 3).tolist()}")


def best(formula: Formula, data: Observations, seed: Sequence[int], design: Design = PLAIN) -> Top:
    """Return the highest regular maximum or bounded edge that the judge can find."""
    law, rng = law_of(formula), np.random.default_rng(seed)
    searches = [(law, design.box(law, data))] * (2 if formula.parts else 1)
    if design == PLAIN:
        searches += _limits(formula, data)
    return max(_top(each, box, data, formula.name in INTERIOR, rng, design) for each, box in searches)
