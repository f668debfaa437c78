"""The registry of methods: solvers, start schemes, rules and families, whether they are ours or the user's.

A method is named by a reference, which settings may follow:

    em(tol=1e-4, steps=200)     one of ours
    scipy.powell                one of SciPy's
    mine:nelder(tol=1e-4)       from the user's module
    damped                      registered by an installed package

Each `Kind` of method is declared in the folder that runs it, and `Kind.find` turns a name into a `Method`. Nothing
here imports a user's code. That code must be handed in, as the mapping `own`, and only `batches/planning/own_code.py`
makes such a mapping. So a name that comes from a database, an archive or a request can never load anything.
"""

import ast
import hashlib
import inspect
import json
import pickle
import re
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import entry_points
from numbers import Number
from typing import Any, NamedTuple, NotRequired, TypedDict
from uuid import uuid4
from weakref import WeakValueDictionary

from tracker import limits
from tracker.build import versions
from tracker.errors import InputError, pick

SCIPY = "scipy."  # begins the reference of each of SciPy's methods
LONGEST_NAME = 500  # characters
Settings = Mapping[str, Any]


# Names


class Name(NamedTuple):
    """A method's reference with the settings that were given to it. `str` gives the one spelling that is stored."""

    reference: str
    settings: Settings

    def __str__(self) -> str:
        written = ", ".join(f"{key}={value!r}" for key, value in sorted(self.settings.items()))
        return f"{self.reference}({written})" if written else self.reference


def is_plain(value: object) -> bool:
    """Whether a value is a literal that JSON can hold: a number, a text, a truth value, None, or lists of those."""
    if type(value) in (list, tuple):
        return all(map(is_plain, value))  # type: ignore[call-overload]
    if type(value) is dict:
        return all(type(key) is str and is_plain(each) for key, each in value.items())
    if type(value) is float:
        return abs(value) < float("inf")
    return value is None or type(value) in (bool, int, str)


def _settings(text: str) -> dict[str, Any]:
    """Read `(key=value, ...)` without evaluating it. Raises `ValueError` or `SyntaxError` for anything else."""
    call = ast.parse(f"method{text}", mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
        raise ValueError
    found = {each.arg: ast.literal_eval(each.value) for each in call.keywords if each.arg}
    if len(found) < len(call.keywords) or not is_plain(found):
        raise ValueError
    return found


def parse(text: str) -> Name:
    """Divide a name into its reference and its settings, or raise an `InputError`."""
    if len(text) > LONGEST_NAME:
        raise InputError(f"The name of a method, with its settings, may have {LONGEST_NAME} characters.")
    reference, bracket, rest = text.strip().partition("(")
    try:
        return Name(reference.strip(), _settings(bracket + rest) if bracket else {})
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"The settings in {text!r} cannot be read. Write each once as NAME=VALUE, as in em(tol=1e-4, steps=200). "
            "A value is a finite number, True, False, None, a text in quotes, or a list of those."
        ) from None


# A text in quotes, or else one character.
_PIECE = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|.""", re.DOTALL)
# The name of a family or a structure, within a model's formula. A word that leads up to a sign = names a cause.
FORMULA_WORD = re.compile(r"[^(),=\s]++(?![^(),]*=)")


def links(chain: str) -> list[str]:
    """Divide the name of a chain at each + that is not within settings."""
    found, depth = [""], 0
    for piece in _PIECE.findall(chain):
        depth += {"(": 1, ")": -1}.get(piece, 0)
        if piece == "+" and not depth:
            found.append("")
        else:
            found[-1] += piece
    return found


# The user's code


class CodeRecord(TypedDict):
    """What is stored of a piece of the user's code. `digest` is the SHA-256 of `source`, which is never run."""

    version: str | None
    digest: str
    source: str
    state: NotRequired[Settings]  # that of its `Code`, where a batch keeps the record


class MethodRecord(TypedDict):
    """A method as a fit used it. `settings` has the defaults too, and only the user's code has a `digest`."""

    kind: str
    name: str
    settings: dict[str, object]
    version: str | None
    digest: str | None
    source: NotRequired[str | None]


_in_this_process: "WeakValueDictionary[str, Code]" = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Code:
    """A function or an object of the user's, which can be sent to a worker that lacks its module.

    Whatever may be pickled must hold the `Code`, and not its `value`.
    """

    reference: str
    value: Any
    record: CodeRecord
    state: Settings  # what an object or a closure carries, which acts as settings although no name shows it
    packed: bytes = field(repr=False)  # the pickled value, with the code that it needs
    token: str = field(default_factory=lambda: uuid4().hex)

    def __post_init__(self) -> None:
        _in_this_process[self.token] = self

    def at_launch(self) -> CodeRecord:
        """Return what a batch stores of the code, by which a later change of its source or its state shows."""
        return {**self.record, "state": json.loads(json.dumps(self.state))}

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.reference, self.record, self.state, self.packed, self.token)


