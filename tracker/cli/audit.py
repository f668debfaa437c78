"""Commands that account for a choice."""

from functools import partial

from typer import Typer

from tracker.api.history import History
from tracker.cli.options import Db, FitId, Format, Output
from tracker.cli.output import emit
from tracker.views import audit as audit_view
from tracker.views import formats

app = Typer()
command = partial(app.command, rich_help_panel="Audit")


@command()
def audit(fit: FitId, db: Db = None, output: Output = Format.TABLE) -> None:
    """Tell how a fit was made, and why each leading root was or was not chosen.

    Example: tracker audit 1
    """
    emit(History(db).audit(fit), output, audit_view.audit, formats.per_root)
