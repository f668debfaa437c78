"""Facts that schema 0002 and archives of version 1 hold only as text, and which are read from it here alone."""

import re
from collections.abc import Iterable

from tracker.store.records.roots import ParameterRecord


def parameters(names: Iterable[str], components: int) -> list[ParameterRecord]:
    """A name is a stem and, if the fit has several components, the number of one. `t0` and `v0` are whole."""
    records: list[ParameterRecord] = []
    for name in names:
        match = re.fullmatch(r"(\D+)([1-9]\d*)", name)
        if match and components > 1 and int(match[2]) <= components:
            records.append({"name": name, "stem": match[1], "domain": None, "component": [int(match[2])]})
        else:
            records.append({"name": name, "stem": name, "domain": None, "component": []})
    return records


def can_bootstrap(test_note: str | None) -> bool:
    return bool(re.search("^No p-value: the asymptotic|theory fails", test_note or ""))
