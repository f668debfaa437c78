"""Every model, with a point and the same distribution built from SciPy's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from tracker.data.observations import Observations
from tracker.models.request import make_model


class Case(NamedTuple):
    name: str
    components: int
    params: list[float]
    parts: Callable  # (params, covariate) to a list of weights and frozen SciPy laws
    fix: dict | None = None

    def __str__(self):
        return "-".join(map(str, [self.name, self.components, *(self.fix or ()), self.params[-1]]))

    @property
    def model(self):
        return make_model(self.name, self.components, self.fix)

    def scipy(self, method, params, x, covariate=None):
        return sum(weight * getattr(law, method)(x) for weight, law in self.parts(params, covariate))

    def data(self, seed, n=40, censored=True):
        rng, model = np.random.default_rng(seed), self.model
        covariate = rng.uniform(2, 12, n) if model.factors else None
        x = model.curves.given({"covariate": covariate}).sample(np.array(self.params), n, rng)
        kind = np.arange(n) % 6 * censored
        lower = np.select([kind == 1, kind == 2, kind == 3], [x * 0.9, -np.inf, x * 0.97], x)
        upper = np.select([kind == 1, kind == 2, kind == 3], [np.inf, x * 1.1, x * 1.03], x)
        return Observations.of(lower, upper, rng.integers(1, 3, n) if censored else None, covariate)


def mixture(law):
    return lambda p, _: [(w, law(a, b)) for a, b, w in np.append(p, 1)[: -(-len(p) // 3) * 3].reshape(-1, 3)]


def single(law):
    return lambda p, _: [(1, law(*p))]


class Mirrored:
    def __init__(self, law):
        self.cdf, self.sf, self.pdf = (lambda x, f=f: f(-x) for f in (law.sf, law.cdf, law.pdf))


def weibull(shape, scale, location=0):
    return stats.weibull_min(shape, location, scale)


def gamma(shape, scale):
    return stats.gamma(shape, 0, scale)


def gen_gamma(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, 0, np.exp(mu) * (q * q) ** (sigma / q))


def fan(p, t):
    return [(w, weibull(p[0], p[2] * (t / p[1]) ** -m)) for m, w in np.reshape(p[3:], (-1, 2))]


def perturbed(p, _):
    return [(p[2], stats.uniform(0, 1.5)), (1 - p[2], weibull(p[0], p[1]))]


lognormal = mixture(lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)))
gev_min = single(lambda loc, scale, k: Mirrored(stats.genextreme(k, -loc, scale)))
gev_max = single(lambda loc, scale, xi: stats.genextreme(-xi, loc, scale))
frechet = single(lambda shape, scale, threshold: Mirrored(stats.invweibull(shape, -threshold, scale)))

CASES = [
    Case("weibull", 1, [2, 3], mixture(weibull)),
    Case("weibull", 2, [2, 1, 0.4, 8, 4, 0.6], mixture(weibull)),
    Case("weibull", 2, [1, 1, 0.4, 8, 4, 0.6], mixture(weibull), {"shape1": 1}),
    Case("weibull", 2, [2, 1, 0.4, 8, 4, 0.6], mixture(lambda a, b: weibull(a, b, 0.5)), {"location": 0.5}),
    Case("lognormal", 2, [0, 0.3, 0.5, 2, 0.4, 0.5], lognormal),
    Case("normal", 3, [10, 1, 0.3, 20, 2, 0.3, 30, 1, 0.4], mixture(stats.norm), {"weight2": 0.3}),
    Case("exponential", 1, [3], single(lambda scale: stats.expon(0, scale))),
    Case("loglogistic", 2, [4, 1, 0.4, 9, 6, 0.6], mixture(lambda shape, scale: stats.fisk(shape, 0, scale))),
    *(Case("gamma", 1, [shape, 3], single(gamma)) for shape in (0.4, 6, 4000)),
    *(Case("gen-gamma", 1, [2, 0.5, q], single(gen_gamma)) for q in (-1.2, 0.6)),
    *(
        Case("gen-pareto", 1, [3, xi], single(lambda scale, xi: stats.genpareto(xi, 0, scale)))
        for xi in (0, 0.3)
    ),
    *(
        Case(
            "lognormal3",
            1,
            [1, 0.5, 9],
            single(lambda mu, sigma, at: stats.lognorm(sigma, at, np.exp(mu))),
            fix,
        )
        for fix in (None, {"mu": 1}, {"sigma": 0.5}, {"threshold": 9})
    ),
    Case("gumbel-min", 1, [20, 1.5], single(stats.gumbel_l)),
    Case("gumbel-max", 1, [20, 1.5], single(stats.gumbel_r)),
    *(Case("gev-min", 1, [40, 1.5, k], gev_min) for k in (-0.15, 0.0, 1e-9, 0.004, 0.25)),
    Case("gev-max", 1, [20, 1.5, 0.2], gev_max),
    Case("gev-max", 1, [20, 1.5, -0.2], gev_max, {"xi": -0.2}),
    *(
        Case("weibull3", 1, [3, 4, 9], single(weibull), fix)
        for fix in (None, {"shape": 3}, {"scale": 4}, {"threshold": 9})
    ),
    *(Case("frechet3", 1, [4, 3, 60], frechet, fix) for fix in (None, {"shape": 4})),
    Case("perturbed-weibull", 1, [3, 4, 0.3], perturbed, {"cutoff": 1.5}),
    *(
        Case("power-law", 1, [3, 0.7, 20], lambda p, t: [(1, weibull(p[0], p[2] * t ** -p[1]))], fix)
        for fix in (None, {"m": 0.7}, {"k": 20})
    ),
    Case("power-law", 2, [8, 1.2, 30, 0.2, 0.45, 1.0, 0.55], fan),
]
