"""A document as terminal text, HTML, Markdown or LaTeX.

Each renderer takes the document and a `Wording`, by which the front end words its next steps. Each escapes every
string, so that a user's text stays text.
"""

import base64
import html
import io
import re
from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import lookup

from tracker.documents.tree import (
    Block,
    Caution,
    CharacterMaps,
    Column,
    Document,
    Facts,
    Heading,
    MarkedCell,
    Paragraph,
    Pictures,
    SourceCode,
    Suggested,
    Table,
)
from tracker.documents.words import NONE, harmless

if TYPE_CHECKING:  # Rich is slow to import, and only the terminal needs it
    from rich.console import Console, RenderableType
    from rich.text import Text


class Worded(NamedTuple):
    """A next step in a front end's own words. Without an `address` to link to, it is shown as code."""

    text: str
    address: str | None = None


Wording = Callable[[Suggested], Worded]
PLAIN_WIDTH = 100  # of text that no terminal shows
LEAST_PROSE_WIDTH = 14  # that wrapped text needs to stay readable


def _joined(
    text: str | Paragraph, plain: Callable[[str], str], code: Callable[[Worded], str], wording: Wording
) -> str:
    """Join a paragraph's parts. `plain` sets its texts in a format, and `code` its next steps."""
    parts = [text] if isinstance(text, str) else text.parts
    return "".join(plain(each) if isinstance(each, str) else code(wording(each)) for each in parts)


def cell_text(cell: object) -> str:
    """Return what a table's cell says, without its marks."""
    value = cell.text if isinstance(cell, MarkedCell) else cell
    return NONE if value is None else str(value)


def _not_shown(pictures: Pictures) -> str:
    return f"Plots that only the HTML shows: {', '.join(pictures.images)}."


# The terminal

_COLOURS = {"good": "green", "doubt": "yellow", "danger": "red"}
_ROW_STYLES = {"main": "bold", "doubt": "yellow", "minor": "dim", None: ""}


def _as_line(text: str | Paragraph, wording: Wording) -> str:
    """Return a paragraph as plain text. Its next steps are between backticks, unless it ends in one to be copied."""
    quote = "" if isinstance(text, str) or not isinstance(text.parts[-1], str) else "`"
    return harmless(_joined(text, str, lambda worded: f"{quote}{worded.text}{quote}", wording))


def _rich_text(text: str, style: str = "") -> "Text":
    from rich.text import Text

    return Text(harmless(text), style=style)


def _rich_table(table: Table, width: int) -> "RenderableType":
    import rich.box
    import rich.table

    made = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    rows = [[_rich_text(cell_text(cell)) for cell in row] for row in table.rows]
    # Rich crops what may not wrap when nothing else can give way, so where no column is prose, all may wrap.
    has_prose = any(column.holds == "prose" for column in table.columns)
    needed = 0
    for place, column in enumerate(table.columns):
        title = _rich_text(column.title)
        made.add_column(
            title,
            justify="right" if column.holds == "numbers" else "left",
            no_wrap=has_prose and column.holds != "prose",
            overflow="fold",
        )
        widest = max([title.cell_len, *(row[place].cell_len for row in rows)])
        needed += 2 + (min(widest, LEAST_PROSE_WIDTH) if column.holds == "prose" else widest)
    if table.whole and needed > width:
        made.width = needed
    for row, emphasis in zip_longest(rows, table.emphasis):
        made.add_row(*row, style=_ROW_STYLES[emphasis])
    return made


