"""A model's parameters, some of which may be fixed or tied, and the values that a user gives for them by name.

Throughout the models, an array called `params` has a row per point and a column per parameter, fixed and
tied ones included.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask
from tracker.errors import InputError, pick
from tracker.models.vocabulary import Domain, Parameter

# The names in each set of parameters that share one value, in column order.
Ties = tuple[tuple[str, ...], ...]


class Weights(NamedTuple):
    """The weights of one mixture."""

    every: Ints  # their columns
    free: Ints  # those that are not fixed
    mass: float  # what the fixed ones leave to these


_DOMAINS = {"real": "of either sign", "positive": "positive", "unit": "a share", "weight": "a weight"}


class Parameters:
    """The parameters of a model, in the order of their columns, with the values of those that are fixed.

    `held` marks the fixed columns. Of a set of tied columns, the first leads and the others follow it. `leader` has
    the column from which each takes its value, which is its own unless it `follows`.
    Iteration and indexing by name give `Parameter` records.
    """

    def __init__(self, records: Sequence[Parameter], fixed: Mapping[str, float], ties: Ties = ()) -> None:
        """`fixed` may also hold constants, which are never estimated."""
        self.records = tuple(records)
        self.names = [record.name for record in records]
        self.fixed = dict(fixed)
        self.held = np.array([name in fixed for name in self.names])
        self.ties, self.leader = ties, np.arange(len(records))
        for tie in ties:
            self.leader[[self.names.index(name) for name in tie]] = self.names.index(tie[0])
        self.follows = self.leader != np.arange(len(records))
        self.tie_of = {name: tie for tie in ties for name in tie}
        self._domains = np.array([record.domain for record in records])
        by_mixture = defaultdict(list)
        for column, record in enumerate(records):
            if record.domain == "weight":
                by_mixture[record.component[:-1]].append(column)
        self.weights = [self._weights(np.array(columns)) for columns in by_mixture.values()]
        self._unit = self.columns("unit")
        self._bounded = np.concatenate([self.columns("positive"), self.columns("weight"), self._unit])

    def _weights(self, columns: Ints) -> Weights:
        taken = sum(self.fixed.get(self.names[column], 0.0) for column in columns.tolist())
        return Weights(columns, columns[~self.held[columns]], 1 - taken)

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.records)

    def __getitem__(self, name: str) -> Parameter:
        return self.records[self.names.index(name)]

    def columns(self, domain: Domain) -> Ints:
        """Return the columns that have this domain and neither are fixed nor follow another."""
        return np.flatnonzero((self._domains == domain) & ~self.held & ~self.follows)

    def allows(self, params: Floats) -> Mask:
        """Whether each point lies within every free parameter's domain."""
        above = params.take(self._bounded, axis=1).min(axis=1, initial=np.inf) > 0
        return above & (params[:, self._unit].max(axis=1) < 1) if self._unit.size else above

    @cached_property
    def free(self) -> int:
        """The number of free parameters. Each mixture's free weights count one fewer, since their sum is given."""
        return int((~self.held & ~self.follows).sum()) - sum(
            bool(weights.free.size) for weights in self.weights
        )

    def pin(self, params: Floats) -> Floats:
        """Return the same points with fixed and tied values put in, and the free weights scaled to sum to 1."""
        pinned = params.take(self.leader, axis=1)
        pinned[:, self.held] = [self.fixed[name] for name in self.names if name in self.fixed]
        for _, free, mass in self.weights:
            pinned[:, free] *= mass / pinned[:, free].sum(axis=1, keepdims=True).clip(1e-300)
        return pinned

    @property
    def equal(self) -> list[str]:
        """The ties as --equal takes them: a stem if every parameter with that stem is in the tie, or else the names."""
        written = []
        for tie in self.ties:
            stem = self[tie[0]].stem
            is_whole = tie == tuple(each.name for each in self if each.stem == stem)
            written.append(stem if is_whole else ",".join(tie))
        return written

    def meant_by(self, name: str) -> list[str]:
        """List the parameters that a name stands for: itself or, without its number, that of every component."""
        # A user's own model does not declare its components, but may number its parameters all the same.
        stems = {each.name: each.stem if each.component else each.stem.rstrip("0123456789") for each in self}
        name = pick("parameter", name, dict.fromkeys([*stems, *stems.values()]))
        return [name] if name in stems else [each for each in stems if stems[each] == name]


def names_in(text: str) -> list[str]:
    """Divide a list of names at its commas, except for those within the brackets of a group's name."""
    names: list[str] = []
    for piece in text.split(","):
        is_open = names and names[-1].count("[") > names[-1].count("]")
        names.append(f"{names.pop()},{piece}" if is_open else piece)
    return [name.strip() for name in names]


