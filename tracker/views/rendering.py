"""Filling the HTML templates. The report and the web view share them; only the web view has links and forms."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from tracker.documents import audits, batches, comparisons, fits, lineage, predictions, words
from tracker.store.records import BatchRow
from tracker.views import annotations, edges, groups, searches
from tracker.views import tests as test_view
from tracker.views.terminal import verbatim

_person: ContextVar[str | None] = ContextVar("person", default=None)


@contextmanager
def with_forms_for(person: str) -> Iterator[None]:
    """Within this, the web view's pages have the forms with which this person adds to the record."""
    before = _person.set(person)
    try:
        yield
    finally:
        _person.reset(before)


def has_forms() -> bool:
    return _person.get() is not None


def is_under_way(batch: BatchRow) -> bool:
    """Whether its page should reload itself. Where work is accepted, agents take up interrupted batches too."""
    if batch["state"] == "interrupted":
        return has_forms() and not batch.get("set_aside")
    return batch["state"] in ("queued", "running", "stalled")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("tracker.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            words.NONE if value is None else words.harmless(value) if type(value) is str else value
        ),
    )
    environment.globals.update(
        annotations=annotations,
        audit=audits,
        batches=batches,
        comparisons=comparisons,
        edges=edges,
        fit_view=fits,
        groups=groups,
        lineage=lineage,
        predictions=predictions,
        searches=searches,
        test_view=test_view,
        words=words,
    )
    environment.filters.update(verbatim=verbatim)
    environment.tests.update(under_way=is_under_way)
    return environment


def render(template: str, web: bool, **values: object) -> str:
    person = _person.get() if web else None
    return _environment().get_template(f"{template}.html").render(web=web, person=person, **values)
