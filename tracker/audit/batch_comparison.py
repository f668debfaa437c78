"""Where two batches on the same data differ: in their conclusions, and in how their solvers fare.

Fits are paired by dataset and model, and their roots by their parameters.
"""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from math import sqrt
from statistics import NormalDist
from typing import NamedTuple

from sqlalchemy import Connection

from tracker.errors import InputError
from tracker.roots.rules import HIGHER
from tracker.store import batch_results, studies
from tracker.store.batch_results import FitAsMade
from tracker.store.records import (
    BatchComparison,
    Conclusion,
    DifferingPair,
    RateDifference,
    Setting,
    Tally,
    Unpaired,
    ties_in,
)

Pair = tuple[FitAsMade, FitAsMade]

# Two roots are the same if no parameter differs by more than so many standard errors. Those are stored, so that
# no model need be made.
SAME_ROOT = 0.01
MEASURES = Tally._fields[1:]  # the counts of attempts whose rates are compared
RESPECTS = ("state", "verdict", "concerns", "chosen", "loglik", "maxima", "spurious")
_NOT_CHOSEN = ("factors", "causes", "parent_roots", "stream")  # options that follow from the data


def _text(value: object) -> str:
    return json.dumps(value, sort_keys=True)


def _problem(fit: FitAsMade) -> Hashable:
    """A key that is equal for fits of the same model, with the same fixed values, to the same data."""
    name = fit.name
    return (
        name["dataset"],
        name["model"],
        name["components"],
        _text([name.get("regress"), name.get("equal"), fit.options["fix"]]),
    )


def _search(fit: FitAsMade) -> Hashable:
    """A key that is equal for fits of the same problem that were also searched and chosen among alike."""
    return _problem(fit), _text([fit.options[key] for key in ("solvers", "starts", "start", "box", "rule")])


def _paired(a: Sequence[FitAsMade], b: Sequence[FitAsMade]) -> list[Pair]:
    """Pair fits of the same problem. A batch may fit one model in several ways, so like searches are paired first."""
    pairs: list[Pair] = []
    for key in (_search, _problem):
        waiting: dict[Hashable, deque[FitAsMade]] = defaultdict(deque)
        for fit in b:
            waiting[key(fit)].append(fit)
        pairs += [(fit, others.popleft()) for fit in a if (others := waiting[key(fit)])]
        taken = {fit.name["fit"] for pair in pairs for fit in pair}
        a, b = ([fit for fit in side if fit.name["fit"] not in taken] for side in (a, b))
    return sorted(pairs, key=lambda pair: pair[0].name["fit"])


def _distance(a: FitAsMade, one: int, b: FitAsMade, other: int) -> float:
    """How far apart two maxima are: the largest difference of a parameter, in the smaller of its standard errors.

    A fixed parameter has no standard error, and is the same in both. The value is exact only up to `SAME_ROOT`.
    """
    ours, theirs = a.maxima[one]["params"], b.maxima[other]["params"]
    if ours.keys() != theirs.keys():
        return float("inf")
    farthest = 0.0
    for name, value in ours.items():
        if (first := a.stderr[one][name]) and (second := b.stderr[other][name]):
            farthest = max(farthest, abs(value - theirs[name]) / min(first, second))
        if farthest > SAME_ROOT:
            break
    return farthest


def _matches(a: FitAsMade, b: FitAsMade) -> dict[int, int]:
    """The number in `b` of each maximum of `a` that both found."""
    near = sorted((_distance(a, one, b, other), one, other) for one in a.maxima for other in b.maxima)
    found: dict[int, int] = {}
    for distance, one, other in near:
        if distance <= SAME_ROOT and one not in found and other not in found.values():
            found[one] = other
    return found


def _conclusion(fit: FitAsMade, other: FitAsMade, matches: Mapping[int, int]) -> Conclusion:
    """What one fit of a pair concluded, and the maxima that it alone found, or alone took for regular."""
    alone = [each for root, each in fit.maxima.items() if root not in matches and other.state == "done"]
    return {
        "fit": fit.name["fit"],
        "state": fit.state,
        "verdict": fit.verdict,
        "concerns": fit.concerns or [],
        "chosen": fit.maxima.get(fit.chosen or 0),
        "edge": fit.edge,
        "only": [each for each in alone if not each["spurious"]],
        "only_regular": [
            fit.maxima[ours]
            for ours, theirs in sorted(matches.items())
            if other.maxima[theirs]["spurious"] and not fit.maxima[ours]["spurious"]
        ],
        "only_spurious": sum(each["spurious"] for each in alone),
        "overridden": fit.overridden,
    }


