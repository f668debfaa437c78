"""Commands that account for a choice."""

from functools import partial
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import tracker
from tracker.api.arguments import assignments
from tracker.cli.launching import running, takes, working
from tracker.cli.options import THRESHOLDS, Db, FitId, Force, Format, Output, OwnModel, Where
from tracker.cli.output import emit_result

app = Typer()
command = partial(app.command, rich_help_panel="Audit")


@command()
def audit(
    fit: FitId,
    seal: Annotated[
        str | None,
        Option(
            metavar="HEX", help="A report's seal. Exits with 3 unless the record is that, or only added to."
        ),
    ] = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Tell how a fit was made, and why each leading root was or was not chosen.

    Example: tracker audit 1
    """
    result = tracker.History(db).audit(fit, seal=seal)
    emit_result(result, output)
    if result["against_seal"] in ("different", "removed"):
        raise Exit(3)


@command()
def choose(
    fit: FitId,
    root: Annotated[int | None, Argument(metavar="[ROOT]", help="The maximum that you choose.")] = None,
    reason: Annotated[
        str | None, Option(metavar="TEXT", help="Why. It is required with a root, and kept for good.")
    ] = None,
    rule: Annotated[
        str | None, Option(metavar="NAME", help="Let this rule choose: largest-regular or largest.")
    ] = None,
    thresholds: Annotated[
        list[str] | None, Option("--threshold", metavar="NAME=VALUE", help=THRESHOLDS)
    ] = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Override the rule, or apply another, without refitting. Earlier decisions stay on record.

    Example: tracker choose 1 3 --reason "Teardown shows two wear-out modes"
    """
    with working():
        result = tracker.choose(
            fit, root, reason=reason, rule=rule, thresholds=assignments("--threshold", thresholds), db=db
        )
    emit_result(result, output)


@command()
@takes(running)
def replay(fit: FitId, model: OwnModel = None, output: Output = Format.TABLE, **options: Any) -> None:
    """Run a fit again from the database alone. Exits with 3 if it does not agree.

    Example: tracker replay 1
    """
    with working() as progress:
        result = tracker.replay(fit, model=model, progress=progress, **options)
    emit_result(result, output)
    if not result["agrees"]:
        raise Exit(3)


@command()
def export(
    file: Annotated[str, Argument(metavar="FILE", help="The archive to write.")],
    fits: Annotated[
        list[str] | None, Option("--fit", metavar="FIT", help="A fit to export. Repeatable.")
    ] = None,
    batches: Annotated[
        list[int] | None, Option("--batch", metavar="ID", help="A batch to export. Repeatable.")
    ] = None,
    where: Where = None,
    force: Force = False,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Write fits or batches, or else everything, to an archive.

    Example: tracker export pumps.jsonl.gz --fit 1
    """
    result = tracker.export_archive(
        file, fits=fits or (), batches=batches or (), where=where, force=force, db=db
    )
    emit_result(result, output)


@command("import")
def import_(
    file: Annotated[str, Argument(metavar="FILE", help="The archive to read.")],
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Add an archive's fits to the database. Importing twice changes nothing.

    Example: tracker import pumps.jsonl.gz --db postgresql://me@localhost/lab
    """
    emit_result(tracker.import_archive(file, db=db), output)
