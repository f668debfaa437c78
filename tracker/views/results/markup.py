"""A terminal view as HTML for a notebook: its tables as tables, and whatever it colours as a banner.

Styles are inline and colours translucent, so that they survive a notebook's sanitiser and suit a dark theme.
"""

from collections.abc import Iterable
from html import escape

from rich.console import RenderableType
from rich.style import Style, StyleType
from rich.table import Column, Table
from rich.text import Text

from tracker.views.results.text import plain_text

_RGB = {"green": "0,158,115", "yellow": "230,159,0", "red": "213,40,0"}
_DOUBTS = {"ambiguous": "yellow", "unreliable": "red", "no-maximum": "red", "retracted": "red"}
_TEXT = "overflow-wrap:anywhere;white-space:pre-line"


def _parsed(style: StyleType | None) -> Style:
    return style if isinstance(style, Style) else Style.parse(style or "")


def _rgb(styles: Iterable[StyleType | None]) -> str | None:
    return next((_RGB.get(colour.name) for each in styles if (colour := _parsed(each).color)), None)


def _escaped(text: str) -> str:
    """A notebook would take text between dollar signs for mathematics, unless each stands in its own element."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _inline(text: RenderableType) -> str:
    if not isinstance(text, Text):
        return _escaped(str(text))
    pieces = text.divide(sorted({end for span in text.spans for end in (span.start, span.end)}))
    return "".join(
        f"<b>{_escaped(each.plain)}</b>"
        if any(_parsed(style).bold for style in (each.style, *(span.style for span in each.spans)))
        else _escaped(each.plain)
        for each in pieces
        if each.plain
    )


def _paragraph(text: Text) -> str:
    rgb = _rgb([text.style, *(span.style for span in text.spans)])
    banner = f";padding:.5em .8em;border-left:6px solid rgb({rgb});background-color:rgba({rgb},.16)"
    return f'<div style="margin:.35em 0;{_TEXT}{banner if rgb else ""}">{_inline(text)}</div>'


def _cell(tag: str, column: Column, content: RenderableType, row: StyleType | None = None) -> str:
    style = _parsed(column.style) + _parsed(row)
    verdict = _DOUBTS.get(str(content).rstrip("*")) if str(column.header) == "verdict" else None
    rules = [
        f"text-align:{column.justify};vertical-align:top;padding:.2em .6em",
        "white-space:pre" if column.justify == "right" else "white-space:pre-line",
        "font-weight:bold" * bool(style.bold),
        "opacity:.6" * bool(style.dim),
        f"background-color:rgba({rgb},.2)" if (rgb := _rgb([verdict, style])) else "",
    ]
    return f'<{tag} style="{";".join(filter(None, rules))}">{_inline(content)}</{tag}>'


def _table(table: Table) -> str:
    head = "".join(_cell("th", column, column.header) for column in table.columns)
    by_row = zip(table.rows, zip(*(column.cells for column in table.columns), strict=True), strict=True)
    body = "".join(
        f"<tr>{''.join(_cell('td', *pair, row.style) for pair in zip(table.columns, cells, strict=True))}</tr>"
        for row, cells in by_row
    )
    heading = f"<thead><tr>{head}</tr></thead>" * table.show_header
    return f'<table style="margin:.6em 0;table-layout:auto">{heading}<tbody>{body}</tbody></table>'


def _block(part: RenderableType) -> str:
    if isinstance(part, Text):
        return _paragraph(part) if part.plain else ""
    return _table(part) if isinstance(part, Table) else f"<pre>{escape(plain_text(part))}</pre>"


def html(parts: Iterable[RenderableType]) -> str:
    return f'<div style="max-width:60em;overflow-x:auto">{"".join(map(_block, parts))}</div>'
