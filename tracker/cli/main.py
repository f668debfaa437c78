"""The `tracker` command, which has a subcommand for each operation."""

import atexit
import gc
import io
import re
import sys
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Annotated

from typer import Exit, Option, Typer
from typer.main import get_command

from tracker import waiting
from tracker.cli import commands, serving, terminal  # noqa: F401  (importing `serving` declares its operation)
from tracker.errors import InputError, TrackerError
from tracker.operations import catalog


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"root-tracker {version('root-tracker')}")
        raise Exit


def _tracker(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find every root of a likelihood, and keep the evidence.

    Start with: tracker fit example:perera-1 --components 2
    """


def application(first_word: str | None = None) -> Typer:
    """Return the command. Building every option takes a while, so it builds only what the `first_word` needs."""
    app = Typer(no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_tracker)
    groups = {"db": Typer(help="Look after the database.", no_args_is_help=True)}
    offered = [each for each in catalog.in_order() if not each.no_command]
    named = [each for each in offered if each.name.split()[0] == first_word]
    for operation in named or offered:
        function = commands.command(operation, with_options=first_word != "--help")
        group, _, name = operation.name.rpartition(" ")
        if group:
            groups[group].command(name)(function)
        else:
            app.command(name, rich_help_panel=operation.panel)(function)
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
        terminal.warn(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
