"""Replays, checks and archives, for the terminal."""

from rich.console import RenderableType

from tracker.store.records.checks import Check, Replay
from tracker.store.records.upkeep import Exported, Imported
from tracker.views import words
from tracker.views.terminal import Parts, facts, line, page, table


def _choice(result: Replay) -> str:
    if not result["choice_agrees"]:
        return "differs"
    return "agrees by the rules of its day" if result["newer_rules"] else "agrees"


def replay(result: Replay) -> RenderableType:
    maxima = [
        (m["root"] or "missing", m["replayed"] or "missing", words.loglik(m["loglik"]))
        for m in result["maxima"]
    ]
    changed = "; ".join(f"{name} was {v['stored']}, is {v['now']}" for name, v in result["versions"].items())
    choice = " and ".join(
        f"{when} {f'root {root}' if root else 'none'}" for when, root in result["chosen"].items()
    )
    pairs = [
        ("Regular maxima", "agree" if result["maxima_agree"] else "differ"),
        ("The rule's choice", f"{_choice(result)}: {choice}"),
        ("Versions", changed or "the same"),
    ]
    if result["newer_rules"]:
        then, now = result["verdict"].values()
        pairs.append(
            ("Newer rules", f"The verdict was {then}, and is now {now}. Fit the data again to store it.")
        )
    title = line(
        f"Fit {result['fit']}: the replay {'agrees' if result['agrees'] else 'does not agree'}", "bold"
    )
    roots: Parts = ["", table(["stored root", "replayed root", "loglik"], maxima)] if maxima else []
    return page(title, facts(pairs), *roots)


def check(result: Check) -> RenderableType:
    problems = [(each["where"], each["problem"]) for each in result["problems"]]
    found = words.counted(len(problems), "problem") if problems else "nothing altered"
    skipped = (
        f"Skipped {words.counted(len(result['skipped']), 'fit')} of your own models. Name them with --model."
    )
    return page(
        facts(problems) if problems else None,
        f"Checked {words.counted(result['checked'], 'fit')} in {result['database']}, and found {found}.",
        skipped if result["skipped"] else None,
    )


def exported(result: Exported) -> RenderableType:
    left = result["pending_left_out"]
    return page(
        f"Wrote {words.counted(result['fits'], 'fit')} to {result['file']} ({words.size(result['bytes'])}).",
        f"Left out {words.counted(left, 'pending fit')}." if left else None,
    )


def imported(result: Imported) -> RenderableType:
    nouns = {"batches": "batch"}
    added = [
        words.counted(count, nouns.get(name, name[:-1])) for name, count in result["added"].items() if count
    ]
    moved = ", ".join(f"{each['was']} is {each['fit']}" for each in result["fits"][:10])
    more = ", and so on" if len(result["fits"]) > 10 else ""
    return page(
        f"Added {words.listed(added)}." if added else "Everything was here already.",
        f"Here, fit {moved}{more}.",
    )
