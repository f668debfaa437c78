"""The audit of a fit, for the terminal."""

from rich.console import RenderableType

from tracker.documents import fits, words
from tracker.models.vocabulary import Support
from tracker.roots.rules import Thresholds
from tracker.store.decisions import last_ruling
from tracker.store.records import Audit, Decision, RootRecord, SealedAudit
from tracker.views import annotations, edges, lives
from tracker.views.terminal import STYLES, Parts, facts, line, page, table


def _search(fit: Audit) -> str:
    search, seconds = fit["search"], fit["seconds"]
    assert search is not None and seconds is not None, "the fit is done"
    text = (
        f"Starts: {words.tally(search['starts'])}. Solvers: {', '.join(search['solvers'])}. "
        f"Attempts: {words.tally(search['outcomes'])}. Found {words.kinds(fit['roots'])} "
        f"in {words.duration(seconds)}."
    )
    if "bins" in search:
        text += (
            f" The starts were run on {search['bins']:,} weighted rows that stand for the data. The leading roots"
            " were then polished and verified on all the data, and the others passed over; --starts does without bins."
        )
    chance = search["new_maximum_chance"]
    if chance is None:
        return text
    # An estimate of 0 says only that the chance is below what this many starts can see.
    size = f"about {chance:.2g}" if chance else f"under 1 in {search['starts']['random']:,}"
    return f"{text} Chance that one more start finds a new regular maximum: {size}."


def _rule(fit: Audit) -> str:
    ruling = last_ruling(fit["decisions"])
    picks = "; ".join(
        f"{rule} gives {f'root {root}' if root else 'none'}" for rule, root in fit["rules"].items()
    )
    text = f"{ruling.rule} ({picks})."
    if fit["components"] == 1:
        return text
    if fit["components"] == len(fit["causes"] or ()):
        return f"{text} A recorded cause is never spurious."
    limit = Thresholds.of_ruling(ruling.thresholds)
    supports = [Support(**each) for root in fit["roots"] for each in root["supports"]]
    exposed = f" ({limit.exposed_failures:g} for a risk that every unit runs)"
    by_chance = f"or under {limit.chance_spread:g} of it and no tighter than chance would make; "
    return (
        f"{text} Spurious: a component with under {limit.min_failures:g} failures"
        f"{exposed * any(each.exposed for each in supports)}; or under {limit.narrow_failures:g} and "
        f"{limit.narrow_spread:g} of the widest spread; {by_chance * bool(limit.chance_spread)}unless it has "
        f"{limit.separate_failures:g} and lies apart."
    )


def _rival_lives(fit: Audit) -> list[tuple[str, str]]:
    """How far the B-lives move among the chosen root, its rivals and the edges that bear on the verdict."""
    moves = [
        f"{life.upper()} from {words.figure(ends[0])} to {words.figure(ends[1])}"
        + (f" ({ends[1] / ends[0] - 1:+.0%})" if ends[0] > 0 else "")
        for life, ends in fit["rival_range"].items()
        if ends and not words.of_maxima(fit["model"])
    ]
    return [("Rivals", f"They move {words.listed(moves)}.")] if moves else []


def _seal(fit: SealedAudit) -> list[tuple[str, str]]:
    if fit["alterations"]:
        return [("Seal", f"BROKEN: {'; '.join(fit['alterations'])}. Do not rely on this record.")]
    if fit["seal"] is None:
        older = "None: the fit is older than seals. `tracker db seal` seals it as of now."
        return [] if fit["state"] == "pending" else [("Seal", older)]
    if late := fit["sealed_late"]:
        when = f"{words.moment(late['at'], zone=True)} by {late['by']}"
        said = (
            f"After the event, {when}. The seal says nothing of the time before."
            if late["whole"]
            else f"The fit, when it finished. What an import joined to it was sealed after the event, {when}."
        )
        return [("Seal", fit["seal"]), ("Sealed", said)]
    return [("Seal", fit["seal"])]


