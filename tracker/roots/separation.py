"""Edges at which a regressed share or weight jumps from 0 to 1 across a slanted line in the covariates.

The scan moves one slope at a time, and so reaches only the dividing line that lies nearest. Each other way of dividing
the units is an edge too, and no climb leads from one to the next. So many lines are tried at random, then more around
the best, and the other parameters are fitted between the rounds.
"""

import numpy as np

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.models.regression import Regression
from tracker.roots.ascent import Maximiser

# How widely the lines of each round scatter around the best so far. The first round has no best.
SCATTERS = (np.inf, 0.4, 0.15, 0.05)
LINES = 200  # in a round
CLIMBED = 4  # of those
STEEP = 20.0  # the logit at the rows nearest to a line
MOST_ROWS = 1000  # with more, a likelihood that jumps is far below any root


def _lines(terms: Floats, failed: Floats, directions: Floats, shares: Floats) -> Floats:
    """Return steep logits, as an intercept and slopes on the `terms`, for two lines across each direction.

    One has about this share of the rows below it. The other lies just below every failure, as that of a limited
    population must.
    """
    places = np.sort(directions @ terms.T, axis=1)
    at_share = places[np.arange(len(places)), (shares.clip(0, 1) * (len(terms) - 1)).astype(int)]
    above = np.r_[at_share, (directions @ failed.T).min(axis=1)][:, None]
    places, directions = np.tile(places, (2, 1)), np.tile(directions, (2, 1))
    below = np.where(places < above - 1e-9, places, -np.inf).max(axis=1, keepdims=True)
    logits = np.column_stack([-(above + below) / 2, directions]) * 2 * STEEP / (above - below)
    return logits[np.isfinite(below[:, 0])]


def _best_for(row: int, model: Model, regression: Regression, data: Observations, point: Floats) -> Floats:
    """Return the highest point that is found with a jump in the inner parameter of this `row`, or no point."""
    rng, own = np.random.default_rng(0), regression.has_slope[row]
    spreads = np.array([each for factor in regression.factors for each in factor.spreads])
    terms = (regression.terms_in(data) - regression.means) / spreads
    direction, share, best, height = np.zeros(len(own)), 0.5, point[None][:0], -np.inf
    for scatter in SCATTERS:
        directions = (direction + rng.normal(0, min(scatter, 1.0), (LINES, len(own)))) * own
        shares = rng.normal(share, min(scatter, 1.0) / 4, LINES)
        logits = _lines(terms, terms[~data.kinds["right"]], directions, shares)
        table = regression.table(np.tile(best[0] if len(best) else point, (len(logits), 1)))
        table[:, row, 1:] = logits[:, 1:] / spreads
        table[:, row, 0] = logits[:, 0] - table[:, row, 1:] @ regression.means * ~regression.is_centred[row]
        tried = model.parameters.pin(regression.from_table(table))
        heights = np.nan_to_num(model.likelihood.loglik(tried, data), nan=-np.inf)
        leading = np.unique(-heights.round(3), return_index=True)[1][:CLIMBED]
        ends = Maximiser(model, data)(tried[leading])
        for line, end, reached in zip(logits[leading], ends.params, ends.loglik, strict=True):
            if reached > height:
                direction = line[1:] / np.linalg.norm(line[1:])
                share = np.mean(line[0] + terms @ line[1:] < 0)
                best, height = end[None], reached
    return best


def separations(model: Model, data: Observations, points: Floats) -> Floats:
    """Return the best jump that is found for each share or weight with several slopes, from each of the `points`."""
    regression, found = model.distribution, [points[:0]]
    if isinstance(regression, Regression) and len(data) <= MOST_ROWS and data.failures:
        can_jump = np.isin(regression.domains, ["unit", "weight"]) & (regression.has_slope.sum(axis=1) > 1)
        found += [
            _best_for(row, model, regression, data, each)
            for row in np.flatnonzero(can_jump).tolist()
            for each in points
        ]
    return np.concatenate(found)
