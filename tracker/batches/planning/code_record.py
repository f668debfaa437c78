"""What the record keeps of a user's method: its source as text, and the values that the source does not show.

The source is that of the modules which `packing.py` has packed. Of a notebook or a script, only the functions that
were packed are recorded, since the rest has no bearing on the method. Throughout, `met` lists the functions, classes
and modules that packing met, and `users` the modules that are the user's own.
"""

import ast
import dis
import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

from tracker import methods

MAIN = "__main__"
_PASSWORD = re.compile(r"(://[^/\s:@'\"]+:)[^\s'\"]+@")  # within a URL, such as that of a database


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        yield from _within(inner)


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """The members of its module that a function reads, by name. An attribute of the same name is none."""
    steps = (step for code in _within(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}


def _is_alias(name: str, value: Any) -> bool:
    """Whether a function or a class goes by another name than its own, so that a text does not show which it is."""
    return not (_is_data(value) or inspect.ismodule(value)) and getattr(value, "__name__", name) != name


def _as_global(value: Any) -> Any:
    """A member of a module as JSON: a function by its own name, and an object by its type and its numbers."""
    if not _is_data(value):
        return f"<{getattr(value, '__module__', None)}.{getattr(value, '__qualname__', value.__name__)}>"
    numbers = _numbers_of(value)
    if not numbers:
        return methods.recorded(value)
    # Some objects differ only in the type of a member, as SciPy's frozen distributions do.
    kinds = {
        name: type(each).__name__
        for name, each in _members(value).items()
        if isinstance(numbers.get(name), dict)
    }
    return {str(methods.recorded(value)): numbers | ({"types": kinds} if kinds else {})}


def _defaults(function: FunctionType) -> dict[str, Any]:
    """A function's default arguments by name. Its text may show only the names of the constants that gave them."""
    code, values = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]
    return dict(zip(names, values, strict=True)) | (function.__kwdefaults__ or {})


def _of_function(function: FunctionType) -> str:
    """A function's text, after the constants that it reads. Where no text was kept, as at a prompt, its bytecode."""
    codes = list(_within(function.__code__))
    constants = [
        f"{name} = {_as_global(each)!r}\n"
        for name, each in _globals_read(function).items()
        if _is_data(each) or _is_alias(name, each)
    ]
    if defaults := {name: _as_global(each) for name, each in _defaults(function).items()}:
        constants.append(f"# Its defaults were {defaults}\n")
    try:
        lines = inspect.getsourcelines(function.__code__)[0]
        if function.__name__ == "<lambda>" and lines[0].count("lambda") > 1:
            raise OSError("the line does not show which of them this is")
        return "".join([*constants, *lines])
    except (OSError, SyntaxError):
        steps = (each for code in codes for each in dis.get_instructions(code))
        written = " ".join(
            each.opname if isinstance(each.argval, CodeType) else f"{each.opname} {each.argrepr}"
            for each in steps
        )
        return "".join(
            [*constants, f"# The text of {function.__qualname__} was not kept. Its bytecode: {written}\n"]
        )


def _is_data(value: Any) -> bool:
    return not (inspect.ismodule(value) or (callable(value) and hasattr(value, "__name__")))


def _of_class(kind: type) -> str:
    """A class's heading and constants. Its methods are met as functions."""
    members = {
        name: each if methods.is_plain(each) else _as_global(each)
        for name, each in vars(kind).items()
        if not name.startswith("_") and not hasattr(each, "__get__")  # as methods and properties have
    }
    return "".join(
        [f"class {kind.__name__}:\n", *(f"    {name} = {each!r}\n" for name, each in members.items())]
    )


