"""Numbers and lists within a sentence."""

from collections.abc import Sequence


def number(value: float) -> str:
    """Write a number to four significant digits, or in full if it is between a thousand and ten million."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def listed(parts: Sequence[str]) -> str:
    """Join the parts as a list in a sentence, such as "a and b" or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
