"""What a model asks of its data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Covariate:
    """A column that a regression names, with the values that its relation allows."""

    column: str  # as the user wrote it, in any letter case
    relation: str  # its name, for messages
    above: float | None = None  # every value must lie above this
    grouping: bool = False  # whether it names groups, and so may hold words


@dataclass(frozen=True)
class Needs:
    """What a model requires of its data, against which a file is checked as it is read."""

    label: str  # the model's name within a sentence
    above: float | None = None  # every failure must lie above this
    covariate: bool = False  # whether it needs a positive covariate, in the column called `covariate`
    covariates: tuple[Covariate, ...] = ()  # the other covariates that it needs
    causes: bool = False  # whether it needs the cause of each failure
    allows_covariate: bool = False  # whether it can use the column `covariate` where there is one
    allows_truncation: bool = True
