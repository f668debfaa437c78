"""Commands that answer from the database."""

from functools import partial
from typing import Annotated

from typer import Argument, Option, Typer

import tracker
from tracker.cli.options import Db, FitId, Format, Limit, OfBatch, OfDataset, OfModel, OfTag, Output, Where
from tracker.cli.output import emit_result, emit_rows
from tracker.errors import InputError
from tracker.results import plain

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
    from tracker.documents import listings

    if dataset is None:
        emit_rows(lambda most: tracker.History(db).datasets(limit=most), limit, output)
        return
    found = tracker.History(db).dataset(dataset)
    if output is Format.JSON:
        found["observations"] = found["observations"][: limit or None]
        emit_result(found, output)
    else:
        emit_rows(lambda _: found["observations"], limit, output, partial(listings.dataset, plain(found)))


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
    from tracker.documents import listings
    from tracker.views import searches

    matching = partial(
        tracker.History(db).fits,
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
    emit_rows(lambda most: matching(limit=most, columns=shown), limit, output, view)


@command()
def show(fit: FitId, db: Db = None, output: Output = Format.TABLE) -> None:
    """Print a stored fit: its leading roots and its verdict.

    Example: tracker show 1
    """
    emit_result(tracker.History(db).show(fit), output)


@command()
def roots(fit: FitId, limit: Limit = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """List every root of a fit, highest first, spikes included.

    Example: tracker roots 1 --format csv
    """
    emit_rows(lambda _: tracker.History(db).roots(fit), limit, output)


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
    matching = partial(tracker.History(db).attempts, fit, solver=solver, outcome=outcome, root=root)
    emit_rows(lambda most: matching(limit=most), limit, output)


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
    emit_rows(lambda _: tracker.History(db).trace(fit, attempt), limit, output)


@command()
def compare(
    named: Annotated[
        list[str] | None,
        Argument(metavar="FIT[:ROOT]...", help="A fit alone stands for its chosen root and the rivals."),
    ] = None,
    batches: Annotated[
        list[int] | None, Option("--batch", metavar="ID", help="A batch, instead of fits. Give it twice.")
    ] = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Set roots side by side, within or across fits; or say where two batches on the same data differ.

    Example: tracker compare 1:1 1:3 2
    """
    if named and not batches:
        emit_result(tracker.History(db).compare(*named), output)
    elif batches and len(batches) == 2 and not named:
        emit_result(tracker.History(db).compare_batches(*batches), output)
    else:
        raise InputError(
            "Name either fits, as in `tracker compare 1:3 2`, or two batches: --batch 1 --batch 2."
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
        tracker.History(db).solvers,
        fit,
        dataset=dataset,
        batch=batch,
        model=model,
        tag=tag,
        by=by,
        where=where,
    )
    emit_rows(lambda _: matching(), limit, output)
