"""Packing a user's function or object for workers that lack its module.

The object is pickled by value, with the functions and classes of the user's that it refers to. Libraries are only
named, and must be installed on the workers.
"""

import hashlib
import inspect
import io
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache
from importlib import metadata
from types import ModuleType
from typing import Any

from tracker import methods
from tracker.batches.planning.code_record import MAIN, source_and_state, users_modules
from tracker.errors import InputError
from tracker.methods import Code

_CACHED = type(lru_cache(int))
_packing = threading.Lock()  # cloudpickle's list of what goes by value is global


def _pickled(value: Any, by_value: Sequence[ModuleType]) -> bytes:
    """Pickle a value, with the code that it needs from the modules `by_value`."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            # cloudpickle only names a cached function, and so a worker would need its module.
            if isinstance(obj, _CACHED) and inspect.getmodule(obj) in (*by_value, sys.modules[MAIN]):
                return lru_cache, (obj.__wrapped__,)
            return super().reducer_override(obj)

    with _packing, ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in (each for each in by_value if each.__name__ not in registered):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _version(package: str) -> str | None:
    if version := getattr(sys.modules.get(package), "__version__", None):
        return str(version)
    if package in sys.modules and package not in users_modules(""):
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(package)
    return None


def packed(reference: str, value: Any, module: str, version: str | None = None) -> Code:
    """Return the `Code` of an object from this module, or raise an `InputError` if it cannot be sent to a worker."""
    package = module.partition(".")[0]
    users = list(users_modules(package).values())
    try:
        content = _pickled(value, users)
    except Exception:  # it refers to something like an open file, so workers will have to import its module
        try:
            content = _pickled(value, ())
        except Exception as error:
            raise InputError(
                f"{reference} cannot be sent to a worker: {methods.error_text(error)}. "
                "Make what cannot be pickled inside the function that uses it."
            ) from None
    source, state = source_and_state(value, module)
    digest = hashlib.sha256(source.encode()).hexdigest()
    record: methods.CodeRecord = {"version": version or _version(package), "digest": digest, "source": source}
    return Code(reference, value, record, state, content)
