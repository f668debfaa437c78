"""Whether a fit, run again, agrees with what was stored. Roots are matched by their parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select

from tracker.arrays import Floats
from tracker.audit.recheck import flags_of_its_day, problems
from tracker.audit.retest import Tested
from tracker.batches.stored import Stored
from tracker.build import versions
from tracker.fitting.evidence import Evidence, Problem
from tracker.inference.fitted import Spread
from tracker.models.vocabulary import Support
from tracker.roots.rounds import maxima_of
from tracker.roots.rules import RULES_VERSION, Flag, Judgement, Thresholds, choose, flag, judge
from tracker.roots.search import SEARCH_VERSION
from tracker.roots.verify import SAME_POINT, Root
from tracker.store import schema
from tracker.store.records import Audit, Replay, ReplayedMaximum, VersionChange


def problem(stored: Stored) -> Problem:
    """What is run again. The tests that older rules planned are not those that these would make."""
    asked = replace(stored.job.problem(), bounds=())
    return asked if stored.record["rules_version"] == RULES_VERSION else replace(asked, tests=())


def stored_rivals(connection: Connection, fit_id: int) -> list[int]:
    """As the fit stored them. A query shows them by the latest thresholds."""
    rivals = select(schema.roots.c.number).where(schema.roots.c.fit_id == fit_id, schema.roots.c.rival)
    return sorted(connection.scalars(rivals))


def _as_of_its_day(stored: Stored, again: Evidence) -> tuple[list[Flag], int | None, Judgement]:
    """The replayed roots' flags, the choice among them and the verdict, by the rules of the stored fit."""
    record, roots = stored.record, again.findings.roots
    if record["rules_version"] == RULES_VERSION:
        return again.flags, again.chosen, again.judgement
    flags = flags_of_its_day(roots, Thresholds.of_ruling(record["decisions"][0]["thresholds"] or {}), record)
    maxima = maxima_of(roots, flags)
    return flags, choose(maxima, [], again.rule)[0], judge(maxima, [], record["free_params"])


def _maxima(
    stored: Stored, roots: Sequence[Root], flags: Sequence[Flag], chosen: int | None
) -> list[ReplayedMaximum]:
    """The regular or chosen maxima of either run, each with its match in the other."""
    record, fitted = stored.record, stored.fitted

    def same(one: Floats, other: Floats) -> bool:
        scales = fitted.model.geometry.scales(one[None], fitted.data)[0]
        return bool((np.abs(one - other) <= SAME_POINT * scales).all())

    fresh = {
        number: root
        for number, (root, flagged) in enumerate(zip(roots, flags, strict=True), start=1)
        if root.kind == "maximum" and (not flagged.spurious or number == chosen)
    }
    first = record["decisions"][0]
    thresholds = Thresholds.of_ruling(first["thresholds"] or {})
    maxima: list[ReplayedMaximum] = []
    for root in record["roots"]:
        spurious = flag([Support(**each) for each in root["supports"]], thresholds).spurious
        if root["kind"] == "maximum" and (not spurious or root["root"] == first["root"]):
            match = next(
                (n for n, other in fresh.items() if same(fitted.params[root["root"]], other.params)), None
            )
            fresh.pop(match or 0, None)
            maxima.append({"root": root["root"], "replayed": match, "loglik": root["loglik"]})
    return maxima + [{"root": None, "replayed": n, "loglik": root.loglik} for n, root in fresh.items()]


def _changed_versions(record: Audit) -> dict[str, VersionChange]:
    rules = record["rules_version"] or RULES_VERSION
    then: dict[str, str | int] = {**record["versions"], "search": record["search_version"], "rules": rules}
    now: dict[str, str | int] = {**versions(), "search": SEARCH_VERSION, "rules": RULES_VERSION}
    return {name: {"stored": then.get(name), "now": now[name]} for name in now if then.get(name) != now[name]}


def compare(tested: Tested, rivals: list[int], again: Evidence, spread: Spread) -> Replay:
    stored = tested.stored
    record, changed = stored.record, _changed_versions(stored.record)
    flags, chosen, judgement = _as_of_its_day(stored, again)
    maxima = _maxima(stored, again.findings.roots, flags, chosen)
    maxima_agree = all(m["root"] and m["replayed"] for m in maxima)
    # Another search has other starts, and so other luck with the lower maxima. The stored ones must still be true.
    by_luck = not maxima_agree and "search" in changed and not any(problems(stored))
    ruled = record["decisions"][0]["root"]  # a later override is no part of the run
    numbers: dict[int | None, int | None] = {m["replayed"]: m["root"] for m in maxima if m["replayed"]}
    choice = numbers.get(chosen) == ruled if ruled and chosen else ruled == chosen
    rivals_again = [numbers.get(number) for number in judgement.rivals]
    tests = list(tested.compare(again.tests, numbers, not changed, spread))
    verdict_agrees, rivals_agree = record["verdict"] == judgement.verdict, set(rivals) == set(rivals_again)
    tests_agree = all(test["agrees"] is not False for test in tests)
    return {
        "fit": record["fit"],
        "agrees": (maxima_agree or by_luck) and choice and verdict_agrees and rivals_agree and tests_agree,
        "maxima_agree": maxima_agree,
        "choice_agrees": choice,
        "chosen": {"stored": ruled, "replayed": again.chosen},
        "verdict": {"stored": record["verdict"], "replayed": again.verdict},
        "maxima": maxima,
        "versions": changed,
        "newer_rules": "rules" in changed and (chosen, judgement.verdict) != (again.chosen, again.verdict),
        "verdict_agrees": verdict_agrees,
        "rivals_agree": rivals_agree,
        "tests_agree": tests_agree,
        "rivals": {"stored": rivals, "replayed": rivals_again},
        "tests": tests,
        "retracted": record["retracted"]["reason"] if record["retracted"] else None,
    }
