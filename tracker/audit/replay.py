"""Whether a fit, run again, agrees with what was stored. Roots are matched by their parameters."""

import numpy as np

from tracker.arrays import Floats
from tracker.audit.recheck import flags_of_its_day
from tracker.batches.stored import Stored
from tracker.build import versions
from tracker.fitting.evidence import Evidence
from tracker.models.support import Support
from tracker.roots.choose import RULES_VERSION, choose
from tracker.roots.classify import SAME_POINT
from tracker.roots.findings import maxima_of
from tracker.roots.search import SEARCH_VERSION
from tracker.roots.spurious import Flag, Thresholds, flag
from tracker.store.records.checks import Replay, ReplayedMaximum


def _as_of_its_day(stored: Stored, again: Evidence) -> tuple[list[Flag], int | None]:
    """The replayed roots' flags and the choice among them, by the rules under which the fit was stored."""
    record, roots = stored.record, again.findings.roots
    if record["rules_version"] == RULES_VERSION:
        return again.flags, again.chosen
    flags = flags_of_its_day(roots, Thresholds.of_ruling(record["decisions"][0]["thresholds"] or {}), record)
    return flags, choose(maxima_of(roots, flags), [], again.rule)[0]


def compare(stored: Stored, again: Evidence) -> Replay:
    record, fitted = stored.record, stored.fitted

    def same(one: Floats, other: Floats) -> bool:
        scales = fitted.model.geometry.scales(one[None], fitted.data)[0]
        return bool((np.abs(one - other) <= SAME_POINT * scales).all())

    flags, chosen = _as_of_its_day(stored, again)
    fresh = {
        number: root
        for number, (root, flagged) in enumerate(zip(again.findings.roots, flags, strict=True), start=1)
        if root.kind == "maximum" and (not flagged.spurious or number == chosen)
    }
    first = record["decisions"][0]  # a later override is no part of the run
    ruled, thresholds = first["root"], Thresholds.of_ruling(first["thresholds"] or {})
    maxima: list[ReplayedMaximum] = []
    for root in record["roots"]:
        spurious = flag([Support(**each) for each in root["supports"]], thresholds).spurious
        if root["kind"] == "maximum" and (not spurious or root["root"] == ruled):
            match = next(
                (n for n, other in fresh.items() if same(fitted.params[root["root"]], other.params)), None
            )
            fresh.pop(match or 0, None)
            maxima.append({"root": root["root"], "replayed": match, "loglik": root["loglik"]})
    maxima += [{"root": None, "replayed": number, "loglik": root.loglik} for number, root in fresh.items()]
    choice = (
        any((m["root"], m["replayed"]) == (ruled, chosen) for m in maxima)
        if ruled and chosen
        else ruled == chosen
    )
    maxima_agree = all(m["root"] and m["replayed"] for m in maxima)
    rules = record["rules_version"] or RULES_VERSION
    then: dict[str, str | int] = {**record["versions"], "search": record["search_version"], "rules": rules}
    now: dict[str, str | int] = {**versions(), "search": SEARCH_VERSION, "rules": RULES_VERSION}
    return {
        "fit": record["fit"],
        "agrees": maxima_agree and choice,
        "maxima_agree": maxima_agree,
        "choice_agrees": choice,
        "chosen": {"stored": ruled, "replayed": again.chosen},
        "verdict": {"stored": record["verdict"], "replayed": again.verdict},
        "maxima": maxima,
        "versions": {
            name: {"stored": then.get(name), "now": now[name]} for name in now if then.get(name) != now[name]
        },
        "newer_rules": rules != RULES_VERSION
        and (chosen, record["verdict"]) != (again.chosen, again.verdict),
    }
