"""The covariates of a regression: how life depends on each, and the conditions at which it can be predicted.

A parameter, or its log or logit, is linear in some function of a covariate, which its relation names, or else differs
by group. In `--regress year=linear:loc,scale` the relation is followed by the parameters that depend on it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from shlex import quote
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.arrays import Floats
from tracker.data.needs import Covariate
from tracker.data.observations import Covariates, Observations
from tracker.errors import InputError, pick

KELVIN = 273.15
PER_ELECTRONVOLT = 11605.0  # kelvins, so that an Arrhenius slope is an activation energy in eV
GROUPS = "groups"
INTERCEPT = "intercept"


class Relation(NamedTuple):
    """A function of a covariate in which a parameter is linear, with its inverse."""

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


def _divided(asked: str) -> tuple[str, list[str]]:
    """Divide a text such as linear:loc,scale into a checked relation and the names of the parameters."""
    relation, colon, names = str(asked).partition(":")
    parameters = [name.strip() for name in names.split(",")] if colon else []
    if not all(parameters):
        raise InputError(
            f"{asked!r} lacks a parameter's name. Write it as in linear:shape or linear:scale,shape."
        )
    return pick("relation", relation.strip(), [*RELATIONS, GROUPS]), parameters


def wanted(regress: Mapping[str, str]) -> tuple[Covariate, ...]:
    """Return what a regression asks of the data, given each column's text of --regress."""
    covariates = []
    for column, relation in regress.items():
        name = _divided(relation)[0]
        if name == GROUPS:
            covariates.append(Covariate(column, name, grouping=True))
        else:
            covariates.append(Covariate(column, name, RELATIONS[name].above))
    return tuple(covariates)


Level = float | str
Condition = dict[str, Level]  # a value of each covariate


def written(level: Level) -> str:
    """Write a covariate's value as it appears in messages and in the names of parameters."""
    return level if isinstance(level, str) else f"{level:.12g}"


@dataclass(frozen=True)
class Factor:
    """One covariate of a regression, as one dataset has it. The fields are plain, since they are stored as JSON."""

    column: str
    relation: str
    levels: Sequence[Level] = ()  # of groups, in order. The others are measured against the first
    centres: Sequence[float] = ()  # the mean of each of its terms over the rows
    spreads: Sequence[float] = ()  # and its standard deviation, or a stand-in where it has none
    parameters: Sequence[str] = ()  # that depend on it, as they were named. If none is, the locations do

    def __hash__(self) -> int:
        return hash((self.column, self.relation, *self.centres))

    @property
    def asked(self) -> str:
        """The relation and the parameters, as --regress takes them."""
        return f"{self.relation}:{','.join(self.parameters)}" if self.parameters else self.relation

    def as_json(self) -> dict[str, Any]:
        """Return the fields by name, with `parameters` only if some were named."""
        return {key: value for key, value in asdict(self).items() if value or key != "parameters"}

    @property
    def grouping(self) -> bool:
        """Whether the covariate names groups, and is not a quantity."""
        return self.relation == GROUPS

    @property
    def names(self) -> list[str]:
        """The name of each term that the covariate adds."""
        if self.grouping:
            return [f"{self.column}[{written(level)}]" for level in self.levels[1:]]
        return [self.column]

    def terms(self, values: NDArray[Any]) -> list[Floats]:
        """Return each term at these values: the transformed values, or an indicator for each group but the first."""
        if self.grouping:
            return [(values == level).astype(float) for level in self.levels[1:]]
        return [RELATIONS[self.relation].transform(values)]

    def checked(self, value: object) -> Level:
        """Return a value that the user gave for this covariate, or raise an `InputError` if it is impossible."""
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
    """Return the terms of all the factors, which are the columns of the design but for the intercept."""
    return [term for factor in factors for term in factor.terms(covariates[factor.column])]


def _measured(factor: Factor, values: NDArray[Any]) -> Factor:
    terms = factor.terms(values)
    spreads = [float(term.std() if np.ptp(term) else abs(term[0]) or 1.0) for term in terms]
    return replace(factor, centres=[float(term.mean()) for term in terms], spreads=spreads)


def factors_in(covariates: Covariates, regress: Mapping[str, str]) -> list[Factor]:
    """Make a factor for each column in `regress`, with its groups, centres and spreads in the data."""
    factors: list[Factor] = []
    for asked, text in zip(wanted(regress), regress.values(), strict=True):
        column = pick("covariate", asked.column, covariates)
        if any(factor.column == column for factor in factors):
            raise InputError(f"--regress names {column} twice. Give it one relation.")
        levels = sorted(set(covariates[column].tolist())) if asked.grouping else []
        factors.append(Factor(column, asked.relation, levels, parameters=_divided(text)[1]))
    if (count := sum(len(factor.names) for factor in factors)) > limits.TERMS:
        raise InputError(
            f"This regression has {count:,} slopes, and the limit is {limits.TERMS}. Each group but the first has one."
        )
    return [_measured(factor, covariates[factor.column]) for factor in factors]


def condition(factors: Sequence[Factor], at: Mapping[str, object]) -> Condition:
    """Return a checked value for every factor, from those given by name. A missing one is an `InputError`."""
    columns = [factor.column for factor in factors]
    given = {pick("covariate", name, columns): value for name, value in at.items()}
    if missing := [column for column in columns if column not in given]:
        options = " ".join(f"--at {quote(f'{column}=VALUE')}" for column in missing)
        raise InputError(f"Life depends on {' and '.join(missing)}. Give the condition of use: {options}.")
    return {factor.column: factor.checked(given[factor.column]) for factor in factors}


def as_covariates(values: Mapping[str, Level]) -> Covariates:
    """Turn one condition into columns of one row, as `Curves.given` takes them."""
    return {
        name: np.array([value], dtype=object if isinstance(value, str) else float)
        for name, value in values.items()
    }


def tested(factors: Sequence[Factor], data: Observations) -> list[Condition]:
    """List each distinct condition in the data, in order."""
    columns = [factor.column for factor in factors]
    rows = set(zip(*(data.covariates[column].tolist() for column in columns), strict=True))
    return [dict(zip(columns, row, strict=True)) for row in sorted(rows)]


def observed_at(data: Observations, at: Condition) -> Observations:
    """Return the rows whose covariates have these values."""
    rows = np.ones(len(data), dtype=bool)
    for column, value in at.items():
        rows &= data.covariates[column] == value
    return data.rows(rows)
