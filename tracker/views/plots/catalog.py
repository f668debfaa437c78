"""Plots by name."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tracker.errors import InputError, pick
from tracker.store.address import Target
from tracker.store.values import many
from tracker.views.plots import batch as of_batch
from tracker.views.plots import density, life_stress, probability, search, style
from tracker.views.plots.subjects import At, BatchSubject, FitSubject

FIT_PLOTS: dict[str, Callable[[Any], Figure]] = {
    "probability": probability.probability,
    "density": density.density,
    "pp": probability.pp,
    "life-stress": life_stress.life_stress,
    "waterfall": search.waterfall,
    "traces": search.traces,
    "surface": search.surface,
    "basins": search.basins,
}
BATCH_PLOTS: dict[str, Callable[[Any], Figure]] = {
    "rates": of_batch.rates,
    "profiles": of_batch.profiles,
    "p-values": of_batch.p_values,
    "estimates": of_batch.estimates,
}


def kinds(subject: FitSubject | BatchSubject) -> dict[str, Callable[[Any], Figure]]:
    return FIT_PLOTS if isinstance(subject, FitSubject) else BATCH_PLOTS


def without_use(subject: FitSubject, kind: str) -> str | None:
    """Why this plot of a regression cannot show the condition of use, if it cannot."""
    if kind not in ("probability", "density", "life-stress"):
        return f"The {kind} plot does not show a condition of use"
    if kind == "probability" and probability.shows_residuals(subject):
        return f"With more than {probability.MOST_CONDITIONS} conditions the probability plot is of residuals"
    return None


@np.errstate(all="ignore")  # curves run off the paper
def draw(subject: FitSubject | BatchSubject, kind: str | None) -> Figure:
    known = kinds(subject)
    what = "plot of a fit" if known is FIT_PLOTS else "plot of a batch"
    kind = pick(what, kind or next(iter(known)), known)
    if isinstance(subject, FitSubject) and subject.in_use and (why := without_use(subject, kind)):
        raise InputError(f"{why}, so --at has no effect. Give --kind life-stress, or leave out --at.")
    return known[kind](subject)


def image(subject: FitSubject | BatchSubject, kind: str | None, file_format: str = "svg") -> bytes:
    with style.DRAWING:
        return style.rendered(draw(subject, kind), file_format)


def subject_of(
    fit: int | None,
    batch: int | None,
    db: Target,
    model: Any = None,
    vary: Any = (),
    attempt: int | None = None,
    cell: int | None = None,
    at: At = None,
) -> FitSubject | BatchSubject:
    if fit is not None and batch is None:
        return FitSubject(db, fit, model, many(vary), attempt, at)
    if batch is not None and fit is None:
        if at:
            raise InputError("--at is the condition of use of one fit, so it does not go with --batch.")
        return BatchSubject(db, batch, cell, many(vary))
    raise InputError("Name either a fit or, with --batch, a batch.")


def plot(
    fit: int | None = None,
    kind: str | None = None,
    *,
    batch: int | None = None,
    vary: Sequence[str] = (),
    attempt: int | None = None,
    cell: int | None = None,
    at: At = None,
    model: Any = None,
    db: Target = None,
) -> Figure:
    """A Matplotlib figure of a fit or a batch. The arguments are the options of `tracker plot`."""
    return draw(subject_of(fit, batch, db, model, vary, attempt, cell, at), kind)
