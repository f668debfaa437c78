"""Write docs/commands.md from the commands' own help."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from tracker.cli.main import app

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"

INTRODUCTION = """# Commands

Generated from the commands' help by `python -m scripts.command_reference`.

Options follow the command's name. Every command takes `--db PATH_OR_URL`, and those that print results take
`--format table|json|csv`. Results go to standard output; progress and errors go to standard error.

JSON is strict: null stands for what is not finite, and seeds are strings. In CSV, nested keys are joined with
dots, a list is JSON within its cell, a fit is a row for each root, and text that a spreadsheet would take for
a formula gets a leading apostrophe.

`tracker --install-completion` sets up completion of commands and options in bash, zsh, fish or PowerShell, and
`tracker --show-completion` prints the script instead.

| exit status | meaning |
| --- | --- |
| 0 | done, whatever the verdict |
| 1 | a failure other than those below |
| 2 | bad input |
| 3 | finished, but a fit failed, or `replay` or `db check` found a difference |
"""


def _row(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    name = f"{parameter.opts[0]} {parameter.metavar or ''}".strip() if is_option else parameter.metavar
    default = f" Default: {parameter.default}." if parameter.default not in (None, False) else ""
    return f"| `{name}` | {parameter.help}{default} |"


def _sections(group: Any, path: str) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _sections(command, f"{path} {name}")
            continue
        about, _, example = command.help.partition("Example: ")
        rows = [_row(each) for each in command.params if each.opts[0] not in ("--db", "--format")]
        table = "\n".join(["", "| argument | meaning |", "| --- | --- |", *rows, ""]) if rows else ""
        yield f"## {path} {name}\n\n{about.strip()}\n\n```sh\n{example.strip()}\n```\n{table}"


def reference() -> str:
    return "\n".join([INTRODUCTION, *_sections(get_command(app), "tracker")])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
