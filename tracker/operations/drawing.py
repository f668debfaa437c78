"""The operations that draw a fit or a batch, and report on one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from tracker.batches.where import Where
from tracker.operations.declaration import (
    Against,
    AnyFit,
    At,
    DaskClient,
    Db,
    Effect,
    OnProgress,
    Operation,
    OwnModel,
    Period,
    Scheduler,
    Shipments,
    WorkerCount,
)
from tracker.operations.steps import as_command
from tracker.options import Option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OneBatch = Annotated[int | None, Option("A batch, instead of a fit.", "ID")]
_KINDS = (
    "Of a fit: probability (the default), reliability, hazard, return-level, forecast, density, pp, life-stress, "
    "waterfall, traces, surface, basins or lineage. Of a batch: rates (the default), profiles, p-values, "
    "estimates, measure or zip; or probability, the default for groups."
)


@Operation(
    Effect.READS,
    "Look",
    example="tracker plot 1 --kind surface --output roots.pdf",
    routes=["/fits/{fit}/plot", "/batches/{batch}/plot"],
    cost="drawing",
)
def plot(
    fit: AnyFit = None,
    kind: Annotated[str | None, Option(_KINDS, by_name=True)] = None,
    *,
    batch: OneBatch = None,
    vary: Annotated[
        str | Sequence[str],
        Option(
            "An axis of a surface or of the estimates; give two. Or the covariate of life-stress, or the factor "
            "against which a measure is drawn.",
            from_text=lambda _, texts: [name for text in texts for name in text.split(",")],
        ),
    ] = (),
    attempt: Annotated[int | None, Option("Draw this attempt's trace alone.", "N")] = None,
    cell: Annotated[int | None, Option("Only this cell of the batch.", "N")] = None,
    measure: Annotated[
        str | None, Option("Draw this measure of a study, such as bias or coverage.", "NAME")
    ] = None,
    estimand: Annotated[
        str | None, Option("What the measure or the zip plot is of. Else b10.", "NAME")
    ] = None,
    against: Against = None,
    at: At = None,
    horizon: Annotated[float | None, Option("Draw a forecast this far ahead.", "H")] = None,
    period: Period = None,
    shipments: Shipments = (),
    model: OwnModel = None,
    db: Db = None,
) -> "Figure":
    """Draw a fit or a batch.

    Returns a Matplotlib figure, which a notebook shows. Pyplot does not manage it, so save it with `savefig`.

    Example:
        >>> fit = tracker.fit("example:rockette", seed=1)
        >>> tracker.plot(fit["fit"], "density").savefig("density.png")
    """
    from tracker.documents.plots import catalog

    asked = fit, batch, db, model, vary, attempt, cell, at, horizon, period, shipments
    return catalog.draw(catalog.subject_of(*asked, measure=measure, estimand=estimand, against=against), kind)


@Operation(
    Effect.READS,
    "Look",
    example="tracker report 1 --output pumps.html",
    routes=["/fits/{fit}/report", "/batches/{batch}/report"],
    cost="inference",
)
def report(
    fit: AnyFit = None,
    *,
    batch: OneBatch = None,
    at: At = None,
    model: OwnModel = None,
    db: Db = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    client: DaskClient = None,
    progress: OnProgress = None,
) -> str:
    """Write one self-contained HTML document on a fit or a batch, to attach to a review.

    Returns the text of the document.
    """
    from tracker.answers.loading import spreading
    from tracker.documents import pages
    from tracker.documents.plots.catalog import subject_of

    subject = subject_of(fit, batch, db, model, at=at)
    with spreading(Where(workers, scheduler, client), progress) as spread:
        return pages.report(subject, as_command, spread)
