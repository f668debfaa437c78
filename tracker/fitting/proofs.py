"""The proof of one of a fit's roots, as the record that is stored with the fit and the sentence that states it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.errors import InputError
from tracker.fitting import prose
from tracker.inference.fitted import Fitted
from tracker.inference.options import PROOF_SECONDS
from tracker.models.suggestion import Suggestion
from tracker.roots.proof import MARGIN, Better, Proof, Prover, Region
from tracker.roots.rounds import Spread, spread_here
from tracker.roots.rules import HIGHER, flag


def _region_in_words(region: Region) -> str:
    limits = []
    if region.min_weight:
        limits.append(f"a weight of at least {region.min_weight:.4g}")
    if region.spread_ratio:
        limits.append(f"a spread of at least {region.spread_ratio:.4g} of the other's")
    return f"in which each component has {prose.listed(limits)}" if limits else "of this model"


def _better_in_words(better: Better) -> str:
    if better.kind == "border":
        flank = ", on the flank of a spurious maximum," if better.spurious else ""
        return f"a point at the border of the region{flank}"
    if better.kind == "stored-root":
        return f"root {better.root}, which is spurious," if better.spurious else f"root {better.root}"
    # The maximum may lie outside the region, though the point that led to it does not.
    kind = "spurious" if better.spurious else "regular"
    return f"a better point leads to a {kind} maximum that the search did not find, which"


def _sentence(proof: Proof, number: int, loglik: float) -> str:
    points, root = _region_in_words(proof.region), f"root {number} ({loglik:.5f})"
    if proof.better:
        said = (
            f"Among the points {points}, {root} is not the best: {_better_in_words(proof.better)} has the "
            f"log-likelihood {proof.better.loglik:.5f}."
        )
    elif proof.outcome == "proved":
        said = (
            f"Among the points {points}, none has a log-likelihood more than {MARGIN} above that of {root}, "
            f"as was proved by branch and bound over {proof.boxes:,} boxes."
        )
    else:
        known = f", and none exceeds {proof.upper:.5f}" if np.isfinite(proof.upper) else ""
        said = f"When time ran out after {proof.boxes:,} boxes, no point {points} had been found to beat {root}{known}."
    if proof.better and proof.better.spurious and proof.narrowed:
        said += " The default region was narrowed, but cannot leave out that point and still hold the root."
    elif proof.narrowed:
        said += " The default region was narrowed to this one, to leave out spurious maxima."
    if not proof.holds_root:
        said += f" Root {number} itself lies outside that region."
    return said


def _refit(fitted: Fitted, better: Better | None) -> str | None:
    """The command that fits again from a regular maximum above all that the search found, if the proof met one."""
    if better is None or better.kind != "new-root" or better.spurious:
        return None
    maxima = [root for root in map(fitted.root, fitted.params) if root.kind == "maximum"]
    regular = [root for root in maxima if not flag(root.supports, fitted.thresholds).spurious]
    if any(root.loglik > better.loglik - HIGHER for root in regular):
        return None
    model = fitted.model
    start = ",".join(
        f"{name}={value:.9g}" for name, value in zip(model.parameters.names, better.params, strict=True)
    )
    more = ["--components", str(model.components), "--start", start, "--starts", "100"]
    return Suggestion(model.name, fix=model.parameters.fixed).written("fit", more)


@dataclass(frozen=True)
class ProofRequest:
    """The options of `prove`. A limit of the region that is None is chosen by the proof."""

    spread_ratio: float | None = None
    min_weight: float | None = None
    seconds: float = PROOF_SECONDS


def proof_of(
    fitted: Fitted,
    number: int,
    request: ProofRequest,
    spread: Spread = spread_here,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Try to prove the root of this number, and return the keys of a `records.ProofRecord` and `refit`."""
    began, root, names = time.perf_counter(), fitted.root(number), fitted.model.parameters.names
    if root.kind != "maximum":
        raise InputError(f"Root {number} is no maximum ({root.kind}), so there is nothing to prove.")
    roots, given = np.array(list(fitted.params.values())), Region(request.spread_ratio, request.min_weight)
    prover = Prover(fitted.model, fitted.data, roots, number, fitted.thresholds, given)
    proof = prover.run(request.seconds, spread, progress)
    better = proof.better
    return {
        "root": number,
        "loglik": root.loglik,
        "outcome": proof.outcome,
        "region": proof.region._asdict(),
        "upper": proof.upper if np.isfinite(proof.upper) else None,
        "better": better
        and better._asdict() | {"params": dict(zip(names, better.params.tolist(), strict=True))},
        "boxes": proof.boxes,
        "seconds": time.perf_counter() - began,
        "sentence": _sentence(proof, number, root.loglik),
        "refit": _refit(fitted, better),
    }
