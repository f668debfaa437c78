"""Write the files that are made from the operations' declarations: `python -m scripts.generate`.

They are the reference of the commands, that of the Python API, and the keys that editors complete.
"""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args, get_origin, get_overloads, get_type_hints

import tracker
from tracker import testing
from tracker.answers.distributions import FittedDistribution
from tracker.cli import (
    commands,
    main,  # noqa: F401  (`main` declares `serve`)
)
from tracker.operations import catalog
from tracker.operations.declaration import Operation
from tracker.operations.inference import FitResult
from tracker.operations.results import Result, Shown
from tracker.options import REQUIRED, Argument
from tracker.service import api

ROOT = Path(__file__).parents[1]

COMMANDS = """# Commands

This page lists every command with its options, and the HTTP routes that do the same. `python -m scripts.generate`
writes it from the operations' declarations.

Options follow the command's name. Every command takes `--db PATH_OR_URL`, and those that print results take
`--format table|json|csv|markdown|latex`. Results go to standard output; progress and errors go to standard error.

A table, Markdown and LaTeX are for people, so they lead with any caution on a fit. The LaTeX is a part of a file,
and needs no package unless your own text is in a script other than Latin or Greek.

JSON is strict: null stands for what is not finite, and seeds are strings. In CSV, nested keys are joined with dots,
a list is JSON within its cell, a fit is a row for each root, and text that a spreadsheet would take for
a formula gets a leading apostrophe.

`tracker --install-completion` sets up completion of commands and options in bash, zsh, fish or PowerShell, and
`tracker --show-completion` prints the script instead.

| exit status | meaning |
| --- | --- |
| 0 | done, whatever the verdict |
| 1 | a failure other than those below |
| 2 | bad input |
| 3 | finished, but a fit failed, or `replay` or `db check` found a difference |
"""
API = """# The Python API

This page describes every public function and class. `python -m scripts.generate` writes it from their docstrings,
and the tests run its examples. [Python](python.md) is the guide.

An argument that is repeatable takes one value or a list, and one of the form NAME=VALUE takes a mapping.
"""
KEYS = """# Written by `python -m scripts.generate`, from the operations and tracker/store/records.py.
# mypy: ignore-errors
# ruff: noqa
# fmt: off
import collections.abc
import datetime
import os
import typing
from typing import Any, Generic, Literal, TypedDict, TypeVar, overload

import tracker.methods
import tracker.store.records
from tracker.models.user import UserModel
from tracker.models.user_family import UserFamily

Record = TypeVar("Record", covariant=True)

class Keyed(dict[str, Any], Generic[Record]):
"""
GETTER = "    @overload\n    def __getitem__({}, key: {}, /) -> {}: ...\n"


def _table(rows: list[str]) -> str:
    return "\n".join(["| argument | meaning |", "| --- | --- |", *rows]) if rows else ""


def _page(*parts: str) -> str:
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def _command_row(argument: Argument) -> str:
    metavar = "" if argument.kind is bool else argument.option.metavar
    name = metavar if argument.is_command_argument else f"{argument.flag} {metavar}".strip()
    default = argument.typed_default
    more = (
        " Repeatable."
        if argument.repeats
        else ""
        if default in (None, False, REQUIRED)
        else f" Default: {default}."
    )
    return f"| `{name}` | {argument.help}{more} |"


def _routes(operation: Operation) -> str:
    routes = [f"`{method} /api{path}`" for path in operation.routes for method in api.methods_of(operation)]
    return (
        f"Over HTTP: {', '.join(routes)}." if routes else f"It is not offered over HTTP. {operation.no_route}"
    )


def command_reference() -> str:
    """Return docs/commands.md."""
    parts = [COMMANDS]
    for operation in (each for each in catalog.in_order() if not each.no_command):
        arguments = [
            each for name, each in commands.arguments_of(operation).items() if name not in ("db", "format")
        ]
        example = f"```sh\n{operation.example}\n```"
        parts += [
            f"## tracker {operation.name}",
            operation.summary,
            example,
            _table(list(map(_command_row, arguments))),
            _routes(operation),
        ]
    parts += ["## Other routes", "These operations have no command of their own."]
    others = [each for each in catalog.in_order() if each.no_command and each.routes]
    parts.append("\n".join(f"- {each.summary} {_routes(each)} {each.no_command}" for each in others))
    return _page(*parts)


def _described(name: str, thing: Any, arguments: dict[str, Argument], depth: int) -> Iterator[str]:
    """Yield the section of a function, a class or a method: its call, its prose, its example and its arguments."""
    prose, _, example = (inspect.getdoc(thing) or "").partition("Example:")
    yield f"{'#' * depth} {name}"
    if inspect.isfunction(thing):
        parameters = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
        written = [
            each.replace(annotation=each.empty)
            for each in parameters
            if each.kind is not each.KEYWORD_ONLY or each.default is REQUIRED
        ]
        calls = [f"{each}=..." if each.kind is each.KEYWORD_ONLY else str(each) for each in written]
        rest = ", ...)" if len(written) < len(parameters) else ")"
        yield f"`{name}({', '.join(calls)}{rest if written else rest.removeprefix(', ')}`"
    yield prose.partition("Args:")[0] if arguments else re.sub(r"Args:\n +(\w+): ", r"`\1`: ", prose)
    if example:
        yield f"```pycon\n{inspect.cleandoc(example)}\n```"
    yield _table([_python_row(each) for each in arguments.values()])


