"""What the record keeps of a user's method: its source as text, and the values that the source does not show.

One walk finds both. It starts at the method and follows every reference: a function's closure, defaults, imports
and global variables, the members of a class or a module, and the parts into which pickle would take any other object.
The user's own functions, classes and modules are called definitions here, and the walk goes into each of them once.
Whatever a library defines is only named.

Of a module with a file, the source is the whole file. Of a notebook or a script, it is only the definitions that the
walk met, after the values of their variables, since the rest has no bearing on the method.
"""

import ast
import dis
import inspect
import json
import os
import re
import sys
import sysconfig
import textwrap
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property, partial
from importlib.util import find_spec, resolve_name
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from tracker import methods

MAIN = "__main__"
_PASSWORD = re.compile(r"(://[^/\s:@'\"]+:)[^\s'\"]+@")  # within a URL, such as that of a database
_LONGEST_OBJECT = 300  # characters of JSON, beyond which an object is given by a digest
_SECRET_DIGITS = 4  # of a text's digest: enough to tell two texts apart, and too few to confirm a guess
_DEFINED = object()  # stands for a function or a class among the values that a file spells out


def _masked(text: str) -> str:
    return _PASSWORD.sub(r"\1***@", text).encode("utf-8", "replace").decode()


def _unused(name: str, taken: Container[str]) -> str:
    """This name, with a number after it if it is taken."""
    found, number = name, 1
    while found in taken:
        number += 1
        found = f"{name} #{number}"
    return found


def _put(record: dict[str, Any], name: str, value: Any) -> None:
    """Record a value, without losing another one of the same name."""
    if record.setdefault(name, value) != value:
        record[_unused(name, record)] = value


# Which modules are the user's


@cache
def _libraries() -> tuple[str, ...]:
    """The folders that hold Python's own modules, and this package."""
    return sysconfig.get_path("stdlib"), f"{Path(methods.__file__).parent}{os.sep}"


def _is_users(name: str, path: str, package: str) -> bool:
    """Whether the module at this path is in the `package` that was named, or else is installed nowhere."""
    if not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts):
        return name.partition(".")[0] == package != "tracker"
    return not path.startswith(_libraries())


def users_modules(package: str) -> dict[str, ModuleType]:
    """Return by name the imported modules that are the user's own, for a method from this package."""
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType and module.__name__ == name != MAIN:
            path = vars(module).get("__file__")
            if isinstance(path, str):
                paths = [path] if path.endswith(".py") else []
            else:  # a folder without __init__.py has no file
                paths = list(vars(module).get("__path__", ()))
            if paths and all(_is_users(name, each, package) for each in paths):
                found[name] = module
    return found


