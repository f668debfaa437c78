"""Commands that answer from the database."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option, Typer

from tracker.api.history import History
from tracker.cli import lineage
from tracker.cli.options import Db, FitId, Format, Limit, OfBatch, OfDataset, OfModel, OfTag, Output, Where
from tracker.cli.output import emit, emit_json, emit_result, emit_rows
from tracker.results import plain
from tracker.views import comparisons, listings, searches
from tracker.views import fit as fit_view

app = Typer()
command = partial(app.command, rich_help_panel="Query")


@command()
def datasets(
    dataset: Annotated[
        str | None,
        Argument(metavar="[ID]", help="One dataset, by number or name, to see its source and rows."),
    ] = None,
    limit: Limit = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """List the stored datasets, newest first; or print one, which as CSV is a data file again.

    Example: tracker datasets 1 --format csv
    """
    if dataset is None:
        emit_rows(lambda most: History(db).datasets(limit=most), limit, output, listings.datasets)
        return
    found = plain(History(db).dataset(dataset))
    if output is Format.JSON:
        emit_json({**found, "observations": found["observations"][: limit or None]})
    else:
        emit_rows(lambda _: found["observations"], limit, output, partial(listings.dataset, found))


@command()
def fits(
    where: Where = None,
    sort: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="The order: b10, or --sort=-b10 to descend. Repeatable."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(metavar="KEYS", help="Only these, as in fit,p_value,params.shape; params is every estimate."),
    ] = None,
    dataset: OfDataset = None,
    batch: OfBatch = None,
    model: OfModel = None,
    verdict: Annotated[
        str | None, Option(metavar="WORD", help="clear, ambiguous, unreliable or no-maximum.")
    ] = None,
    state: Annotated[str | None, Option(metavar="WORD", help="pending, done, failed or removed.")] = None,
    tag: OfTag = None,
    since: Annotated[
        str | None, Option(metavar="DATE", help="Launched on or after this day or time.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="DATE", help="Launched on or before this day or time.")
    ] = None,
    overridden: Annotated[
        bool, Option("--overridden", help="Only fits whose first choice was overridden.")
    ] = False,
    retracted: Annotated[
        bool, Option("--retracted", help="Only retracted fits, which are otherwise left out.")
    ] = False,
    limit: Limit = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """List and search fits, newest first.

    Example: tracker fits --where "p_value < 0.05 or verdict = 'ambiguous'" --sort=-b10
    """
    matching = partial(
        History(db).fits,
        dataset=dataset,
        batch=batch,
        model=model,
        verdict=verdict,
        state=state,
        tag=tag,
        since=since,
        until=until,
        overridden=overridden,
        retracted=retracted,
        where=where,
        sort=sort,
    )
    figures = searches.telling(where, sort) if output is Format.TABLE else []
    shown = columns or (searches.with_rows(figures) if figures else None)
    view = searches.columns if columns else partial(listings.fits, figures=figures)

    def fetch(most: int) -> Sequence[Any]:
        return matching(limit=most, columns=shown)

    emit_rows(fetch, limit, output, view)


@command()
def show(fit: FitId, db: Db = None, output: Output = Format.TABLE) -> None:
    """Print a stored fit: its leading roots and its verdict.

    Example: tracker show 1
    """
    emit_result(History(db).show(fit), output)


@command()
def roots(fit: FitId, limit: Limit = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """List every root of a fit, highest first, spikes included.

    Example: tracker roots 1 --format csv
    """
    found = plain(History(db).show(fit))
    emit_rows(lambda _: found["roots"], limit, output, partial(fit_view.roots, found))


@command()
def attempts(
    fit: FitId,
    solver: Annotated[str | None, Option(metavar="NAME", help="Only this solver's attempts.")] = None,
    outcome: Annotated[str | None, Option(metavar="WORD", help="Only attempts that ended this way.")] = None,
    root: Annotated[int | None, Option(metavar="N", help="Only attempts that reached this root.")] = None,
    limit: Limit = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """List a fit's attempts, failed ones included.

    Example: tracker attempts 1 --root 3
    """
    matching = partial(History(db).attempts, fit, solver=solver, outcome=outcome, root=root)
    emit_rows(lambda most: matching(limit=most), limit, output, listings.attempts)


@command()
def trace(
    fit: FitId,
    attempt: Annotated[int, Argument(metavar="ATTEMPT", help="The attempt's number.")],
    limit: Limit = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Print the iterates of one attempt.

    Example: tracker trace 1 17
    """
    emit_rows(lambda _: History(db).trace(fit, attempt), limit, output, listings.trace)


@command()
def compare(
    named: Annotated[
        list[str] | None,
        Argument(metavar="FIT[:ROOT]...", help="A fit alone stands for its chosen root and the rivals."),
    ] = None,
    batches: lineage.Batches = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Set roots side by side, within or across fits; or say where two batches on the same data differ.

    Example: tracker compare 1:1 1:3 2
    """
    if batches or not named:
        lineage.compare_batches(named, batches, db, output)
        return
    emit(
        History(db).compare(*named), output, comparisons.roots, list, last=("regress", "causes", "retracted")
    )


@command()
def solvers(
    fit: Annotated[str | None, Argument(metavar="[FIT]", help="One fit. Else all that match.")] = None,
    where: Where = None,
    dataset: OfDataset = None,
    batch: OfBatch = None,
    model: OfModel = None,
    tag: OfTag = None,
    by: Annotated[
        str | None, Option(metavar="WORD", help="Split by dataset, model, n, batch or cell.")
    ] = None,
    limit: Limit = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Compare the solvers: success rates, cost per success, failures, and wins on common starts.

    Example: tracker solvers --model weibull
    """
    matching = partial(
        History(db).solvers, fit, dataset=dataset, batch=batch, model=model, tag=tag, by=by, where=where
    )
    emit_rows(lambda _: matching(), limit, output, comparisons.solvers)
