"""The stored form of a fit's parameters."""

import re
from collections.abc import Iterable

from tracker.models.parameter import Parameter
from tracker.store.records.roots import ParameterRecord


def as_records(parameters: Iterable[Parameter]) -> list[ParameterRecord]:
    return [
        {"name": each.name, "stem": each.stem, "domain": each.domain, "component": list(each.component)}
        for each in parameters
    ]


def from_names(names: Iterable[str], components: int) -> list[ParameterRecord]:
    """The records of a fit that stored only names, as in schema 0002 and archives of version 1.

    There a name is a stem and, if the fit has several components, the number of one. `t0` and `v0` are whole.
    """
    records: list[ParameterRecord] = []
    for name in names:
        match = re.fullmatch(r"(\D+)([1-9]\d*)", name)
        if match and components > 1 and int(match[2]) <= components:
            records.append({"name": name, "stem": match[1], "domain": None, "component": [int(match[2])]})
        else:
            records.append({"name": name, "stem": name, "domain": None, "component": []})
    return records
