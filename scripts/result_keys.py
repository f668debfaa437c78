"""Write tracker/keys.pyi from the records that the public API returns."""

from collections import defaultdict
from collections.abc import Iterator
from inspect import isfunction
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import tracker
from tracker.results import FitResult, Result

STUB = Path(__file__).parents[1] / "tracker" / "keys.pyi"

HEAD = """# Written by `python -m scripts.result_keys`, from tracker/store/records.py.
# mypy: ignore-errors
# ruff: noqa
# fmt: off
import collections.abc
import typing
from typing import Any, Generic, Literal, TypeVar, overload

import tracker.store.records

Record = TypeVar("Record", covariant=True)

class Keyed(dict[str, Any], Generic[Record]):
"""
GETTER = "    @overload\n    def __getitem__({}, key: {}, /) -> {}: ...\n"


def _within(annotation: Any) -> Iterator[type]:
    if get_origin(annotation) in (Result, FitResult):
        yield from get_args(annotation)
    for each in get_args(annotation):
        yield from _within(each)


def _records() -> list[type]:
    """Those that are returned as dicts."""
    public = [*(getattr(tracker, name) for name in tracker.__all__), *vars(tracker.History).values()]
    returns = [each.__annotations__.get("return") for each in public if isfunction(each)]
    return sorted({record for each in returns for record in _within(each)}, key=lambda each: each.__name__)


def _written(annotation: Any) -> str:
    if not isinstance(annotation, type):
        return repr(annotation)
    return f"{annotation.__module__}.{annotation.__name__}".removeprefix("builtins.")


def stub() -> str:
    keys = {record: get_type_hints(record) for record in _records()}
    getters = []
    for record, own in keys.items():
        bases = [
            other
            for other in keys.values()
            if other.keys() < own.keys() and all(own[k] == other[k] for k in other)
        ]
        by_type = defaultdict(list)
        for key, annotation in own.items():
            if not any(key in base for base in bases):
                by_type[_written(annotation)].append(key)
        subject = f"self: Keyed[{_written(record)}]"
        getters += [GETTER.format(subject, f"Literal{names}", value) for value, names in by_type.items()]
    body = "".join(getters) + GETTER.format("self", "str", "Any")
    return HEAD + body


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
