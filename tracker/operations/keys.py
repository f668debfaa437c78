"""The keys that editors know: of each dict that an operation returns, and of each `**options` that one takes.

A TypedDict can have no methods, and cannot be made from a dataclass. So `keys.pyi` restates both for editors, and
`python -m scripts.generate` writes that file from the declarations.
"""

from typing import Any, Generic, TypeVar

Record = TypeVar("Record", covariant=True)


class Keyed(dict[str, Any], Generic[Record]):
    """A dict with the keys of a record."""
