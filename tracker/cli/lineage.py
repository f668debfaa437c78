"""Commands that follow a fit through time."""

from typing import Annotated, Any

from typer import Exit, Option, Typer

import tracker
from tracker.cli.launching import Data, Seed, Tags, running, takes, working
from tracker.cli.options import READING, At, Db, FitId, Format, Output, OwnModel
from tracker.cli.output import emit_result
from tracker.cli.reading_options import reading
from tracker.results import FitResult
from tracker.store.records import Refit

app = Typer()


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
            rich_help_panel=READING,
        ),
    ] = False,
    at: At = None,
    model: OwnModel = None,
    seed: Seed = None,
    tags: Tags = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Repeat a fit on newer data, and say whether the same branch wins and how the B-lives moved.

    Example: tracker refit 1 pumps-june.csv
    """
    from tracker.cli.asking import answered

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
    emit_result(tracker.History(db).lineage(fit, at=at), output)
