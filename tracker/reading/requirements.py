"""Checks that data meet the needs of a model, whether the data were read, stored or simulated.

Each check raises an `InputError`. Its `table` serves only to name the source and the line at fault. One need
is that a temperature's title must not contradict the scale that its Arrhenius relation takes.
"""

import re
import unicodedata
from collections.abc import Mapping
from shlex import quote
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.arrays import Floats
from tracker.data.needs import Covariate, Needs
from tracker.data.observations import COVARIATE, Covariates, Observations
from tracker.errors import InputError, pick
from tracker.reading.table import DataTable

IF_EARLY = 'If the unit failed before its first inspection, give that inspection\'s time with status "left".'
WITHOUT_CAUSES = "fit `competing(weibull, weibull)`"


SCALES = {"c": "degrees Celsius", "k": "kelvins", "f": "degrees Fahrenheit"}
ARRHENIUS = {"c": "arrhenius", "k": "arrhenius-kelvin"}
_TAKEN = {relation: scale for scale, relation in ARRHENIUS.items()}
# Ways of stating a scale, the surest first, since Zone C (K) is in kelvins. Each captures the scale's letter.
_STATEMENTS = (
    r"(?=celsius|centigrade|kelvin|fahrenheit)(.)",
    r"(?:°|\b(?:temp ?)?deg(?:rees?|s)?\.?) ?([ckf])\b",
    r"[(\[] ?(?:in |o ?)?([ckf]) ?[)\]]",
    r"\btemp(?:erature)? ?([ckf])\b",
    r"(?<!zone)(?<!probe)(?<!sensor)(?<!channel)[ /,.-]([ckf])$",
)


def _require_support(table: DataTable, lower: Floats, upper: Floats, needs: Needs) -> None:
    """Require the times to lie above the model's origin, if it has a fixed origin."""
    if needs.above == 0:
        rule = f"but {needs.label} times must be positive."
        allowed = (lower >= 0) | np.isinf(lower)
        table.require(allowed, f"time is {{}}, {rule} The normal model takes any value.", lower)
        table.require(upper > 0, f"time is {{}}, {rule}\n{IF_EARLY}", upper)
    elif needs.above is not None:
        problem = f"a failure by {{}} is not above the fixed origin, {needs.above:g}."
        table.require(upper > needs.above, problem, upper)


def _require_window(table: DataTable, own: Mapping[str, Any], needs: Needs) -> None:
    """Require the model to allow the data's truncation. A side on which no unit is truncated is None or absent."""
    entry, truncated_at = own.get("entry"), own.get("truncated_at")
    if not needs.allows_truncation and (entry is not None or truncated_at is not None):
        raise InputError(
            f"{needs.label} does not say that it handles truncation, and these data are truncated. "
            "Set `handles_truncation = True` on the class, and allow for `data.window` in its loglik."
        )
    if entry is not None and needs.above == 0:
        problem = f"the entry is {{}}, but {needs.label} times cannot be negative."
        remedy = "For a unit that was watched from new, give 0 or leave it blank."
        table.require((entry >= 0) | np.isinf(entry), f"{problem} {remedy}", entry)
    if truncated_at is not None and needs.above is not None:
        rule = f"{needs.label} failures lie above {needs.above:g}, so none could have been seen"
        problem = f"the unit is truncated at {{}}, but {rule}. Correct it, or leave it blank if it is not."
        table.require(truncated_at > needs.above, problem, truncated_at)


def _require_in_range(table: DataTable, name: str, values: NDArray[Any], covariate: Covariate) -> None:
    if values.dtype.kind != "f":
        if not covariate.grouping:
            raise InputError(
                f"{table.name}: {name} holds words, but the {covariate.relation} relation needs numbers. "
                "If it names groups, use the relation `groups`."
            )
        return
    table.require(np.isfinite(values), f"{name} is missing or infinite. Fill it in, or give --drop missing.")
    if covariate.above is not None:
        rule = f"the {covariate.relation} relation needs values above {covariate.above:g}"
        problem = f"{name} is {{}}, but {rule}. Correct it, or choose another relation."
        table.require(values > covariate.above, problem, values)


def require_met(table: DataTable, own: Mapping[str, Any], columns: Covariates, needs: Needs) -> None:
    """Require the times, their truncation and the covariates to suit the model.

    `own` has the columns that are named as in `Observations`, and `columns` has the covariates.
    """
    if needs.covariate:
        if (x := columns.get(COVARIATE)) is None:
            raise InputError(f"The {needs.label} model needs a covariate. Name its column with --covariate.")
        if x.dtype.kind != "f":
            raise InputError(f"{table.name}: the covariate holds words, but a {needs.label} needs numbers.")
        table.require(x > 0, f"the covariate is {{}}, but a {needs.label} needs it positive.", x)
    _require_support(table, own["lower"], own["upper"], needs)
    _require_window(table, own, needs)
    for covariate in needs.covariates:
        if not columns:
            raise InputError(
                f"{table.name}: the {needs.label} model needs the covariate {covariate.column}, and these data "
                "have none. A dataset keeps only the columns that its fit used, so give a file that has it."
            )
        name = pick("covariate", " ".join(covariate.column.split()), columns)
        require_scale(table.name, name, covariate)
        _require_in_range(table, name, columns[name], covariate)


def require_causes(table: DataTable, data: Observations, needs: Needs) -> None:
    """Require the data to have causes, and not too many, if the model uses them."""
    if needs.causes and data.cause is None:
        raise InputError(
            f"{table.name}: the {needs.label} model needs the causes of the failures, and these data have none. "
            f"Give a file that has them, and name their column with --cause-column; or if they are unknown "
            f"{WITHOUT_CAUSES}."
        )
    if needs.causes and len(data.causes) > limits.COMPONENTS:
        raise InputError(
            f"{table.name} has {len(data.causes):,} causes, and at most {limits.COMPONENTS} can be fitted. "
            "Give the rare ones one name."
        )


def temperature_scale(title: str) -> str | None:
    """Return "c", "k" or "f" for the scale of temperature that a title states, or None."""
    signed = re.sub("[\u00ba\u02da]", "°", title)  # which pass for a degree sign
    plain = unicodedata.normalize("NFKC", signed)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", plain)
    text = " ".join(spaced.lower().split())
    return next((found[1] for each in _STATEMENTS if (found := re.search(each, text))), None)


def require_scale(source: str, title: str, covariate: Covariate) -> None:
    """Refuse an Arrhenius relation on a column whose title states another scale than the relation takes."""
    taken, scale = _TAKEN.get(covariate.relation), temperature_scale(title)
    if taken is None or scale in (None, taken):
        return
    if scale in ARRHENIUS:
        remedy = f"Give --regress {quote(f'{covariate.column}={ARRHENIUS[scale]}')}."
    else:
        remedy = "Convert it to degrees Celsius, (F - 32) / 1.8, title it so, and use the relation arrhenius."
    raise InputError(
        f"{source}: {title} is in {SCALES[scale]} by its title, but the {covariate.relation} relation takes "
        f"{SCALES[taken]}. {remedy}"
    )


def assumed_scale(title: str, covariate: Covariate) -> str | None:
    """Return a note of the scale that an Arrhenius relation assumes where the title states none, or None."""
    if covariate.relation not in _TAKEN or temperature_scale(title):
        return None
    return f"{covariate.relation} takes {title} to be in {SCALES[_TAKEN[covariate.relation]]}"
