"""What a model asks of its data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Covariate:
    """A column that a regression names."""

    column: str  # as the user wrote it, in any letter case
    relation: str  # its name, for messages
    above: float | None = None  # every value must lie above this
    grouping: bool = False  # whether it names groups, and so may hold words


@dataclass(frozen=True)
class Needs:
    label: str  # the model's name within a sentence
    above: float | None = None  # every failure must lie above this
    covariate: bool = False  # a positive one, in the column that is always called `covariate`
    covariates: tuple[Covariate, ...] = ()  # others, by name
    causes: bool = False  # the failures' modes
    allows_covariate: bool = False  # whether it can use `covariate`, if it need not
    allows_truncation: bool = True
