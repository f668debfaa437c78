"""The documents of batches: their list, the progress of one, and the summary of its cells."""

from collections.abc import Sequence

from tracker.documents import words
from tracker.documents.tree import (
    GAP,
    Document,
    Facts,
    Heading,
    Paragraph,
    Table,
    document,
    prose,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.store.records import STATES, BatchRow, BatchSize, BatchStatus, BoundSummary, CellSummary, Rate


def listing(rows: Sequence[BatchRow], if_none: str = "There are no batches.") -> Document:
    """Return the document of `batches`."""
    body = [
        (
            row["batch"],
            words.day(row["created"]),
            row["name"],
            row["state"],
            *(f"{row[state]:,}" for state in STATES),
        )
        for row in rows
    ]
    return document(
        Table(["batch", short("date"), prose("name"), short("state"), *STATES], body) if rows else if_none
    )


def next_step(batch: BatchStatus) -> Paragraph:
    """Say how soon a batch will be done, or what to do about it."""
    number = batch["batch"]
    resume = step("resume", batch=number)
    if batch["state"] == "running":
        if batch["rate"] is None or batch["seconds_left"] is None:
            return sentence("No fit has finished since it started.")
        return sentence(
            f"{words.figure(batch['rate'], 3)} fits a second; about {words.duration(batch['seconds_left'])} left."
        )
    if batch["state"] == "stalled":
        return sentence("It may yet go on. If not, end its process, and then: ", resume)
    if batch["state"] == "queued":
        return sentence("It waits for an agent. If none is running: ", step("agent"), ", or ", resume)
    if batch["cancelled"] or batch["set_aside"]:
        return sentence("Agents leave it. To take it up again: ", resume)
    if batch["state"] == "interrupted":
        return sentence("An agent may take it up. To go on: ", resume)
    if batch["retracted"] >= max(1, batch["fits"]):
        return sentence("To see what was withdrawn: ", step("fits", batch=number, retracted=True))
    if batch["failed"]:
        retry = step("resume", batch=number, retry_failed=True)
        return sentence("See ", step("fits", batch=number, state="failed"), ", then ", retry, ".")
    return sentence("Next: ", step("summary", batch=number), ", or ", step("solvers", batch=number))


def progress(batch: BatchStatus) -> Facts:
    """Say how many of a batch's fits are done, what keeps the rest, and who launched it."""
    counts = ", ".join(f"{batch[state]:,} {state}" for state in STATES)
    pairs = [("Fits", f"{counts}, of {batch['fits']:,}")]
    if batch["retracted"]:
        pairs.append(("Retracted", words.counted(batch["retracted"], "fit")))
    if batch["in_flight"]:
        named = words.numbered("fit", batch["in_flight"])
        pairs.append(
            ("In flight", named if batch["state"] in ("running", "stalled") else f"{named}, when it stopped")
        )
    if batch["waiting_for"]:
        pairs.append(("Stalled", batch["waiting_for"]))
    if cancelled := batch["cancelled"]:
        pairs.append(("Cancelled", f"{words.moment(cancelled['at'], zone=True)} by {cancelled['by']}"))
    if batch["set_aside"]:
        pairs.append(("Set aside", batch["set_aside"]))
    pairs.append(
        ("Launched", f"{words.moment(batch['created'], zone=True)} by {batch['by']}, seed {batch['seed']}")
    )
    return Facts(pairs + [("Pruned", words.pruning(each)) for each in batch["pruned"]])


def status(batch: BatchStatus) -> Document:
    """Return the document of `status`, `run`, `resume` and `cancel`."""
    return document(
        Heading(f"Batch {batch['batch']}, {batch['name']}: {batch['state']}"),
        progress(batch),
        next_step(batch),
    )


def size(plan: BatchSize) -> Document:
    """Return the document of `run --dry-run`."""
    return document(
        f"{plan['name']}: {words.counted(plan['fits'], 'fit')} of {words.counted(plan['datasets'], 'dataset')} in "
        f"{words.counted(plan['cells'], 'cell')}, with at least {words.counted(plan['attempts'], 'attempt')} from "
        "random and user starts. Nothing was run."
    )


def _cell_title(cell: CellSummary) -> str:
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


def _cell_facts(cell: CellSummary) -> list[tuple[str, str]]:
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


def _estimates(cell: CellSummary) -> Table:
    rows = [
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
        if name != "B10" or figures.of(cell["model"]).has_lives
    ]
    return Table([short(), "truth", "mean", "sd", "bias", "RMSE", "coverage", "normal p"], rows)


def summary(cells: Sequence[CellSummary], retracted: int = 0) -> Document:
    """Return the document of `summary`. `retracted` counts the batch's fits that the cells leave out."""
    return document(
        f"Left out: {words.counted(retracted, 'retracted fit')}." if retracted else None,
        (
            [
                Heading(_cell_title(cell), 3),
                Facts(_cell_facts(cell)),
                _estimates(cell) if cell["params"] else None,
                GAP,
            ]
            for cell in cells
        ),
        "At the chosen roots. Coverage: of 95% Wald intervals. Normal p: Shapiro-Wilk.",
    )
