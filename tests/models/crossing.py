"""Every family in every structure, on every kind of data. A new family joins by its line in the catalog."""

import numpy as np

from tracker.data.observations import Observations
from tracker.models import catalog
from tracker.models.distribution import Place
from tracker.models.request import ModelRequest

FAMILIES = list(catalog.FAMILIES)
STRUCTURES = [
    "{0}",
    "limited({0})",
    "mixture({0}, lognormal)",
    "competing({0}, weibull)",
    "competing({0})",
    "limited(competing({0}))",
    "competing(limited({0}), weibull)",
    "competing(mixture({0}, weibull), mixture(lognormal, lognormal))",
    "mixture(competing({0}, loglogistic), limited(weibull))",
]
KINDS = ["exact", "censored", "left-truncated", "doubly truncated"]
CAUSES = ("a", "b")


def model_of(formula, **fix):
    return ModelRequest(formula, fix=fix, causes=CAUSES).make()


def family_params(name, median, spread=0.4, lean=0.3):
    """A family with about this median and this spread of log life."""
    family = catalog.family(name)
    loc, sigma = (np.log(median), spread) if family.logged else (median, median * spread / 2)
    place = Place(np.array([loc]), np.array([sigma / family.law.deviation]))
    return np.concatenate(family.placed(place, np.array([lean])))


def point_of(model, rng):
    params = rng.uniform(0.3, 0.7, len(model.parameters))
    for leaf in model.likelihood.distribution.leaves:
        params[leaf.columns] = family_params(leaf.family.name, rng.uniform(8, 14), rng.uniform(0.3, 0.5))
    return model.parameters.pin(params[None])[0]


def data_of(model, params, kind, rng, n=18):
    """Rows well inside the distribution, with counts, and with known, masked and unknown causes."""
    reach = model.curves.cdf(params[None], np.array([1e9]))[0, 0]
    x = np.abs(model.curves.quantile(params[None], reach * rng.uniform(0.1, 0.9, n))[0])
    sort = np.arange(n) % 5 * (kind != "exact")
    if model.causes and any(leaf.family.moving_end for leaf in model.likelihood.distribution.leaves):
        sort = np.where(sort > 1, 0, sort)  # such failures in intervals are refused
    lower = np.select([sort == 2, sort == 3], [-np.inf, 0.8 * x], x)
    upper = np.select([sort == 1, sort == 3], [np.inf, 1.2 * x], x)
    entry = np.where(np.arange(n) % 3, x * rng.uniform(0.3, 0.7, n), -np.inf) if "truncated" in kind else None
    closes = np.where((sort != 1) & (np.arange(n) % 2 == 0), 1.5 * x, np.inf) if "doubly" in kind else None
    cause = rng.permutation(np.resize(["a", "b", "a|b", "", "b"], n)) if model.causes else None
    found = Observations.of(
        lower, upper, rng.integers(1, 4, n), entry=entry, truncated_at=closes, cause=cause
    )
    return model.view(found)


def in_unit(data, unit):
    entry, truncated_at = (end * unit for end in data.window)
    return Observations.of(
        data.lower * unit,
        data.upper * unit,
        data.count,
        covariates=data.covariates,
        entry=entry,
        truncated_at=truncated_at,
        cause=data.cause,
    )