def _of_module(module: ModuleType, functions: Sequence[FunctionType]) -> str:
    """A module's file. A first line says so if the file no longer holds these functions, which are what will run."""
    text = inspect.getsource(module)
    own = [each.__code__ for each in functions if each.__code__.co_filename == module.__file__]
    with suppress(SyntaxError):
        if _is_older_than_this_process(module) or set(own) <= set(
            _within(compile(text, "", "exec", dont_inherit=True))
        ):
            return text
    warnings.warn(
        f"{module.__name__} has changed since Python imported it, and the older code will run. "
        "Reload it to use the file.",
        stacklevel=1,
    )
    return f"# This file changed after it was imported. The code that ran was older.\n{text}"


def _is_older_than_this_process(module: ModuleType) -> bool:
    import psutil

    return Path(str(module.__file__)).stat().st_mtime < psutil.Process().create_time()


def _owner(met: Any) -> str:
    """The module in which something was written. A wrapper claims that of the function which it wraps."""
    if isinstance(met, FunctionType):
        return str(met.__globals__.get("__name__"))
    return met.__name__ if inspect.ismodule(met) else str(met.__module__)


def source_of(home: str, met: Sequence[Any], users: Sequence[ModuleType]) -> str:
    """The text of all the user's code that was `met`, beginning with that of the module `home`."""
    functions = [each for each in met if isinstance(each, FunctionType)]
    owners = [_owner(each) for each in met]
    files = {module.__name__: module for module in users}
    texts = {}
    for name in dict.fromkeys([home, *sorted(set(owners))]):
        with suppress(OSError):  # its file is gone
            if name in files:
                texts[name] = _of_module(files[name], functions)
        if name not in texts and (name in (home, MAIN) or name in files):
            own = [
                each
                for each, owner in zip(met, owners, strict=True)
                if owner == name and not inspect.ismodule(each)
            ]
            texts[name] = "\n".join(
                _of_class(each) if inspect.isclass(each) else _of_function(each) for each in own
            )
    whole = "".join(text if name == home else f"\n# From {name}:\n{text}" for name, text in texts.items())
    return _PASSWORD.sub(r"\1***@", whole).encode("utf-8", "replace").decode()


def _members(value: Any) -> dict[str, Any]:
    """What a function, a partial function, a bound method or an object carries, by name."""
    if isinstance(value, FunctionType):
        found = {name: each for name, each in vars(value).items() if not name.startswith("_")}
        with suppress(ValueError):  # a variable that it reads is not yet bound
            found |= inspect.getclosurevars(value).nonlocals
        return {name: each for name, each in found.items() if each is not value}
    if isinstance(value, partial):
        return {**_members(value.func), **({"args": value.args} if value.args else {}), **value.keywords}
    if inspect.ismethod(value):
        return _members(value.__self__)
    if inspect.isclass(value) or inspect.ismodule(value) or isinstance(value, Number):
        return {}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return dict(value._asdict())
    names = [
        *getattr(value, "__dict__", ()),
        *(name for kind in type(value).__mro__ for name in _slots(kind)),
    ]
    return {
        name: getattr(value, name) for name in names if not name.startswith("__") and hasattr(value, name)
    }


def _slots(kind: type) -> list[str]:
    return [name for name, each in vars(kind).items() if isinstance(each, MemberDescriptorType)]


def _described(value: Any, depth: int = 4) -> Any:
    """A value as JSON. An object is given by its name and what it carries, down to this depth."""
    if isinstance(value, list | tuple) and depth and len(value) < 100:
        return [_described(each, depth - 1) for each in value]
    if isinstance(value, dict) and depth and len(value) < 100:
        return {str(key): _described(each, depth - 1) for key, each in value.items()}
    if depth and not (methods.is_plain(value) or isinstance(value, float) or hasattr(value, "tolist")):
        name = f"<{getattr(value, '__qualname__', type(value).__name__)}>"
        members = {key: _described(each, depth - 1) for key, each in _members(value).items()}
        return {name: members} if members else methods.recorded(value)
    return _PASSWORD.sub(r"\1***@", value) if isinstance(value, str) else methods.recorded(value)


