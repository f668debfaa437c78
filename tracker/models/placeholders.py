"""Words that stand in a suggested command until the dataset and the fit have their numbers. Queries use them."""

from collections.abc import Iterable
from shlex import quote

DATA = "DATA"
FIT = "FIT"


def at_options(columns: Iterable[str]) -> str:
    """The options that give a condition of use, as a shell takes them, with VALUE for the user to fill in."""
    return " ".join(f"--at {quote(f'{column}=VALUE')}" for column in columns)
