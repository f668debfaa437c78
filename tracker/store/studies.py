"""Which batches make up a study, and which of their fits count.

A study is a batch of simulations with its extensions, and with any launch of the same design that an archive has
brought. They share `batches.study`, or else one has the other's UUID there. A cell and a replicate name the same fit
throughout a study.
"""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, case, func, or_, select

from tracker.store.annotations import is_retracted
from tracker.store.decisions import first_choice
from tracker.store.lookup import require
from tracker.store.schema import OF_USE, batches, dataset_uses, fits, tests
from tracker.store.values import among

SAME_ROOT = 1e-5  # two arms found one root if its log-likelihoods differ by less


def key_of(batch: Row[Any]) -> str:
    """The value of `batches.study` that an extension of this batch has."""
    return str(batch.study or batch.uuid)


def new_key(connection: Connection, design: str) -> str:
    """The key of a study that is being launched, from the digest of its design.

    The launches of a design in one database are numbered. So a second launch here is a study of its own, while the
    first here and the first elsewhere are one study once they meet.
    """
    taken = set(connection.scalars(select(batches.c.study).where(batches.c.study.startswith(design))))
    return next(key for number in count(1) if (key := f"{design}-{number}") not in taken)


def batches_of(connection: Connection, batch_id: int) -> Sequence[Row[Any]]:
    """All the batches of the study to which a batch belongs, oldest first. Most batches are alone."""
    key = key_of(require(connection, batches, batch_id))
    query = select(batches).where(or_(batches.c.study == key, batches.c.uuid == key))
    return connection.execute(query.order_by(batches.c.id)).all()


def first_batch() -> ColumnElement[int]:
    """The id of the oldest batch in the study of a row of `batches`."""
    other = batches.alias().c
    same = select(func.min(other.id)).where(
        or_(other.study == batches.c.study, other.uuid == batches.c.study)
    )
    return func.coalesce(same.scalar_subquery(), batches.c.id)


def of_study(connection: Connection, batch_id: int) -> ColumnElement[bool]:
    """The condition on `fits` that a fit belongs to a batch's study, and is not a second copy of a replicate.

    Of several copies, the oldest that is done counts, or else a failed one. Retracted fits are no copies: they all meet
    the condition.
    """
    numbers = [batch.id for batch in batches_of(connection, batch_id)]
    if len(numbers) == 1:
        return fits.c.batch_id == numbers[0]
    f, within = fits.c, among(fits.c.batch_id, numbers)
    rank = case((f.state == "done", 0), (f.state == "failed", 1), else_=2)
    copy = func.row_number().over(partition_by=(f.cell, dataset_uses.c.replicate), order_by=(rank, f.id))
    copies = (
        select(f.id, copy.label("copy"))
        .join_from(fits, dataset_uses, OF_USE)
        .where(within, ~is_retracted(f.id))
    )
    ranked = copies.correlate(None).subquery()
    return within & f.id.not_in(select(ranked.c.id).where(ranked.c.copy > 1))


def is_first_of_cell(these: ColumnElement[bool]) -> ColumnElement[bool]:
    """The condition on `fits` that a fit is the oldest of its cell among `these`. It has the plan of the whole cell."""
    return fits.c.id.in_(select(func.min(fits.c.id)).where(these).group_by(fits.c.cell).correlate(None))


class TestKind(NamedTuple):
    """What sets one kind of test apart from the others in a cell."""

    statistic: str
    method: str
    information: str | None  # of an asymptotic test
    resamples: int | None  # of a bootstrap

    @classmethod
    def of(cls, statistic: str, method: str, information: str | None, resamples: int | None) -> "TestKind":
        """The kind, without the setting that its method does not use."""
        if method == "bootstrap":
            return cls(statistic, method, None, resamples)
        return cls(statistic, method, information, None)


def planned_tests(options: Mapping[str, Any]) -> list[TestKind]:
    """The kinds of test that a fit's options ask for."""
    kinds = (
        TestKind.of(statistic, test["method"], test.get("information"), test.get("resamples"))
        for test in options["tests"]
        for statistic in test["statistics"]
    )
    return list(dict.fromkeys(kinds))


def p_values(connection: Connection, these: ColumnElement[bool]) -> Iterable[Row[Any]]:
    """The tests of these fits at the roots that their rules chose, by replicate and then oldest first.

    Of a test that was repeated, count only the first. To repeat some tests and not others would bias a study.
    """
    f, t = fits.c, tests.c
    query = select(f.cell, *t["fit_id", "statistic", "method", "information", "settings", "p_value"])
    query = query.select_from(fits.join(dataset_uses, OF_USE).join(tests, t.fit_id == f.id))
    query = query.where(these, t.root == first_choice(f.id), t.method.is_not(None))
    return connection.execute(query.order_by(dataset_uses.c.replicate, f.id, t.created_at, t.id))


class RetractedCounts(NamedTuple):
    """The retracted fits of a study: those that leave a gap, and those whose replicate another batch has too."""

    missing: int
    replaced: int