def _compared(a: FitAsMade, b: FitAsMade) -> DifferingPair:
    """The conclusions of a pair of fits, and the respects in which they differ."""
    matches = _matches(a, b)
    ours, theirs = _conclusion(a, b, matches), _conclusion(b, a, {j: i for i, j in matches.items()})
    same_root = a.chosen is not None and b.chosen is not None and matches.get(a.chosen) == b.chosen
    differs = {"state": a.state != b.state}
    if a.state == b.state == "done":
        levels = [each["chosen"]["loglik"] for each in (ours, theirs) if each["chosen"]]
        differs |= {
            "verdict": a.verdict != b.verdict,
            "concerns": a.concerns != b.concerns and None not in (a.concerns, b.concerns),
            "chosen": not same_root if levels else a.edge != b.edge,
            "loglik": same_root and abs(levels[0] - levels[1]) > HIGHER,
            "maxima": bool(ours["only"] or theirs["only"]),
            "spurious": bool(ours["only_regular"] or theirs["only_regular"]),
        }
    assert a.name["dataset"] is not None, "it was paired by its dataset"
    return {
        "dataset": a.name["dataset"],
        "name": a.name["name"],
        "model": a.name["model"],
        "components": a.name["components"],
        "regress": a.name.get("regress", {}),
        **ties_in(a.name),
        "differs": [respect for respect in RESPECTS if differs.get(respect)],
        "a": ours,
        "b": theirs,
    }


def _settings(pairs: Iterable[Pair], of: Callable[[FitAsMade], Mapping[str, object]]) -> list[Setting]:
    """The settings that differ within pairs, and in how many. What an older version did not store counts as empty."""
    found: dict[str, Setting] = {}
    for ours, theirs in (map(of, pair) for pair in pairs):
        for name in dict.fromkeys([*ours, *theirs]):
            a, b = ours.get(name), theirs.get(name)
            both_empty = not a and not b and 0 not in (a, b)
            if a != b and not both_empty and name not in _NOT_CHOSEN:
                first: Setting = {"name": name, "a": a, "b": b, "pairs": 0}
                found.setdefault(_text([name, a, b]), first)["pairs"] += 1
    return list(found.values())


def _unpaired(
    fit: FitAsMade, other: int, datasets: set[int | None], problems: set[Hashable], retracted: set[Hashable]
) -> Unpaired:
    """Say why a fit has no partner, given the other batch's datasets and its standing and retracted problems."""
    if fit.state == "pending":
        return {**fit.name, "why": "it has not finished"}
    if _problem(fit) in problems:
        return {**fit.name, "why": f"batch {other} has fewer finished fits of this model and dataset"}
    if _problem(fit) in retracted:
        return {**fit.name, "why": f"the fit of this model and dataset in batch {other} is retracted"}
    what = "this model on this dataset" if fit.name["dataset"] in datasets else "this dataset"
    return {**fit.name, "why": f"batch {other} has no fit of {what}"}


def _refusal(numbers: Sequence[int], sides: Sequence[Sequence[FitAsMade]]) -> InputError:
    """The error for two batches that have no pair of fits, which says why."""
    both = f"Batches {numbers[0]} and {numbers[1]}"
    for number, side in zip(numbers, sides, strict=True):
        if all(fit.state == "pending" for fit in side):
            return InputError(
                f"Batch {number} has no finished fit that stands. `tracker status {number}` says more."
            )
    if {fit.name["dataset"] for fit in sides[0]} & {fit.name["dataset"] for fit in sides[1]} - {None}:
        return InputError(
            f"{both} share data, but have no finished fits of the same model to them, with the same fixed values. "
            "To set other models side by side, give `tracker compare FIT FIT`."
        )
    return InputError(
        f"{both} share no dataset, so there is nothing to compare. Simulated data are the same only under the same "
        "--seed. For a fit whose data have grown, use `tracker refit`."
    )


def compare(connection: Connection, first: int, second: int) -> BatchComparison:
    """Compare two batches, given by id, pair of fits by pair of fits. Retracted and removed fits are left out.

    Each stands for its whole study, unless they are of one study.

    Raises `InputError` if no finished fits can be paired.
    """
    if first == second:
        raise InputError(f"Batch {first} is named twice. Give two different batches.")
    are_apart = second not in {batch.id for batch in studies.batches_of(connection, first)}
    every = [batch_results.by_fit(connection, number, whole_study=are_apart) for number in (first, second)]
    sides = [[fit for fit in side if not fit.retracted and fit.state != "removed"] for side in every]
    pairs = _paired(*([fit for fit in side if fit.state != "pending"] for side in sides))
    if not pairs:
        raise _refusal((first, second), sides)
    taken = {fit.name["fit"] for pair in pairs for fit in pair}
    unpaired = []
    for side, others, all_others, other in zip(sides, sides[::-1], every[::-1], (second, first), strict=True):
        retracted = {_problem(fit) for fit in all_others if fit.retracted}
        datasets, problems = {fit.name["dataset"] for fit in others}, set(map(_problem, others))
        unpaired += [
            _unpaired(fit, other, datasets, problems, retracted)
            for fit in side
            if fit.name["fit"] not in taken
        ]
    done = [(a, b) for a, b in pairs if a.state == b.state == "done"]
    compared = [_compared(*pair) for pair in pairs]
    counts = Counter(respect for each in compared for respect in each["differs"])
    tallies = [
        _tallies(a, b, each)
        for (a, b), each in zip(pairs, compared, strict=True)
        if a.state == b.state == "done"
    ]
    return {
        "batches": [first, second],
        "pairs": len(pairs),
        "agreeing": sum(not each["differs"] for each in compared),
        "counts": {respect: counts[respect] for respect in RESPECTS},
        "software": _settings(pairs, lambda fit: fit.software)
        + _settings(done, lambda fit: {"rules": fit.rules}),
        "options": _settings(pairs, lambda fit: fit.options),
        "differences": [each for each in compared if each["differs"]],
        "solvers": rate_differences(tallies),
        "unpaired": unpaired,
        "retracted": sum(map(len, every)) - sum(map(len, sides)),
        "overridden": sum(a.overridden or b.overridden for a, b in pairs),
        "spurious_found_once": sum(
            each["a"]["only_spurious"] + each["b"]["only_spurious"] for each in compared
        ),
    }


