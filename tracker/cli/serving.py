"""The operation that starts the service. It is declared here, since the service is made from all the others."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from tracker import limits
from tracker.cli.terminal import warn
from tracker.errors import InputError
from tracker.operations.declaration import Db, Effect, Operation
from tracker.options import Option

_A_PROCESS = "A server is a process that an operator starts."


@Operation(
    Effect.MAINTAINS, "Look", example="tracker serve --port 8080", no_route=_A_PROCESS, no_function=_A_PROCESS
)
def serve(
    *,
    port: Annotated[int, Option("The port; 0 for any that is free.", "N", between=(0, 65535))] = 8000,
    host: Annotated[
        str, Option("Where to listen. Beyond loopback it needs a token.", "ADDRESS")
    ] = "127.0.0.1",
    token: Annotated[
        str | None, Option("A secret that visitors must give.", "TEXT", envvar="TRACKER_TOKEN")
    ] = None,
    allow_host: Annotated[Sequence[str], Option("Another host name by which the view is reached.")] = (),
    accept: Annotated[bool, Option("Take uploads, fits, notes and decisions. It needs a token.")] = False,
    tokens: Annotated[
        Path | None, Option('A token for each person, in lines such as: "Full Name" = "token"', "FILE")
    ] = None,
    agents: Annotated[
        int | None,
        Option(
            "Agents that run what is accepted; 0 for none here. Else 1.",
            "N",
            noun="number of agents",
            between=(0, 64),
        ),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            "Worker processes for each agent. Else one for each core.",
            "N",
            noun="number of workers",
            between=(1, limits.WORKERS),
        ),
    ] = None,
    db: Db = None,
) -> None:
    """Serve a web view of the database, with a JSON API. Without --accept it only reads."""
    from tracker.service import agents as kept_agents
    from tracker.service import server
    from tracker.service.access import Guard, Tokens

    if not accept and (agents is not None or workers is not None):
        raise InputError("--agents and --workers go only with --accept.")
    if agents == 0 and workers is not None:
        raise InputError("With --agents 0 nothing runs here. Give --workers to `tracker agent`.")

    def ready(url: str) -> None:
        warn(f"Serving at {url} until Ctrl-C.")
        if accept:
            kept_agents.start(1 if agents is None else agents, workers, db)

    with suppress(KeyboardInterrupt):
        server.serve(db, Guard(host, Tokens.of(token, tokens), allow_host, accept), port, ready)
