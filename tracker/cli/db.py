"""Commands that look after the database."""

from typer import Typer

from tracker.cli.options import Db, Format, Output
from tracker.cli.output import emit
from tracker.history import History
from tracker.store import upkeep
from tracker.views import listings

app = Typer(help="Look after the database.", no_args_is_help=True)


@app.command()
def info(db: Db = None, output: Output = Format.TABLE) -> None:
    """Say which database is in use and what it holds.

    Example: tracker db info
    """
    emit(History(db).info(), output, listings.database, lambda result: result["tables"])


@app.command()
def upgrade(db: Db = None, output: Output = Format.TABLE) -> None:
    """Bring the schema up to date, or set up an empty database.

    Example: tracker db upgrade --db postgresql://me@localhost/lab
    """
    emit(upkeep.upgrade(db), output, listings.upgraded, lambda result: [result])