# How the solvers fare


class Tallies(NamedTuple):
    """The tallies of attempts of one pair of fits, by solver."""

    a: dict[str, Tally]
    b: dict[str, Tally]
    same_choice: bool  # if not, reaching the chosen root is another task in each
    has_choice: tuple[bool, bool] = (True, True)  # a fit without a chosen root has none to reach


def _tallies(a: FitAsMade, b: FitAsMade, compared: DifferingPair) -> Tallies:
    has_choice = a.chosen is not None, b.chosen is not None
    return Tallies(a.tallies, b.tallies, all(has_choice) and "chosen" not in compared["differs"], has_choice)


def _stratified_difference(
    solver: str, measure: str, strata: Sequence[tuple[Tally, Tally]], z: float
) -> RateDifference:
    """The difference of a solver's two rates over the strata, with an interval of `z` standard errors each way."""
    total = rate_a = rate_b = variance = 0.0
    for a, b in strata:
        hits_a, hits_b, both = getattr(a, measure), getattr(b, measure), a.attempts + b.attempts
        weight, pooled = a.attempts * b.attempts / both, (hits_a + hits_b) / both
        total += weight
        rate_a += weight * hits_a / a.attempts
        rate_b += weight * hits_b / b.attempts
        variance += weight * pooled * (1 - pooled) * both / (both - 1)
    # The half keeps the interval from closing where every attempt had one outcome.
    difference, half_width = (rate_b - rate_a) / total, z * sqrt(variance + 0.5) / total
    return {
        "solver": solver,
        "measure": measure,
        "attempts_a": sum(a.attempts for a, _ in strata),
        "attempts_b": sum(b.attempts for _, b in strata),
        "rate_a": rate_a / total,
        "rate_b": rate_b / total,
        "difference": difference,
        "lower": max(difference - half_width, -1.0),
        "upper": min(difference + half_width, 1.0),
        "differs": abs(difference) > half_width,
    }


def _alone(solver: str, measure: str, pairs: Sequence[Tallies]) -> RateDifference:
    """Each batch's plain rate, where no pair has a rate on both sides that could be compared."""
    sides: tuple[list[Tally], list[Tally]] = ([], [])
    for pair in pairs:
        for side, tallies, has_choice in zip(sides, (pair.a, pair.b), pair.has_choice, strict=True):
            if solver in tallies and (has_choice or measure != "reached_chosen"):
                side.append(tallies[solver])
    attempts = [sum(each.attempts for each in side) for side in sides]
    rates = [
        sum(getattr(each, measure) for each in side) / count if count else None
        for side, count in zip(sides, attempts, strict=True)
    ]
    return {
        "solver": solver,
        "measure": measure,
        "attempts_a": attempts[0],
        "attempts_b": attempts[1],
        "rate_a": rates[0],
        "rate_b": rates[1],
        "difference": None,
        "lower": None,
        "upper": None,
        "differs": False,
    }


def rate_differences(pairs: Sequence[Tallies]) -> list[RateDifference]:
    """Whether each solver fares differently in two batches, beyond what the luck of the starts explains.

    A hard fit is given more starts, and not as many in both batches, so plain totals could differ where no fit does.
    Each pair of fits is therefore a stratum, with Mantel and Haenszel's weights. The intervals hold all together
    with 95% confidence, by Bonferroni's bound.
    """
    strata = {
        (solver, measure): [
            (a[solver], b[solver])
            for a, b, same_choice, _ in pairs
            if solver in a and solver in b and (same_choice or measure != "reached_chosen")
        ]
        for solver in sorted({solver for pair in pairs for solver in (*pair.a, *pair.b)})
        for measure in MEASURES
    }
    intervals = sum(1 for each in strata.values() if each)
    z = NormalDist().inv_cdf(1 - 0.025 / max(1, intervals))
    return [
        _stratified_difference(*key, each, z) if each else _alone(*key, pairs) for key, each in strata.items()
    ]
