"""Batches, their progress and their summaries, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import STATES, BatchRow, BatchSize, BatchStatus, BoundSummary, CellSummary, Rate
from tracker.views.terminal import Parts, facts, line, page, table

NAMED_FITS = 12


def listing(rows: Sequence[BatchRow]) -> RenderableType:
    if not rows:
        return line("There are no batches.")
    return table(
        ["batch", "<date", "~name", "<state", "done", "failed", "pending"],
        (
            (
                r["batch"],
                words.day(r["created"]),
                r["name"],
                r["state"],
                *(f"{r[k]:,}" for k in STATES),
            )
            for r in rows
        ),
    )


def taken(rows: Sequence[BatchStatus]) -> RenderableType:
    return listing(rows) if rows else line("There was no batch to take.")


def next_step(batch: BatchStatus) -> str:
    number = batch["batch"]
    if batch["state"] == "running":
        if batch["rate"] is None or batch["seconds_left"] is None:
            return "No fit has finished since it started."
        return f"{words.figure(batch['rate'], 3)} fits a second; about {words.duration(batch['seconds_left'])} left."
    if batch["state"] == "stalled":
        return f"It may yet go on. If not, end its process, and then: tracker resume {number}"
    if batch["state"] == "queued":
        return f"It waits for an agent. If none is running: tracker agent, or tracker resume {number}"
    if batch["cancelled"] or batch["set_aside"]:
        return f"Agents leave it. To take it up again: tracker resume {number}"
    if batch["state"] == "interrupted":
        return f"An agent may take it up. To go on: tracker resume {number}"
    if batch["retracted"] >= max(1, batch["fits"]):
        return f"To see what was withdrawn: tracker fits --batch {number} --retracted"
    if batch["failed"]:
        return f"See `tracker fits --batch {number} --state failed`, then `tracker resume {number} --retry-failed`."
    return f"Next: tracker summary {number}, or tracker solvers --batch {number}"


def _activity(batch: BatchStatus) -> list[tuple[str, str]]:
    flying, why = batch["in_flight"], batch["waiting_for"]
    named = [
        *map(str, flying[:NAMED_FITS]),
        *([f"{len(flying) - NAMED_FITS:,} more"] * (len(flying) > NAMED_FITS)),
    ]
    when = ", when it stopped" * (batch["state"] not in ("running", "stalled"))
    pairs = [("In flight", f"fit{'s' * (len(flying) > 1)} {words.listed(named)}{when}")] if flying else []
    if why:
        pairs.append(("Stalled", why))
    if cancelled := batch["cancelled"]:
        pairs.append(("Cancelled", f"{words.moment(cancelled['at'], zone=True)} by {cancelled['by']}"))
    if batch["set_aside"]:
        pairs.append(("Set aside", batch["set_aside"]))
    return pairs


def status_facts(batch: BatchStatus) -> list[tuple[str, str]]:
    counts = ", ".join(f"{batch[state]:,} {state}" for state in STATES)
    return [
        ("Fits", f"{counts}, of {batch['fits']:,}"),
        *([("Retracted", words.counted(batch["retracted"], "fit"))] if batch["retracted"] else []),
        *_activity(batch),
        ("Launched", f"{words.moment(batch['created'], zone=True)} by {batch['by']}, seed {batch['seed']}"),
        *(("Pruned", words.pruning(each)) for each in batch["pruned"]),
    ]


def status(batch: BatchStatus) -> RenderableType:
    title = line(f"Batch {batch['batch']}, {batch['name']}: {batch['state']}", "bold")
    return page(title, facts(status_facts(batch)), next_step(batch))


def size(plan: BatchSize) -> RenderableType:
    sizes = {
        "fit": plan["fits"],
        "dataset": plan["datasets"],
        "cell": plan["cells"],
        "attempt": plan["attempts"],
    }
    counts = [words.counted(count, noun) for noun, count in sizes.items()]
    return line(
        "{}: {} of {} in {}, with at least {} from random and user starts. Nothing was run.".format(
            plan["name"], *counts
        )
    )


def cell_title(cell: CellSummary) -> str:
    fixed = f" with {words.assigned(cell['fix'], 3)}" if cell["fix"] else ""
    starts = "" if cell["starts"] is None else f", {words.counted(cell['starts'], 'start')}"
    return f"Cell {cell['cell']}: {words.model(cell, relations=True)}{fixed} on {cell['name']}{starts}"


def _percent(share: Rate) -> str:
    return f"{100 * share['rate']:.1f}% ({100 * share['lower']:.1f}-{100 * share['upper']:.1f})"


def _misses(found: BoundSummary) -> str:
    rates = {"lower": found["lower_misses"], "upper": found["upper_misses"]}
    sides = words.listed([f"the {side} in {_percent(rate)}" for side, rate in rates.items() if rate])
    kind = f"{100 * found['level']:g}% {'two' if found['side'] == 'both' else 'one'}-sided {found['method']}"
    lost = f", counting {found['not_found']:,} not found" if found["not_found"] else ""
    return f"The {kind} bounds miss: {sides}{lost}."


def cell_facts(cell: CellSummary) -> list[tuple[str, str]]:
    pairs = [("Fits", words.tally({state: cell[state] for state in STATES if cell[state]}))]
    if cell["done"]:
        sorts = {
            "several regular maxima": cell["several_maxima"],
            "a spurious one": cell["spurious_maxima"],
            "a saddle": cell["saddles"],
        }
        pairs.append(
            (
                "Verdicts",
                ", ".join(f"{share:.1%} {word}" for word, share in cell["verdicts"].items() if share),
            )
        )
        if concerns := ", ".join(f"{share:.1%} {word}" for word, share in cell["concerns"].items() if share):
            pairs.append(("Concerns", concerns))
        pairs.append(("Roots", ", ".join(f"{share:.1%} {label}" for label, share in sorts.items())))
    for method, coverage in cell["b10_coverage"].items():
        pairs.append(("B10", f"The 95% {method} bounds cover {_percent(coverage)}."))
    pairs += [(f"B{100 * each['quantile']:g}", _misses(each)) for each in cell["bounds"]]
    for test in cell["tests"]:
        rejects = f"rejects {_percent(test['size'])} of {test['p_values']:,} at the 5% level"
        uniformity = f"A\u00b2 {test['uniformity']:.2f}, p {words.p_value(test['uniformity_p'])}"
        pairs.append(
            (test["statistic"], f"The {test['method']} test {rejects}. Uniformity of p: {uniformity}.")
        )
    return pairs


LEGEND = "At the chosen roots. Coverage: of 95% Wald intervals. Normal p: Shapiro-Wilk."
ESTIMATE_HEADINGS = ["<", "truth", "mean", "sd", "bias", "RMSE", "coverage", "normal p"]


def estimate_rows(cell: CellSummary) -> list[list[object]]:
    return [
        [
            name,
            words.figure(found["truth"], 4),
            words.figure(found["mean"], 4),
            words.figure(found["sd"], 3),
            words.figure(found["bias"], 2),
            words.figure(found["rmse"], 3),
            None if found["coverage"] is None else f"{found['coverage']:.1%}",
            words.p_value(found["normality_p"]),
        ]
        for name, found in cell["params"].items()
        if name != "B10" or not words.of_maxima(cell["model"])
    ]


def summary(cells: Sequence[CellSummary]) -> RenderableType:
    parts: Parts = []
    for cell in cells:
        estimates = table(ESTIMATE_HEADINGS, estimate_rows(cell)) if cell["params"] else None
        parts += [line(cell_title(cell), "bold"), facts(cell_facts(cell)), estimates, ""]
    return page(*parts, LEGEND)
