"""Commands that add to a fit's record."""

from functools import partial
from typing import Annotated

from typer import Argument, Option, Typer

import tracker
from tracker.cli.options import FIT_NAMES, Db, FitId, Format, Output
from tracker.cli.output import emit_result

app = Typer()
command = partial(app.command, rich_help_panel="Audit")


@command()
def tag(
    fit: FitId,
    text: Annotated[str, Argument(metavar="TEXT", help="The label.")],
    remove: Annotated[
        bool, Option("--remove", help="Take the label away. That too stays on record.")
    ] = False,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Give a fit a label to find it by.

    Example: tracker tag last released
    """
    result = tracker.tag(fit, text, remove=remove, db=db)
    emit_result(result, output)


@command()
def note(
    fit: FitId,
    text: Annotated[str, Argument(metavar="TEXT", help="The remark. It is kept for good.")],
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Add a remark to a fit's audit trail.

    Example: tracker note last "Lot 7 came from the second supplier"
    """
    result = tracker.note(fit, text, db=db)
    emit_result(result, output)


@command()
def retract(
    reason: Annotated[str, Option(metavar="TEXT", help="Why. It is kept for good.")],
    fit: Annotated[str | None, Argument(metavar="[FIT]", help=FIT_NAMES)] = None,
    batch: Annotated[int | None, Option(metavar="ID", help="Every fit of this batch, instead.")] = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Withdraw a mistaken fit or batch from listings and rates. It cannot be undone, but the record stays.

    Example: tracker retract 3 --reason "The hours were read as cycles"
    """
    emit_result(tracker.retract(fit, reason=reason, batch=batch, db=db), output)