_AGAINST = {
    "same": "The record is the one that has the seal you gave.",
    "added-to": "The record that has the seal you gave is intact, and has since been added to.",
    "removed": "The record that had the seal you gave was retracted, and removed for good.",
    "different": "This is NOT the record that has the seal you gave.",
}


def provenance(fit: SealedAudit) -> list[tuple[str, str]]:
    data = fit["data"]
    versions = ", ".join(f"{name} {version}" for name, version in fit["versions"].items())
    tags = f" Tags: {', '.join(fit['tags'])}." if fit["tags"] else ""
    when = words.moment(fit["created"], zone=True)
    launched = f"{when} by {fit['by']}, batch {fit['batch']}, seed {fit['seed']}.{tags}"
    rules = f", rules version {fit['rules_version']}" if fit["rules_version"] else ""
    pairs = annotations.tombstone(fit) or [
        (
            "Data",
            f"Dataset {fit['dataset'] or words.NONE}: {words.census(data, fit['model'])}, {data['note']}.",
        ),
        *(("Pooled", sentence) for sentence in data["pooled"]),
        ("Source", data["source"]),
        ("Hash", data["hash"] or words.NONE),
    ]
    pairs += [
        ("UUID", fit["uuid"]),
        ("Launched", launched),
        ("Software", f"{versions}; search version {fit['search_version']}{rules}"),
    ]
    pairs += _seal(fit)
    pairs += [("Pruned", words.pruning(each)) for each in fit["pruned"]]
    return pairs + (
        [("Search", _search(fit)), ("Rule", _rule(fit)), *_rival_lives(fit)] if fit["state"] == "done" else []
    )


def audited_roots(fit: Audit) -> list[RootRecord]:
    """The leading roots, and the highest spikes, which a reader will ask about."""
    spikes = [root for root in fit["roots"] if root["spurious"]][:2]
    shown = fits.leading(fit)
    return [root for root in fit["roots"] if root in shown or root in spikes]


def decision_line(decision: Decision) -> str:
    what = f"root {decision['root']}" if decision["root"] else "no root"
    how = f" by the rule {decision['rule']}" if decision["rule"] else ", overriding the rule"
    return f"{decision['by']} chose {what}{how}: {decision['reason']}"


def audit(fit: SealedAudit) -> RenderableType:
    against = fit["against_seal"]
    return page(_story(fit), "", line(_AGAINST[against], "bold")) if against else _story(fit)


def _story(fit: SealedAudit) -> RenderableType:
    top: Parts = [fits.heading(fit), facts(provenance(fit)), ""]
    if fit["state"] != "done":
        return page(*top, *annotations.trail(fit), fits.unfinished(fit))
    shown, (names, by_root) = audited_roots(fit), lives.of(fit)
    rows = [
        (
            r["root"],
            words.loglik(r["loglik"]),
            r["hits"],
            *map(words.figure, by_root[r["root"]]),
            r["why"],
        )
        for r in shown
    ]
    styles = [STYLES.get(words.role(root), "") for root in shown]
    roots: Parts = [
        table(["root", "loglik", "hits", *names, "~why"], rows, styles),
        fits.not_shown(fit, shown),
        "",
    ]
    decisions = facts(
        (words.moment(decision["at"]), decision_line(decision)) for decision in fit["decisions"]
    )
    beyond: Parts = [edges.edges_table(fit, fit["edges"]), ""] if fit["edges"] else []
    return page(
        *top,
        *(roots if shown else []),
        *beyond,
        decisions,
        "",
        *annotations.trail(fit),
        fits.concerns(fit),
        fits.verdict(fit),
    )


def decided(fit: Audit) -> RenderableType:
    return page(
        f"Fit {fit['fit']}: {decision_line(fit['decisions'][-1])}",
        f"`tracker audit {fit['fit']}` has every decision.",
        annotations.retraction(fit),
    )