@lru_cache(32)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


def _arrived(reference: str, record: CodeRecord, state: Settings, packed: bytes, token: str) -> Code:
    """Unpickle a `Code`. The process that made it gets the original back, and not a copy of the user's classes."""
    return _in_this_process.get(token) or Code(reference, _unpacked(packed), record, state, packed, token)


OwnCode = Mapping[str, Code]  # by reference


# The code that some work needs, by reference, each with the option that supplies it: --model, --method or --rule.
Needed = Mapping[str, str]


def as_options(needed: Needed) -> str:
    """Write the options that name this code of the user's to a command."""
    return " ".join(f"{option} {reference}" for reference, option in needed.items())


def supplying(own: OwnCode) -> Needed:
    """Return what it would take to name this code again."""
    return {reference: "--method" if callable(code.value) else "--model" for reference, code in own.items()}


def lacking(needed: Needed, own: OwnCode) -> Needed:
    """Return what is needed and is not in `own`."""
    return {reference: option for reference, option in needed.items() if reference not in own}


def changes_since(launched_with: Mapping[str, CodeRecord], own: OwnCode) -> list[str]:
    """Say in a sentence each how the user's code differs from that with which a batch was launched."""
    changes = []
    for reference in sorted(launched_with.keys() & own.keys()):
        then, now = launched_with[reference], own[reference].at_launch()
        if now["digest"] != then["digest"]:
            changes.append(f"The code of {reference} has changed since the batch was launched.")
        if now["state"] != then.get("state", now["state"]):
            changes.append(
                f"{reference} carried the values {then['state']!s:.200} when the batch was launched, and now "
                f"carries {now['state']!s:.200}."
            )
    return changes


def require_supplied(needed: Needed, own: OwnCode) -> None:
    """Raise an `InputError` that says what to supply, unless all this code of the user's is in `own`."""
    if not (missing := lacking(needed, own)):
        return
    advice = f"add {as_options(missing)}."
    if any(reference.startswith("__main__:") for reference in missing):
        advice += " What a notebook or a script defined can be given only in Python, as the function or class itself."
        advice += " There the arguments are model= and methods=."
    verb = "is" if len(missing) == 1 else "are"
    raise InputError(
        f"{' and '.join(missing)} {verb} your own code, which runs only when you name it: {advice}"
    )


# Finding a method


def digest(text: str) -> str:
    """Return a short digest of a text, by which to tell it from others."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _told_apart(value: object) -> str:
    """Name any object by its type and a digest of how it prints, which may hold a secret. An address says nothing."""
    if callable(value) and hasattr(value, "__qualname__"):
        return f"<{value.__qualname__}>"
    try:
        text = str(sorted(map(repr, value))) if isinstance(value, set | frozenset) else repr(value)
    except Exception:
        text = " at 0x"
    kind = type(value).__name__
    return f"<{kind}>" if " at 0x" in text else f"<{kind} with the digest {digest(text)}>"


def recorded(value: object) -> Any:
    """A setting as JSON. An array is written out, or if long is digested, as any other object is."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if not is_plain(value):
        return str(value) if isinstance(value, Number) else _told_apart(value)
    text = json.dumps(value)
    if len(text) > limits.FIELD_CHARACTERS:
        return f"<{type(value).__name__} with the digest {digest(text)}>"
    return json.loads(text)


@dataclass(frozen=True, eq=False)
class Method:
    """A method that has been found, with checked settings. Calling it calls its function with those settings."""

    kind: str
    name: Name
    target: Any  # our function, or the user's `Code`
    settings: Settings  # as they are recorded, with the defaults

    @property
    def is_own(self) -> bool:
        """Whether it is the user's code."""
        return isinstance(self.target, Code)

    def __call__(self, *arguments: Any) -> Any:
        function = self.target.value if self.is_own else self.target
        return function(*arguments, **deepcopy(self.name.settings))  # it may change a list that it is given

    def record(self) -> MethodRecord:
        """Return what a fit stores of the method."""
        package = "scipy" if self.name.reference.startswith(SCIPY) else "root-tracker"
        code = self.target.record if self.is_own else {"version": versions()[package], "digest": None}
        return {
            "kind": self.kind,
            "name": str(self.name),
            "settings": dict(self.settings),
            "version": code["version"],
            "digest": code["digest"],
        }


def require_known(name: Name, known: Iterable[str]) -> None:
    """Refuse a setting that is not among those `known`, and list those."""
    if unknown := sorted(name.settings.keys() - (keys := list(known))):
        listed = f"Its settings are: {', '.join(keys)}." if keys else "It has none."
        raise InputError(f"{name.reference} has no setting {unknown[0]}. {listed}")


