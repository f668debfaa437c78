"""A terminal view as a string."""

import io

from rich.console import Console, RenderableType

WIDTH = 100


def drawn(view: RenderableType, console: Console) -> str:
    with console.capture() as captured:
        console.print(view, crop=False, highlight=False)
    return "".join(each.rstrip() + "\n" for each in captured.get().splitlines())


def plain_text(view: RenderableType) -> str:
    """The same wherever it is asked for, and without colour."""
    console = Console(file=io.StringIO(), width=WIDTH, force_terminal=False, force_jupyter=False)
    return drawn(view, console).rstrip()
