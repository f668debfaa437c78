"""Commands that draw and report."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import tracker
from tracker.cli.launching import running, takes, working
from tracker.cli.options import FIT_NAMES, At, Db, OwnModel, Period, Shipments
from tracker.cli.output import say
from tracker.errors import InputError

app = Typer()
command = partial(app.command, rich_help_panel="Look")

OneFit = Annotated[str | None, Argument(metavar="[FIT]", help=FIT_NAMES)]
OneBatch = Annotated[int | None, Option(metavar="ID", help="A batch, instead of a fit.")]


def _suffix(path: Path, allowed: tuple[str, ...]) -> str:
    """Insisting on the suffix also keeps a slip from overwriting the data or the database."""
    if (suffix := path.suffix[1:].lower()) not in allowed:
        raise InputError(f"{path}: the name must end in {' or '.join('.' + each for each in allowed)}.")
    return suffix


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    say(f"Wrote {path}")


def _stem(fit: int | None, batch: int | None) -> str:
    return f"fit-{fit}" if batch is None else f"batch-{batch}"


@command()
def plot(
    fit: OneFit = None,
    kind: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Of a fit: probability (the default), reliability, hazard, return-level, forecast, density, pp, "
            "life-stress, waterfall, traces, surface, basins or lineage. Of a batch: rates (the default), "
            "profiles, p-values or estimates; or probability, the default for groups.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .svg or .pdf. Else fit-N-KIND.png.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="An axis of a surface or of the estimates; give two. Or the covariate of life-stress.",
        ),
    ] = None,
    attempt: Annotated[int | None, Option(metavar="N", help="Draw this attempt's trace alone.")] = None,
    batch: OneBatch = None,
    cell: Annotated[int | None, Option(metavar="N", help="Only this cell of the batch.")] = None,
    at: At = None,
    horizon: Annotated[float | None, Option(metavar="H", help="Draw a forecast this far ahead.")] = None,
    period: Period = None,
    shipments: Shipments = None,
    model: OwnModel = None,
    db: Db = None,
) -> None:
    """Draw a fit or a batch.

    Example: tracker plot 1 --kind surface --output roots.pdf
    """
    from tracker.api.names import fit_number
    from tracker.documents.plots import (
        catalog,
        style,  # Matplotlib is slow to import
    )

    names = [name for text in vary or () for name in text.split(",")]
    number = None if fit is None else fit_number(db, fit)
    subject = catalog.subject_of(
        number, batch, db, model, names, attempt, cell, at, horizon, period, shipments or ()
    )
    path = output or Path(
        f"{_stem(number, batch)}-{(kind or next(iter(catalog.kinds(subject)))).lower()}.png"
    )
    _write(path, catalog.image(subject, kind, _suffix(path, style.FORMATS)))


@command()
@takes(running)
def report(
    fit: OneFit = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="The .html file. Else fit-N.html.")] = None,
    batch: OneBatch = None,
    at: At = None,
    model: OwnModel = None,
    **options: Any,
) -> None:
    """Write one self-contained HTML file on a fit or a batch, to attach to a review.

    Example: tracker report 1 --output pumps.html
    """
    from tracker.api.names import fit_number

    number = None if fit is None else fit_number(options["db"], fit)
    path = output or Path(f"{_stem(number, batch)}.html")
    _suffix(path, ("html", "htm"))
    with working() as progress:
        document = tracker.report(number, batch=batch, at=at, model=model, progress=progress, **options)
    _write(path, document.encode())
