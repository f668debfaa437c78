"""Commands that follow a fit through time, and the comparison of a batch with its repeat."""

from typing import Annotated, Any

from typer import Exit, Option, Typer

import tracker
from tracker.api.history import History
from tracker.cli.asking import answered
from tracker.cli.launching import Data, Seed, reading, running, takes, working
from tracker.cli.options import At, Db, FitId, Format, Output, OwnModel
from tracker.cli.output import emit_result
from tracker.errors import InputError
from tracker.results import FitResult
from tracker.store.records.lineage import Refit

app = Typer()

Batches = Annotated[
    list[int] | None, Option("--batch", metavar="ID", help="A batch, instead of fits. Give it twice.")
]


@app.command(rich_help_panel="Launch")
@takes(reading, running)
def refit(
    fit: FitId,
    data: Data,
    as_given: Annotated[
        bool,
        Option(
            "--as-given",
            help="Read the data only by the options given here, and not as the fit's were read.",
            rich_help_panel="Reading the data",
        ),
    ] = False,
    at: At = None,
    model: OwnModel = None,
    seed: Seed = None,
    tags: Annotated[
        list[str] | None, Option("--tag", metavar="TEXT", help="A label to find it by. Repeatable.")
    ] = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Repeat a fit on newer data, and say whether the same branch wins and how the B-lives moved.

    Example: tracker refit 1 pumps-june.csv
    """
    options |= {"as_given": as_given, "at": at, "model": model, "seed": seed, "tags": tags or ()}

    def attempt() -> FitResult[Refit]:
        with working() as progress:
            return tracker.refit(fit, data, progress=progress, **options)

    result = answered(data, options, attempt)
    emit_result(result, output)
    if result["state"] == "failed":
        raise Exit(3)


@app.command(rich_help_panel="Query")
def lineage(fit: FitId, at: At = None, db: Db = None, output: Output = Format.TABLE) -> None:
    """List a fit's generations, oldest first: their B-lives, and where the choice moved to another branch.

    Example: tracker lineage 1
    """
    emit_result(History(db).lineage(fit, at=at), output)


def compare_batches(
    fits: list[str] | None, batches: list[int] | None, db: str | None, output: Format
) -> None:
    """What `compare` does unless it is given fits alone."""
    if fits or len(batches or ()) != 2:
        raise InputError(
            "Name either fits, as in `tracker compare 1:3 2`, or two batches: --batch 1 --batch 2."
        )
    emit_result(History(db).compare_batches(*batches or ()), output)
