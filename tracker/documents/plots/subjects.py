"""What a plot is of: a fit or a batch, read from the database as far as the plot needs it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from sqlalchemy import Connection

from tracker.answers.forecasts import Outlook
from tracker.answers.groups import members
from tracker.answers.loading import load
from tracker.answers.questions import in_use
from tracker.batches.stored import StoredFit
from tracker.documents.fits import bearing_edges, edge_label
from tracker.documents.plots import style
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.inference.edf import Cdf
from tracker.inference.fitted import Fitted
from tracker.models.factors import Condition, as_covariates
from tracker.options import AnyModel, Pairs
from tracker.roots.edges import Edge
from tracker.store import attempts, batch_results, batch_status, study_results
from tracker.store.address import Target
from tracker.store.batch_results import Cell
from tracker.store.database import open_database
from tracker.store.fits import audit, listing, mixed_methods
from tracker.store.records import (
    Attempt,
    Audit,
    BatchStatus,
    Fit,
    FitRow,
    Iterate,
    RootRecord,
    SolverRates,
    contenders,
)
from tracker.store.search import Filter
from tracker.store.study_results import Study

SHOWN_ROOTS = 4
SHOWN_EDGES = 2


@dataclass(frozen=True)
class _Subject:
    db: Target
    number: int

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Give a connection to the subject's database."""
        with open_database(self.db) as database, database.reading() as connection:
            yield connection


@dataclass(frozen=True)
class FitSubject(_Subject):
    """One fit, with the options of its plot. Each part is read when it is first needed."""

    model: AnyModel | None = None
    vary: Sequence[str] = ()
    attempt: int | None = None
    at: Pairs = None
    outlook: Outlook | None = None  # for a forecast

    @cached_property
    def record(self) -> Audit:
        """The finished fit, with its decisions."""
        with self.reading() as connection:
            fit = audit(connection, self.number)
        if fit["state"] != "done":
            raise InputError(f"Fit {fit['fit']} is {fit['state']}, so there is nothing to plot.")
        return fit

    @cached_property
    def leading(self) -> list[RootRecord]:
        """The chosen root and its rivals."""
        return contenders(self.record)[:SHOWN_ROOTS]

    @cached_property
    def stored(self) -> StoredFit:
        return load(self.db, self.number, self.model)

    @property
    def fitted(self) -> Fitted:
        return self.stored.fitted

    @cached_property
    def edges(self) -> list[tuple[str, Edge]]:
        """The edges that bear on the verdict, each with its label."""
        shown = bearing_edges(self.record)[:SHOWN_EDGES]
        found = [(edge_label(each), self.fitted.edges[each["edge"] - 1]) for each in shown]
        if found and (steeper := self.fitted.beyond_the_corner) and not steeper.mirrored:
            found.insert(0, ("with the threshold fixed", steeper.edge))
        return found

    @property
    def with_cdf(self) -> Fitted:
        """The fit, for a plot that needs its distribution function."""
        if not self.fitted.model.has_cdf:
            raise InputError(f"{self.fitted.model.name} needs a cdf method for this plot.")
        return self.fitted

    @cached_property
    def in_use(self) -> Condition:
        return in_use(self.fitted.model, None, self.at) if self.at else {}

    def cdf(self, at: Condition) -> Cdf | None:
        """The distribution function at the first leading root, if there is one."""
        if not self.leading:
            return None
        curves = self.fitted.working.curves.given(as_covariates(at))
        point = self.fitted.points([self.leading[0]["root"]])
        return lambda x: curves.cdf(point, x)[0]

    @property
    def quantity(self) -> str:
        """The label of an axis of times or values."""
        is_time = self.fitted.model.needs.above is not None and figures.of(self.record["model"]).has_lives
        return style.plain(self.record["data"]["quantity"] or ("Time" if is_time else "Value"))

    @property
    def data_label(self) -> str:
        if not self.fitted.data.truncated:
            return "data"
        if not self.leading:
            return "data, among the units that could be seen"
        return f"data, adjusted for truncation by root {self.leading[0]['root']}"

    @cached_property
    def attempts(self) -> list[Attempt]:
        """The fit's attempts, or as many as a plot can show."""
        return self._listed(20_000)

    def _listed(self, limit: int, offset: int = 0) -> list[Attempt]:
        with self.reading() as connection:
            return attempts.listing(connection, self.number, None, None, None, limit, offset)

    def traced(self, most: int) -> list[tuple[Attempt, list[Iterate]]]:
        """Attempts with their traces: the one asked for, or some of each solver's from random and user starts."""
        if self.attempt is not None:
            with self.reading() as connection:
                trace = attempts.trace(connection, self.number, self.attempt)
            return [(self._listed(1, self.attempt - 1)[0], trace)]
        rated = [each for each in self.attempts if each["origin"] in ("random", "user")] or self.attempts
        picked = sorted(rated, key=lambda each: each["start"])[:most]
        with self.reading() as connection:
            return [(each, attempts.trace(connection, self.number, each["attempt"])) for each in picked]


