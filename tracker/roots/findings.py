"""What a search returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.roots.basins import BasinLayout
from tracker.roots.choose import Maximum
from tracker.roots.classify import Root
from tracker.roots.spurious import Flag
from tracker.roots.verify import Attempts
from tracker.solvers.driver import Solver


@dataclass(frozen=True)
class Findings:
    origins: list[str]  # of each start
    starts: Floats
    solvers: list[Solver]  # the user's and the probes'
    attempts: Attempts
    reached: Ints  # each attempt's root number, or 0
    roots: list[Root]  # highest first: root 1 is roots[0]
    basins: BasinLayout | None = None
    bins: int | None = None  # the rows that stood for large data while they were searched

    def stages(self, solver: Solver) -> list[str]:
        """The names of the stages that its traces mark."""
        return solver.stages if self.bins is None else [*solver.stages, "bins"]


def chance_of_new_maximum(findings: Findings, regular: Iterable[int]) -> float | None:
    """Good-Turing: the share of random starts without which a regular maximum would have been missed."""
    random = findings.origins.count("random")
    if not random:
        return None
    sources = (np.unique(findings.attempts.start[findings.reached == number]) for number in regular)
    return sum(len(starts) == 1 and findings.origins[starts[0]] == "random" for starts in sources) / random


def maxima_of(roots: Sequence[Root], flags: Sequence[Flag]) -> list[Maximum]:
    numbered = enumerate(zip(roots, flags, strict=True), start=1)
    return [
        Maximum(n, root.loglik, flag.spurious, flag.set_aside)
        for n, (root, flag) in numbered
        if root.kind == "maximum"
    ]
