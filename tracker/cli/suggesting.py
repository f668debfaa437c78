"""A refusal's command reads the file as the refused one did, lest it lose a status or pool rows that were left out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from tracker.models.suggestion import Refusal, Suggestion
from tracker.reading.options import Reading, is_none


def _words(options: Mapping[str, Any], instead: Suggestion) -> list[str]:
    reading, narrowed = Reading.of(options), tuple(f"{column.lower()}=" for column in instead.only)
    # Where both name a column, the suggestion keeps fewer of its values. No refusal suggests a model of causes.
    only = tuple(text for text in reading.only if not text.lower().startswith(narrowed))
    cause = reading.cause_column if is_none(reading.cause_column) else None
    return list(replace(reading, only=only, cause_column=cause).typed())


@contextmanager
def as_read(options: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        instead = replace(refusal.instead, reading=_words(options, refusal.instead))
        raise Refusal(refusal.reason, instead) from None
