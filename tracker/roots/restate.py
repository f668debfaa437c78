"""The findings of a search in a model's working form, restated in the model's own parameters."""

from dataclasses import replace

import numpy as np

from tracker.models.model import WorkingForm
from tracker.models.vocabulary import Outcome
from tracker.roots.classify import Root
from tracker.roots.findings import Findings


def _restated(working: WorkingForm, root: Root) -> Root:
    params = working.outward(root.params[None])
    back = np.linalg.inv(working.jacobian(params)[0])
    return replace(
        root,
        params=params[0],
        covariance=None if root.covariance is None else back @ root.covariance @ back.T,
    )


def restate(working: WorkingForm, findings: Findings) -> Findings:
    """A root that only the working form has is none: on the way there, one of the model's own passed infinity."""
    ours = np.array(
        [False, *(working.model.geometry.belongs(root.params[None])[0] for root in findings.roots)]
    )
    attempts = findings.attempts.copy()
    attempts.outcome[(findings.reached > 0) & ~ours[findings.reached]] = Outcome.DIVERGED
    attempts.end = working.outward(attempts.end)
    for row, trace in enumerate(attempts.trace):
        attempts.trace[row] = trace = trace.copy()
        trace["params"] = working.outward(trace["params"])
    return replace(
        findings,
        starts=working.outward(findings.starts),
        attempts=attempts,
        reached=(np.cumsum(ours) * ours)[findings.reached],
        roots=[_restated(working, root) for root, kept in zip(findings.roots, ours[1:], strict=True) if kept],
    )
