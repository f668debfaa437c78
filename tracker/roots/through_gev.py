"""The findings of a search of the GEV, restated for the three-parameter law on one side of it."""

from dataclasses import replace

import numpy as np

from tracker.models.outcome import Outcome
from tracker.models.threshold import ThreeParameter
from tracker.roots.classify import Root
from tracker.roots.findings import Findings


def _restated(model: ThreeParameter, root: Root) -> Root:
    params = model.from_gev(root.params[None])
    back = np.linalg.inv(model.jacobian(params)[0])
    return replace(
        root,
        params=params[0],
        covariance=None if root.covariance is None else back @ root.covariance @ back.T,
    )


def restate(model: ThreeParameter, findings: Findings) -> Findings:
    """A root on the other side is none of this model's: on the way there, its shape passed infinity."""
    ours = np.array([False, *(root.params[2] * model.side > 0 for root in findings.roots)])
    attempts = findings.attempts.copy()
    attempts.outcome[(findings.reached > 0) & ~ours[findings.reached]] = Outcome.DIVERGED
    attempts.end = model.from_gev(attempts.end)
    for row, trace in enumerate(attempts.trace):
        attempts.trace[row] = trace = trace.copy()
        trace["params"] = model.from_gev(trace["params"])
    return replace(
        findings,
        starts=model.from_gev(findings.starts),
        attempts=attempts,
        reached=(np.cumsum(ours) * ours)[findings.reached],
        roots=[_restated(model, root) for root, kept in zip(findings.roots, ours[1:], strict=True) if kept],
    )
