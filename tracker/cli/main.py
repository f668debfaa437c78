"""The `tracker` command."""

import atexit
import gc
import io
import re
import sys
from collections.abc import Callable
from copy import copy
from functools import cache
from itertools import pairwise
from typing import Annotated

from typer import Exit, Option, Typer
from typer.main import get_command

from tracker import waiting
from tracker.cli import annotations, audit, batches, db, fitting, inference, lineage, look, query, serving
from tracker.cli.output import Words, warn
from tracker.errors import InputError, TrackerError

GROUPS = (fitting, batches, query, lineage, inference, audit, annotations, look, serving)

app = Typer(no_args_is_help=True, pretty_exceptions_enable=False)
for group in GROUPS:
    app.add_typer(group.app)
app.add_typer(db.app, name="db", rich_help_panel="Keep")


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"root-tracker {version('root-tracker')}")
        raise Exit


@app.callback()
def tracker(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find every root of a likelihood, and keep the evidence.

    Start with: tracker fit example:perera-1 --components 2
    """


@cache
def _program(first_word: str | None) -> Callable[..., object]:
    """With just the command that the word names, if it names one, since building them all takes a while."""
    commands = (each for group in GROUPS for each in group.app.registered_commands)
    named = [
        each for each in commands if each.callback and (each.name or each.callback.__name__) == first_word
    ]
    if not named:
        return get_command(app)
    narrow = copy(app)
    narrow.registered_groups, narrow.registered_commands = [], named
    return get_command(narrow)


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
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack some letters of a name
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor need the last collection look through them all
    waiting.log.handlers = [Words()]
    words = sys.argv[1:] if arguments is None else arguments
    try:
        _require_no_stray_address(words)
        _program(words[0] if words else None)(arguments, prog_name="tracker")
    except TrackerError as error:
        warn(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
