"""The tokens that a server knows, each with the name that its holder gets in the record."""

import re
import secrets
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from tracker.errors import InputError
from tracker.reading.dataset import read_file
from tracker.reading.formats.decoding import decode

SHARED = "shared token"  # anyone may hold that one, so the record names nobody

_FORM = "at least 8 characters: letters, digits, and . _ ~ -"
_LINE = 'Give each person a line: "Full Name" = "token"'


def _is_usable(token: object) -> bool:
    return isinstance(token, str) and re.fullmatch(r"[\w.~-]{8,}", token, re.ASCII) is not None


def _of_people(path: Path) -> dict[str, str]:
    """No message repeats anything of the file, where a token may stand in a name's place."""
    try:
        people = tomllib.loads(decode(read_file(path), str(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line \d+", str(error))
        raise InputError(
            f"{path}{f', {place[0]}' if place else ''}: this is not valid TOML, or a name comes twice. {_LINE}"
        ) from None
    if not people:
        raise InputError(f"{path} names nobody. {_LINE}")
    for number, (name, token) in enumerate(people.items(), start=1):
        if not name.strip() or not name.isprintable() or name == SHARED or isinstance(token, dict):
            raise InputError(f"{path}, entry {number}: this cannot be a name. {_LINE}")
        if not _is_usable(token):
            raise InputError(f"{path}, entry {number}: a token is in quotes, and needs {_FORM}")
    return people


@dataclass(frozen=True)
class Tokens:
    by_name: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, shared: str | None, people: Path | None) -> Self:
        if shared and not _is_usable(shared):
            raise InputError(f"A token needs {_FORM}")
        by_name = (_of_people(people) if people else {}) | ({SHARED: shared} if shared else {})
        if len(set(by_name.values())) < len(by_name):
            raise InputError(
                f"A token in {people} is also another person's, or the shared one. Give each their own."
            )
        return cls(by_name)

    def __bool__(self) -> bool:
        return bool(self.by_name)

    def holder(self, given: str | None) -> str | None:
        offered = (given or "").encode(errors="replace")
        names = [name for name, own in self.by_name.items() if secrets.compare_digest(offered, own.encode())]
        return names[0] if names else None