def _rich(block: Block, wording: Wording, width: int) -> "RenderableType":
    import rich.columns
    import rich.table

    match block:
        case Heading(text):
            return _rich_text(text, "bold")
        case Paragraph(_, strong):
            return _rich_text(_as_line(block, wording), "bold" if strong else "")
        case Caution(level, text, ""):
            return _rich_text(
                _as_line(text, wording), f"bold {_COLOURS[level]}" if level == "danger" else _COLOURS[level]
            )
        case Caution(level, text, label):
            return (
                _rich_text("") + _rich_text(f"{label} ", f"bold {_COLOURS[level]}") + _as_line(text, wording)
            )
        case Facts(pairs):
            grid = rich.table.Table.grid(padding=(0, 2))
            grid.add_column(style="bold", no_wrap=True)
            grid.add_column(overflow="fold")
            for label, fact in pairs:
                grid.add_row(_rich_text(label), _rich_text(_as_line(fact, wording)))
            return grid
        case Table():
            return _rich_table(block, width)
        case CharacterMaps(maps):
            titled = (
                _rich_text("") + _rich_text(title, "bold") + f"\n{drawing}\n"
                for title, drawing in maps.items()
            )
            return rich.columns.Columns(titled, padding=(0, 3))
        case SourceCode():
            return _rich_text("\n".join(f"    {line}".rstrip() for line in block.lines))
        case Pictures():
            return _rich_text(_not_shown(block))
    return ""


def as_terminal_text(document: Document, wording: Wording, console: "Console | None" = None) -> str:
    """Return a document as a `console` would show it; or else without colour, and alike wherever it is asked for."""
    from rich.console import Console

    console = console or Console(
        file=io.StringIO(), width=PLAIN_WIDTH, force_terminal=False, force_jupyter=False
    )
    with console.capture() as captured:
        for block in document:
            is_code = isinstance(block, SourceCode)  # its lines are left whole, so that it can be copied
            console.print(
                _rich(block, wording, console.width), crop=False, highlight=False, soft_wrap=is_code
            )
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines())


# HTML

_RGB = {"good": "0,158,115", "doubt": "230,159,0", "danger": "213,40,0"}
_CELL = "vertical-align:top;padding:.2em .6em"
# For a notebook, whose sanitiser would remove a style sheet. The colours are translucent, to suit a dark theme too.
_INLINE_STYLES = {
    "document": "max-width:60em;overflow-x:auto",
    "lines": "margin:.35em 0;overflow-wrap:anywhere;white-space:pre-line",
    "numbers": f"text-align:right;{_CELL};white-space:pre",
    "words": f"text-align:left;{_CELL};white-space:pre-line",
    "prose": f"text-align:left;{_CELL};white-space:pre-line",
    "main": "font-weight:bold",
    "minor": "opacity:.6",
    "caution": "padding:.5em .8em",
    **{level: f"background-color:rgba({rgb},.2)" for level, rgb in _RGB.items()},
    **{f"bar-{level}": f"border-left:6px solid rgb({rgb})" for level, rgb in _RGB.items()},
}


