"""A user's model class, from the argument that names it. Nothing stored ever reaches this module."""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tracker.errors import InputError
from tracker.models.catalog import is_own
from tracker.models.user import UserModel


def _imported(reference: str, folder: Path) -> Any:
    module, _, name = reference.partition(":")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that a file there cannot shadow a library; workers inherit it
    importlib.invalidate_caches()
    try:
        return getattr(importlib.import_module(module.removesuffix(".py")), name)
    except Exception as error:
        raise InputError(f"Cannot load the model {reference}: {type(error).__name__}: {error}") from None


def as_options(names: Iterable[str]) -> str:
    """Return the options that name these models of the user's own to a command."""
    return " ".join(f"--model {name}" for name in names)


def only_ours(models: Iterable[str]) -> list[str]:
    """The names of models that came in a request, which may not make us import anything."""
    names = list(models)
    if foreign := [name for name in names if ":" in name]:
        raise InputError(
            f"{foreign[0]!r} names a model of your own, and a server runs no code that a request names. "
            "Choose one of the product's models, or fit yours with the command."
        )
    return names


def resolve(models: Iterable[Any], folder: Path = Path()) -> tuple[list[str], dict[str, UserModel]]:
    """Every model's name, and the user's own models. Each is given as a name, module:Class, class or instance."""
    names, own = [], {}
    for model in models:
        if isinstance(model, str) and not is_own(model):
            names.append(model)
            continue
        found = _imported(model, folder.absolute()) if isinstance(model, str) else model
        kind = found if isinstance(found, type) else type(found)
        if not issubclass(kind, UserModel):
            raise InputError(f"{model!r} is neither the name of a model nor a subclass of tracker.Model.")
        names.append(f"{kind.__module__}:{kind.__name__}")
        try:
            own[names[-1]] = found() if found is kind else found
        except Exception as error:
            raise InputError(f"Cannot make a {names[-1]}: {type(error).__name__}: {error}") from None
    return names, own
