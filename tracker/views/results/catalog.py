"""The view and the flat rows of each kind of result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from rich.console import RenderableType

from tracker.documents import audits, batches, comparisons, fits, formats, lineage, listings, predictions
from tracker.documents.formats import CsvRow
from tracker.results import Origin
from tracker.store.fits import name_of
from tracker.store.records import DatasetDetail
from tracker.views import (
    annotations,
    basins,
    batch_comparison,
    checks,
    forecasts,
    groups,
    observations,
    reading,
    searches,
    selection,
    tests,
    upkeep,
)
from tracker.views.terminal import page

SHOWN_ROWS = 20


class Look(NamedTuple):
    view: Callable[..., RenderableType]
    rows: Callable[[Any], Sequence[CsvRow]] = list
    long: bool = False  # whether it is a list that may be cut without changing what its view concludes
    last: Sequence[str] = ()  # the columns that end its CSV


def _alone(record: CsvRow) -> list[CsvRow]:
    return [record]


def rest_of(rows: Sequence[object]) -> str | None:
    return f"The first {SHOWN_ROWS} of {len(rows):,} rows are shown." if len(rows) > SHOWN_ROWS else None


def _dataset(found: DatasetDetail) -> RenderableType:
    return page(listings.dataset(found, found["observations"][:SHOWN_ROWS]), rest_of(found["observations"]))


_LOOKS = {
    "fit": Look(fits.overview, formats.per_root),
    "groups": Look(groups.side_by_side, formats.per_group),
    "refit": Look(lineage.refit, lineage.per_root),
    "select": Look(selection.ranking),
    "basins": Look(basins.maps, lambda found: found["solvers"]),
    "read": Look(lambda found: reading.understanding([found]), lambda found: found["columns"]),
    "read groups": Look(reading.understanding, lambda parts: parts[0]["columns"]),
    "gof": Look(tests.tests),
    "predict": Look(predictions.predictions),
    "forecast": Look(forecasts.forecasts),
    "memberships": Look(observations.memberships, long=True),
    "size": Look(batches.size, _alone),
    "status": Look(batches.status, formats.without_spec),
    "agent": Look(batches.taken, lambda taken: [row for each in taken for row in formats.without_spec(each)]),
    "batches": Look(batches.listing, long=True),
    "summary": Look(batches.summary, long=True),
    "datasets": Look(listings.datasets, long=True),
    "dataset": Look(_dataset, lambda found: found["observations"]),
    "fits": Look(listings.fits, long=True),
    "columns": Look(searches.columns, long=True),
    "roots": Look(lambda found, fit: fits.roots(fit, found), long=True),
    "attempts": Look(listings.attempts, long=True),
    "trace": Look(listings.trace, long=True),
    "compare": Look(comparisons.roots, last=("regress", "causes", "retracted", "verdict")),
    "compare batches": Look(batch_comparison.comparison, batch_comparison.per_pair),
    "lineage": Look(lineage.lineage),
    "solvers": Look(comparisons.solvers, long=True),
    "audit": Look(audits.audit, formats.per_root),
    "choose": Look(audits.decided, formats.per_root),
    "tag": Look(annotations.tagged, lambda fit: [{**name_of(fit), "tags": fit["tags"]}]),
    "note": Look(annotations.noted, lambda fit: [{**name_of(fit), **each} for each in fit["notes"]]),
    "retract": Look(annotations.retracted, _alone),
    "replay": Look(checks.replay, _alone),
    "check": Look(checks.check, lambda found: found["problems"]),
    "seal": Look(checks.sealed, _alone),
    "export": Look(upkeep.exported, _alone),
    "import": Look(upkeep.imported, lambda found: found["fits"]),
    "info": Look(upkeep.database, lambda found: found["tables"]),
}


def look_of(origin: Origin) -> Look:
    look = _LOOKS[origin.kind]
    return look._replace(view=partial(look.view, **origin.context))