class _Html:
    def __init__(self, wording: Wording, notebook: bool) -> None:
        self.wording, self.notebook = wording, notebook

    def escaped(self, text: str) -> str:
        safe = html.escape(harmless(text))
        # A notebook takes text between dollar signs for mathematics, unless each has its own element.
        if self.notebook:
            return safe.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
        return safe

    def element(self, tag: str, content: str, *classes: str | None) -> str:
        names = [name for name in classes if name]
        if self.notebook:
            return (
                f'<{tag} style="{";".join(_INLINE_STYLES.get(name, "") for name in names)}">{content}</{tag}>'
            )
        return f'<{tag} class="{" ".join(names)}">{content}</{tag}>' if names else f"<{tag}>{content}</{tag}>"

    def step(self, worded: Worded) -> str:
        if worded.address is None:
            return f"<code>{self.escaped(worded.text)}</code>"
        return f'<a href="{html.escape(worded.address)}">{self.escaped(worded.text)}</a>'

    def text(self, text: str | Paragraph) -> str:
        return _joined(text, self.escaped, self.step, self.wording)

    def cell(self, column: Column, cell: object) -> str:
        marked, text = cell if isinstance(cell, MarkedCell) else MarkedCell(cell), cell_text(cell)
        address = self.wording(marked.link).address if marked.link else None
        content = self.step(Worded(text, address)) if address else self.escaped(text)
        if marked.tick:
            value, label = html.escape(marked.tick.value), html.escape(marked.tick.label)
            ticked = " checked" if marked.tick.is_ticked else ""
            content = (
                f'<input type="checkbox" name="root" value="{value}" aria-label="{label}"{ticked}> {content}'
            )
        return self.element("td", content, column.holds, marked.level)

    def heading(self, table: Table, place: int) -> str:
        column, controls = table.columns[place], table.controls
        if not (controls and column.title and (address := controls.orders[place])):
            return self.element("th", self.escaped(column.title), column.holds)
        way = {place + 1: ' aria-sort="ascending"', -place - 1: ' aria-sort="descending"'}.get(
            controls.order, ""
        )
        return f'<th class="{column.holds}"{way}>{self.step(Worded(column.title, address))}</th>'

    def table(self, table: Table) -> str:
        head = "".join(self.heading(table, place) for place in range(len(table.columns)))
        body = "\n".join(
            self.element("tr", "".join(map(self.cell, table.columns, row)), emphasis)
            for row, emphasis in zip_longest(table.rows, table.emphasis)
        )
        whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        if not (controls := table.controls):
            return self.element("div", whole, "wide")
        said = (
            self.escaped(each) if isinstance(each, str) else self.step(Worded(*each))
            for each in controls.footer
        )
        footer = self.element("p", " &middot; ".join(said), "note", "under")
        return f'<div class="wide" id="{controls.anchor}">{whole}</div>{footer}'

    def block(self, block: Block) -> str:
        match block:
            case Heading(text, depth):
                return self.element(f"h{depth + 3 if self.notebook else depth}", self.escaped(text))
            case Paragraph(_, strong):
                return self.element(
                    "p", f"<b>{self.text(block)}</b>" if strong else self.text(block), "lines"
                )
            case Caution(level, text, label):
                content = f"<b>{self.escaped(label)}</b> {self.text(text)}" if label else self.text(text)
                return self.element("p", content, "lines", "caution", f"bar-{level}", level)
            case Facts(pairs):
                items = (
                    f"<dt>{self.escaped(label)}</dt>{self.element('dd', self.text(fact), 'lines')}"
                    for label, fact in pairs
                )
                return f"<dl>{''.join(items)}</dl>"
            case Table():
                return self.table(block)
            case CharacterMaps(maps):
                return "".join(
                    f"<pre><b>{self.escaped(title)}</b>\n{self.escaped(drawing)}</pre>"
                    for title, drawing in maps.items()
                )
            case SourceCode():
                return "<pre>" + "\n".join(map(self.escaped, block.lines)) + "</pre>"
            case Pictures(images):  # as images they can run no script, whatever their text
                encoded = {html.escape(kind): base64.b64encode(svg).decode() for kind, svg in images.items()}
                tags = (
                    f'<img src="data:image/svg+xml;base64,{svg}" alt="The {kind} plot">'
                    for kind, svg in encoded.items()
                )
                return self.element("div", "".join(tags), "plots")
        return ""


def as_html(document: Document, wording: Wording, notebook: bool = False) -> str:
    """Return a document as a part of a page. It uses the classes of `style.css`, or in a `notebook` inline styles."""
    renderer = _Html(wording, notebook)
    blocks = "\n".join(filter(None, map(renderer.block, document)))
    return renderer.element("div", blocks, "document") if notebook else blocks


# Markdown


def _markdown_text(text: str) -> str:
    """Escape what CommonMark or GitHub would take for markup, mathematics or a link. Line breaks become <br>."""
    safe = re.sub(r"[\\`*_\[\]<>|~$&#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", harmless(text), flags=re.IGNORECASE)
    return safe.replace("\n", "<br>")


