"""The `tracker` command, which has a subcommand for each operation.

`serve` is declared here, since the service is made from all the other operations.
"""

import atexit
import gc
import io
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Exit, Typer
from typer.core import TyperCommand, TyperGroup
from typer.main import get_command

from tracker import limits, waiting
from tracker.cli import commands, terminal
from tracker.cli.terminal import warn
from tracker.errors import InputError, TrackerError
from tracker.operations import catalog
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
    from tracker.service import server
    from tracker.service.access import Guard, Tokens

    if not accept and (agents is not None or workers is not None):
        raise InputError("--agents and --workers go only with --accept.")
    if agents == 0 and workers is not None:
        raise InputError("With --agents 0 nothing runs here. Give --workers to `tracker agent`.")

    def ready(url: str) -> None:
        warn(f"Serving at {url} until Ctrl-C.")
        if accept:
            server.keep_agents(1 if agents is None else agents, workers, db)

    with suppress(KeyboardInterrupt):
        server.serve(db, Guard(host, Tokens.of(token, tokens), allow_host, accept), port, ready)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"root-tracker {version('root-tracker')}")
        raise Exit


def _tracker(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find every root of a likelihood, and keep the evidence.

    Start with: tracker fit example:perera-1 --components 2
    """


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Keep Typer's help from showing a type beside each flag, as if the flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _BareFlagsCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _BareFlagsGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def application(first_word: str | None = None) -> Typer:
    """Return the command. Building every option takes a while, so it builds only what the `first_word` needs."""
    app = Typer(cls=_BareFlagsGroup, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_tracker)
    groups = {"db": Typer(cls=_BareFlagsGroup, help="Look after the database.", no_args_is_help=True)}
    offered = [each for each in catalog.in_order() if not each.no_command]
    named = [each for each in offered if each.name.split()[0] == first_word]
    for operation in named or offered:
        function = commands.command(operation, with_options=first_word != "--help")
        group, _, name = operation.name.rpartition(" ")
        if group:
            groups[group].command(name, cls=_BareFlagsCommand)(function)
        else:
            app.command(name, cls=_BareFlagsCommand, rich_help_panel=operation.panel)(function)
    app.add_typer(groups["db"], name="db", rich_help_panel="Keep")
    return app


@cache
def _program(first_word: str | None) -> Callable[..., object]:
    return get_command(application(first_word))


def _require_no_stray_address(arguments: list[str]) -> None:
    """Any other message about such an argument would repeat it, with its password."""
    url = r"(?!--db=)(-\S*=?)?(\w+:)?postgres\S*:/\S*(:\S*@|password=)"
    for before, argument in pairwise(["", *arguments]):
        is_part = argument.lower().startswith("password=") and not before.startswith("-")
        if is_part or (before != "--db" and re.match(url, argument)):
            raise InputError(
                "A database's address goes after --db, as one word: postgresql://user@host/database."
            )


def main(arguments: list[str] | None = None) -> None:
    """Run the command with these arguments, or else the process's own, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack some letters of a name
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor need the last collection look through them all
    waiting.log.handlers = [terminal.LogToTerminal()]
    words = sys.argv[1:] if arguments is None else arguments
    try:
        _require_no_stray_address(words)
        _program(words[0] if words else None)(arguments, prog_name="tracker")
    except TrackerError as error:
        warn(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename is None:
            raise
        warn(
            f"{error.filename} cannot be used: {error.strerror}."
        )  # even asking whether a file exists can fail
        sys.exit(2)
