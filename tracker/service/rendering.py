"""Filling the site's templates: who is signed in, and next steps as links."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import quote

from tracker.documents import pages
from tracker.documents.renderers import Worded
from tracker.documents.tree import Suggested
from tracker.operations.steps import as_command, as_data

# The pages that do what an operation does: by the operation and the arguments that it is given, the page's address
# and the text of a link to it.
PAGES: dict[tuple[str, ...], tuple[str, str]] = {
    ("show", "fit"): ("/fits/{fit}", "The page of fit {fit}"),
    ("audit", "fit"): ("/fits/{fit}#audit", "The audit trail of fit {fit}"),
    ("roots", "fit"): ("/fits/{fit}", "The page of fit {fit}"),
    ("attempts", "fit"): ("/fits/{fit}/attempts", "The list of attempts"),
    ("trace", "fit", "attempt"): ("/fits/{fit}/attempts/{attempt}", "Attempt {attempt}"),
    ("lineage", "fit"): ("/fits/{fit}/lineage", "The lineage of fit {fit}"),
    ("report", "fit"): ("/fits/{fit}/report", "The report"),
    ("report", "batch"): ("/batches/{batch}/report", "The report"),
    ("status", "batch"): ("/batches/{batch}", "The page of batch {batch}"),
    ("solvers", "batch"): ("/solvers?batch={batch}", "The solvers' rates"),
    ("fits",): ("/", "The list of fits"),
    ("fits", "batch", "state"): ("/?batch={batch}&state={state}", "the {state} fits"),
    ("fits", "batch", "retracted"): ("/?batch={batch}&retracted=yes", "the retracted fits"),
    ("batches",): ("/batches", "The list of batches"),
}
_person: ContextVar[str | None] = ContextVar("person", default=None)


def as_link(suggested: Suggested) -> Worded:
    """Word a step as a link, if the site has a page for it, and else as a command."""
    step = as_data(suggested)
    if step is None or (page := PAGES.get((step.operation, *step.arguments))) is None:
        return as_command(suggested)
    address, text = page
    return Worded(
        text.format(**step.arguments),
        address.format(**{name: quote(str(value), safe="") for name, value in step.arguments.items()}),
    )


@contextmanager
def with_forms_for(person: str) -> Iterator[None]:
    """Within this, pages have the forms with which this person adds to the record."""
    before = _person.set(person)
    try:
        yield
    finally:
        _person.reset(before)


def has_forms() -> bool:
    """Whether the present request is from someone who may add to the record."""
    return _person.get() is not None


def render(template: str, **values: object) -> str:
    """Return a page of the site."""
    return pages.render(template, as_link, "tracker.service", person=_person.get(), **values)
