"""What a study says: a row for each fit and estimand, and the measures of each group of its cells."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import InputError, pick
from tracker.inference.study import LEVEL, errors_of
from tracker.roots.rules import VERDICTS
from tracker.store.records import MEASURES, MeasureRow, ResultRow
from tracker.store.studies import SAME_ROOT
from tracker.store.study_results import Study, StudyCell, StudyFit
from tracker.store.values import finite
from tracker.studies import measures as formulas
from tracker.studies.measures import Formula, Measured

ARM = "arm"


def results(study: Study) -> Iterator[ResultRow]:
    """Yield a row for each finished fit and estimand, by cell and then by replicate."""
    for cell in study.cells:
        for fit in cell.fits:
            about = {
                "fit": fit.fit,
                "replicate": fit.replicate,
                ARM: cell.arm,
                **cell.factors,
                "verdict": fit.verdict,
            }
            for each in fit.estimates:
                later = {"loglik": fit.loglik, "overridden": fit.overridden}
                yield about | each._asdict() | later


class Subject(NamedTuple):
    """What a measure is of. At most one of the last three is given."""

    measure: str
    estimand: str | None = None
    test: str | None = None
    solver: str | None = None


FORMULAS: dict[str, Formula] = defaultdict(
    lambda: formulas.share,
    {
        "bias": formulas.mean,
        "median-error": formulas.median,
        "empirical-se": formulas.deviation,
        "model-se": formulas.root_mean_square,
        "rmse": formulas.root_mean_square,
        "success": formulas.rate,
    },
)


def _formula(measure: str, of_one_cell: bool) -> Formula:
    """The paper's error of a standard deviation is for normal values. It fails for pooled cells and for differences."""
    return formulas.any_deviation if measure == "empirical-se" and not of_one_cell else FORMULAS[measure]


def _highest_regular(cells: Iterable[StudyCell]) -> dict[int, float]:
    """By replicate, the highest log-likelihood at a regular root that any of these arms chose."""
    highest: dict[int, float] = {}
    for fit in (fit for cell in cells for fit in cell.fits):
        if fit.loglik is not None and not fit.spurious:
            highest[fit.replicate] = max(fit.loglik, highest.get(fit.replicate, -math.inf))
    return highest


def _values(cell: StudyCell, rivals: Sequence[StudyCell]) -> dict[Subject, Floats]:
    """For each of a cell's measures, what every fit contributes to it, or NaN if the measure leaves that fit out.

    `rivals` are the cells that fit the same model to the same data, and include this one.
    """

    def each(figure: Callable[[StudyFit], Any]) -> Floats:
        return np.array([figure(fit) for fit in cell.fits], dtype=float)

    found: dict[Subject, Floats] = {}
    table = each(lambda fit: [(one.estimate, one.stderr, one.covers) for one in fit.estimates])
    for place, (name, truth) in enumerate(cell.truth.items()):
        estimates, stderr, covers = table[:, place].T
        if truth is not None:
            errors = errors_of(estimates, truth)
            found |= {Subject(key, name): errors for key in ("bias", "median-error", "empirical-se")}
            found |= {
                Subject("model-se", name): stderr,
                Subject("rmse", name): errors,
                Subject("coverage", name): covers,
            }
        else:
            known = estimates[np.isfinite(estimates)]
            departures = estimates - known.mean() if known.size else estimates
            found |= {Subject("empirical-se", name): departures, Subject("model-se", name): stderr}
    found[Subject("no-estimate")] = each(lambda fit: fit.loglik is None)
    verdicts = np.array([fit.verdict for fit in cell.fits], dtype=object)
    for verdict in VERDICTS:
        found[Subject(verdict)] = np.where(verdicts.astype(bool), verdicts == verdict, np.nan)
    if len(rivals) > 1:
        best = _highest_regular(rivals)
        gaps = each(lambda fit: best.get(fit.replicate)) - each(
            lambda fit: -math.inf if fit.loglik is None else fit.loglik
        )
        found[Subject("best-root")] = np.where(np.isnan(gaps), np.nan, np.abs(gaps) < SAME_ROOT)
    for test in cell.tests.values():
        p_values = np.array([fit.p_values.get(test) for fit in cell.fits], dtype=float)
        found[Subject("rejected", test=test)] = np.where(np.isnan(p_values), np.nan, p_values <= LEVEL)
    for solver in dict.fromkeys(solver for fit in cell.fits for solver in fit.successes):
        counts = [fit.successes.get(solver, (None, None)) for fit in cell.fits]
        found[Subject("success", solver=solver)] = np.array(counts, dtype=float)
    return found