def _imported_within(function: FunctionType, package: str) -> list[Any]:
    """The user's modules, and their members, that a function imports as it runs. They are imported now."""
    found = []
    steps = [step for step in _instructions(function) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        # The function may never reach this import, or may catch its error.
        with suppress(Exception, SystemExit):
            name = resolve_name("." * level.argval + step.argval, function.__globals__.get("__package__"))
            top = find_spec(name.partition(".")[0])
            paths = [top.origin] if top and top.has_location else top and top.submodule_search_locations
            if any(_is_users(name, str(path), package) for path in paths or ()):
                __import__(name, fromlist=members.argval)
                module = sys.modules[name]
                found += [module, *(getattr(module, each) for each in members.argval or ())]
    return found


# What a value refers to


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _within(inner)


def _instructions(function: FunctionType) -> list[dis.Instruction]:
    return [step for code in _within(function.__code__) for step in dis.get_instructions(code)]


def _owner(definition: Any) -> str:
    """The module in which something was written. A wrapper's `__module__` is that of the function which it wraps."""
    if isinstance(definition, FunctionType):
        return str(definition.__globals__.get("__name__"))
    return definition.__name__ if inspect.ismodule(definition) else str(definition.__module__)


def _written_name(definition: Any) -> str:
    """The name under which a function or a class was written, which for a wrapper is not its `__qualname__`."""
    return str(definition.__code__.co_qualname if inspect.isfunction(definition) else definition.__qualname__)


def _library_name(value: Any) -> str | None:
    """The name by which a module, a class or a function can be imported, or None for any other value."""
    if inspect.ismodule(value):
        return value.__name__
    if inspect.isclass(value):
        return f"{value.__module__}.{value.__qualname__}"
    if not callable(value):
        return None
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if isinstance(name, str) and getattr(sys.modules.get(str(module)), name, None) is value:
        return f"{module}.{name}"
    return None


def _pickled_parts(value: Any) -> dict[str, Any]:
    """The parts from which pickle would rebuild an object, by name. There are none if it cannot be pickled."""
    import cloudpickle

    try:
        reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return {"name": reduced}
        arguments = reduced[1]
        state, items, pairs = [*reduced[2:], None, None, None][:3]  # these three are optional
        parts = {
            "arguments": [each for each in arguments if each is not type(value)],
            "items": list(items or ()),
            "pairs": dict(pairs or ()),
        }
    except Exception:
        return {}
    parts = {name: each for name, each in parts.items() if each}
    # The state is the attributes, or a pair of those and the slots, or else in a form of the object's own.
    states: tuple[Any, ...] = state if type(state) is tuple else (state,)
    if not all(each is None or type(each) is dict for each in states):
        return parts | {"state": state}
    for attributes in states:
        parts |= {str(name): each for name, each in (attributes or {}).items()}
    parts.pop("_random_state", None)  # SciPy's distributions hold NumPy's, which is new in each process
    return parts


def _parts(value: Any) -> dict[str, Any]:
    """What a function or any other object carries, by name."""
    if isinstance(value, FunctionType):
        parts = dict(vars(value))
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable is not yet bound
                parts[name] = cell.cell_contents
    elif isinstance(value, partial):
        parts = {"func": value.func, **({"args": value.args} if value.args else {}), **value.keywords}
    elif inspect.ismethod(value):
        parts = {"func": value.__func__, "self": value.__self__}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        parts = value._asdict()
    else:
        parts = _pickled_parts(value)
    return {name: each for name, each in parts.items() if each is not value and not _is_special(name)}


def _variables(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function reads, and its defaults, whose text may show only a variable's name."""
    read = {step.argval for step in _instructions(function) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    if _owner(function) == MAIN and not read.isdisjoint({"globals", "eval", "exec"}):
        warnings.warn(
            f"{_written_name(function)} looks up names as it runs. What it finds is not recorded or sent to workers, "
            "and a change in it will not be noticed.",
            stacklevel=1,
        )
    found = {
        name: each for name, each in function.__globals__.items() if name in read and not _is_special(name)
    }
    code, values = function.__code__, function.__defaults__ or ()
    positional = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]
    if defaults := dict(zip(positional, values, strict=True)) | (function.__kwdefaults__ or {}):
        found[f"{code.co_qualname}.__defaults__"] = defaults
    return dict(sorted(found.items()))


def _members(kind: type) -> dict[str, Any]:
    """The members of a class by their qualified names, without those that Python itself has put there."""
    found = {}
    for name, each in vars(kind).items():
        qualified = f"{kind.__qualname__}.{name}"
        if _is_special(name):
            is_written = name == "__call__" or (inspect.isfunction(each) and _written_name(each) == qualified)
        elif name.startswith("_") and issubclass(kind, tuple | Enum):
            is_written = False
        else:
            is_slot = inspect.isdatadescriptor(each) and not isinstance(each, property)
            is_written = not is_slot and name != "_abc_impl"
        if is_written:
            found[qualified] = each
    return found


# What a text shows


def _literal_defaults(function: ast.FunctionDef) -> dict[str, Any]:
    arguments = function.args
    positional = [*arguments.posonlyargs, *arguments.args]
    names = [*positional[len(positional) - len(arguments.defaults) :], *arguments.kwonlyargs]
    values = [*arguments.defaults, *arguments.kw_defaults]
    return {name.arg: ast.literal_eval(value) for name, value in zip(names, values, strict=True) if value}


def _spelled_out(lines: Sequence[ast.stmt], prefix: str = "") -> dict[str, Any]:
    """The literals and definitions that these lines give without any condition, by their qualified names."""
    found: dict[str, Any] = {}
    for line in lines:
        with suppress(ValueError, TypeError):  # the value is no literal
            match line:
                case ast.ClassDef(name=name):
                    found |= {prefix + name: _DEFINED} | _spelled_out(line.body, f"{prefix}{name}.")
                case ast.FunctionDef(name=name):
                    found |= {prefix + name: _DEFINED} | _spelled_out(line.body, f"{prefix}{name}.<locals>.")
                    found[f"{prefix}{name}.__defaults__"] = _literal_defaults(line)
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    found[prefix + name] = ast.literal_eval(value)
                case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                    found[prefix + name] = ast.literal_eval(value)
                case ast.Assign(targets=[ast.Tuple(elts=names)], value=values):
                    pairs = zip(names, ast.literal_eval(values), strict=True)
                    found |= {prefix + ast.unparse(name): each for name, each in pairs}
    return found


def _imported(tree: ast.Module, users: Mapping[str, ModuleType]) -> dict[str, Any]:
    """The modules that a file imports, and the members of libraries, by the names that it gives them."""
    found = {}
    for line in ast.walk(tree):
        if isinstance(line, ast.Import):
            for each in line.names:
                package = each.name.partition(".")[0]
                found[each.asname or package] = sys.modules.get(each.name if each.asname else package)
        elif isinstance(line, ast.ImportFrom) and not line.level and line.module not in users:
            library = sys.modules.get(str(line.module))
            found |= {each.asname or each.name: getattr(library, each.name, None) for each in line.names}
    return found


class _File:
    """The file of one of the user's modules. Raises `OSError` if the file is gone."""

    def __init__(self, module: ModuleType, users: Mapping[str, ModuleType]) -> None:
        self.module, self.text = module, inspect.getsource(module)
        try:
            tree = ast.parse(self.text)
        except SyntaxError:  # it was edited after its import
            tree = ast.Module([], [])
        self.tree, self.spelled_out, self.imported = tree, _spelled_out(tree.body), _imported(tree, users)

    def source(self, functions: Sequence[FunctionType]) -> str:
        """The text. A first line says so if the file no longer holds these functions, which are what will run."""
        import psutil

        path = str(self.module.__file__)
        if Path(path).stat().st_mtime < psutil.Process().create_time():
            return self.text
        running = {each.__code__ for each in functions if each.__code__.co_filename == path}
        if running <= set(_within(compile(self.tree, "", "exec", dont_inherit=True))):
            return self.text
        warnings.warn(
            f"{self.module.__name__} has changed since Python imported it, and the older code will run. "
            "Reload it to use the file.",
            stacklevel=1,
        )
        return f"# This file changed after it was imported. The code that ran was older.\n{self.text}"


def _text_of(function: FunctionType) -> str:
    """A function's text. Where none was kept, as at a prompt, or a line has several functions, its bytecode."""
    name = _written_name(function)
    with suppress(OSError, SyntaxError):
        lines = inspect.getsourcelines(function.__code__)[0]
        if not name.endswith("<lambda>") or lines[0].count("lambda") == 1:
            return (f"# {name}\n" if "." in name else "") + textwrap.dedent("".join(lines))
    steps = (
        each.opname if isinstance(each.argval, CodeType) else f"{each.opname} {each.argrepr}"
        for each in _instructions(function)
    )
    return f"# The text of {name} was not kept. Its bytecode: {' '.join(steps)}\n"


def _heading(kind: type) -> str:
    return f"class {kind.__qualname__}({', '.join(each.__name__ for each in kind.__bases__)}): ...\n"


# The walk


class _Walk:
    """Gathers the definitions that a method refers to, their texts, and the values that those do not show."""

    def __init__(self, home: str) -> None:
        self.home, self.package = home, home.partition(".")[0]
        self.users = users_modules(self.package)
        self.definitions: list[Any] = []  # in the order in which they were met
        self.labels: dict[int, str] = {}  # of the definitions, by id
        self.files: dict[str, _File | None] = {}  # by module, for those that were met
        self.script_variables: dict[str, dict[str, Any]] = {}  # by module, for those that have no file
        self.state: dict[str, Any] = {}
        # By id and whether texts are shown. Each object is kept with its description, so that its id stays its own.
        self.objects: dict[tuple[int, bool], tuple[Any, Any]] = {}

    def file(self, owner: str) -> _File | None:
        """The file of a module, or None for a notebook, a script or a bare folder."""
        if owner not in self.files:
            self.files[owner] = None
            with suppress(KeyError, OSError, TypeError):
                self.files[owner] = _File(self.users[owner], self.users)
        return self.files[owner]

    def is_definition(self, value: Any) -> bool:
        """Whether a value is a function, a class or a module of the user's."""
        if not isinstance(value, FunctionType | type | ModuleType):
            return False
        return _owner(value) in self.users or _owner(value) in (self.home, MAIN)

    def label(self, definition: Any) -> str:
        """Note a definition to be gone into, and return a name that no other definition has."""
        if id(definition) not in self.labels:
            label = owner = _owner(definition)
            file = self.file(owner)
            if not inspect.ismodule(definition):
                label += f".{_written_name(definition)}"
            if file and inspect.isfunction(definition) and _written_name(definition) not in file.spelled_out:
                label += f" on line {definition.__code__.co_firstlineno}"
            self.labels[id(definition)] = _unused(label, self.labels.values())
            self.definitions.append(definition)
        return self.labels[id(definition)]

    def unwrapped(self, value: Any) -> Any:
        """The function within a property, or within a library's wrapper such as a cache. Else the value itself."""
        if isinstance(value, property):
            return value.fget
        if isinstance(value, cached_property):
            return value.func
        if isinstance(value, FunctionType | partial | type) or self.is_definition(type(value)):
            return value
        if inspect.ismethod(value) or not hasattr(value, "__wrapped__"):
            return value
        return self.unwrapped(value.__wrapped__)

    def described(self, value: Any, shows_texts: bool) -> Any:
        """Return any value as JSON. A text that is not shown, since it may be a secret, is given by a digest."""
        if isinstance(value, str) and shows_texts:
            return methods.recorded(_masked(value))
        if isinstance(value, str):
            return f"<text with the digest {methods.digest(value)[:_SECRET_DIGITS]}>"
        if isinstance(value, bytes | bytearray):
            return f"<bytes with the digest {methods.digest(value.hex())[:_SECRET_DIGITS]}>"
        is_numerical = (
            type(value).__module__ == "numpy" and hasattr(value, "dtype") and value.dtype.kind in "biufc"
        )
        if value is None or isinstance(value, Number) or is_numerical:
            return methods.recorded(value)
        if self.is_definition(inner := self.unwrapped(value)):
            return f"<{self.label(inner)}>"
        # A library's decorator leaves its wrapper under the user's name, and the user's function is within that.
        wraps_ours = inspect.isfunction(value) and value.__module__ in (*self.users, self.home, MAIN)
        if (name := _library_name(value)) and not wraps_ours:
            return f"<{name}>"
        if isinstance(value, WeakKeyDictionary):  # a cache, whose contents depend on what has been run
            return "<cache>"
        key = (id(value), shows_texts)
        if key not in self.objects:
            self.objects[key] = value, f"<{type(value).__name__}>"  # for a reference back to it, from within
            with suppress(RecursionError):
                self.objects[key] = value, self._composite(value, shows_texts)
        return self.objects[key][1]

    def _composite(self, value: Any, shows_texts: bool) -> Any:
        """Describe a container by its items, and any other object by its type and its parts."""
        if type(value) in (list, tuple):
            return methods.recorded([self.described(each, shows_texts) for each in value])
        if type(value) in (set, frozenset):
            return methods.recorded(sorted((self.described(each, shows_texts) for each in value), key=str))
        if type(value) is dict:
            items = {
                str(self.described(key, True)): self.described(each, shows_texts)
                for key, each in value.items()
            }
            return methods.recorded(items)
        name = self.label(type(value)) if self.is_definition(type(value)) else type(value).__name__
        if isinstance(value, FunctionType):
            name = f"{_owner(value)}.{_written_name(value)}"
        # An object may be a configuration or a connection, with a password among its texts.
        shows_texts = isinstance(value, Enum) or (shows_texts and isinstance(value, partial))
        parts = {key: self.described(each, shows_texts) for key, each in _parts(value).items()}
        if len(text := json.dumps(parts)) > _LONGEST_OBJECT:
            return f"<{name} with the digest {methods.digest(text)}>"
        return {f"<{name}>": parts} if parts else f"<{name}>"

    def note_carried(self, holder: Any, prefix: str = "") -> None:
        """Put into the state what a function or an object carries."""
        for name, each in _parts(holder).items():
            _put(self.state, prefix + name, self.described(each, shows_texts=True))

    def note_variable(self, owner: str, name: str, value: Any) -> None:
        """Record a variable of a module or a class, unless the text shows its value."""
        file = self.file(owner)
        described = self.described(value, shows_texts=file is None or name in file.spelled_out)
        if self.is_definition(self.unwrapped(value)) and described.endswith(f".{name}>"):
            return
        if file is None:
            _put(self.script_variables.setdefault(owner, {}), name, described)
            return
        is_imported = value is not None and file.imported.get(name) is value
        is_literal = name in file.spelled_out and self.described(file.spelled_out[name], True) == described
        if not (is_imported or is_literal):
            _put(self.state, f"{owner}.{name}", described)

    def go_into(self, definition: Any) -> None:
        """Record the variables of a definition, and note the definitions that they refer to."""
        owner = _owner(definition)
        if inspect.isfunction(definition):
            variables = _variables(definition)
            if imported := _imported_within(definition, self.package):
                self.users = users_modules(self.package)
                for each in filter(self.is_definition, imported):
                    self.label(each)
        elif inspect.ismodule(definition):
            variables = {name: each for name, each in vars(definition).items() if not _is_special(name)}
        else:
            variables = _members(definition)
            bases = [each for each in definition.__bases__ if self.is_definition(each)]
            for base in bases:
                self.label(base)
            if bases and "<locals>" in definition.__qualname__:  # its text may show only an argument's name
                variables[f"{definition.__qualname__}.__bases__"] = bases
        for name, each in variables.items():
            self.note_variable(owner, name, each)

    def run(self, method: Any) -> None:
        """Walk over all that a method refers to."""
        method = self.unwrapped(method)
        for each in filter(self.is_definition, (method, type(method))):
            self.label(each)
        self.note_carried(method)
        own_functions = {id(each) for kind in type(method).__mro__ for each in vars(kind).values()}
        for definition in self.definitions:  # the list grows on the way
            if inspect.isfunction(definition) and definition is not method:
                prefix = "" if id(definition) in own_functions else f"{self.label(definition)}: "
                self.note_carried(definition, prefix)
            self.go_into(definition)

    def source(self, owner: str) -> str:
        """The text of what the walk met of one module."""
        own = [each for each in self.definitions if _owner(each) == owner and not inspect.ismodule(each)]
        if file := self.file(owner):
            return file.source([each for each in own if inspect.isfunction(each)])
        variables = "".join(
            f"{name} = {each!r}\n" for name, each in self.script_variables.get(owner, {}).items()
        )
        texts = [_text_of(each) if inspect.isfunction(each) else _heading(each) for each in own]
        return "\n".join(filter(None, [variables, *texts]))


def source_and_state(method: Any, home: str) -> tuple[str, dict[str, Any]]:
    """Return the text of the user's code that a method uses, and as JSON the values that this text does not show.

    `home` is the module that the method was taken from.
    """
    walk = _Walk(home)
    walk.run(method)
    others = sorted({_owner(each) for each in walk.definitions} - {home})
    texts = {name: walk.source(name) for name in others}
    source = walk.source(home) + "".join(f"\n# From {name}:\n{text}" for name, text in texts.items() if text)
    return _masked(source), walk.state
