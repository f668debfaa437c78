"""Next steps in the words of each front end: as a command, or as a call in Python. The site words them as links."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from tracker.documents.renderers import Worded
from tracker.documents.tree import NextStep, QuotedCommand, Suggested
from tracker.errors import InputError
from tracker.operations.declaration import OPERATIONS
from tracker.options import REQUIRED, Argument, many


def _typed(argument: Argument, value: Any) -> Iterator[str]:
    """Yield the words that give a command this value."""
    if argument.kind is bool:
        yield argument.flag
        return
    texts = [f"{name}={each}" for name, each in value.items()] if isinstance(value, Mapping) else many(value)
    for text in texts:
        if not argument.is_command_argument:
            yield argument.flag
        yield str(text)


def _label(db: Any) -> str:
    """Name a database without its password."""
    from tracker.store import address

    return address.label(address.resolve(db))


def as_command(step: Suggested, db: Any = None) -> Worded:
    """Word a step for the shell, as in `tracker predict 1 --at celsius=40`. It names any `db` that the user named."""
    if isinstance(step, QuotedCommand):
        text = step.text
    else:
        arguments = OPERATIONS[step.operation].arguments
        words = [word for name, value in step.arguments.items() for word in _typed(arguments[name], value)]
        text = shlex.join(["tracker", *step.operation.split(), *words])
    return Worded(f"{text} --db {shlex.quote(_label(db))}" if db and not _only_names(as_data(step)) else text)


def _only_names(step: NextStep | None) -> bool:
    """Whether a step lacks an argument that it needs, and so only names its operation."""
    if step is None:
        return False
    declared = OPERATIONS[step.operation].arguments
    return any(each.default is REQUIRED and name not in step.arguments for name, each in declared.items())


def _value(argument: Argument, text: str) -> Any:
    if argument.kind in (int, float):
        return argument.kind(text)
    return int(text) if argument.name == "fit" and text.isdecimal() else text


def _parsed(command: str) -> NextStep:
    words = shlex.split(command)[1:]
    length = 2 if " ".join(words[:2]) in OPERATIONS else 1
    operation, rest = OPERATIONS[" ".join(words[:length])], iter(words[length:])
    flags = {each.flag: each for each in operation.arguments.values() if not each.is_command_argument}
    places = [each for each in operation.arguments.values() if each.is_command_argument]
    given: dict[str, Any] = {}
    for word in rest:
        if word.startswith("--"):
            argument = flags[word]
            value = True if argument.kind is bool else _value(argument, next(rest))
        else:
            argument = places[0] if places[0].repeats else places.pop(0)
            value = _value(argument, word)
        given[argument.name] = [*given.get(argument.name, ()), value] if argument.repeats else value
    return NextStep(
        operation.name, {name: operation.arguments[name].from_text(each) for name, each in given.items()}
    )


def as_data(step: Suggested) -> NextStep | None:
    """Return a step with its arguments by name, or None for a quoted command that only the shell can run."""
    if isinstance(step, NextStep):
        return step
    with suppress(LookupError, ValueError, StopIteration, InputError):
        return _parsed(step.text)
    return None


def as_call(suggested: Suggested, db: Any = None) -> Worded:
    """Word a step for Python, as in `tracker.predict(1, at={'celsius': 40})`. It names any `db` that the user named."""
    step = as_data(suggested)
    if step is None or OPERATIONS[step.operation].no_function:
        return as_command(suggested, db)
    operation = OPERATIONS[step.operation]
    owner = f"History({repr(_label(db)) if db else ''})." if operation.is_query else ""
    name = f"tracker.{owner}{operation.function.__name__}"
    if _only_names(step):
        return Worded(name)
    written: list[str] = []
    in_order = True  # whether every argument so far could be given by position
    for key, argument in operation.arguments.items():
        in_order = in_order and argument.positional and key in step.arguments
        if key in step.arguments:
            value = step.arguments[key]
            if argument.variadic:
                written += map(repr, value)
            else:
                written.append(repr(value) if in_order else f"{key}={value!r}")
    if db and not operation.is_query:
        written.append(f"db={_label(db)!r}")
    return Worded(f"{name}({', '.join(written)})")
