"""The document of a result: a short sequence of headings, paragraphs, cautions, facts, tables and pictures.

    document(
        Heading("Fit 1"),
        Table(["root", short("kind")], [[1, "maximum"]]),
        sentence(step("audit", fit=1), " says why it was chosen."),
    )

A document holds meaning, and `renderers.py` chooses its look. Every string in it is plain text and never markup, so
a user's text is safe anywhere.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Level = Literal["good", "doubt", "danger"]  # how far something may be relied on
Emphasis = Literal["main", "doubt", "minor"] | None  # of a table's row


@dataclass(frozen=True)
class NextStep:
    """An operation that the reader may want next. Each front end words it, as a command, a call or a link."""

    operation: str
    arguments: Mapping[str, Any]  # by their Python names


@dataclass(frozen=True)
class QuotedCommand:
    """A next step that is known only as a command, since it comes from stored text such as a verdict's advice."""

    text: str


Suggested = NextStep | QuotedCommand
Inline = str | Suggested


@dataclass(frozen=True)
class Heading:
    """The title of a document, or with a greater `depth` of one of its parts."""

    text: str
    depth: int = 1


@dataclass(frozen=True)
class Paragraph:
    """Running text, which may hold next steps. A `strong` one is a conclusion."""

    parts: Sequence[Inline]
    strong: bool = False


@dataclass(frozen=True)
class Caution:
    """What a reader must know before using any figure. A `label`, such as the verdict, leads it."""

    level: Level
    text: Paragraph
    label: str = ""


@dataclass(frozen=True)
class Facts:
    """Labels, each with its text."""

    pairs: Sequence[tuple[str, str | Paragraph]]


class Column(NamedTuple):
    """A table's column. Numbers are set to the right and words to the left, and only prose may wrap."""

    title: str
    holds: Literal["numbers", "words", "prose"] = "numbers"


class Tick(NamedTuple):
    """A box that names a root, or a fit, for comparison."""

    value: str
    label: str
    is_ticked: bool = False


class Hyperlink(NamedTuple):
    """A text that leads to an address."""

    text: str
    address: str


class TableControls(NamedTuple):
    """The links by which the site sorts, pages and downloads a table."""

    anchor: str
    orders: Sequence[str | None]  # for each column, the address that sorts by it
    order: int  # the column by which it is sorted, from 1, and negative if downward; or 0
    footer: Sequence[str | Hyperlink]


@dataclass(frozen=True)
class MarkedCell:
    """A table's cell that warns of something, or that on the site leads somewhere or can be ticked."""

    text: object
    level: Level | None = None
    link: NextStep | None = None
    tick: Tick | None = None


@dataclass(frozen=True)
class Table:
    """Rows of cells. A title alone stands for a column of numbers, and a cell of None for a missing value."""

    headings: Sequence[Column | str]
    rows: Sequence[Sequence[object]]
    emphasis: Sequence[Emphasis] = ()  # of each row
    whole: bool = False  # whether it should run past a terminal's edge before it breaks a number
    controls: TableControls | None = None

    @property
    def columns(self) -> list[Column]:
        """The headings, each as a `Column`."""
        return [Column(each) if isinstance(each, str) else each for each in self.headings]


@dataclass(frozen=True)
class CharacterMaps:
    """Small pictures in characters of one width, by their titles, to be set side by side."""

    maps: Mapping[str, str]


@dataclass(frozen=True)
class SourceCode:
    """A user's code, to be shown line by line and never run."""

    text: str

    @property
    def lines(self) -> list[str]:
        """Its lines, with spaces in place of tabs."""
        return self.text.expandtabs(4).splitlines()


@dataclass(frozen=True)
class Pictures:
    """Plots as SVG, by their kinds. Only HTML can hold them, and other formats name them."""

    images: Mapping[str, bytes]


class Gap:
    """The end of a group of blocks, which a terminal shows as an empty line."""


GAP = Gap()
Block = Heading | Paragraph | Caution | Facts | Table | CharacterMaps | SourceCode | Pictures | Gap
Document = list[Block]
Part = Block | str | Iterable["Part"] | None


def step(operation: str, /, **arguments: Any) -> NextStep:
    """Return the next step that runs an operation with these arguments."""
    return NextStep(operation, arguments)


def sentence(*parts: Inline) -> Paragraph:
    """Return a paragraph of texts and next steps."""
    return Paragraph(parts)


def quoting(text: str) -> Paragraph:
    """Return a message of ours as a paragraph, in which each command between backticks is a next step."""
    pieces = re.split(r"`(tracker [^`]+)`", text)
    return Paragraph([QuotedCommand(piece) if place % 2 else piece for place, piece in enumerate(pieces)])


def short(title: str = "") -> Column:
    """Return a column of short words."""
    return Column(title, "words")


def prose(title: str) -> Column:
    """Return a column of text that may wrap."""
    return Column(title, "prose")


def _blocks(part: Part) -> Iterator[Block]:
    if isinstance(part, str):
        if part:
            yield sentence(part)
    elif isinstance(part, Iterable):
        for each in part:
            yield from _blocks(each)
    elif part is not None:
        yield part


def document(*parts: Part) -> Document:
    """Join blocks, texts and other documents. What is None or empty is left out, and so is a gap beside no block."""
    blocks: Document = []
    for block in _blocks(parts):
        if block is not GAP or (blocks and blocks[-1] is not GAP):
            blocks.append(block)
    return blocks[:-1] if blocks and blocks[-1] is GAP else blocks
