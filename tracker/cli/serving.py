"""The command that serves the web view."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from tracker import limits
from tracker.cli.options import Db
from tracker.cli.output import warn
from tracker.errors import InputError
from tracker.service.agents import start

app = Typer()


@app.command(rich_help_panel="Look")
def serve(
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The port; 0 for any that is free.")
    ] = 8000,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. Beyond loopback it needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option("--token", metavar="TEXT", envvar="TRACKER_TOKEN", help="A secret that visitors must give."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another host name by which the view is reached. Repeatable."),
    ] = None,
    accept: Annotated[
        bool, Option("--accept", help="Take uploads, fits, notes and decisions. It needs a token.")
    ] = False,
    tokens: Annotated[
        Path | None,
        Option(metavar="FILE", help='A token for each person, in lines such as: "Full Name" = "token"'),
    ] = None,
    agents: Annotated[
        int | None,
        Option(metavar="N", min=0, max=64, help="Agents that run what is accepted; 0 for none here. Else 1."),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=limits.WORKERS,
            help="Worker processes for each agent. Else one for each core.",
        ),
    ] = None,
    db: Db = None,
) -> None:
    """Serve a web view of the database, with a JSON API. Without --accept it only reads.

    Example: tracker serve --port 8080
    """
    from tracker.service import access, server
    from tracker.service.access import Tokens

    if not accept and (agents is not None or workers is not None):
        raise InputError("--agents and --workers go only with --accept.")
    if agents == 0 and workers is not None:
        raise InputError("With --agents 0 nothing runs here. Give --workers to `tracker agent`.")

    def ready(url: str) -> None:
        warn(f"Serving at {url} until Ctrl-C.")
        if accept:
            start(1 if agents is None else agents, workers, db)

    with suppress(KeyboardInterrupt):
        server.serve(db, access.Guard(host, Tokens.of(token, tokens), allow_host or (), accept), port, ready)