@dataclass(frozen=True)
class BatchSubject(_Subject):
    """One batch, with the options of its plot. Each part is read when it is first needed."""

    cell: int | None = None
    vary: Sequence[str] = ()
    model: AnyModel | None = None
    measure: str | None = None
    estimand: str | None = None
    against: str | None = None

    @cached_property
    def study(self) -> Study:
        """Its study, if it has simulated data."""
        with self.reading() as connection:
            return study_results.load(connection, self.number)

    @cached_property
    def mixed_methods(self) -> list[str]:
        """The ways in which its study's fits were not all made by the same software and code."""
        with self.reading() as connection:
            return mixed_methods(connection, Filter(batch=self.number))

    @cached_property
    def groups(self) -> list[Fit]:
        """Its fits, if --group-by made it."""
        return members(self.db, self.number)

    @cached_property
    def status(self) -> BatchStatus:
        """How far the batch has got."""
        with self.reading() as connection:
            return batch_status.status(connection, self.number)

    @cached_property
    def fits(self) -> list[FitRow]:
        """The fits of the batch, or of the cell that is named. Those that are retracted are among them."""
        with self.reading() as connection:
            rows = listing(connection, Filter(batch=self.number, retracted=None))
        return [row for row in rows if self.cell is None or row["cell"] == self.cells[0].about["cell"]]

    def solver_rates(self, by: str | None = None) -> list[SolverRates]:
        """Return how the solvers fared in the fits that are not retracted."""
        with self.reading() as connection:
            return attempts.solver_rates(connection, None, Filter(batch=self.number), by)

    @cached_property
    def title(self) -> str:
        """The batch's number and name, and the cell if one is named."""
        batch = self.status
        return f"Batch {batch['batch']}: {batch['name']}" + (f", cell {self.cell}" if self.cell else "")

    @cached_property
    def cells(self) -> list[Cell]:
        with self.reading() as connection:
            found = batch_results.by_cell(connection, self.number)
        if self.cell is None:
            return found
        if named := [cell for cell in found if cell.about["cell"] == self.cell]:
            return named
        last = max((cell.about["cell"] for cell in found), default=0)
        if 0 < self.cell < last:
            raise InputError(f"Every fit in cell {self.cell} of batch {self.number} is retracted.")
        raise InputError(f"Batch {self.number} has no cell {self.cell}. Its cells are numbered 1 to {last}.")

    @property
    def first_cell_with_estimates(self) -> Cell | None:
        """The cell that a plot of estimates shows."""
        return next((cell for cell in self.cells if cell.estimates), None)

    @property
    def asks_for_a_study(self) -> bool:
        """Whether any option was given that only the plots of a study take."""
        return bool(self.measure or self.estimand or self.against)

    def timed_attempts(self) -> list[attempts.TimedAttempt]:
        with self.reading() as connection:
            return attempts.timed_attempts(connection, self.number, self.cell)
