"""Building blocks of terminal output. Whatever passes through them is plain text, never markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from tracker.documents import words

Parts = list[RenderableType | None]
Rows = tuple[list[str], list[list[object]]]  # the headings and the body of a `table`

WRAPPED = 14  # the width that text needs to stay readable
STYLES = {"chosen": "bold", "rival": "yellow", "spurious": "dim"}


def line(text: str = "", style: str = "") -> Text:
    return Text(words.harmless(text), style=style)


def page(*parts: RenderableType | None) -> Group:
    return Group(*(line(part) if isinstance(part, str) else part for part in parts if part is not None))


def verbatim(name: str) -> str:
    """A user's name as a heading of `table`, which keeps a first letter that looks like one of its marks."""
    return f"<{name}" if name.startswith(("<", "~")) else name


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], styles: Sequence[str] = (), whole: bool = False
) -> Table:
    """A table of numbers, but for columns whose heading starts with < (text) or ~ (text that may wrap).

    One that must be `whole`, however many columns it has, runs past the terminal's edge before it breaks a number.
    """
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    cells = [[line(words.NONE if cell is None else str(cell)) for cell in row] for row in rows]
    # Rich crops what may not wrap when nothing else can give way, so where no column is marked, all may.
    marked = any(heading.startswith("~") for heading in headings)
    for heading in headings:
        text = heading.startswith(("<", "~"))
        made.add_column(
            line(heading[text:]),
            justify="left" if text else "right",
            no_wrap=marked and not heading.startswith("~"),
            overflow="fold",
        )
    if whole:
        least = [
            max(cell.cell_len for cell in column) for column in zip(map(line, headings), *cells, strict=True)
        ]
        needed = sum(
            2 + (min(n, WRAPPED) if h.startswith("~") else n) for h, n in zip(headings, least, strict=True)
        )
        made.width = needed if needed > Console().width else None
    for position, row in enumerate(cells):
        made.add_row(*row, style=styles[position] if styles else None)
    return made


def facts(pairs: Iterable[tuple[str, str]]) -> Table:
    made = Table.grid(padding=(0, 2))
    made.add_column(style="bold", no_wrap=True)
    made.add_column(overflow="fold")
    for label, text in pairs:
        made.add_row(line(label), line(text))
    return made
