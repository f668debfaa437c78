"""What one component of a mixture rests on. It stands alone so that queries can use it without NumPy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Support:
    failures: float
    spread: float  # relative to the widest component's
    separate: bool  # its median lies outside the central 99.9% of every other component
