"""Loading a user's methods, from the arguments that name them. This is the only module that imports code by its name.

Nothing that was stored ever reaches it, and what a request names must pass `only_ours` first.
"""

import importlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from tracker import methods
from tracker.batches.planning.packing import packed
from tracker.errors import InputError
from tracker.methods import Code, Kind, Name, OwnCode
from tracker.models.catalog import STRUCTURES
from tracker.models.user import UserModel
from tracker.models.user_family import FAMILY, UserFamily
from tracker.options import many
from tracker.roots.rules import RULE
from tracker.roots.starts import START_SCHEME
from tracker.solvers.catalog import SOLVER

# The kind of method that each option names, as a Python argument and as the key of a spec.
KINDS = {"model": FAMILY, "solvers": SOLVER, "sampling": START_SCHEME, "rule": RULE}


def only_ours(option: str, name: str) -> str:
    """Return a name that came in a request, or refuse it if it would make us import anything."""
    kind = KINDS[option]
    if foreign := [each for each in methods.references_in(name, kind is FAMILY) if kind.is_own(each)]:
        what = "model" if kind is FAMILY else kind.word
        raise InputError(
            f"{foreign[0]!r} names a {what} of your own, and a server runs no code that a request names. "
            f"Choose one of the product's {what}s, or use yours with the command."
        )
    return name


def _home(value: Any) -> tuple[str, str]:
    """Return the module in which an object was defined, and the name that it has there."""
    defined = value.func if isinstance(value, partial) else value
    defined = defined if hasattr(defined, "__name__") else type(defined)
    module = getattr(defined, "__module__", None) or type(defined).__module__
    members = getattr(sys.modules.get(module), "__dict__", {})
    if members.get(defined.__name__) is value or isinstance(value, UserModel | type):
        return module, defined.__name__
    # A wrapper must not pass for what it wraps.
    if isinstance(value, FunctionType) and hasattr(value, "__wrapped__"):
        module, members = str(value.__globals__.get("__name__")), value.__globals__
    names = (name for name, each in members.items() if each is value and not name.startswith("_"))
    return module, next(names, defined.__name__.strip("<>"))


def _scipy_name(value: Any) -> str | None:
    """Return the name of an object that is one of SciPy's distributions, such as `scipy.stats.burr12`."""
    name = getattr(value, "name", None)
    is_scipy = isinstance(name, str) and type(getattr(sys.modules.get("scipy.stats"), name, None)) is type(
        value
    )
    return f"{methods.SCIPY}{name}" if is_scipy else None


def _only_entry_point(name: str) -> EntryPoint:
    points = {
        each.value: each for kind in KINDS.values() for each in entry_points(group=kind.group, name=name)
    }
    if len(points) > 1:
        raise InputError(
            f"That name is registered for {' and for '.join(points)}. Give one of those in its place."
        )
    return next(iter(points.values()))


class Loader:
    """Gives each method its name as text, and gathers in `own` the user's code that those names need.

    A module is sought where Python would seek it, and then in `folder`.
    """

    def __init__(self, folder: Path = Path()) -> None:
        self.folder = folder.absolute()
        self.own: dict[str, Code] = {}
        self._given: dict[str, Any] = {}  # by reference, before a class was called

    def _imported(self, reference: str) -> Any:
        module, _, name = reference.partition(":")
        if str(self.folder) not in sys.path:
            sys.path.append(str(self.folder))  # last, so that a file there cannot shadow a library
        importlib.invalidate_caches()
        return getattr(importlib.import_module(module), name)

    def _kept(self, reference: str, given: Any, module: str, version: str | None = None) -> str:
        """Keep an object under this reference, or under a numbered one if another object has that. Returns it."""
        stem, number = reference, 1
        while self._given.setdefault(reference, given) is not given:
            number += 1
            reference = f"{stem}-{number}"
        if reference not in self.own:
            value = given
            if inspect.isclass(given) and issubclass(given, UserModel | UserFamily):
                try:
                    value = given()
                except Exception as error:
                    raise InputError(f"Cannot make a {reference}: {methods.error_text(error)}") from None
            self.own[reference] = packed(reference, value, module, version)
        return reference

    def _of_reference(self, kind: Kind, reference: str) -> str:
        if reference in self.own or not kind.is_own(reference):
            return reference
        version, reference = None, reference.replace(".py:", ":")
        try:
            if ":" in reference:
                value, module = self._imported(reference), reference.partition(":")[0]
            else:
                point = _only_entry_point(reference)
                value, module, version = (
                    point.load(),
                    point.module,
                    point.dist.version if point.dist else None,
                )
        except (Exception, SystemExit) as error:
            what = "model" if kind is FAMILY else kind.word
            raise InputError(f"Cannot load the {what} {reference}: {methods.error_text(error)}") from None
        is_likelihood = issubclass(value if inspect.isclass(value) else type(value), UserModel)
        if is_likelihood and ":" in reference:  # it has always been stored under the name of its class
            module, name = _home(value)
            reference = f"{module}:{name}"
        return self._kept(reference, value, module, version)

    def _of_object(self, value: Any) -> str:
        if name := _scipy_name(value):
            return name
        settings: Mapping[str, Any] = {}
        if isinstance(value, partial) and not value.args:
            # A sweep over an array gives NumPy's numbers, which a name can hold as well as Python's.
            given = {
                key: each.item() if isinstance(each, np.generic) else each
                for key, each in value.keywords.items()
            }
            if methods.is_plain(given):
                value, settings = value.func, given
        module, name = _home(value)
        return str(Name(self._kept(f"{module}:{name}", value, module), settings))

    def name(self, key: str, given: Any) -> str:
        """Return the name of what one of the options in `KINDS` was given: a text, a function, a class or an object."""
        kind = KINDS[key]
        if isinstance(given, str):
            if kind is FAMILY:
                return methods.FORMULA_WORD.sub(lambda word: self._of_reference(kind, word[0]), given)
            links = (link.partition("(") for link in methods.links(given))
            return "+".join(
                self._of_reference(kind, first.strip()) + mark + rest for first, mark, rest in links
            )
        is_model = issubclass(given if inspect.isclass(given) else type(given), UserModel | UserFamily)
        if kind is FAMILY and not (is_model or _scipy_name(given)):
            raise InputError(
                f"{given!r} is neither the name of a model nor a subclass of tracker.Model or tracker.Family."
            )
        if kind is not FAMILY and not callable(given):
            raise InputError(f"{given!r} is neither the name of a {kind.word} nor a function.")
        return self._of_object(given)

    def named(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return these options with a name in place of each method. A list of methods stays a list."""
        found = dict(options)
        for option, given in options.items():
            if option in KINDS and given is not None:
                is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
                found[option] = (
                    [self.name(option, each) for each in given] if is_list else self.name(option, given)
                )
        return found


def _options_that_could_give(given: Any) -> list[str]:
    """Return the keys of `KINDS` under which a method of unknown kind is sought. Its form rules some out."""
    if not isinstance(given, str):
        return ["solvers" if callable(given) else "model"]
    if given.partition("(")[0].strip().lower() in STRUCTURES:
        return ["model"]
    if "(" in given or "+" in given:  # a family has no settings, and is no link of a chain
        return [option for option in KINDS if option != "model"]
    return list(KINDS)


def supplied(*lists: Any) -> OwnCode:
    """Return the code that --model and --method name again, for work on stored fits. It may be of any kind."""
    loader = Loader()
    for given in (each for listed in lists if listed is not None for each in many(listed)):
        for option in _options_that_could_give(given):
            loader.name(option, given)
    return loader.own
