"""Filling the site's templates: for whom, with next steps as links, and with tables as the address asks."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import repeat
from typing import Any

from fastapi import Response
from fastapi.responses import HTMLResponse

from tracker.documents import cautions, formats, pages
from tracker.documents.renderers import Wording
from tracker.documents.tree import Document
from tracker.errors import InputError
from tracker.operations import results
from tracker.service import places
from tracker.service.places import PageSubject
from tracker.service.tables import Download, Tables, gist

# The name and the file ending of each format in which a result is downloaded.
FORMATS = {
    "csv": ("CSV", "csv"),
    "json": ("JSON", "json"),
    "markdown": ("Markdown", "md"),
    "latex": ("LaTeX", "tex"),
}
# Whoever has signed in, and whether they may add to the record.
_visitor: ContextVar[tuple[str | None, bool]] = ContextVar("visitor", default=(None, False))


@contextmanager
def for_visitor(person: str, may_write: bool) -> Iterator[None]:
    """Within this, pages are for this person, and if they `may_write` have the forms that add to the record."""
    before = _visitor.set((person, may_write))
    try:
        yield
    finally:
        _visitor.reset(before)


def has_forms() -> bool:
    """Whether the present request is from someone who may add to the record."""
    return _visitor.get()[1]


def wording(here: PageSubject | None = None) -> Wording:
    """Return the words for next steps on a page about this subject."""
    return partial(places.as_link, may_write=has_forms(), here=here)


def as_file(response: Response, name: str) -> Response:
    """Have the browser save a response under this name, which must be ours and not a user's."""
    response.headers["Content-Disposition"] = f'attachment; filename="{name}"'
    return response


def download(result: Any, text_format: Any, name: str, warnings: Document) -> Response:
    """Return a whole result as a file. In CSV and JSON each record gets a `caution`, from the page's `warnings`."""
    view = results.view_of(result)
    each_caution = (
        (cautions.in_brief([fit]) for fit in view.about) if view.of_rows else repeat(gist(warnings))
    )

    def marked(records: Iterable[Any]) -> list[dict[str, Any]]:
        return [
            {**record, "caution": caution} for record, caution in zip(records, each_caution, strict=False)
        ]

    if text_format == "csv":
        text = formats.as_csv(marked(view.rows(result)), [*view.last, "caution"])
    elif text_format == "json":
        text = formats.as_json(marked(result) if isinstance(result, list) else marked([result])[0])
    else:
        text = results.as_text(result, text_format)
    return as_file(
        Response(text, media_type="text/plain"), f"{name.replace(' ', '-')}.{FORMATS[text_format][1]}"
    )


def page(
    template: str,
    status: int = 200,
    tables: Tables | None = None,
    subject: PageSubject | None = None,
    **values: Any,
) -> Response:
    """Return a page of the site, or the one table of it that is asked for as a file."""
    (visitor, may_write), tables = _visitor.get(), tables or Tables()
    values |= {
        "visitor": visitor,
        "person": visitor if may_write else None,
        "subject": subject,
        "menu": places.menu_of(subject, may_write) if subject else {},
        "once": secrets.token_urlsafe(12),
    }
    try:
        text = pages.render(template, wording(subject), "tracker.service", tables.arranged, **values)
    except Download as wanted:
        name = f"{subject.kind}-{subject.number}-" if subject else ""
        return as_file(Response(wanted.content, media_type="text/csv"), f"{name}table-{tables.chosen}.csv")
    if tables.is_download and status == 200:
        raise InputError(f"This page has no table {tables.chosen}. Open the page again, and use its link.")
    return HTMLResponse(text, status)
