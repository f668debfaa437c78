"""Batches, their progress and their summaries, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.views import words
from tracker.views.terminal import Parts, facts, line, page, table
from tracker.views.words import Record


def listing(rows: Sequence[Record]) -> RenderableType:
    if not rows:
        return line("There are no batches.")
    return table(
        ["batch", "<date", "~name", "<state", "done", "failed", "pending"],
        (
            (
                r["batch"],
                words.moment(r["created"])[:10],
                r["name"],
                r["state"],
                *(f"{r[k]:,}" for k in ("done", "failed", "pending")),
            )
            for r in rows
        ),
    )


def next_step(batch: Record) -> str:
    number = batch["batch"]
    if batch["state"] == "running":
        if batch["rate"] is None:
            return "No fit has finished since it started."
        return f"{words.figure(batch['rate'], 3)} fits a second; about {words.duration(batch['seconds_left'])} left."
    if batch["state"] == "interrupted":
        return f"To go on: tracker resume {number}"
    if batch["failed"]:
        return f"See `tracker fits --batch {number} --state failed`, then `tracker resume --retry-failed`."
    return f"Next: tracker summary {number}, or tracker solvers --batch {number}"


def status_facts(batch: Record) -> list[tuple[str, str]]:
    counts = ", ".join(f"{batch[state]:,} {state}" for state in ("done", "failed", "pending"))
    return [
        ("Fits", f"{counts}, of {batch['fits']:,}"),
        ("Launched", f"{words.moment(batch['created'], zone=True)} by {batch['by']}, seed {batch['seed']}"),
        *(("Pruned", words.pruning(each)) for each in batch["pruned"]),
    ]


def status(batch: Record) -> RenderableType:
    title = line(f"Batch {batch['batch']}, {batch['name']}: {batch['state']}", "bold")
    return page(title, facts(status_facts(batch)), next_step(batch))


def size(plan: Record) -> RenderableType:
    counts = [words.counted(plan[noun + "s"], noun) for noun in ("fit", "dataset", "cell", "attempt")]
    return line(
        "{}: {} of {} in {}, with at least {} from random and user starts. Nothing was run.".format(
            plan["name"], *counts
        )
    )


def cell_title(cell: Record) -> str:
    fixed = f" with {words.assigned(cell['fix'], 3)}" if cell["fix"] else ""
    starts = "" if cell["starts"] is None else f", {words.counted(cell['starts'], 'start')}"
    return f"Cell {cell['cell']}: {words.model(cell)}{fixed} on {cell['name']}{starts}"


def cell_facts(cell: Record) -> list[tuple[str, str]]:
    pairs = [
        ("Fits", words.tally({state: cell[state] for state in ("done", "failed", "pending") if cell[state]}))
    ]
    if cell["done"]:
        sorts = {
            "several regular maxima": "several_maxima",
            "a spurious one": "spurious_maxima",
            "a saddle": "saddles",
        }
        pairs.append(
            (
                "Verdicts",
                ", ".join(f"{share:.1%} {word}" for word, share in cell["verdicts"].items() if share),
            )
        )
        pairs.append(("Roots", ", ".join(f"{cell[key]:.1%} {label}" for label, key in sorts.items())))
    for method, share in cell["b10_coverage"].items():
        rate, lower, upper = (100 * value for value in share.values())
        pairs.append(("B10", f"The 95% {method} bounds cover {rate:.1f}% ({lower:.1f}-{upper:.1f})."))
    for test in cell["tests"]:
        rate, lower, upper = (100 * share for share in test["size"].values())
        rejects = f"rejects {rate:.1f}% ({lower:.1f}-{upper:.1f}) of {test['p_values']:,} at the 5% level"
        uniformity = f"A\u00b2 {test['uniformity']:.2f}, p {words.p_value(test['uniformity_p'])}"
        pairs.append(
            (test["statistic"], f"The {test['method']} test {rejects}. Uniformity of p: {uniformity}.")
        )
    return pairs


LEGEND = "At the chosen roots. Coverage: of 95% Wald intervals. Normal p: Shapiro-Wilk."
ESTIMATE_HEADINGS = ["<", "truth", "mean", "sd", "bias", "RMSE", "coverage", "normal p"]


def estimate_rows(cell: Record) -> list[list[object]]:
    return [
        [
            name,
            *(
                words.figure(found[key], digits)
                for key, digits in [("truth", 4), ("mean", 4), ("sd", 3), ("bias", 2), ("rmse", 3)]
            ),
            None if found["coverage"] is None else f"{found['coverage']:.1%}",
            words.p_value(found["normality_p"]),
        ]
        for name, found in cell["params"].items()
    ]


def summary(cells: Sequence[Record]) -> RenderableType:
    parts: Parts = []
    for cell in cells:
        estimates = table(ESTIMATE_HEADINGS, estimate_rows(cell)) if cell["params"] else None
        parts += [line(cell_title(cell), "bold"), facts(cell_facts(cell)), estimates, ""]
    return page(*parts, LEGEND)
