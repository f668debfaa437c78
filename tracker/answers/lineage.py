"""A fit through time: each generation beside the one before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection

from tracker.audit import succession
from tracker.audit.succession import EstimateSource, RefitPair, undetermined
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.options import Pairs
from tracker.store import comparisons, decisions
from tracker.store.comparisons import LineageMember
from tracker.store.fits import show
from tracker.store.lookup import FitRef
from tracker.store.records import (
    DecidedFit,
    EdgeRecord,
    Generation,
    RivalFigures,
    RootRecord,
    Succession,
    contenders,
    failures,
    ties_in,
)
from tracker.store.values import finite

if TYPE_CHECKING:
    from tracker.models.model import Model


@dataclass(frozen=True)
class _Fit:
    """One generation, read from the database as far as it is needed."""

    connection: Connection
    member: LineageMember
    at: Pairs

    @cached_property
    def record(self) -> DecidedFit:
        made = decisions.history(self.connection, self.member.fit)
        return {**show(self.connection, self.member.fit), "decisions": made}

    @property
    def unusable(self) -> str | None:
        """Why it is no evidence, as a predicate."""
        states = {"removed": "was removed", "failed": "failed", "pending": "has not finished"}
        return states.get(self.record["state"], "was retracted" if self.record["retracted"] else None)

    @cached_property
    def _model(self) -> "Model":
        from tracker.batches.planning.plan import FitPlan  # it needs NumPy, and stored B-lives do not

        options: Any = self.record["options"]
        return FitPlan(self.record["model"], self.record["components"], **options).make_model()

    def condition(self) -> dict[str, float | str]:
        from tracker.answers.questions import in_use

        return in_use(self._model, None, self.at)

    @cached_property
    def in_use(self) -> dict[str, float | str]:
        """Empty if none was asked for, or if this generation lacks the group."""
        try:
            return self.condition() if self.at and not self.unusable else {}
        except InputError:
            return {}

    def _quantiles(self, root: RootRecord | EdgeRecord, shares: Sequence[float]) -> list[float | None]:
        import numpy as np

        from tracker.models.factors import as_covariates

        curves = self._model.curves.given(as_covariates(self.in_use))
        with np.errstate(all="ignore"):
            (found,) = curves.quantile(np.array([list(root["params"].values())]), np.array(shares))
        return list(map(finite, found.tolist()))

    def lives(self, point: RootRecord | EdgeRecord | None) -> list[float | None]:
        """B1 and B10."""
        if point is None:
            return [None, None]
        return (
            self._quantiles(point, (0.01, 0.1))
            if self.in_use and "root" in point
            else [point["b1"], point["b10"]]
        )

    def figures(self, point: RootRecord | EdgeRecord | None) -> dict[str, float | None]:
        """Return by name the two figures by which generations are compared."""
        known = figures.of(self.record["model"])
        if known.has_lives:
            values = self.lives(point)
        else:
            values = (
                self._quantiles(point, known.leading_shares) if point and "root" in point else [None, None]
            )
        return dict(zip(map(known.quantile, known.leading_shares), values, strict=True))

    @cached_property
    def answer(self) -> EstimateSource:
        return (
            EstimateSource(None, None)
            if self.unusable
            else EstimateSource.of(self.record, self.record["chosen"])
        )

    @property
    def point(self) -> RootRecord | EdgeRecord | None:
        return self.record["roots"][self.answer.root - 1] if self.answer.root else self.answer.edge

    def rivals(self) -> list[RivalFigures]:
        """The other roots and edges that the verdict takes seriously."""
        if self.unusable:
            return []
        roots = [root for root in contenders(self.record) if not root["chosen"]]
        if self.answer.edge:
            roots = [root for root in roots if root["rival"]]
        edges = [edge for edge in self.record["edges"] if edge["role"] and edge is not self.answer.edge]
        found: list[RivalFigures] = [
            {"root": r["root"], "edge": None, "figures": self.figures(r)} for r in roots
        ]
        return found + [{"root": None, "edge": e["edge"], "figures": self.figures(e)} for e in edges]


def _succession(connection: Connection, fit: _Fit, ancestors: Sequence[_Fit]) -> Succession:
    """`ancestors` are nearest first."""
    parent = ancestors[0] if ancestors else None
    found: Succession = {
        "parent": parent.member.fit if parent else None,
        "moved": None,
        "rule_moved": None,
        "branch": None,
        "continuations": [],
        "since": None,
        "changes": [],
        "override": None,
        "cautions": [],
    }
    if fit.unusable or fit.member.parent is None:
        return found
    if parent is None:
        found["branch"] = undetermined(
            f"the fit that it repeats, {fit.member.parent}, is not in this database"
        ).sentence
    elif parent.unusable:
        found["branch"] = undetermined(
            f"it repeats fit {parent.member.fit}, which {parent.unusable}"
        ).sentence
    else:
        found["continuations"] = comparisons.continuations(connection, fit.record)
        step = RefitPair(parent.record, fit.record, found["continuations"])
        found["moved"], found["rule_moved"], found["branch"] = succession.moves(step)
        found["override"] = succession.override(step)
    if earlier := next((each for each in ancestors if not each.unusable), None):
        before, after = earlier.figures(earlier.point), fit.figures(fit.point)
        signs = comparisons.signs_of_other_data(connection, fit.record) if earlier is parent else []
        found["since"] = earlier.member.fit
        found["changes"] = [
            {"figure": name, "before": before.get(name), "after": after[name]} for name in after
        ]
        found["cautions"] = succession.cautions(earlier.record, fit.record, signs)
    return found


def _generation(fit: _Fit, since: Succession) -> Generation:
    record, point = fit.record, fit.point
    b1, b10 = fit.lives(point)
    return {
        "fit": record["fit"],
        "generation": fit.member.generation,
        "created": record["created"],
        "dataset": record["dataset"],
        "name": record["name"],
        "model": record["model"],
        "components": record["components"],
        "regress": record.get("regress", {}),
        **ties_in(record),
        "quantity": record["data"]["quantity"],
        "units": record["data"]["units"],
        "failures": failures(record["data"]),
        "state": record["state"],
        "retracted": record["retracted"],
        "verdict": None if fit.unusable else record["verdict"],
        "chosen": fit.answer.root,
        "edge": fit.answer.edge["edge"] if fit.answer.edge else None,
        "overridden": record["overridden"],
        "b1": b1,
        "b10": b10,
        **since,
        "at": fit.in_use,
        "figures": fit.figures(point),
        "params": point["params"] if point else {},
        "rivals": fit.rivals(),
        "uuid": fit.member.uuid,
        "parent_uuid": fit.member.parent,
    }


def _family(connection: Connection, fit: FitRef, at: Pairs) -> Iterator[tuple[_Fit, list[_Fit]]]:
    """Each member, oldest first, with its ancestors."""
    lines: dict[str | None, list[_Fit]] = {}  # the ancestors of any child of each fit
    for member in comparisons.lineage_members(connection, fit):
        each, ancestors = _Fit(connection, member, at), lines.get(member.parent, [])
        lines[member.uuid] = [each, *ancestors]
        yield each, ancestors


def generation(connection: Connection, fit: int, at: Pairs = None) -> Generation:
    """Return one row of a lineage. It reads only the ancestors that it is compared with."""
    own, ancestors = next(pair for pair in _family(connection, fit, at) if pair[0].member.fit == fit)
    return _generation(own, _succession(connection, own, ancestors))


def generations(connection: Connection, fit: FitRef, at: Pairs = None) -> list[Generation]:
    """Return a fit's generations, oldest first. `at` is the condition at which a regression's lives are compared."""
    family = list(_family(connection, fit, at))
    usable = [each for each, _ in family if not each.unusable]
    if at and usable and not any(each.in_use for each in usable):
        usable[-1].condition()  # it says what is wrong
    return [_generation(each, _succession(connection, each, ancestors)) for each, ancestors in family]