def retracted(connection: Connection, batch_id: int) -> RetractedCounts:
    """Count the retracted fits in a batch's study, with each replicate once."""
    f = fits.c
    query = select(f.batch_id, f.cell, dataset_uses.c.replicate).join_from(fits, dataset_uses, OF_USE)
    query = query.where(of_study(connection, batch_id))
    gone = connection.execute(query.where(is_retracted(f.id))).all()
    standing = connection.execute(query.where(~is_retracted(f.id))) if gone else ()
    batch_of = {(cell, replicate): batch for batch, cell, replicate in standing}
    one_copy = {(cell, replicate): batch for batch, cell, replicate in gone}
    gone = [row for row in gone if one_copy[row.cell, row.replicate] == row.batch_id]
    replaced = sum(batch_of.get((cell, replicate), batch) != batch for batch, cell, replicate in gone)
    return RetractedCounts(len(gone) - replaced, replaced)


def software_changes(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Say which versions differ, as in "numpy 2.1.0, then 2.2.0"."""
    return [
        f"{name} {then.get(name)}, then {now.get(name)}"
        for name in {**then, **now}
        if then.get(name) != now.get(name)
    ]


def software_of(batch: Row[Any]) -> dict[str, Any]:
    """The versions under which a batch was launched."""
    return {**batch.versions, "search": batch.search_version}


def _absent(connection: Connection, study: Sequence[Row[Any]]) -> int:
    """Count the simulated fits that a study had and that are not here. Those of a cell with none here are not seen."""
    use = dataset_uses.c
    query = select(use.series, func.count(use.replicate.distinct()), func.max(use.replicate))
    query = query.join_from(fits, dataset_uses, OF_USE).group_by(fits.c.cell, use.series)
    cells = connection.execute(
        query.where(among(fits.c.batch_id, (batch.id for batch in study)), use.recipe.is_not(None))
    ).all()
    if not cells:
        return 0
    simulated = [data for data in study[0].spec.get("datasets", ()) if data.get("simulate")]
    launched = min((data.get("replicates", 1) for data in simulated), default=1)
    planned: dict[int, int] = {}
    for series, _, last in cells:
        planned[series] = max(planned.get(series, launched), last)
    return sum(planned[series] - here for series, here, _ in cells)


def departures(connection: Connection, batch_id: int) -> list[str]:
    """Say in a sentence each where a study is not whole, or was not all made by the same software and code."""
    (first, *others), found = batches_of(connection, batch_id), []
    if absent := _absent(connection, [first, *others]):
        found.append(
            f"An archive brought only a part of this study, which lacks at least {absent:,} of its fits. "
            "If those here were picked by their results, the figures are biased."
        )
    for batch in (first, *others):
        if despite := batch.spec.get("extension", {}).get("despite"):
            found.append(f"Batch {batch.id} extended this study with --force. {' '.join(despite)}")
        elif changes := software_changes(software_of(first), software_of(batch)):
            found.append(
                f"Batches {first.id} and {batch.id} of this study differ in their software: {'; '.join(changes)}."
            )
    return found


# What sets the arms of a batch apart, where its spec does not name them.
_ARM_OPTIONS = (
    *("fix", "regress", "equal", "solvers", "starts", "start", "sampling", "box"),
    *("rule", "thresholds", "probes", "tests", "bounds"),
)


def _worded(key: str, value: Any) -> str:
    if key == "start":
        return "given starts" if value else ""
    if key == "starts":
        return "" if value is None else f"{value} start{'' if value == 1 else 's'}"
    if key in ("solvers", "rule", "sampling"):
        return " & ".join(value) if key == "solvers" else str(value)
    if key == "equal":
        return " ".join(f"equal {each}" for each in value or ())
    if key in ("fix", "regress"):
        return " ".join(f"{name}={each}" for name, each in (value or {}).items())
    return ""  # too long for a name


def distinct(names: Sequence[str]) -> list[str]:
    """The same names, with a number after any that occurs more than once."""
    totals, seen, found = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(name if totals[name] == 1 else f"{name} ({seen[name]})")
    return found


def arm_names(plans: Sequence[Mapping[str, Any]], with_model: bool = True) -> list[str]:
    """Name planned fits by what sets them apart. Each has a `model`, its `components` and the stored options.

    Without `with_model`, the model is named only where it differs.
    """
    models = [
        each["model"] + ("" if each["components"] == 1 or "(" in each["model"] else f" x{each['components']}")
        for each in plans
    ]
    varied = [key for key in _ARM_OPTIONS if len({json.dumps(each.get(key)) for each in plans}) > 1]
    names = []
    for model, plan in zip(models, plans, strict=True):
        parts = [
            model if with_model or len(set(models)) > 1 else "",
            *(_worded(key, plan.get(key)) for key in varied),
        ]
        names.append(", ".join(filter(None, parts)))
    return distinct(names)