def _markdown_code(worded: Worded) -> str:
    code = harmless(worded.text).replace("\n", " ")
    longest = max(map(len, re.findall("`+", code)), default=0)
    return f"{'`' * (longest + 1)} {code} {'`' * (longest + 1)}" if longest else f"`{code}`"


def _markdown_line(text: str | Paragraph, wording: Wording) -> str:
    """Escape also a start that would make the line a list, a rule or a block of code."""
    line = _joined(text, _markdown_text, _markdown_code, wording).strip()
    return re.sub(r"^(\d+(?=[.)](?:\s|$))|(?=[-+=]))", r"\1\\", line)


def _bold(line: str) -> str:
    """Asterisks make text bold only if they touch it."""
    return f"**{re.sub('^(?:<br>| )+|(?:<br>| )+$', '', line)}**"


def _markdown_table(table: Table) -> str:
    rule = ["---:" if column.holds == "numbers" else "---" for column in table.columns]
    head = [_markdown_text(column.title) for column in table.columns]
    body = ([_markdown_text(cell_text(cell)) for cell in row] for row in table.rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))


def _markdown(block: Block, wording: Wording) -> str:
    match block:
        case Heading(text, depth):
            return f"{'#' * (depth + 1)} {_markdown_text(text)}"
        case Paragraph(_, strong):
            return _bold(_markdown_line(block, wording)) if strong else _markdown_line(block, wording)
        case Caution(_, text, label):
            lead = f"{_bold(_markdown_text(label))} " if label else ""
            return f"> {lead}{_markdown_line(text, wording)}"
        case Facts(pairs):
            return "\n".join(
                f"- {_bold(_markdown_text(label))}: {_markdown_line(fact, wording)}" for label, fact in pairs
            )
        case Table():
            return _markdown_table(block)
        case CharacterMaps(maps):
            return "\n\n".join(
                f"{_bold(_markdown_text(title))}\n\n```\n{drawing}\n```" for title, drawing in maps.items()
            )
        case SourceCode():
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", block.text))])
            return "\n".join([fence, *map(harmless, block.lines), fence])
        case Pictures():
            return _markdown_text(_not_shown(block))
    return ""


def _paragraphs(blocks: Iterable[str]) -> str:
    return "\n\n".join(filter(None, blocks)) + "\n"


def as_markdown(document: Document, wording: Wording) -> str:
    """Return a document as Markdown, with GitHub's tables."""
    return _paragraphs(_markdown(block, wording) for block in document)


# LaTeX

