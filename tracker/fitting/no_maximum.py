"""The account of a search that found no maximum: the facts, from which the model's advice makes a sentence."""

from collections import Counter

import numpy as np

from tracker.data.observations import Observations
from tracker.models.advice import Drift, Ending, Simpler, about_the_data
from tracker.models.formula import as_formula
from tracker.models.model import Model
from tracker.models.outcome import Outcome
from tracker.roots.findings import Findings
from tracker.roots.search import SearchOptions, search
from tracker.roots.spurious import flag

LAST_STEPS = 5  # of an attempt, over which a parameter's drift is judged


def _simpler(
    model: Model, data: Observations, options: SearchOptions, seed: np.random.SeedSequence
) -> Simpler | None:
    found = []
    for make in model.advice.simpler:
        smaller = make()
        for root in search(smaller, data, SearchOptions(), seed).roots:
            if root.kind == "maximum" and not flag(root.supports, options.thresholds).spurious:
                found.append(Simpler(as_formula(smaller.name, smaller.components), root.params, root.loglik))
    return max(found, key=lambda each: each.loglik, default=None)


def _drift(model: Model, data: Observations, findings: Findings) -> Drift | None:
    attempts = findings.attempts
    bounded = np.isfinite(attempts.loglik) & ~np.isin(attempts.outcome, (Outcome.UNBOUNDED, Outcome.ERROR))
    if not bounded.any():
        return None
    highest = np.flatnonzero(bounded)[attempts.loglik[bounded].argmax()]
    before, after = attempts.trace[highest]["params"][-LAST_STEPS:][[0, -1]]
    move = np.nan_to_num(
        (after - before) / model.geometry.scales(np.array([before, after]), data).max(axis=0)
    )
    marked = list(zip(model.parameters, np.sign(move) * (np.abs(move) > np.abs(move).max() / 3), strict=True))
    rising, falling = ([each for each, sign in marked if sign == way] for way in (1, -1))
    return Drift(float(attempts.loglik[highest]), rising, falling)


@np.errstate(all="ignore")
def explain(
    model: Model, data: Observations, options: SearchOptions, seed: np.random.SeedSequence, findings: Findings
) -> str:
    if options.user_only:
        return (
            "Only your own starts were tried, and none reached a maximum. Add --starts 100 to search widely."
        )
    if not options.probes:
        return "No attempt reached a maximum, and the probes were off. Fit with them to learn why."
    if reason := about_the_data(data, model.needs.above):
        return reason
    outcomes = Counter(map(Outcome, findings.attempts.outcome.tolist()))
    ending = Ending(outcomes, _simpler(model, data, options, seed), _drift(model, data, findings))
    return model.advice.no_maximum(data, ending)
