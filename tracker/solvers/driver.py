"""What a solver is, and the shared iteration. It moves every start at once; finished rows drop out."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import count
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Observations
from tracker.models.coordinates import Coordinates, Unconstrained
from tracker.models.model import Model
from tracker.models.surface import Point, Surface
from tracker.models.vocabulary import Outcome
from tracker.solvers.trace import Recorder, Trace

# What a solver remembers between steps: arrays with a row per running attempt.
State = dict[str, NDArray[Any]]


class Paths(NamedTuple):
    """Where each start went. `outcome` is the solver's word, not yet verified."""

    end: Floats
    outcome: Ints
    evaluations: Ints  # the points at which the likelihood was computed, with or without its derivatives
    traces: list[Trace]
    errors: Mapping[int, str] = {}  # by row, what a user's solver raised
    seconds: Floats | None = None  # None where the rows ran together

    def timed(self, began: float) -> Floats:
        """Return each row's seconds, for a solver that `began` at this reading of `time.perf_counter`.

        Rows that ran together are each charged their share of the evaluations.
        """
        if self.seconds is not None:
            return self.seconds
        return (time.perf_counter() - began) * self.evaluations / self.evaluations.sum()


@dataclass(frozen=True)
class Solver(ABC):
    """A method. Its fields are its options, which are stored with each fit."""

    name: ClassVar[str]
    coordinates: ClassVar[type[Coordinates]] = Unconstrained
    ignores_start: ClassVar[bool] = False

    spelled: str | None = field(default=None, kw_only=True)  # the name with the settings that the user gave

    @property
    def label(self) -> str:
        """The name under which its attempts are stored."""
        return self.spelled or self.name

    @property
    def stages(self) -> list[str]:
        """The names of the stages that its traces mark."""
        return [self.name]

    def settings(self) -> dict[str, Any]:
        """Return the options, by name, as they are stored with a fit."""
        return {key: value for key, value in asdict(self).items() if key != "spelled"}

    def objection(self, model: Model, data: Observations) -> str | None:
        """Say what the solver needs and this problem lacks, to follow the word "needs". None means that it suits."""
        return None

    @abstractmethod
    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        """Run an attempt from each row of `starts`, which are in the model's own parameters."""


class Step(NamedTuple):
    """The result of one turn of a solver, with a row for each running attempt."""

    point: Point
    moved: Mask | None = None  # None: every row. The others only used the turn to try a point.
    outcome: Ints | None = None  # of the rows that the solver ends, and 0 for the rest
    stage: Ints | int = 0
    evaluations: Ints | int = 1


def terminate(surface: Surface, point: Point, claimed: Ints | None, spent: Mask) -> Ints:
    """The outcome of each row, 0 if it goes on. Each line overrules those before it."""
    outcome = spent * Outcome.ITERATION_LIMIT.value
    if claimed is not None:
        np.copyto(outcome, claimed, where=claimed != 0)
    outcome[point.gradient_norm < surface.tolerance] = Outcome.CONVERGED.value
    runaway, finite = surface.runaway(point.params), point.finite
    if finite.all():  # and so within the domain
        return np.where(runaway, runaway, outcome)
    outcome[~finite] = Outcome.ERROR
    outcome = np.where(runaway, runaway, outcome)
    outcome[~surface.allows(point.params) | (point.loglik == -np.inf)] = Outcome.LEFT_DOMAIN
    return outcome


def stalled(rows: Mask) -> Ints:
    """Stop these rows. Verification, or the next stage of a chain, takes over from there."""
    return rows * Outcome.STALLED.value


@dataclass(frozen=True)
class Stepper(Solver):
    """A method given by its step."""

    max_iterations: int = 300

    def init(self, surface: Surface, point: Point) -> State:
        """Return the state with which attempts at these starting points begin."""
        return {}

    @abstractmethod
    def step(self, surface: Surface, point: Point, state: State) -> Step:
        """Advance every row, updating `state` in place."""

    def solve(self, model: Model, data: Observations, starts: Floats) -> Paths:
        return self.solve_on(Surface(model, data, self.coordinates), starts)

    # Wild iterates are expected, and `terminate` deals with what they overflow to.
    @np.errstate(all="ignore")
    def solve_on(self, surface: Surface, starts: Floats) -> Paths:
        """Step every start on this surface until `terminate` has ended them all."""
        recorder = Recorder(len(starts))
        end = starts.copy()
        outcomes, iterations = np.zeros((2, len(starts)), dtype=np.int64)
        evaluations = np.ones(len(starts), dtype=np.int64)
        running = np.arange(len(starts))
        point = surface.at_params(starts)
        recorder.add(running, point, np.zeros(len(starts)))
        state = self.init(surface, point)
        claimed = None
        # Where numerical derivatives give out, a row can creep on with dozens of failed trials to each step.
        most_turns = None if surface.model.has_exact_derivatives else 2 * self.max_iterations + 50
        for turn in count():
            spent = (iterations[running] >= self.max_iterations) | (turn == most_turns)
            outcome = terminate(surface, point, claimed, spent)
            if outcome.any():
                done, going = outcome != 0, outcome == 0
                end[running[done]] = point.params[done]
                outcomes[running[done]] = outcome[done]
                running, point, surface = running[going], point[going], surface.of(going)
                state = {name: column[going] for name, column in state.items()}
            if not running.size:
                break
            before = point
            point, moved, claimed, stage, cost = self.step(surface, before, state)
            evaluations[running] += cost
            iterations[running] += 1 if moved is None else moved
            length = np.abs((point.theta - before.theta) / before.scale).max(axis=1)
            recorder.add(running, point, length, stage, moved)
        return Paths(end, outcomes, evaluations, recorder.traces())
