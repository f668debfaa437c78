"""What a model asks of its data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Needs:
    label: str  # the model's name within a sentence
    above: float | None = None  # every failure must lie above this
    covariate: bool = False  # a positive one