def _python_row(argument: Argument) -> str:
    default = "" if argument.default in (None, False, (), REQUIRED) else f" Default: `{argument.default!r}`."
    form = argument.option.metavar
    repeats = f" Of the form {form}." if "=" in form else " Repeatable." if argument.repeats else ""
    return f"| `{argument.name}` | {argument.help}{repeats}{default} |"


def public_methods(owner: type) -> dict[str, Callable[..., Any]]:
    """Return by name the methods that a class itself gives its users."""
    return {
        name: each
        for name, each in vars(owner).items()
        if inspect.isfunction(each) and not name.startswith("_")
    }


def _takes(thing: Any) -> dict[str, Argument]:
    return next((each.arguments for each in catalog.in_order() if each.function is thing), {})


def api_reference() -> str:
    """Return docs/api.md. The options of `fit` that other functions share are listed only under `fit`."""
    parts, of_fit = [API], catalog.OPERATIONS["fit"].arguments
    functions = [each for each in catalog.in_order() if not (each.no_function or each.is_query)]
    for operation in sorted(functions, key=lambda each: each.name != "fit"):
        own = operation.arguments
        shared = [
            name
            for name, each in own.items()
            if operation.name != "fit" and each == of_fit.get(name) and not each.positional
        ]
        parts += _described(
            f"tracker.{operation.function.__name__}",
            operation.function,
            {name: each for name, each in own.items() if name not in shared},
            2,
        )
        parts.append(f"As in `fit`: {', '.join(f'`{name}`' for name in shared)}." if shared else "")
    for check in (testing.check_solver, testing.check_family):
        parts += _described(f"tracker.testing.{check.__name__}", check, {}, 2)
    classes = {
        "tracker.History": tracker.History,
        "tracker.Model": tracker.Model,
        "tracker.Family": tracker.Family,
        "A problem": testing.Problem,
        "tracker.TrackerError": tracker.TrackerError,
        "tracker.InputError": tracker.InputError,
        "Every result": Shown,
        "A result that is a fit": FitResult,
        "A distribution": FittedDistribution,
    }
    for title, owner in classes.items():
        parts += _described(title, owner, {}, 2)
        for name, method in public_methods(owner).items():
            parts += _described(
                f"{title.removeprefix('tracker.')}.{name}" if "." in title else name,
                method,
                _takes(method),
                3,
            )
    return _page(*parts)


def _within(annotation: Any) -> Iterator[type]:
    if get_origin(annotation) in (Result, FitResult):
        yield from get_args(annotation)
    for each in get_args(annotation):
        yield from _within(each)


def _written(annotation: Any) -> str:
    if not isinstance(annotation, type):
        return repr(annotation).replace("NoneType", "None")
    return f"{annotation.__module__}.{annotation.__name__}".removeprefix("builtins.")


def _getters() -> str:
    """Return a typed `__getitem__` for each key of each record that is returned as a dict."""
    returns = [each.function.__annotations__["return"] for each in catalog.in_order() if not each.no_function]
    records = sorted({record for each in returns for record in _within(each)}, key=lambda each: each.__name__)
    keys = {record: get_type_hints(record) for record in records}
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
    return "".join(getters) + GETTER.format("self", "str", "Any")


def _keywords(operation: Operation) -> str:
    """Return a TypedDict of the options that an operation's signature, or else its overloads, gather as **options."""
    function = inspect.unwrap(operation.function)
    named = inspect.signature(next(iter(get_overloads(function)), function)).parameters
    if "options" not in named:
        return ""
    lines = [f"\nclass {function.__name__}(TypedDict, total=False):\n"]
    for name, argument in operation.arguments.items():
        if name not in named:
            written = _written(argument.option.in_python or argument.annotation)
            is_of_group = name not in inspect.signature(function).parameters
            if is_of_group and argument.repeats and not (argument.option.in_python or argument.is_mapping):
                written = "str | collections.abc.Iterable[str]"
            lines.append(
                f"    {name}: {written}{' | None' if is_of_group and 'None' not in written else ''}\n"
            )
    return re.sub(r"ForwardRef\('(\w+)'\)|'(User\w+)'", r"\1\2", "".join(lines))


def stub() -> str:
    """Return tracker/operations/keys.pyi."""
    return KEYS + _getters() + "".join(map(_keywords, catalog.in_order()))


FILES = {
    "docs/commands.md": command_reference,
    "docs/api.md": api_reference,
    "tracker/operations/keys.pyi": stub,
}

if __name__ == "__main__":
    for path, make in FILES.items():
        (ROOT / path).write_text(make(), encoding="utf-8")
