"""Replays and checks, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import Check, Replay, ReplayedTest, Sealed, TestFigures
from tracker.views.terminal import Parts, facts, line, page, table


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
            f"{test['statistic']} at root {test['root'] or words.NONE} is stored as {_figures(test['stored'])}, "
            f"and replayed as {_figures(test['replayed'])}"
            for test in wrong
        )
    left = sum(test["agrees"] is None for test in tests)
    why = f"; {left} left out, being by older rules or against a fit that is not here" * bool(left)
    return f"agree: {len(tests) - left} made again{why}" if tests else "none are stored"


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
        ("Regular maxima", _maxima(result)),
        ("The rule's choice", f"{_choice(result)}: {choice}"),
        ("Verdict", _verdict(result)),
        ("Rivals", _rivals(result)),
        ("Tests", _tests(result["tests"])),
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
    warning = line(f"It is retracted: {why}", "bold red") if (why := result["retracted"]) else None
    return page(title, warning, facts(pairs), *roots)


def check(result: Check) -> RenderableType:
    problems = [(each["where"], each["problem"]) for each in result["problems"]]
    found = words.counted(len(problems), "problem") if problems else "nothing altered"
    skipped = (
        f"The roots of {words.counted(len(result['skipped']), 'fit')} of your own models were not held to their "
        "data. Name the models with --model."
    )
    unsealed = (
        f"Older than seals, and so unsealed: {words.counted(len(result['unsealed']), 'fit')}. Some changes to "
        "those cannot be seen. `tracker db seal` seals them as of now."
    )
    return page(
        facts(problems) if problems else None,
        f"Checked {words.counted(result['checked'], 'fit')} and {words.counted(result['sealed'], 'seal')} in "
        f"{result['database']}, and found {found}.",
        f"What was checked: {'; '.join(result['checks'])}.",
        skipped if result["skipped"] else None,
        unsealed if result["unsealed"] else None,
    )


def sealed(result: Sealed) -> RenderableType:
    problems = [(each["where"], each["problem"]) for each in result["problems"]]
    return page(
        facts(problems) if problems else None,
        f"Sealed {words.counted(result['sealed'], 'fit')} in {result['database']} as of now.",
        "A fit with a problem is not sealed, and none is while a problem lies outside the fits."
        if problems
        else None,
    )