def _literals(lines: Sequence[ast.stmt], prefix: str = "") -> dict[str, Any]:
    """The constants that these lines of a module spell out. Those of a class are named as in Class.constant."""
    found: dict[str, Any] = {}
    for line in lines:
        if isinstance(line, ast.ClassDef):
            found |= _literals(line.body, f"{line.name}.")
        elif isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name):
            with suppress(ValueError, TypeError):
                found[prefix + line.targets[0].id] = ast.literal_eval(line.value)
    return found


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_holds_numbers, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Number) or (_is_data(value) and hasattr(value, "tolist"))


def _numbers_of(value: Any, depth: int = 3) -> dict[str, Any]:
    """The numbers that an object such as a configuration carries, as JSON by name. Its texts may be secrets."""
    if not depth or not _is_data(value) or hasattr(value, "tolist"):
        return {}
    members = value if isinstance(value, dict) and not methods.is_plain(value) else _members(value)
    found = {
        str(name): _described(each) if _holds_numbers(each) else _numbers_of(each, depth - 1)
        for name, each in members.items()
        if not str(name).startswith("_")
    }
    return {name: each for name, each in found.items() if each not in ({}, [])}


def _constants(module: ModuleType, met: Sequence[Any]) -> dict[str, Any]:
    """The members of a module that its functions read, and the public members of its classes, as they are now."""
    functions = [each for each in met if isinstance(each, FunctionType) and each.__globals__ is vars(module)]
    found = {name: value for each in functions for name, value in _globals_read(each).items()}
    defaults = [value for each in functions for value in _defaults(each).values()]
    found |= {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_") and _holds_numbers(value) and any(value is each for each in defaults)
    }
    if any(each is module for each in met):  # other code reads its members as attributes
        found |= {
            name: each for name, each in vars(module).items() if not name.startswith("_") and _is_data(each)
        }
    for kind in (each for each in met if inspect.isclass(each) and each.__module__ == module.__name__):
        found |= {
            f"{kind.__name__}.{name}": each for name, each in vars(kind).items() if not name.startswith("_")
        }
    return found


def _set_at_run_time(met: Sequence[Any], users: Sequence[ModuleType]) -> dict[str, Any]:
    """The constants of the user's modules whose present values their texts do not show.

    A text that the module does not spell out is left out, since it may be a secret from the environment.
    """
    found = {}
    for module in users:
        constants, written = _constants(module, met), {}
        with suppress(OSError, SyntaxError):
            written = _literals(ast.parse(inspect.getsource(module)).body) if constants else {}
        for name, value in constants.items():
            was_changed = name in written and repr(written[name]) != repr(value)
            was_computed = name not in written and _holds_numbers(value)
            if was_changed or was_computed:
                found[f"{module.__name__}.{name}"] = value
            elif name not in written and (_numbers_of(value) or ("." not in name and _is_alias(name, value))):
                found[f"{module.__name__}.{name}"] = _as_global(value)
    return found


def state_of(value: Any, met: Sequence[Any], users: Sequence[ModuleType]) -> dict[str, Any]:
    """Return as JSON what acts on a method although its source does not show it, such as what a closure carries."""
    carried = _members(value) | _set_at_run_time(met, users)
    objects: dict[str, Any] = {}  # those that only a helper carries, by their types and numbers
    homes = {MAIN, *(module.__name__ for module in users)}
    for function in met:  # such as a method of a class that a function made
        if (
            isinstance(function, FunctionType)
            and function is not value
            and function.__globals__.get("__name__") in homes
        ):
            for name, each in _members(function).items():
                is_taken = name in carried and carried[name] is not each
                key = f"{function.__qualname__}.{name}" if is_taken else name
                if _holds_numbers(each) or isinstance(each, str):
                    carried[key] = each
                elif key not in carried and _numbers_of(each):
                    carried[key], objects[key] = each, _as_global(each)
    return {name: objects.get(name) or _described(each) for name, each in carried.items()}
