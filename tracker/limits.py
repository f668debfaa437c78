"""Sizes past which input is refused, all well above real use."""

from tracker.errors import InputError

COMPONENTS = 12
STARTS = 1_000_000
COUNT = 10**12  # units in one row
WORKERS = 256


def whole(what: str, value: object, least: int, most: int) -> int:
    """`value` as an integer within its limits."""
    number = value.__index__() if hasattr(value, "__index__") and not isinstance(value, bool) else None
    if number is None or not least <= number <= most:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(number)
