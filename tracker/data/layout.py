"""What the columns of a table mean, and the observations that they hold."""

from collections.abc import Sequence

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Mask
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.data.table import Table
from tracker.errors import InputError, pick

STATUSES = ("failed", "right", "left")


def _require(table: Table, good: Mask, problem: str, values: Floats | None = None) -> None:
    if not good.all():
        row = int(good.argmin())
        table.refuse(row, problem if values is None else problem.replace("{}", f"{values[row]:g}"))


def _roles(table: Table, column: str | None, covariate: str | None, wants_covariate: bool) -> dict[str, str]:
    known = ("time", "status", "count", "lower", "upper", "covariate")
    roles = {title.lower(): title for title in table.columns if title.lower() in known}
    for role, title in (("time", column), ("covariate", covariate)):
        if title is not None:
            roles[role] = pick("column", title, table.columns)
    bounds = column is None and "lower" in roles and "upper" in roles
    others = [title for title in table.columns if title not in roles.values()]
    for role, wanted in (("time", not bounds), ("covariate", wants_covariate)):
        if wanted and role not in roles and len(others) == 1:
            roles[role] = others.pop()
    if not bounds and ("time" not in roles or (others and column is None)):
        raise InputError(
            f"{table.name} has the columns {', '.join(table.columns)}. Name them time, status and count, or "
            "lower, upper and count; or give --column NAME to leave out those with other names."
        )
    used = ("lower", "upper", "count", "covariate") if bounds else ("time", "status", "count", "covariate")
    return {role: roles[role] for role in used if role in roles}


def _from_times(table: Table, roles: dict[str, str]) -> tuple[Floats, Floats]:
    time = table.numbers(roles["time"])
    _require(table, np.isfinite(time), "the value is missing or infinite. Fill it in, or remove the row.")
    if "status" not in roles:
        return time, time
    status = np.array([str(cell).strip().lower() for cell in table.columns[roles["status"]]])
    if not (known := np.isin(status, STATUSES)).all():
        row = int(known.argmin())
        table.refuse(row, f"the status {str(status[row])!r} is none of {', '.join(STATUSES)}.")
    return np.where(status == "left", -np.inf, time), np.where(status == "right", np.inf, time)


def _from_bounds(table: Table, roles: dict[str, str]) -> tuple[Floats, Floats]:
    lower, upper = table.numbers(roles["lower"]), table.numbers(roles["upper"])
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    _require(table, lower <= upper, "the lower bound, {}, is above the upper one.", lower)
    _require(table, np.isfinite(lower) | np.isfinite(upper), "both bounds are open. Give at least one.")
    return lower, upper


def _counts(table: Table, roles: dict[str, str]) -> Floats:
    if "count" not in roles:
        return np.ones(len(table.lines))
    count = table.numbers(roles["count"])
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    _require(
        table, whole, f"the count is {{}}, but must be a whole number from 0 to {limits.COUNT:,}.", count
    )
    return count


def require_met(table: Table, lower: Floats, upper: Floats, covariate: Floats | None, needs: Needs) -> None:
    if needs.covariate:
        if covariate is None:
            raise InputError(f"The {needs.label} model needs a covariate. Name its column with --covariate.")
        _require(
            table, covariate > 0, f"the covariate is {{}}, but a {needs.label} needs it positive.", covariate
        )
    if needs.above == 0:
        rule = f"but {needs.label} times must be positive."
        _require(
            table,
            (lower >= 0) | np.isinf(lower),
            f"time is {{}}, {rule} The normal model takes any value.",
            lower,
        )
        remedy = (
            'If the unit failed before its first inspection, give that inspection\'s time with status "left".'
        )
        _require(table, upper > 0, f"time is {{}}, {rule}\n{remedy}", upper)
    elif needs.above is not None:
        _require(
            table,
            upper > needs.above,
            f"a failure by {{}} is not above the fixed origin, {needs.above:g}.",
            upper,
        )


def interpret(
    table: Table, column: str | None, covariate: str | None, needs: Sequence[Needs]
) -> tuple[Observations, str]:
    """The observations, and a note of the columns that they came from."""
    if not len(table.lines):
        raise InputError(f"{table.name} holds no observations.")
    roles = _roles(table, column, covariate, any(each.covariate for each in needs))
    lower, upper = _from_times(table, roles) if "time" in roles else _from_bounds(table, roles)
    count = _counts(table, roles)
    if not count.any():
        raise InputError(f"{table.name} holds no observations: every count is 0.")
    x = table.numbers(roles["covariate"]) if "covariate" in roles else None
    if x is not None:
        _require(table, np.isfinite(x), "the covariate is missing or infinite.")
    for each in needs:
        require_met(table, lower, upper, x, each)
    used = list(roles.values())
    unused = [title for title in table.columns if title not in used]
    note = f"from column{'s' * (len(used) > 1)} {', '.join(used)}"
    return Observations.of(lower, upper, count, x), note + (
        f"; {', '.join(unused)} not used" if unused else ""
    )