def checked_ties(parameters: Parameters, equal: Sequence[str]) -> Ties:
    """Turn the texts of --equal into ties, or raise an `InputError`. Texts that share a parameter make one tie."""
    ties: list[set[str]] = []
    for text in equal:
        names = {name for each in names_in(str(text)) for name in parameters.meant_by(each)}
        if len(names) < 2:
            raise InputError(
                f"--equal {text} names only {names.pop()}, and a tie needs two parameters or more."
            )
        overlapping = [tie for tie in ties if tie & names]
        ties = [*(tie for tie in ties if tie not in overlapping), names.union(*overlapping)]
    ordered = [tuple(name for name in parameters.names if name in tie) for tie in ties]
    for first, *others in ordered:
        domain = parameters[first].domain
        if other := next((name for name in others if parameters[name].domain != domain), None):
            raise InputError(
                f"{first} is {_DOMAINS[domain]} and {other} is {_DOMAINS[parameters[other].domain]}, so they cannot "
                "be tied. --equal needs parameters of one domain."
            )
        mixtures = {parameters[name].component[:-1] for name in (first, *others)}
        if domain == "weight" and len(mixtures) > 1:
            raise InputError(
                f"{first} and {others[-1]} are weights of different mixtures, so they cannot be tied."
            )
    return tuple(sorted(ordered, key=lambda tie: parameters.names.index(tie[0])))


def without_fixed(
    records: Sequence[Parameter], ties: Ties, fixed: Mapping[str, float]
) -> tuple[Ties, dict[str, float]]:
    """Return the ties that are still free, and the fixed values, to which those of the other ties are added.

    A tie is not free if one of its parameters is fixed, or if it holds all the free weights of a mixture.
    """
    free, values = [], dict(fixed)
    for tie in ties:
        given = {name: fixed[name] for name in tie if name in fixed}
        if len(set(given.values())) > 1:
            raise InputError(f"{' and '.join(given)} are tied, but are fixed at different values.")
        if given:
            values |= dict.fromkeys(tie, *set(given.values()))
        else:
            free.append(tie)
    for weights in Parameters(records, values).weights:
        if (tie := tuple(records[column].name for column in weights.free)) in free:
            free.remove(tie)
            values |= dict.fromkeys(tie, weights.mass / len(tie))
    return tuple(free), values


def within_domain(name: str, domain: Domain, value: object) -> float:
    """Return a user's value as a number, or raise an `InputError` if it lies outside the parameter's domain."""
    number = limits.real(name, value)
    low, high = (-math.inf if domain == "real" else 0), (1 if domain in ("unit", "weight") else math.inf)
    if not low < number < high:
        raise InputError(f"{name} must be {'between 0 and 1' if high == 1 else 'positive'}, not {number:g}.")
    return number


def checked_point(parameters: Parameters, given: Mapping[str, object]) -> Floats:
    """Turn values that a user gave by name into one point, or raise an `InputError`.

    Fixed parameters may be left out, and so may one weight of each mixture, since the weights sum to 1. Tied
    parameters need one value among them, which may go by their name without a number.
    """
    names = parameters.names
    if not isinstance(given, Mapping):
        raise InputError(
            f"A point is a mapping from the names {', '.join(names)} to values, not {given!r:.40}."
        )
    shared = {
        parameters[tie[0]].stem: tie[0]
        for tie in parameters.ties
        if parameters[tie[0]].stem in parameters.equal
    }
    named = {pick("parameter", name, [*names, *shared]): value for name, value in given.items()}
    named = {shared.get(name, name): value for name, value in named.items()}
    free = {name: value for name, value in named.items() if name not in parameters.fixed}
    values = {name: within_domain(name, parameters[name].domain, value) for name, value in free.items()}
    for tie in parameters.ties:
        if len(own := {values[name] for name in tie if name in values}) > 1:
            raise InputError(f"{' and '.join(tie)} are tied, so they need the same value.")
        values |= {name: value for name in tie for value in own}
    values |= parameters.fixed
    mixtures = [[names[column] for column in weights.every] for weights in parameters.weights]
    for weights in mixtures:
        if len(open_weights := [name for name in weights if name not in values]) == 1:
            values[open_weights[0]] = 1 - sum(values.get(name, 0.0) for name in weights)
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"No value is given for {', '.join(missing)}. The parameters are {', '.join(names)}."
        )
    for weights in mixtures:
        if (
            abs(sum(values[name] for name in weights) - 1) > 0.005
            or min(values[name] for name in weights) <= 0
        ):
            raise InputError(f"{', '.join(weights)} must be positive and sum to 1.")
    return parameters.pin(np.array([[values[name] for name in names]]))[0]


def checked_box(parameters: Parameters, given: Mapping[str, object]) -> dict[str, list[float]]:
    """Turn ranges that a user gave into [low, high] by parameter name, or raise an `InputError`.

    A range is a pair, or the text LOW:HIGH. A name without its number stands for every component's.
    """
    # A user's own model does not declare its components, but may number its parameters all the same.
    stems = {
        each.name: each.stem.rstrip("0123456789") for each in parameters if each.name not in parameters.fixed
    }
    ranges = {}
    for key, value in given.items():
        name = pick("free parameter", key, dict.fromkeys([*stems, *stems.values()]))
        ends = value.split(":") if isinstance(value, str) else value
        if not isinstance(ends, Sequence) or len(ends) != 2:
            raise InputError(f"The range of {name} must be LOW:HIGH, not {value!r}.")
        low, high = (limits.real(name, end) for end in ends)
        if not low < high:
            raise InputError(f"The range of {name} must run from low to high, not from {low:g} to {high:g}.")
        for member in [name] if name in stems else [each for each in stems if stems[each] == name]:
            for end, inward in ((low, high), (high, low)):  # an end may lie on the edge of the domain
                within_domain(member, parameters[member].domain, np.nextafter(end, inward))
            ranges[member] = [low, high]
    return ranges
