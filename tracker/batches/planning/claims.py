"""Reading claims, which are estimates that were made elsewhere, and checking them against a model.

A claim is kept with the rounding that its digits imply, since 1.271 may stand for anything from 1.2705 to 1.2715.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from numbers import Integral
from typing import Any, TypedDict

import numpy as np

from tracker import limits
from tracker.errors import InputError, pick
from tracker.models.assembly import LOCATION
from tracker.models.parameters import Parameters, checked_point
from tracker.options import assignments, many
from tracker.reading import dataset, notation
from tracker.reading.ambiguity import Question
from tracker.reading.cells import is_blank, is_number, tidy
from tracker.reading.dataset import Upload
from tracker.reading.table import DataTable
from tracker.store.values import storable

SOURCE = "source"  # the key, or the column, that says where a claim comes from
LONGEST_SOURCE = 200  # characters


class PlannedClaim(TypedDict):
    """A claim as it is stored with a fit's options. `rounding` is how far each value may be from the true one."""

    source: str
    params: dict[str, float]
    rounding: dict[str, float]


def rounding_of(written: Any) -> float:
    """Return half a unit of a number's last digit. It is 0.0005 for 1.271, and 50 for 11800.

    The zeros that end a whole number may only fill places, and do not count. But a whole number is taken to have at
    least two digits, since a shape of 2 is a round value and not a report of 2.4.
    """
    # A float shows a place after the point, and an integer does not. NumPy's show only the digits of their precision.
    written = str(written if isinstance(written, str | np.floating | Integral) else float(written))
    try:
        number = Decimal(written.strip())
    except InvalidOperation:
        return 0.0
    # A number of single precision prints with fewer digits than it has as a float.
    is_long = len(number.normalize().as_tuple().digits) > 12 and abs(number) < 1e38
    if is_long and float(np.float32(float(number))) == float(number):
        number = Decimal(str(np.float32(float(number))))
    last = int(number.as_tuple().exponent)
    if not number:
        return 10.0 ** min(last, -1) / 2
    if written.strip().lstrip("+-").isdecimal():
        last = int(number.normalize().as_tuple().exponent)
    if last >= 0:
        last = min(last, number.adjusted() - 1)
    return 10.0**last / 2


def _claim(given: Mapping[str, Any], source: str) -> PlannedClaim:
    values = {str(name): value for name, value in given.items() if str(name).lower() != SOURCE}
    own = next((str(value) for name, value in given.items() if str(name).lower() == SOURCE), "")
    if len(source := storable(own.strip() or source)) > LONGEST_SOURCE:
        raise InputError(f"The source of a claim may have {LONGEST_SOURCE} characters.")
    params = {name: limits.real(f"In the claim {source!r}, {name}", value) for name, value in values.items()}
    return {
        "source": source,
        "params": params,
        "rounding": {name: rounding_of(each) for name, each in values.items()},
    }


def _holds_only_words(cells: Sequence[str]) -> bool:
    return not (all(map(is_blank, cells)) or any(map(is_number, cells)))


def _rows(table: DataTable) -> list[dict[str, Any]]:
    """The rows of a table of claims, without their empty cells. A number keeps its digits if they are plain."""
    rows: list[dict[str, Any]] = [{} for _ in table.lines]
    titles = [title for title in table.columns if title.lower() != SOURCE]
    if table.header_line is None and table.name != "data":
        raise InputError(
            f"{table.name} needs a header, with a column for each parameter and perhaps one for {SOURCE}."
        )
    if words := [title for title in titles if _holds_only_words(table.texts(title))]:
        raise InputError(
            f"{table.name}: the column {words[0]} holds no number. A table of claims has a column for each parameter, "
            f"and perhaps one named {SOURCE}. Remove any other."
        )
    for title in table.columns:
        numbers = notation.numbers(table, title, titles).tolist() if title in titles else None
        for place, cell in enumerate(table.texts(title)):
            if is_blank(cell):
                continue
            rows[place][title] = cell if numbers is None else _with_digits(cell, numbers[place])
    return rows


def _with_digits(cell: str, number: float) -> str | float:
    text = tidy(cell).replace(",", ".")
    try:
        return text if float(text) == number else number
    except ValueError:
        return number


