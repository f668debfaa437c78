"""The covariates of a regression: how life depends on each, and the conditions at which it can be predicted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.arrays import Floats
from tracker.data.needs import Covariate
from tracker.data.observations import Covariates, Observations
from tracker.errors import InputError, pick
from tracker.models.placeholders import at_options

# How life can depend on a covariate: linearly in some function of it, or by group.


KELVIN = 273.15
PER_ELECTRONVOLT = 11605.0  # kelvins, so that an Arrhenius slope is an activation energy in eV
GROUPS = "groups"


class Relation(NamedTuple):
    transform: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    above: float | None = None  # the covariate must lie above this


RELATIONS = {
    "linear": Relation(np.asarray, np.asarray),
    "power": Relation(np.log, np.exp, 0.0),
    "arrhenius": Relation(
        lambda x: PER_ELECTRONVOLT / (x + KELVIN), lambda u: PER_ELECTRONVOLT / u - KELVIN, -KELVIN
    ),
    "arrhenius-kelvin": Relation(lambda x: PER_ELECTRONVOLT / x, lambda u: PER_ELECTRONVOLT / u, 0.0),
}


def wanted(regress: Mapping[str, str]) -> tuple[Covariate, ...]:
    """What these relations, by column, ask of the data."""
    named = {column: pick("relation", relation, [*RELATIONS, GROUPS]) for column, relation in regress.items()}
    return tuple(
        Covariate(column, name, grouping=True)
        if name == GROUPS
        else Covariate(column, name, RELATIONS[name].above)
        for column, name in named.items()
    )


# The covariates of a regression as one dataset has them, and the conditions at which it can predict.


Level = float | str
Condition = dict[str, Level]  # a value of each covariate


def written(level: Level) -> str:
    return level if isinstance(level, str) else f"{level:.12g}"


@dataclass(frozen=True)
class Factor:
    """One covariate. Plain values only: they are stored as JSON."""

    column: str
    relation: str
    levels: Sequence[Level] = ()  # of groups, in order. The others are measured against the first
    centres: Sequence[float] = ()  # the mean of each of its terms over the rows
    spreads: Sequence[float] = ()  # and its standard deviation, or a stand-in where it has none

    @property
    def grouping(self) -> bool:
        return self.relation == GROUPS

    @property
    def names(self) -> list[str]:
        """The name of each term that it adds to the location."""
        return (
            [f"{self.column}[{written(level)}]" for level in self.levels[1:]]
            if self.grouping
            else [self.column]
        )

    def terms(self, values: NDArray[Any]) -> list[Floats]:
        if self.grouping:
            return [(values == level).astype(float) for level in self.levels[1:]]
        return [RELATIONS[self.relation].transform(values)]

    def checked(self, value: object) -> Level:
        """A value that the user gave."""
        if self.grouping:
            levels = {written(level): level for level in self.levels}
            text = str(value) if isinstance(self.levels[0], str) else written(limits.real(self.column, value))
            return levels[text if text in levels else pick(f"group of {self.column}", text, levels)]
        number, above = limits.real(f"The value of {self.column}", value), RELATIONS[self.relation].above
        if above is not None and number <= above:
            raise InputError(
                f"The {self.column} must be {f'above {above:g}' if above else 'positive'}, not {number:g}."
            )
        return number


def terms_of(factors: Sequence[Factor], covariates: Covariates) -> list[Floats]:
    return [term for factor in factors for term in factor.terms(covariates[factor.column])]


def _measured(factor: Factor, values: NDArray[Any]) -> Factor:
    terms = factor.terms(values)
    spreads = [float(term.std() if np.ptp(term) else abs(term[0]) or 1.0) for term in terms]
    return replace(factor, centres=[float(term.mean()) for term in terms], spreads=spreads)


def factors_in(covariates: Covariates, regress: Mapping[str, str]) -> list[Factor]:
    factors: list[Factor] = []
    for asked in wanted(regress):
        column = pick("covariate", asked.column, covariates)
        if any(factor.column == column for factor in factors):
            raise InputError(f"--regress names {column} twice. Give it one relation.")
        levels = sorted(set(covariates[column].tolist())) if asked.grouping else []
        factors.append(Factor(column, asked.relation, levels))
    if (count := sum(len(factor.names) for factor in factors)) > limits.TERMS:
        raise InputError(
            f"This regression has {count:,} slopes, and the limit is {limits.TERMS}. Each group but the first has one."
        )
    return [_measured(factor, covariates[factor.column]) for factor in factors]


def condition(factors: Sequence[Factor], at: Mapping[str, object]) -> Condition:
    """A value for every factor, from those that the user gave by name."""
    columns = [factor.column for factor in factors]
    given = {pick("covariate", name, columns): value for name, value in at.items()}
    if missing := [column for column in columns if column not in given]:
        options = at_options(missing)
        raise InputError(f"Life depends on {' and '.join(missing)}. Give the condition of use: {options}.")
    return {factor.column: factor.checked(given[factor.column]) for factor in factors}


def as_covariates(values: Mapping[str, Level]) -> Covariates:
    return {
        name: np.array([value], dtype=object if isinstance(value, str) else float)
        for name, value in values.items()
    }


def tested(factors: Sequence[Factor], data: Observations) -> list[Condition]:
    """Each distinct condition in the data, in order."""
    columns = [factor.column for factor in factors]
    rows = set(zip(*(data.covariates[column].tolist() for column in columns), strict=True))
    return [dict(zip(columns, row, strict=True)) for row in sorted(rows)]


def observed_at(data: Observations, at: Condition) -> Observations:
    """The rows that have these values of their covariates."""
    rows = np.ones(len(data), dtype=bool)
    for column, value in at.items():
        rows &= data.covariates[column] == value
    return data.rows(rows)
