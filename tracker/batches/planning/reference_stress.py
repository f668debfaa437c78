"""Where a power law's k is to be measured.

k is the scale at a covariate of 1. From calendar years, say, that is so far off that no number can hold it.
"""

from dataclasses import replace

import numpy as np

from tracker.batches.planning.plan import FitPlan
from tracker.data.observations import Observations
from tracker.models import catalog
from tracker.models.covariate_models import REFERENCE
from tracker.models.starts.power_law import LARGEST_LOG
from tracker.roots.options import SearchOptions
from tracker.roots.search import search

NEAR = 10.0  # standard deviations of the log covariate: within these of 0, k cannot be out of range


@np.errstate(all="ignore")
def within_range(plan: FitPlan, data: Observations) -> FitPlan:
    """The same checked plan, with a `reference` amid the data if a trial fit shows that k needs one."""
    if (plan.model, plan.components) != (catalog.POWER_LAW, 1) or plan.fix.keys() & {"k", REFERENCE}:
        return plan
    model = plan.make_model()
    ((centre,), (spread,)) = model.factors[0].centres, model.factors[0].spreads
    if abs(centre) < NEAR * spread and "m" not in plan.fix:
        return plan
    trial = search(model, model.view(data), SearchOptions(starts=0), np.random.SeedSequence(0))
    maxima = [root.params for root in trial.roots if root.kind == "maximum"]
    k = np.array(maxima or trial.attempts.end)[:, model.parameters.names.index("k")]
    room = LARGEST_LOG if maxima else LARGEST_LOG / 4  # other starts may run farther along a ridge
    if (np.abs(np.log(k)) < room).all():
        return plan
    assert data.covariate is not None
    middle = float(data.covariate[np.abs(np.log(data.covariate) - centre).argmin()])
    return replace(plan, fix={**plan.fix, REFERENCE: middle})
