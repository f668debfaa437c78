"""A dict whose keys editors know.

A TypedDict can have no methods, so `keys.pyi` restates the records' keys. `python -m scripts.result_keys` writes it.
"""

from typing import Any, Generic, TypeVar

Record = TypeVar("Record", covariant=True)


class Keyed(dict[str, Any], Generic[Record]):
    pass