# A tabular cannot break across pages, so a long table is several. They are shorter if a row may take several lines.
LATEX_ROWS, LATEX_LINES = 12, 36
LATEX_POINTS = 345  # the width of the text in the class `article`
# What LaTeX has only in mathematics: the Greek letters that do not look like Latin ones, and some signs.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHEMATICS = {  # Unicode spells lambda without its b
    **{lookup(f"GREEK SMALL LETTER {name.replace('mbd', 'md')}"): name for name in _GREEK.split()},
    **{lookup(f"GREEK CAPITAL LETTER {name.replace('mbd', 'md')}"): name for name in _CAPITALS.split()},
    **{"\u2264": "leq", "\u2265": "geq", "\u2260": "neq", "\u2248": "approx", "\u221e": "infty"},
}
_LATEX = {
    **{letter: f"$\\{name}$" for letter, name in _MATHEMATICS.items()},
    "\u2212": "$-$",
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[*"},  # after \\ or \item, either would begin an argument
    "]": "{]}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\n": r"\leavevmode\newline{}",
}


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", harmless(text).translate(str.maketrans(_LATEX)))  # two hyphens are no dash


def _latex_line(text: str | Paragraph, wording: Wording) -> str:
    return _joined(text, _latex_text, lambda worded: f"\\texttt{{{_latex_text(worded.text)}}}", wording)


def _latex_cell(column: Column, cell: object) -> str:
    if column.holds == "prose":
        return _latex_text(cell_text(cell))
    lines = [re.sub(r"^-(?=\d)", "$-$", _latex_text(line)) for line in cell_text(cell).split("\n")]
    if len(lines) == 1:
        return lines[0]
    side, stacked = "r" if column.holds == "numbers" else "l", r" \\ ".join(lines)
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _latex_size(table: Table) -> list[str]:
    """Return the commands, if any, by which a table whose cells do not wrap fits across an article's text."""
    cells = [[column.title for column in table.columns], *([*map(cell_text, row)] for row in table.rows)]
    points = 4.7 * sum(max(map(len, column)) for column in zip(*cells, strict=True))  # at the normal size
    if points + 12 * len(table.columns) <= LATEX_POINTS:
        return []
    size = "footnotesize" if 0.85 * points + 4 * len(table.columns) <= LATEX_POINTS else "scriptsize"
    return [rf"\{size}\setlength{{\tabcolsep}}{{2pt}}"]


def _latex_table(table: Table) -> str:
    share = 0.5 / max(2, sum(column.holds == "prose" for column in table.columns))
    shapes = {"numbers": "r", "words": "l", "prose": rf"p{{{share:.2f}\linewidth}}"}
    head = " & ".join(_latex_text(column.title) for column in table.columns)
    rows = [" & ".join(map(_latex_cell, table.columns, row)) + r" \\" for row in table.rows]
    begin = rf"\begin{{tabular}}{{{''.join(shapes[column.holds] for column in table.columns)}}}"
    lines = [r"\begin{flushleft}"]
    may_wrap = any(column.holds == "prose" for column in table.columns) or any(
        "tabular" in row for row in rows
    )
    most = LATEX_ROWS if may_wrap else LATEX_LINES
    if not may_wrap:
        lines += _latex_size(table)
    for first in range(0, max(1, len(rows)), most):
        some = rows[first : first + most]
        lines += [begin, r"\hline", head + r" \\", r"\hline", *some, r"\hline", r"\end{tabular}\par"]
    return "\n".join([*lines, r"\end{flushleft}"])


def _latex(block: Block, wording: Wording) -> str:
    match block:
        case Heading(text, depth):
            return rf"\{'subsection' if depth == 1 else 'subsubsection'}*{{{_latex_text(text)}}}"
        case Paragraph(_, strong):
            return rf"\textbf{{{_latex_line(block, wording)}}}" if strong else _latex_line(block, wording)
        case Caution(_, text, ""):
            return rf"\noindent\textbf{{{_latex_line(text, wording)}}}"
        case Caution(_, text, label):
            return rf"\noindent\textbf{{{_latex_text(label)}}} {_latex_line(text, wording)}"
        case Facts(pairs):
            items = (rf"\item[{_latex_text(label)}] {_latex_line(fact, wording)}" for label, fact in pairs)
            return "\n".join([r"\begin{description}", *items, r"\end{description}"])
        case Table():
            return _latex_table(block)
        case CharacterMaps(maps):
            return "\n\n".join(
                f"\\textbf{{{_latex_text(title)}}}\n\\begin{{verbatim}}\n{drawing}\n\\end{{verbatim}}"
                for title, drawing in maps.items()
            )
        case SourceCode():  # and not as verbatim, which the code itself could end
            lines = (
                "~" * (len(line) - len(line.lstrip())) + _latex_text(line.strip()) for line in block.lines
            )
            return "\n".join(f"\\noindent\\texttt{{~{line}}}\\par" for line in lines)
        case Pictures():
            return _latex_text(_not_shown(block))
    return ""


def as_latex(document: Document, wording: Wording) -> str:
    """Return a document as a part of a LaTeX file. It needs no package."""
    return _paragraphs(_latex(block, wording) for block in document) + "\n"  # which ends its last paragraph
