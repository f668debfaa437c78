"""A result as text, as HTML and as a data frame."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.text import Text

from tracker.documents import fits
from tracker.errors import TrackerError
from tracker.results import Origin
from tracker.views.results import markup
from tracker.views.results.catalog import SHOWN_ROWS, look_of, rest_of
from tracker.views.results.text import plain_text
from tracker.views.terminal import line, page

if TYPE_CHECKING:
    import pandas


def _flat(view: RenderableType) -> Iterator[RenderableType]:
    if isinstance(view, Group):
        for part in view.renderables:
            yield from _flat(part)
    else:
        yield view


def _lead(origin: Origin) -> list[Text]:
    """A reader may stop at the first figure, so the fit's name, retraction and verdict come before it."""
    if (fit := origin.fit) is None:
        return []
    return [fits.heading(fit), *([fits.verdict(fit)] if fit["state"] == "done" else [])]


def _parts(result: Any, origin: Origin) -> list[RenderableType]:
    look, lead = look_of(origin), _lead(origin)
    shown, rest = (result[:SHOWN_ROWS], rest_of(result)) if look.long else (result, None)
    said = [*lead, *(sentence for each in lead[:1] for sentence in map(line, each.plain.splitlines()))]
    body = _flat(page(look.view(shown), rest))
    return [*lead, *(part for part in body if part not in said)]


def _viewed(result: object, origin: Origin | None) -> list[RenderableType]:
    """Nothing, if its owner has changed it so that its view cannot read it."""
    try:
        return _parts(result, origin) if origin else []
    except (LookupError, TypeError, ValueError, AttributeError, AssertionError):
        return []


def as_text(result: object, origin: Origin | None) -> str:
    return plain_text(Group(*_viewed(result, origin)))


def as_html(result: object, origin: Origin | None) -> str | None:
    return markup.html(parts) if (parts := _viewed(result, origin)) else None


def as_frame(result: object, origin: Origin | None) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise TrackerError("to_frame() needs pandas. Install it with: pip install pandas") from None
    rows: Any = look_of(origin).rows(result) if origin else result
    return pandas.json_normalize(rows)