@lru_cache(256)
def _signature(function: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(function)


def _bound(name: Name, signature: inspect.Signature, arguments: tuple[str, ...]) -> dict[str, Any]:
    """Hold the given settings to a function's signature, and return them with the defaults of all the others."""
    try:
        taken = signature.bind_partial(*arguments).arguments
    except TypeError:
        raise InputError(f"{name.reference} must take the arguments ({', '.join(arguments)}).") from None
    others = [each for each in signature.parameters.values() if each.name not in taken]
    named = [each for each in others if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    if not any(each.kind is each.VAR_KEYWORD for each in others):
        require_known(name, (each.name for each in named))
    settings = {each.name: each.default for each in named} | dict(name.settings)
    if unset := [key for key, value in settings.items() if value is inspect.Parameter.empty]:
        raise InputError(
            f"{name.reference} is called with ({', '.join(arguments)}), and its {unset[0]} has no default. "
            f"Give it as a setting: {name.reference}({unset[0]}=VALUE)."
        )
    return settings


def _own_settings(name: Name, function: Callable[..., Any], arguments: tuple[str, ...]) -> dict[str, Any]:
    """Return the settings of a user's function, with its own defaults and not those of any function that it wraps."""
    try:
        outer = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # the decorator is compiled
        outer = inspect.signature(function)
    if any(each.kind is each.VAR_KEYWORD for each in outer.parameters.values()):
        passed_on = {key: value for key, value in name.settings.items() if key not in outer.parameters}
        inner = inspect.signature(function).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in inner.values()):
            require_known(Name(name.reference, passed_on), list(inner)[len(arguments) :])
    return _bound(name, outer, arguments)


def _require_like_defaults(name: Name, signature: inspect.Signature) -> None:
    """Each of our own settings is a count or a positive number, as its default shows. A tolerance may be 0."""
    for key, value in name.settings.items():
        what = f"The setting {key} of {name.reference}"
        if isinstance(signature.parameters[key].default, int):
            limits.whole(what, value, 1, limits.STEPS)
        elif type(value) not in (int, float) or not (
            limits.real(what, value) > 0 or (value == 0 and key == "tol")
        ):
            raise InputError(f"{what} must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class Kind:
    """One kind of method, with those of that kind that need no code of the user's.

    Each of `ours` is a function that takes the method's settings and returns what the kind's folder runs.
    """

    word: str
    group: str  # of entry points
    # What a user's function is called with. It is None where the user gives an object.
    arguments: tuple[str, ...] | None
    ours: Mapping[str, Callable[..., Any]]
    from_scipy: Callable[[Name], Method] | None = None
    reserved: tuple[str, ...] = ()  # other words of ours, which no package can take

    def registered(self) -> list[str]:
        """List the names that installed packages register for this kind. Nothing is imported."""
        return sorted(entry_points(group=self.group).names)

    def is_own(self, reference: str) -> bool:
        """Whether a reference stands for code of the user's: in a module, or registered by a package."""
        if ":" in reference:
            return True
        is_taken = reference.lower() in (*self.ours, *self.reserved) or reference.lower().startswith(SCIPY)
        return not is_taken and reference in self.registered()

    def _own(self, name: Name, code: Code) -> Method:
        settings = dict(code.state)
        if self.arguments is not None:
            if not callable(code.value) or isinstance(code.value, type):
                form = f"({', '.join(self.arguments)})"
                raise InputError(f"{name.reference} is no {self.word}, which must be a function of {form}.")
            settings = _own_settings(name, code.value, self.arguments) | settings | dict(name.settings)
        return Method(self.word, name, code, {key: recorded(value) for key, value in settings.items()})

    def find(self, text: str, own: OwnCode | None = None) -> Method:
        """Return the method of this name, or raise an `InputError`. The user's code must be in `own`."""
        name, own = parse(str(text)), own or {}
        spelled = name._replace(reference=name.reference.lower())
        if spelled.reference not in self.ours:
            if name.reference in own or self.is_own(name.reference):
                require_supplied({name.reference: "--method"}, own)
                return self._own(name, own[name.reference])
            if self.from_scipy and spelled.reference.startswith(SCIPY):
                return self.from_scipy(spelled)
            pick(self.word, name.reference, [*self.ours, *self.registered()])
            raise InputError(f"The name {name.reference} must be spelled as its package registers it.")
        function = self.ours[spelled.reference]
        settings = _bound(spelled, _signature(function), ())
        _require_like_defaults(spelled, _signature(function))
        return Method(self.word, spelled, function, settings)


def references_in(name: str, is_formula: bool = False) -> list[str]:
    """List the references in a stored name: the links of a chain, or else each word of a model's formula."""
    if is_formula:
        return FORMULA_WORD.findall(name)
    return [link.partition("(")[0].strip() for link in links(name)]


def error_text(error: BaseException) -> str:
    """Say what a user's code raised, in one short line that any database can store."""
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return "".join(letter if letter.isprintable() else "?" for letter in text[:300])
