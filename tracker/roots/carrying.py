"""From a search of binned data to roots of all the data. Only those that could bear on a verdict are carried over."""

import numpy as np

from tracker.arrays import Mask
from tracker.models.vocabulary import Outcome
from tracker.roots.classify import Root
from tracker.roots.findings import Findings
from tracker.roots.rounds import LEADING, Rounds
from tracker.roots.verify import Attempts
from tracker.solvers.newton import Newton, Safeguarded
from tracker.solvers.trace import continued

DEPTH = 30.0  # below the best regular maximum: further than any rival region reaches
DOUBTFUL = 5  # maxima within that depth that bins distort, and as many that are spurious
OTHERS = 2  # saddles and ridges within it
FAITHFUL = 1.0  # the most by which bins may change a log-likelihood, and not distort it
ON_BINS = 1  # the stage, in a trace


def _leading(roots: list[Root], whole: Rounds) -> tuple[list[int], list[int]] | None:
    """The positions of the maxima to carry over, and of the other roots.

    They are ranked by their heights on all the data, since a narrow component can profit from the bins alone.
    None if the bins distort a regular maximum that is higher than all those that they do not.
    """
    points = np.array([root.params for root in roots]).reshape(len(roots), len(whole.model.parameters))
    height = np.nan_to_num(whole.model.likelihood.loglik(points, whole.data), nan=-np.inf)
    faithful = np.abs(height - [root.loglik for root in roots]) <= FAITHFUL
    ranked = np.argsort(-height, kind="stable").tolist()
    maxima = [at for at in ranked if roots[at].kind == "maximum"]
    regular = [at for at in maxima if whole.is_regular(roots[at])]
    high = height > max(height[regular or ranked], default=np.inf) - DEPTH
    if regular and not faithful[regular[0]] and height[regular[0]] > height[faithful].max(initial=-np.inf):
        return None
    sound = [at for at in regular if faithful[at]]
    return (
        [at for rank, at in enumerate(sound) if rank < LEADING or high[at]]
        + [at for at in regular if high[at] and not faithful[at]][:DOUBTFUL]
        + [at for at in maxima if high[at] and at not in regular][:DOUBTFUL],
        [at for at in ranked if high[at] and at not in maxima][:OTHERS],
    )


def _judge_the_rest(attempts: Attempts, on_a_root: Mask, whole: Rounds) -> None:
    """Attempts that were not carried over keep their outcome, unless it says something that only bins made true."""
    model, data = whole.model, whole.data
    collapsed = np.flatnonzero((attempts.outcome == Outcome.UNBOUNDED) & ~on_a_root)
    on_a_stand_in = collapsed[model.geometry.runaway(attempts.end[collapsed], data) != Outcome.UNBOUNDED]
    attempts.outcome[on_a_stand_in], attempts.loglik[on_a_stand_in] = Outcome.PASSED_OVER, np.nan
    # Any that might be above every regular maximum could be at an edge, and so needs its true height.
    level = max((root.loglik for root in whole.regular()), default=np.nanmedian(attempts.loglik))
    loose = ~on_a_root & (attempts.outcome != Outcome.UNBOUNDED) & (attempts.loglik > level - FAITHFUL)
    attempts.loglik[loose] = model.likelihood.loglik(attempts.end[loose], data)


def carry_over(found: Findings, whole: Rounds) -> bool:
    """Give a search of all the data, which has run nothing yet, the attempts that were made on its bins.

    Each attempt that reached a leading root goes on from there. False if the bins prove to be a poor likeness.
    """
    if (leading := _leading(found.roots, whole)) is None:
        return False
    maxima, others = (
        np.array([found.roots[at].params for at in each]).reshape(-1, found.starts.shape[1])
        for each in leading
    )
    whole.run([("", maxima, [Safeguarded()]), ("", others, [Newton(max_iterations=10)])])
    onward = Attempts.join([found.attempts[:0], *whole.attempts])
    roots, carried = np.concatenate([found.reached[:0], *whole.reached]), [*leading[0], *leading[1]]
    attempts, reached = found.attempts.copy(), np.full(len(found.attempts), -1)
    for trace in attempts.trace:
        trace["stage"] = ON_BINS
    attempts.outcome[found.reached > 0] = Outcome.PASSED_OVER
    for row, at in enumerate(carried):
        own = np.flatnonzero(found.reached == at + 1)
        reached[own], attempts.outcome[own] = roots[row], onward.outcome[row]
        attempts.end[own], attempts.loglik[own] = onward.end[row], onward.loglik[row]
        attempts.iterations[own] += onward.iterations[row] + 1
        attempts.seconds[own] += onward.seconds[row] / len(own)
        for each in own:
            attempts.trace[each] = continued(attempts.trace[each], onward.trace[row])
    _judge_the_rest(attempts, found.reached > 0, whole)
    whole.origins, whole.starts = found.origins, found.starts
    whole.attempts, whole.reached = [attempts], [reached]
    whole.solvers = {solver.name: solver for solver in found.solvers}
    return True