class _Group:
    """The cells that share the levels of some keys, with what their fits contribute to each measure."""

    def __init__(self, cells: Sequence[StudyCell], values: Mapping[int, Mapping[Subject, Floats]]) -> None:
        self.cells, self._values = cells, values
        self.subjects = list(dict.fromkeys(subject for cell in cells for subject in values[cell.cell]))
        self.overridden = sum(fit.overridden for cell in cells for fit in cell.fits)
        self._datasets = {
            cell.cell: cell.series * 2**32 + np.array([fit.replicate for fit in cell.fits]) for cell in cells
        }

    def sample(self, subject: Subject) -> tuple[Floats, Ints]:
        """Return each fit's value for one measure, which is NaN if the measure leaves it out, and its dataset."""
        having = [cell for cell in self.cells if subject in self._values[cell.cell]]
        if subject.measure == "empirical-se":  # errors must not be pooled with departures from a cell's mean
            having = [cell for cell in having if cell.truth[str(subject.estimand)] is not None] or having
        values = {cell.cell: self._values[cell.cell][subject] for cell in having}
        of_one_fit = next(iter(values.values())).shape[1:]
        found = [values.get(cell.cell, np.full((len(cell.fits), *of_one_fit), np.nan)) for cell in self.cells]
        return np.concatenate(found), np.concatenate(list(self._datasets.values()))

    def truth(self, estimand: str | None) -> float | None:
        """Return the true value of an estimand, if it is the same in every cell that estimates it."""
        values = {cell.truth[estimand] for cell in self.cells if estimand and estimand in cell.truth}
        return values.pop() if len(values) == 1 else None

    def bounded_by(self, estimand: str | None) -> str:
        """Say which intervals a coverage is of."""
        estimates = (
            each for cell in self.cells for fit in cell.fits if fit.verdict for each in fit.estimates
        )
        return "; ".join(dict.fromkeys(each.bounded_by for each in estimates if each.estimand == estimand))

    def counterpart(self, subject: Subject, other: "_Group") -> Subject | None:
        """Return another arm's measure to compare with one of ours. A sole solver or test may have any name."""
        if subject in other.subjects:
            return subject
        ours, theirs = (
            [each for each in group.subjects if each.measure == subject.measure] for group in (self, other)
        )
        return theirs[0] if subject.estimand is None and len(ours) == len(theirs) == 1 else None


def _names(given: str | Iterable[str] | None) -> list[str]:
    texts = [given] if isinstance(given, str) else given or ()
    return [name.strip() for text in texts for name in str(text).split(",") if name.strip()]


def group_keys(study: Study, by: str | Iterable[str] | None) -> list[str]:
    """Return the keys that `--by` names: by default every factor and the arm, and for "none" no key."""
    known = [*study.factors, ARM]
    if not (names := _names(by)):
        return known
    return [] if names == ["none"] else list(dict.fromkeys(pick("key", name, known) for name in names))


def _groups(study: Study, keys: Sequence[str]) -> dict[tuple[Any, ...], _Group]:
    cells, rivals, by_key = [cell for cell in study.cells if cell.fits], defaultdict(list), defaultdict(list)
    for cell in cells:
        rivals[cell.series, cell.problem].append(cell)
        levels = {**cell.factors, ARM: cell.arm}
        by_key[tuple(levels[key] for key in keys)].append(cell)
    values = {cell.cell: _values(cell, rivals[cell.series, cell.problem]) for cell in cells}
    return {levels: _Group(own, values) for levels, own in by_key.items()}


def _paired(subject: Subject, group: _Group, other: _Group) -> tuple[Measured, int] | None:
    """The difference of a measure between two arms, and the number of datasets that both have."""
    if (counterpart := group.counterpart(subject, other)) is None:
        return None
    (ours, our_data), (theirs, their_data) = group.sample(subject), other.sample(counterpart)
    common, here, there = np.intersect1d(our_data, their_data, return_indices=True)
    formula = _formula(subject.measure, of_one_cell=False)
    return formulas.difference(formula, ours[here], theirs[there]), len(common)


def _bounded_by(subject: Subject, group: _Group, other: _Group | None) -> str | None:
    """Say which intervals a coverage is of. A difference names the other arm's too, if they are of another kind."""
    if subject.measure != "coverage":
        return None
    ours = group.bounded_by(subject.estimand)
    theirs = other.bounded_by(subject.estimand) if other else ours
    return ours if ours == theirs else f"{ours} against {theirs}"


def _wanted(groups: Iterable[_Group], estimands: Any, measures: Any) -> Callable[[Subject], bool]:
    """Return the test of whether a measure is among those asked for. Estimands alone ask only for their own."""
    known = dict.fromkeys(each.estimand for group in groups for each in group.subjects if each.estimand)
    of = {pick("estimand", name, known) for name in _names(estimands)}
    kinds = {pick("measure", name, MEASURES) for name in _names(measures)}

    def is_wanted(subject: Subject) -> bool:
        if kinds and subject.measure not in kinds:
            return False
        return not of or subject.estimand in of or (subject.estimand is None and bool(kinds))

    return is_wanted


def measures(
    study: Study, keys: Sequence[str], estimands: Any = None, kinds: Any = None, against: str | None = None
) -> list[MeasureRow]:
    """Return a row for each group and measure. With `against`, each is a paired difference from that arm."""
    if against is not None:
        if ARM not in keys:
            raise InputError("--against compares arms, so --by must include arm.")
        arms = Counter(cell.arm for cell in study.cells)
        if len(arms) < 2:
            raise InputError("This study has one arm, so --against has nothing to compare.")
        against = against if against in arms else pick("arm", against, arms)
    if not (groups := _groups(study, keys)):
        return []
    is_wanted, rows = _wanted(groups.values(), estimands, kinds), []
    for levels, group in groups.items():
        about = dict(zip(keys, levels, strict=True))
        other = groups.get(tuple((about | {ARM: against}).values())) if against else None
        if against and other in (None, group):
            continue
        for subject in filter(is_wanted, group.subjects):
            if other is None:
                values, datasets = group.sample(subject)
                formula = _formula(subject.measure, of_one_cell=len(group.cells) == 1)
                found, total = formulas.measured(formula, values, datasets), len(values)
            elif paired := _paired(subject, group, other):
                found, total = paired
            else:
                continue
            rows.append(
                {
                    **about,
                    "estimand": subject.estimand,
                    "measure": subject.measure,
                    "value": finite(found.value),
                    "mcse": finite(found.mcse),
                    "fits": found.fits,
                    "left_out": total - found.fits,
                    "lower": finite(found.lower),
                    "upper": finite(found.upper),
                    "truth": group.truth(subject.estimand),
                    "test": subject.test,
                    "solver": subject.solver,
                    "bounded_by": _bounded_by(subject, group, other),
                    "against": against,
                    "overridden": group.overridden,
                }
            )
    return rows
