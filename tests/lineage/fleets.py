"""Made-up fleets whose data grow, and a continuation between their states that shares no code with the product."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit


def fleet(seed, day, units=70):
    """Ages and whether each unit has failed by that day. Three kinds of unit give two components a choice."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(3, units, p=[0.25, 0.4, 0.35])
    life = np.array([150, 600, 1100.0])[kind] * rng.weibull(np.array([2, 4, 6.0])[kind])
    age = day - rng.uniform(0, 900, units)
    return np.minimum(life, age)[age > 0].round(2), (life <= age)[age > 0]


def columns(state):
    return {"time": state[0], "status": np.where(state[1], "failed", "right")}


def write(name, **by_title):
    rows = [by_title, *zip(*by_title.values(), strict=True)]
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def _loglik(theta, state):
    """Of two Weibulls, with its gradient, in their log shapes, their log scales and the first's logit of weight."""
    time, failed = state
    shape, weight = np.exp(theta[:2, None]), expit([[theta[4]], [-theta[4]]])
    z = shape * (np.log(time) - theta[2:4, None])
    hazard = np.exp(np.minimum(z, 500))
    terms = np.log(weight) - hazard + failed * (z + np.log(shape / time))
    share, by_z = np.exp(terms - (total := np.logaddexp(*terms))), failed - hazard
    slopes = np.vstack([share * (by_z * z + failed), -share * by_z * shape, share[0] - weight[0]])
    return total.sum(), slopes.sum(axis=1)


def theta_of(params):
    logs = np.log([params[name] for name in ("shape1", "shape2", "scale1", "scale2")])
    return np.r_[logs, logit(params["weight1"])]


def same_point(one, other):
    """Whichever component is called the first."""
    swapped = np.r_[other[[1, 0, 3, 2]], -other[4]]
    return any(np.abs(one - each).max() < 0.01 for each in (other, swapped))


@np.errstate(all="ignore")
def continued(params, old, new, steps=25):
    """Where a maximum ends as the weight passes to the new data. None if it jumps, however short the step."""

    def climbed(theta, t):
        def cost(x):
            return [-(1 - t) * a - t * b for a, b in zip(_loglik(x, old), _loglik(x, new), strict=True)]

        return minimize(cost, theta, jac=True, bounds=np.c_[theta - 0.05, theta + 0.05], tol=1e-13).x

    theta, t, step = theta_of(params), 0.0, 1 / steps
    while t < 1:
        ahead = min(t + step, 1.0)
        if np.abs((moved := climbed(theta, ahead)) - theta).max() < 0.049:
            theta, t, step = moved, ahead, min(2 * step, 1 / steps)
        elif (step := step / 2) < 1e-5:
            return None
    return theta
