"""Methods as users would write them."""

import numpy as np
from scipy import special

import tracker

NELDER = '''from scipy.optimize import minimize

def nelder(problem, start, tol=1e-8):
    """Nelder and Mead's simplex, with every iterate kept."""
    found = minimize(lambda x: -problem.loglik(x), start, method="Nelder-Mead", tol=tol, callback=problem.record)
    return found.x
'''
WEIBULL = """import numpy as np
import tracker

class Weibull(tracker.Family):
    parameters = {"shape": "positive", "scale": "positive"}
    support = "positive"

    def logpdf(self, x, shape, scale):
        return np.log(shape / scale) + (shape - 1) * np.log(x / scale) + self.logsf(x, shape, scale)

    def logsf(self, x, shape, scale):
        return -((x / scale) ** shape)
"""
# The regular roots of two Weibulls on Perera's first sample, from table 2.2 of his thesis.
PERERA_ROOTS = [("maximum", -136.5221), ("maximum", -137.3578), ("saddle", -137.4828)]
ROCKETTE = {"shape": 4.31300, "scale": 5.53935}  # by scipy.stats.weibull_min.fit


def regular_roots(fit):
    return [(root["kind"], round(root["loglik"], 4)) for root in fit["roots"] if not root["spurious"]]


class Weibull(tracker.Family):
    parameters = {"shape": "positive", "scale": "positive"}
    support = "positive"

    def logpdf(self, x, shape, scale):
        return np.log(shape / scale) + (shape - 1) * np.log(x / scale) + self.logsf(x, shape, scale)

    def logsf(self, x, shape, scale):
        return -((x / scale) ** shape)


class RateWeibull(tracker.Family):
    """Its parameters are strongly correlated, and its density is written with no thought of underflow."""

    parameters = {"rate": "positive", "k": "positive"}
    support = "positive"

    def logpdf(self, x, rate, k):
        return np.log(rate * k * x ** (k - 1) * np.exp(-rate * x**k))

    def logsf(self, x, rate, k):
        return -rate * x**k


class Normal(tracker.Family):
    parameters = {"location": "real", "sigma": "positive"}
    support = "real"

    def logpdf(self, x, location, sigma):
        return -(((x - location) / sigma) ** 2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))

    def logsf(self, x, location, sigma):
        return special.log_ndtr((location - x) / sigma)
