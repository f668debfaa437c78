"""What one component of a mixture rests on. It stands alone so that queries can use it without NumPy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Support:
    failures: float
    spread: float  # relative to the widest component's
    separate: bool  # its median lies outside the central 99.9% of every other component
    exposed: bool = False  # it is a risk that every unit runs
    recorded: bool = False  # the data name it as the cause of a failure
    swapped: bool = False  # it stands for early defects, yet is narrower than the wear-out beside it
    fixed: bool = False  # the user gave every one of its parameters
    gain: float | None = None  # what it adds to the log-likelihood of the others
