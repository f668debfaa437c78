"""The documents of the audit trail: a fit's audit, what people add to it, replays, and checks of the database."""

from collections.abc import Sequence

from tracker.documents import fits, predictions, words
from tracker.documents.tree import (
    GAP,
    Column,
    Document,
    Facts,
    Heading,
    MarkedCell,
    Paragraph,
    SourceCode,
    Table,
    Tick,
    document,
    prose,
    quoting,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.methods import SCIPY, MethodRecord
from tracker.models.vocabulary import Support
from tracker.roots.rules import Thresholds
from tracker.store.records import (
    Audit,
    Check,
    Decision,
    FitRow,
    ProofRecord,
    Removed,
    Replay,
    ReplayedTest,
    Retracted,
    RootRecord,
    SavedPrediction,
    Sealed,
    SealedAudit,
    TestFigures,
    last_ruling,
)

_AGAINST = {
    "same": "The record is the one that has the seal you gave.",
    "added-to": "The record that has the seal you gave is intact, and has since been added to.",
    "removed": "The record that had the seal you gave was retracted, and removed for good.",
    "different": "This is NOT the record that has the seal you gave.",
}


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
    if chance is None or "converged" not in search["outcomes"]:
        return text
    # An estimate of 0 says only that the chance is below what this many starts can see.
    size = f"about {chance:.2g}" if chance else f"under 1 in {search['starts']['random']:,}"
    return f"{text} Chance that one more start finds a new regular maximum: {size}."


def _rule(fit: Audit) -> str:
    ruling = last_ruling(fit["decisions"])
    picks = "; ".join(f"{rule} gives {words.root_or(root, 'none')}" for rule, root in fit["rules"].items())
    text = f"{ruling.rule} ({picks})."
    if fit["components"] == 1:
        return text
    if fit["components"] == len(fit["causes"] or ()):
        return f"{text} A recorded cause is never spurious."
    limit = Thresholds.of_ruling(ruling.thresholds)
    few = f"a component with under {limit.min_failures:g} failures"
    if any(Support(**each).exposed for root in fit["roots"] for each in root["supports"]):
        few += f" ({limit.exposed_failures:g} for a risk that every unit runs)"
    clauses = [few, f"or under {limit.narrow_failures:g} and {limit.narrow_spread:g} of the widest spread"]
    if limit.chance_spread:
        clauses.append(f"or under {limit.chance_spread:g} of it and no tighter than chance would make")
    return f"{text} Spurious: {'; '.join(clauses)}; unless it has {limit.separate_failures:g} and lies apart."


def _rival_lives(fit: Audit) -> list[tuple[str, str]]:
    """Say how far the B-lives move among the chosen root, its rivals and the edges that bear on the verdict."""
    moves = [
        f"{life.upper()} from {words.figure(ends[0])} to {words.figure(ends[1])}"
        + (f" ({ends[1] / ends[0] - 1:+.0%})" if ends[0] > 0 else "")
        for life, ends in fit["rival_range"].items()
        if ends and figures.of(fit["model"]).has_lives
    ]
    return [("Rivals", f"They move {words.listed(moves)}.")] if moves else []


def _seal(fit: SealedAudit) -> Sequence[tuple[str, str | Paragraph]]:
    if fit["alterations"]:
        return [("Seal", f"BROKEN: {'; '.join(fit['alterations'])}. Do not rely on this record.")]
    if fit["seal"] is None:
        older = sentence("None: the fit is older than seals. ", step("db seal"), " seals it as of now.")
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


def _tombstone(fit: Audit) -> list[tuple[str, str]]:
    if (left := fit["removed"]) is None:
        return []
    had = f"Its seal was {left['seal']}." if left["seal"] else "It had no seal."
    data = f" Its data had the hash {left['hash']}." if left["hash"] else ""
    return [("Removed", f"For good, {words.signed(left)}. {had}{data}")]


def _is_notable(method: MethodRecord) -> bool:
    """Whether the lines on the search and the rule leave something unsaid about a method."""
    return bool(method["digest"] or method["settings"]) or method["name"].startswith(SCIPY)


def _method(method: MethodRecord) -> str:
    said = [method["name"]]
    if method["settings"]:
        said.append("with " + ", ".join(f"{name}={value!r}" for name, value in method["settings"].items()))
    if method["version"]:
        said.append(f"version {method['version']}")
    if method["digest"]:
        said.append(f"your own code, with the digest {method['digest'][:12]}")
    return "; ".join(said) + "."


def sources(fit: Audit) -> Document:
    """Show the source of the user's methods. A module that holds several is shown once."""
    names: dict[str, list[str]] = {}
    for method in fit["methods"]:
        if source := method.get("source"):
            names.setdefault(source, []).append(method["name"])
    return document(
        [Heading(f"The source of {words.listed(each)}", 3), SourceCode(text), GAP]
        for text, each in names.items()
    )


def provenance(fit: SealedAudit) -> Facts:
    """Say what a fit was made from, by whom, with which software and search, and whether its seal holds."""
    data = fit["data"]
    versions = ", ".join(f"{name} {version}" for name, version in fit["versions"].items())
    tags = f" Tags: {', '.join(fit['tags'])}." if fit["tags"] else ""
    when = words.moment(fit["created"], zone=True)
    launched = f"{when} by {fit['by']}, batch {fit['batch']}, seed {fit['seed']}.{tags}"
    rules = f", rules version {fit['rules_version']}" if fit["rules_version"] else ""
    pairs: list[tuple[str, str | Paragraph]] = [*_tombstone(fit)] or [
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
    pairs += [(each["kind"].capitalize(), _method(each)) for each in fit["methods"] if _is_notable(each)]
    pairs += _seal(fit)
    pairs += [("Pruned", words.pruning(each)) for each in fit["pruned"]]
    if fit["state"] == "done":
        pairs += [("Search", _search(fit)), ("Rule", _rule(fit)), *_rival_lives(fit)]
    pairs += [
        (each["outcome"].capitalize(), f"{each['sentence']} ({words.signed(each)})") for each in fit["proofs"]
    ]
    return Facts(pairs)


def audited_roots(fit: Audit) -> list[RootRecord]:
    """Return the leading roots, and the highest spikes, which a reader will ask about."""
    spikes = [root for root in fit["roots"] if root["spurious"]][:2]
    shown = fits.leading(fit)
    return [root for root in fit["roots"] if root in shown or root in spikes]


def roots_in_full(fit: Audit, roots: Sequence[RootRecord], can_tick: bool) -> Document:
    """Return a page's table of these roots, with their estimates and why each was or was not chosen."""
    (names, by_root), number, rows = fits.leading_figures(fit), fit["fit"], []
    for root in roots:
        tick = Tick(
            f"{number}:{root['root']}", f"Compare root {root['root']}", root["chosen"] or root["rival"]
        )
        rows.append(
            [
                MarkedCell(root["root"], tick=tick if can_tick else None),
                words.role(root),
                words.loglik(root["loglik"]),
                *(words.figure(life, words.digits_of(root)) for life in by_root[root["root"]]),
                fits.estimates(fit, root),
                words.p_value(root["p_value"]),
                MarkedCell(root["hits"], link=step("attempts", fit=number, root=root["root"])),
            ]
        )
    headings: list[Column | str] = [
        "root",
        short(),
        "loglik",
        *names,
        short("parameters"),
        "p",
        "hits",
    ]
    reasons = Facts([(f"Root {root['root']}", root["why"]) for root in roots])
    return document(Table(headings, rows, fits.emphasis_of(roots)), reasons)


def decision_line(decision: Decision) -> str:
    """Say who chose which root, by which rule if any, and why."""
    how = f" by the rule {decision['rule']}" if decision["rule"] else ", overriding the rule"
    return f"{decision['by']} chose {words.root_or(decision['root'], 'no root')}{how}: {decision['reason']}"


def decisions(fit: Audit, zone: bool = False) -> Facts | None:
    """List a fit's decisions, oldest first, and with `zone` give each time's zone."""
    made = [(words.moment(each["at"], zone), decision_line(each)) for each in fit["decisions"]]
    return Facts(made) if made else None


def notes_and_tags(fit: Audit, zone: bool = False) -> Facts | None:
    """List a fit's notes and later tags, oldest first, and with `zone` give each time's zone."""
    said = [(each["at"], f"{each['by']} noted: {each['text']}") for each in fit["notes"]]
    said += [
        (each["at"], f"{each['by']} {'removed' if each['removed'] else 'added'} the tag {each['tag']}")
        for each in fit["taggings"]
    ]
    said.sort(key=lambda pair: pair[0])
    return Facts([(words.moment(at, zone), text) for at, text in said]) if said else None


def _saved(fit: Audit, saved: SavedPrediction) -> Document:
    title = f"Figures saved {words.signed(saved)}, with root-tracker {saved['versions'].get('root-tracker')}."
    if saved["chosen"] != fit["chosen"]:
        then, now = (words.root_or(root, "no root") for root in (saved["chosen"], fit["chosen"]))
        title += f" The choice has changed since: it was {then}, and is {now}."
    return document(title, predictions.predictions(saved["rows"]))


def saved_figures(fit: Audit) -> Document:
    """Show the predictions that were saved with a fit."""
    return document([_saved(fit, saved), GAP] for saved in fit["saved_predictions"])


def _why_each_root(fit: Audit) -> Document:
    shown, (names, by_root) = audited_roots(fit), fits.leading_figures(fit)
    rows = [
        (
            root["root"],
            words.loglik(root["loglik"]),
            root["hits"],
            *(words.figure(life, words.digits_of(root)) for life in by_root[root["root"]]),
            root["why"],
        )
        for root in shown
    ]
    table = Table(["root", "loglik", "hits", *names, prose("why")], rows, fits.emphasis_of(shown))
    return document(table, fits.not_shown(fit, shown)) if shown else []


def audit(fit: SealedAudit) -> Document:
    """Return the document of `audit`."""
    is_done, against = fit["state"] == "done", fit["against_seal"]
    return document(
        Heading(fits.title(fit)),
        provenance(fit),
        GAP,
        [_why_each_root(fit), GAP, fits.edges_table(fit, fit["edges"]), GAP, decisions(fit), GAP]
        if is_done
        else None,
        notes_and_tags(fit),
        GAP,
        saved_figures(fit),
        GAP,
        sources(fit),
        fits.solver_errors(fit),
        fits.claims(fit),
        GAP,
        fits.conclusion(fit) if is_done else fits.unfinished(fit),
        GAP,
        Paragraph([_AGAINST[against]], strong=True) if against else None,
    )


def proof(record: ProofRecord) -> Document:
    """Return the document of `prove`."""
    better = record["better"]
    return document(
        Paragraph([f"{record['outcome'].capitalize()}."], strong=True),
        record["sentence"],
        f"That point is {words.assigned(better['params'])}." if better else None,
        "Give a longer --time-limit, or more --workers." if record["outcome"] == "undecided" else None,
    )


def decided(fit: Audit) -> Document:
    """Return the document of `choose`."""
    return document(
        f"Fit {fit['fit']}: {decision_line(fit['decisions'][-1])}",
        sentence(step("audit", fit=fit["fit"]), " has every decision."),
    )


def _named(fit: FitRow) -> str:
    return f"Fit {fit['fit']} ({words.model(fit)} on {fit['name']})"


def tagged(fit: Audit) -> Document:
    """Return the document of `tag`."""
    return document(
        f"{_named(fit)} has {'the tags: ' + ', '.join(fit['tags']) if fit['tags'] else 'no tags.'}"
    )


def noted(fit: Audit) -> Document:
    """Return the document of `note`."""
    count = words.counted(len(fit["notes"]), "note")
    return document(sentence(f"{_named(fit)} has {count}. ", step("audit", fit=fit["fit"]), " has the text."))


def retracted(result: Retracted) -> Document:
    """Return the document of `retract`."""
    what = (
        f"fit {result['fit']}"
        if result["fit"]
        else f"{words.counted(result['fits'], 'fit')} of batch {result['batch']}"
    )
    return document(
        f"Retracted {what} ({result['name']}).",
        f"Of those, {result['not_run']:,} had not run, and now never will." if result["not_run"] else None,
        f"Retracted before: {result['before']:,}." if result["before"] else None,
        sentence(
            step("fits", retracted=True),
            " lists such fits, and ",
            step("db prune", retracted=True),
            " removes them for good.",
        ),
    )


def _removal(row: Removed) -> str:
    gone = f"{words.counted(row['fits'], 'fit')} and {words.counted(row['datasets'], 'dataset')}"
    text = f"Batch {row['batch']}: removed {gone} for good."
    if kept := row["datasets_kept"]:
        text += f" Still stored, since other fits use them: the data of {words.numbered('dataset', kept, 5)}."
    return text


def removed(rows: Sequence[Removed]) -> Document:
    """Return the document of `db prune --retracted`."""
    return document(map(_removal, rows) if rows else "No retracted fit is left to remove.")


def _maxima(result: Replay) -> str:
    if result["maxima_agree"]:
        return "agree"
    return (
        "differ, as the search has changed, but in none that is chosen or a rival"
        if result["agrees"]
        else "differ"
    )


def _choice(result: Replay) -> str:
    if not result["choice_agrees"]:
        return "differs"
    return "agrees by the rules of its day" if result["newer_rules"] else "agrees"


def _verdict(result: Replay) -> str:
    stored, again = result["verdict"].values()
    return (
        f"agrees: {stored}" if result["verdict_agrees"] else f"differs: stored {stored} and replayed {again}"
    )


def _rivals(result: Replay) -> str:
    stored, again = (
        words.listed([f"root {root}" if root else "a new root" for root in roots]) if roots else "none"
        for roots in (result["rivals"]["stored"], result["rivals"]["replayed"])
    )
    return f"agree: {stored}" if result["rivals_agree"] else f"differ: stored {stored}; replayed {again}"


def _figures(test: TestFigures | None) -> str:
    return "missing" if test is None else f"{test['value']:.6g} with p {words.figure(test['p_value'], 4)}"


def _tests(tests: Sequence[ReplayedTest]) -> str:
    if wrong := [test for test in tests if test["agrees"] is False]:
        return "differ: " + "; ".join(
            f"{test['statistic']} at {words.root_or(test['root'], 'a new root')} is stored as "
            f"{_figures(test['stored'])}, and replayed as {_figures(test['replayed'])}"
            for test in wrong
        )
    if not tests:
        return "none are stored"
    left = sum(test["agrees"] is None for test in tests)
    text = f"agree: {len(tests) - left} made again"
    return (
        f"{text}; {left} left out, being by older rules or against a fit that is not here" if left else text
    )


def replay(result: Replay) -> Document:
    """Return the document of `replay`."""
    maxima = [
        (m["root"] or "missing", m["replayed"] or "missing", words.loglik(m["loglik"]))
        for m in result["maxima"]
    ]
    changed = "; ".join(f"{name} was {v['stored']}, is {v['now']}" for name, v in result["versions"].items())
    then, now = (
        words.root_or(root, "none") for root in (result["chosen"]["stored"], result["chosen"]["replayed"])
    )
    if then != now:
        choice = f"stored {then} and replayed {now}"
    else:
        choice = then if result["choice_agrees"] else f"{then} is now another point"
    pairs = [
        ("Regular maxima", _maxima(result)),
        ("The rule's choice", f"{_choice(result)}: {choice}"),
        ("Verdict", _verdict(result)),
        ("Rivals", _rivals(result)),
        ("Tests", _tests(result["tests"])),
        ("Versions", changed or "the same"),
    ]
    if code := result["changed_code"]:
        pairs.insert(
            0,
            (
                "Your code",
                f"CHANGED since the fit was made: {words.listed(code)}, or a value that it reads. "
                "The replay ran the new version.",
            ),
        )
    if result["newer_rules"]:
        was, is_now = result["verdict"]["stored"], result["verdict"]["replayed"]
        pairs.append(
            ("Newer rules", f"The verdict was {was}, and is now {is_now}. Fit the data again to store it.")
        )
    return document(
        Heading(f"Fit {result['fit']}: the replay {'agrees' if result['agrees'] else 'does not agree'}"),
        Facts(pairs),
        GAP,
        Table(["stored root", "replayed root", "loglik"], maxima) if maxima else None,
    )


def _problems(result: Check | Sealed) -> Facts | None:
    problems = [(each["where"], quoting(each["problem"])) for each in result["problems"]]
    return Facts(problems) if problems else None


def check(result: Check) -> Document:
    """Return the document of `db check`."""
    found = words.counted(len(result["problems"]), "problem") if result["problems"] else "nothing altered"
    skipped = (
        f"The roots of {words.counted(len(result['skipped']), 'fit')} of your own models were not held to their "
        "data. Name the models with --model."
    )
    unsealed = sentence(
        f"Older than seals, and so unsealed: {words.counted(len(result['unsealed']), 'fit')}. Some changes to "
        "those cannot be seen. ",
        step("db seal"),
        " seals them as of now.",
    )
    return document(
        _problems(result),
        f"Checked {words.counted(result['checked'], 'fit')} and {words.counted(result['sealed'], 'seal')} in "
        f"{result['database']}, and found {found}.",
        skipped if result["skipped"] else None,
        f"What was checked: {'; '.join(result['checks'])}.",
        unsealed if result["unsealed"] else None,
    )


def sealed(result: Sealed) -> Document:
    """Return the document of `db seal`."""
    refused = "A fit with a problem is not sealed, and none is while a problem lies outside the fits."
    return document(
        _problems(result),
        f"Sealed {words.counted(result['sealed'], 'fit')} in {result['database']} as of now.",
        refused if result["problems"] else None,
    )
