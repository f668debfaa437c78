"""Plots by name."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tracker import limits
from tracker.answers.forecasts import Outlook
from tracker.answers.loading import fit_number
from tracker.documents import cautions
from tracker.documents.plots import batch, distribution, generations, probability, roots, studies, style
from tracker.documents.plots.subjects import BatchSubject, FitSubject
from tracker.errors import InputError, pick
from tracker.fitting import figures
from tracker.options import AnyModel, Pairs, many
from tracker.store.address import Target
from tracker.store.lookup import FitRef

PERIODS = 6  # of a forecast that names no length for them

FIT_PLOTS: dict[str, Callable[[Any], Figure]] = {
    "probability": probability.probability,
    "reliability": distribution.reliability,
    "hazard": distribution.hazard,
    "return-level": distribution.return_level,
    "forecast": distribution.forecast,
    "density": distribution.density,
    "pp": probability.pp,
    "life-stress": probability.life_stress,
    "waterfall": roots.waterfall,
    "traces": roots.traces,
    "surface": roots.surface,
    "basins": roots.basins,
    "lineage": generations.lineage,
}
BATCH_PLOTS: dict[str, Callable[[Any], Figure]] = {
    "rates": batch.rates,
    "profiles": batch.profiles,
    "p-values": batch.p_values,
    "estimates": batch.estimates,
    "measure": studies.measure,
    "zip": studies.zip_plot,
}


def _kinds(subject: FitSubject | BatchSubject) -> dict[str, Callable[[Any], Figure]]:
    """Return the plots of a fit or a batch by name. The first is the default."""
    if isinstance(subject, FitSubject):
        return FIT_PLOTS if subject.outlook is None else {"forecast": distribution.forecast} | FIT_PLOTS
    groups = {"probability": probability.of_groups}
    if subject.asks_for_a_study:
        return {"measure": studies.measure} | BATCH_PLOTS | groups
    return groups | BATCH_PLOTS if subject.groups else BATCH_PLOTS | groups


def for_a_page(subject: FitSubject | BatchSubject) -> list[str]:
    """Return the plots that suit the page or the report of a fit or a batch."""
    if isinstance(subject, BatchSubject):
        return ["probability"] if subject.groups else list(BATCH_PLOTS)
    unsuited = (
        ("return-level",) if figures.of(subject.record["model"]).has_lives else ("reliability", "hazard")
    )
    return [kind for kind in FIT_PLOTS if kind not in unsuited]


def without_use(subject: FitSubject, kind: str) -> str | None:
    """Say why this plot of a regression cannot show the condition of use, if it cannot."""
    if kind not in (
        "probability",
        "reliability",
        "hazard",
        "density",
        "life-stress",
        "lineage",
        "return-level",
    ):
        return f"The {kind} plot does not show a condition of use"
    if kind == "probability" and probability.shows_residuals(subject):
        return f"With more than {probability.MOST_CONDITIONS} conditions the probability plot is of residuals"
    return None


def _add_cautions(figure: Figure, subject: FitSubject | BatchSubject, kind: str) -> None:
    """A picture travels without its page, so it carries the cautions on the fits that it shows."""
    shown: Sequence[cautions.Standing]
    remarks: list[str] = []
    if isinstance(subject, BatchSubject):
        shown = [] if kind in ("rates", "profiles") else subject.fits  # those two are of the solvers
        if kind == "profiles" and any(cell.fits_with["overridden"] for cell in subject.cells):
            remarks = ["the goal is the rule's choice, which was later overridden in some fits"]
        if kind == "estimates" and (drawn := subject.first_cell_with_estimates):
            shown = [fit for fit in shown if fit["cell"] == drawn.about["cell"]]
        if kind in ("measure", "zip"):  # verdicts are among a study's measures, and no caution on it
            shown = cautions.but_for_verdicts(shown)
            remarks = ["unfinished"] if subject.study.pending else []
            remarks += ["mixed software or code"] if subject.mixed_methods else []
    elif kind == "lineage":
        shown = generations.drawn_generations(subject)
    else:
        shown = [subject.record]
    if brief := "; ".join(filter(None, [cautions.in_brief(shown), *remarks])):
        figure.suptitle(f"{figure.get_suptitle()}\n{style.plain(f'Caution: {brief}', 100)}", fontsize=10.5)
    if kind != "lineage" and isinstance(subject, FitSubject) and subject.record["retracted"]:
        figure.text(
            0.5, 0.5, "RETRACTED", size=44, color="red", alpha=0.25, ha="center", va="center", rotation=25
        )


@np.errstate(all="ignore")  # curves run off the paper
def draw(subject: FitSubject | BatchSubject, kind: str | None) -> Figure:
    """Return one plot, by default the subject's first. Its label is a name for its file, such as fit-1-density."""
    known = _kinds(subject)
    what = "plot of a fit" if isinstance(subject, FitSubject) else "plot of a batch"
    kind = pick(what, kind or next(iter(known)), known)
    if isinstance(subject, FitSubject) and subject.in_use and (why := without_use(subject, kind)):
        raise InputError(f"{why}, so --at has no effect. Give --kind life-stress, or leave out --at.")
    if isinstance(subject, FitSubject) and subject.outlook and kind != "forecast":
        raise InputError("--horizon goes only with --kind forecast.")
    if isinstance(subject, BatchSubject) and subject.asks_for_a_study and kind not in ("measure", "zip"):
        raise InputError("--measure, --estimand and --against go only with --kind measure or zip.")
    with style.DRAWING:
        figure = known[kind](subject)
    _add_cautions(figure, subject, kind)
    figure.set_label(f"{'fit' if isinstance(subject, FitSubject) else 'batch'}-{subject.number}-{kind}")
    return figure


def image(subject: FitSubject | BatchSubject, kind: str | None) -> bytes:
    """Return one plot as SVG."""
    return style.rendered(draw(subject, kind), "svg")


def subject_of(
    fit: FitRef | None,
    batch: int | None,
    db: Target,
    model: AnyModel | None = None,
    vary: str | Sequence[str] = (),
    attempt: int | None = None,
    cell: int | None = None,
    at: Pairs = None,
    horizon: float | None = None,
    period: float | None = None,
    shipments: int | Iterable[int] = (),
    **of_a_study: str | None,
) -> FitSubject | BatchSubject:
    """Return what the options of `plot` or `report` ask to be shown, or refuse options that do not go together."""
    if horizon is None and (period is not None or many(shipments)):
        raise InputError("--period and --shipments are for a forecast. Give its --horizon.")
    if fit is not None and batch is None:
        if any(of_a_study.values()):
            raise InputError("--measure, --estimand and --against are for a study, so they need --batch.")
        fit = fit_number(db, fit)
        if horizon is not None:
            length = (
                limits.real("The horizon", horizon) / PERIODS
                if period is None and not many(shipments)
                else period
            )
            return FitSubject(db, fit, model, outlook=Outlook.checked(horizon, length, shipments, at))
        return FitSubject(db, fit, model, many(vary), attempt, at)
    if batch is not None and fit is None:
        if at:
            raise InputError("--at is the condition of use of one fit, so it does not go with --batch.")
        if horizon is not None:
            raise InputError("--horizon is for the forecast of one fit, so it does not go with --batch.")
        return BatchSubject(db, batch, cell, many(vary), model, **of_a_study)
    raise InputError("Name either a fit or, with --batch, a batch.")
