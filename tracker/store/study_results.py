"""Reading a study: its cells with their factors and arms, and what each fit's rule made of its sample."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, and_, case, func, select

from tracker.errors import InputError
from tracker.store import studies
from tracker.store.annotations import is_retracted
from tracker.store.decisions import first_choice
from tracker.store.estimates import Estimate, life_estimand, require_present
from tracker.store.records import NORMAL
from tracker.store.schema import OF_USE, dataset_uses, estimates, fits, roots, standings, tallies
from tracker.store.studies import TestKind
from tracker.studies.truth import Truth, estimand_names

Level = str | float | None  # of a factor. It is None in a scenario that lacks the factor
ROWS_AT_ONCE = 5000


@dataclass(slots=True)
class StudyFit:
    """One finished fit of a study, at the root that its rule chose. One that failed has no verdict."""

    fit: int
    replicate: int
    verdict: str | None
    loglik: float | None  # None if no root was chosen
    spurious: bool
    overridden: bool
    estimates: list[Estimate] = field(default_factory=list)
    p_values: dict[str, float] = field(default_factory=dict)  # by the name of the test
    successes: dict[str, tuple[int, int]] = field(default_factory=dict)  # and attempts, by solver


@dataclass
class StudyCell:
    """One scenario under one arm."""

    cell: int
    series: int  # the scenario's number
    factors: dict[str, Level]
    arm: str
    problem: str  # equal for arms that maximise the same likelihood
    tests: dict[TestKind, str]  # the name of each planned test
    truth: dict[str, float | None]  # by estimand
    is_matched: bool  # whether its components may trade places, and so are matched to the true ones
    fits: list[StudyFit] = field(default_factory=list)  # in the order of their replicates


@dataclass
class Study:
    """The simulated cells of a study. The counts are of the fits that they leave out."""

    name: str
    cells: list[StudyCell]
    pending: int
    retracted: studies.RetractedCounts
    not_simulated: int

    @property
    def is_matched(self) -> bool:
        """Whether the components of any cell are matched to the true ones."""
        return any(cell.is_matched for cell in self.cells)

    @property
    def overridden(self) -> int:
        """The number of fits whose first choice was later overridden."""
        return sum(fit.overridden for cell in self.cells for fit in cell.fits)

    @property
    def factors(self) -> list[str]:
        """The names of the factors."""
        return list(self.cells[0].factors)


def _factors(firsts: Sequence[Row[Any]]) -> dict[int, dict[str, Level]]:
    """By series, the level of every factor. Where none were stored they are n, and which dataset of the spec it is."""
    by_series = {row.series: row for row in firsts}
    found = {series: row.factors for series, row in by_series.items() if row.factors}
    if not found:
        kinds = {
            series: (row.name.rpartition(", n=")[0], repr({**row.recipe, "n": None}))
            for series, row in by_series.items()
        }
        every = list(dict.fromkeys(kinds.values()))
        names = dict(zip(every, studies.distinct([name for name, _ in every]), strict=True))
        for series, row in by_series.items():
            dataset = {"dataset": names[kinds[series]]} if len(every) > 1 else {}
            found[series] = {**dataset, "n": row.recipe["n"]}
    keys = list(dict.fromkeys(key for levels in found.values() for key in levels))
    return {series: {key: levels.get(key) for key in keys} for series, levels in found.items()}


def _test_names(kinds: Sequence[TestKind]) -> dict[TestKind, str]:
    """Name each test by its statistic, and by its method or its setting where those tell two apart."""
    names, kinds = {}, list(dict.fromkeys(kinds))
    for kind in kinds:
        statistic, method, information, resamples = kind
        setting = f"{resamples} resamples" if resamples else f"{information} information"
        methods = [other.method for other in kinds if other.statistic == statistic]
        words = [statistic]
        if len(set(methods)) > 1:
            words.append(method)
        if methods.count(method) > 1:
            words.append(f"with {setting}")
        names[kind] = " ".join(words)
    return names


def _true_values(truth: Truth) -> dict[str, float | None]:
    params = {estimand: truth["params"][name] for name, estimand in estimand_names(truth).items()}
    return params | {life_estimand(life, params): value for life, value in truth["lives"].items()}


def _cells(connection: Connection, these: ColumnElement[bool]) -> dict[int, StudyCell]:
    f = fits.c
    query = select(
        *f["cell", "model", "components", "options", "arm", "truth"],
        *dataset_uses.c["series", "name", "recipe", "factors"],
    )
    query = (
        query.join_from(fits, dataset_uses, OF_USE).where(studies.is_first_of_cell(these)).order_by(f.cell)
    )
    rows = [row for row in connection.execute(query) if row.recipe]
    factors, by_series, cells = _factors(rows), defaultdict(list), {}
    test_names = _test_names([kind for row in rows for kind in studies.planned_tests(row.options)])
    for row in rows:
        by_series[row.series].append(row)
    for series, own in by_series.items():
        names = studies.arm_names(
            [{**row.options, "model": row.model, "components": row.components} for row in own]
        )
        for row, name in zip(own, names, strict=True):
            truth = _true_values(row.truth) if row.truth else {}
            problem = repr(
                [row.model, row.components, row.options["fix"], *map(row.options.get, ("regress", "equal"))]
            )
            planned = {kind: test_names[kind] for kind in studies.planned_tests(row.options)}
            is_matched = bool(row.truth["exchangeable"]) if row.truth else row.components > 1
            about = factors[series], row.arm or name, problem, planned, truth, is_matched
            cells[row.cell] = StudyCell(row.cell, series, *about)
    return cells


def _add_figures(
    connection: Connection, these: ColumnElement[bool], found: Mapping[int, tuple[StudyCell, StudyFit]]
) -> None:
    f, t, chosen = fits.c, tallies.c, first_choice(fits.c.id)
    texts: dict[str, str] = {}  # so that all rows share one copy of each
    query = (
        select(estimates)
        .join_from(fits, estimates)
        .where(these)
        .order_by(estimates.c.fit_id, estimates.c.position)
    )
    for fit_id, _, estimand, *figures, bounded_by in connection.execute(
        query.execution_options(yield_per=ROWS_AT_ONCE)
    ):
        if fit_id in found:
            estimand, bounded_by = (
                texts.setdefault(estimand, estimand),
                texts.setdefault(bounded_by, bounded_by),
            )
            found[fit_id][1].estimates.append(Estimate._make([estimand, *figures, bounded_by]))

    for test in studies.p_values(connection, these):
        if test.fit_id in found:
            cell, fit = found[test.fit_id]
            kind = TestKind.of(test.statistic, test.method, test.information, test.settings.get("resamples"))
            if name := cell.tests.get(kind):
                fit.p_values.setdefault(name, test.p_value)

    hits = func.sum(case((t.root == chosen, t.attempts), else_=0))
    counted = select(f.id, t.solver, hits, func.sum(t.attempts)).join_from(fits, tallies).where(these)
    for fit_id, solver, successes, attempts in connection.execute(
        counted.group_by(f.id, t.solver).order_by(t.solver)
    ):
        if fit_id in found:
            found[fit_id][1].successes[solver] = int(successes), int(attempts)


def load(connection: Connection, batch_id: int) -> Study:
    """Read the study to which a batch belongs, or raise an `InputError` if it has no simulated data."""
    f, within = fits.c, studies.of_study(connection, batch_id)
    name, these = studies.batches_of(connection, batch_id)[0].name, within & ~is_retracted(f.id)
    if not (cells := _cells(connection, within)):
        raise InputError(
            f"Batch {batch_id} has no simulated data, so there is no truth to measure against. "
            f"`tracker summary {batch_id}` and `tracker fits --batch {batch_id}` have its results."
        )
    require_present(connection, these)
    at_choice = and_(roots.c.fit_id == f.id, roots.c.number == first_choice(f.id))
    source = (
        fits.join(dataset_uses, OF_USE)
        .outerjoin(roots, at_choice)
        .outerjoin(standings, standings.c.fit_id == f.id)
    )
    query = select(
        f.id, f.cell, f.state, f.verdict, dataset_uses.c.replicate, roots.c.loglik, roots.c.spurious
    )
    query = query.add_columns(standings.c.overridden).select_from(source)
    study, found = Study(name, list(cells.values()), 0, studies.retracted(connection, batch_id), 0), {}
    for row in connection.execute(query.where(these).order_by(dataset_uses.c.replicate)):
        if row.cell not in cells:
            study.not_simulated += 1
        elif row.state == "pending":
            study.pending += 1
        else:
            fit = StudyFit(
                row.id, row.replicate, row.verdict, row.loglik, bool(row.spurious), bool(row.overridden)
            )
            cells[row.cell].fits.append(fit)
            found[row.id] = cells[row.cell], fit
    _add_figures(connection, these, found)
    for cell in study.cells:
        known = next((fit.estimates for fit in cell.fits if fit.estimates), [])
        cell.truth = {each.estimand: each.truth for each in known} or cell.truth
        kinds = {each.estimand: each.bounded_by for each in known}
        for fit in cell.fits:  # one that failed has none, and one of an edited family may have others
            if [each.estimand for each in fit.estimates] != list(cell.truth):
                own = {each.estimand: each for each in fit.estimates}
                fit.estimates = [
                    own.get(name) or Estimate(name, truth, bounded_by=kinds.get(name, NORMAL))
                    for name, truth in cell.truth.items()
                ]
    return study
