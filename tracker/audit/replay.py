"""Whether a fit, run again, agrees with what was stored. Roots are matched by their parameters."""

import numpy as np

from tracker.arrays import Floats
from tracker.batches.stored import Stored
from tracker.build import versions
from tracker.fitting.evidence import Evidence
from tracker.models.support import Support
from tracker.roots.classify import SAME_POINT
from tracker.roots.search import SEARCH_VERSION
from tracker.roots.spurious import flag
from tracker.store.records.checks import Replay, ReplayedMaximum


def compare(stored: Stored, again: Evidence) -> Replay:
    record, fitted = stored.record, stored.fitted

    def same(one: Floats, other: Floats) -> bool:
        return bool(
            (
                np.abs(one - other) <= SAME_POINT * fitted.model.geometry.scales(one[None], fitted.data)[0]
            ).all()
        )

    fresh = {
        number: root
        for number, (root, flagged) in enumerate(zip(again.findings.roots, again.flags, strict=True), start=1)
        if root.kind == "maximum" and (not flagged.spurious or number == again.chosen)
    }
    ruled = record["decisions"][0]["root"]  # a later override is no part of the run
    maxima: list[ReplayedMaximum] = []
    for root in record["roots"]:
        spurious = flag([Support(**each) for each in root["supports"]], again.thresholds).spurious
        if root["kind"] == "maximum" and (not spurious or root["root"] == ruled):
            match = next(
                (n for n, other in fresh.items() if same(fitted.params[root["root"]], other.params)), None
            )
            fresh.pop(match or 0, None)
            maxima.append({"root": root["root"], "replayed": match, "loglik": root["loglik"]})
    maxima += [{"root": None, "replayed": number, "loglik": root.loglik} for number, root in fresh.items()]
    choice = (
        any((m["root"], m["replayed"]) == (ruled, again.chosen) for m in maxima)
        if ruled and again.chosen
        else ruled == again.chosen
    )
    maxima_agree = all(m["root"] and m["replayed"] for m in maxima)
    then: dict[str, str | int] = {**record["versions"], "search": record["search_version"]}
    now: dict[str, str | int] = {**versions(), "search": SEARCH_VERSION}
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
    }
