"""How much work one request may ask for."""

from collections.abc import Iterable
from dataclasses import replace

from tracker import limits
from tracker.batches.planning import planned_bounds
from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.planned import PlannedBatch, Series
from tracker.batches.planning.spec_format import Spec
from tracker.errors import InputError
from tracker.inference.bounding.bounds import DRAWN


def _require(asked: float, most: int, what: str) -> None:
    if asked > most:
        amount = f"{asked:,}" if asked < 10**15 else "so many"
        raise InputError(
            f"This server takes at most {most:,} {what}, not {amount}. Ask for less, or use the command."
        )


def _require_totals(cells: int, fits: int, rows: int) -> None:
    _require(cells, limits.REQUEST_CELLS, "pairs of a kind of dataset and a planned fit in one request")
    _require(fits, limits.REQUEST_FITS, "fits in one request")
    _require(rows, limits.REQUEST_ROWS, "rows of data in one request, counting each replicate")


def check_spec(spec: Spec, replicates: int | None) -> None:
    """What shows before any file is read or sample drawn, which for a large spec would itself take long."""
    sizes = [
        (n, replicates or data.replicates) if data.simulate else (0, 1)
        for data in spec.datasets
        for n in data.n or [0]
    ]
    plans = sum(len(fits.model) * len(fits.components) * len(fits.starts or [None]) for fits in spec.fits)
    datasets, rows = sum(times for _, times in sizes), sum(n * times for n, times in sizes)
    _require_totals(len(sizes) * plans, datasets, rows)


def _resamples(plan: FitPlan) -> Iterable[int]:
    yield from (test["resamples"] for test in plan.tests if test["method"] != "asymptotic")
    for wanted in map(planned_bounds.wanted, plan.bounds):
        if wanted.request.method in DRAWN:
            yield wanted.request.resamples


def _allowed_plan(plan: FitPlan) -> FitPlan:
    model = plan.make_model()
    attempts = plan.search_options(model).planned_attempts(model)
    _require(attempts, limits.REQUEST_STARTS, "starts in one fit, counted once for each solver")
    _require(sum(_resamples(plan)), limits.REQUEST_RESAMPLES, "resamples in one fit")
    seconds = plan.time_limit or limits.REQUEST_FIT_SECONDS
    _require(seconds, limits.REQUEST_FIT_SECONDS, "seconds as the time limit of a fit")
    return replace(plan, time_limit=float(seconds))


def _rows(series: Series) -> int:
    use = series.use
    return series.replicates * (use.recipe["n"] if use.recipe else len(use.observations or ()))


def allowed(planned: PlannedBatch) -> PlannedBatch:
    """The batch, if it is within the limits, with a time limit on every fit."""
    cells = sum(len(series.plans) for series in planned.series)
    _require_totals(cells, planned.fits, sum(map(_rows, planned.series)))
    limited = [replace(each, plans=list(map(_allowed_plan, each.plans))) for each in planned.series]
    return replace(planned, series=limited)
