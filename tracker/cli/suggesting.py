"""A refusal's command reads the file as the refused one did, lest it lose a status or pool rows that were left out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from tracker.models.suggestion import Refusal, Suggestion
from tracker.reading.options import Reading


def _words(options: Mapping[str, Any], instead: Suggestion) -> Iterator[str]:
    narrowed = tuple(f"{column.lower()}=" for column in instead.only)
    for name in (each.name for each in fields(Reading)):
        if name == "only":  # where both name a column, the suggestion keeps fewer of its values
            given = [text for text in options[name] or () if not text.lower().startswith(narrowed)]
        elif name == "cause_column" and str(options[name]).strip().lower() != "none":
            given = []  # no refusal suggests a model of causes
        else:
            given = [] if options[name] is None else [options[name]]
        for value in given:
            yield from (f"--{name.replace('_', '-')}", value)


@contextmanager
def as_read(options: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        instead = replace(refusal.instead, reading=list(_words(options, refusal.instead)))
        raise Refusal(refusal.reason, instead) from None