def _given(claims: Any) -> Iterator[tuple[Mapping[str, Any], str | None]]:
    """Yield each claim's values, and for the row of a file, where it is."""
    is_table = hasattr(claims, "columns")
    for each in [claims] if is_table else many(claims):
        if isinstance(each, Mapping):
            yield each, None
        elif isinstance(each, str) and "=" in each:
            yield assignments("--claim", [each]), None
        elif is_table or isinstance(each, str | os.PathLike | Upload):
            try:
                table = dataset.plain_table(each)
                rows = _rows(table)
            except Question as question:  # its choices are options for the data, which do not apply here
                raise InputError(
                    f"The claims cannot be read. {question.problem} Save them with commas between the columns and "
                    "a decimal point."
                ) from None
            places = (None if is_table else f"{table.name}, {table.line_word} {line}" for line in table.lines)
            yield from zip(rows, places, strict=True)
        else:
            raise InputError(
                f"A claim is a mapping of parameter values, NAME=VALUE,... or a file, not {each!r}."
            )


def read(claims: Any, source: str | Sequence[str] = ()) -> list[PlannedClaim]:
    """Return the claims that `verify` was given. There may be one `source` for them all, or one for each."""
    given, sources = (
        list(_given(() if claims is None else claims)),
        [str(each) for each in many(source or ())],
    )
    if not given:
        raise InputError("There is nothing to verify. Add --claim NAME=VALUE,... or --claims FILE.")
    limits.whole("The number of claims", len(given), 1, limits.CLAIMS)
    if len(sources) not in (0, 1, len(given)):
        raise InputError(
            f"There are {len(given)} claims and {len(sources)} sources. Give one source, or one for each."
        )
    unnamed = [place or f"claim {number}" for number, (_, place) in enumerate(given, start=1)]
    named = sources * len(given) if len(sources) == 1 else sources or unnamed
    return [_claim(values, each) for (values, _), each in zip(given, named, strict=True)]


def _checked(claim: PlannedClaim, parameters: Parameters) -> PlannedClaim:
    names, stated = parameters.names, dict(claim["params"])
    if stated.get("loc") == 0 and "loc" not in names and LOCATION not in parameters.fixed:
        del stated["loc"]  # as SciPy reports a fit that holds it there
    if "loc" in stated and "loc" not in names:
        raise InputError(
            "This model has no parameter loc. For a known origin, leave it out and give --fix location=X."
        )
    spelled = {pick("parameter", name, names): name for name in stated}
    if len(spelled) < len(stated):
        raise InputError("A parameter is given twice.")
    values = {name: claim["params"][given] for name, given in spelled.items()}
    rounding = {name: claim["rounding"][given] for name, given in spelled.items()}
    for name in values.keys() & parameters.fixed.keys():
        if abs(values[name] - parameters.fixed[name]) > rounding[name]:
            raise InputError(
                f"It has {name}={values[name]:g}, but the fit holds {name} at {parameters.fixed[name]:g}."
            )
    for name, value in values.items():
        if value in (0, 1) and parameters[name].domain in ("unit", "weight") and name not in parameters.fixed:
            raise InputError(
                f"With {name}={value:g} it lies on an edge, and is an estimate of a simpler model. Verify it as one."
            )
    for _, free, mass in parameters.weights:
        weights = [names[column] for column in free]
        total, slack = (sum(each.get(name, 0.0) for name in weights) for each in (values, rounding))
        if any(name not in values for name in weights):  # the others give the last weight, and its rounding
            rounding |= {name: slack for name in weights if name not in values}
        elif slack > 0 and abs(total - mass) <= slack:  # as with three weights of 0.33
            values |= {name: values[name] - (total - mass) * rounding[name] / slack for name in weights}
            if abs(total - mass) > 1e-6:
                warnings.warn(
                    f"The weights of the claim {claim['source']!r} sum to {total:.7g}. They are moved within their "
                    f"rounding, to a sum of {mass:g}.",
                    stacklevel=1,
                )
    point = checked_point(parameters, values).tolist()
    return {
        "source": claim["source"],
        "params": dict(zip(names, point, strict=True)),
        "rounding": {name: 0.0 if name in parameters.fixed else rounding[name] for name in names},
    }


def checked(claims: Sequence[PlannedClaim], parameters: Parameters) -> list[PlannedClaim]:
    """Return the claims with a value for every parameter, or raise an `InputError` that names the claim at fault."""
    found = []
    for claim in claims:
        try:
            found.append(_checked(claim, parameters))
        except InputError as error:
            raise InputError(f"The claim {claim['source']!r} cannot be judged. {error}") from None
    return found
