"""The documents of batches: their list, the progress of one, and the summary of its cells."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from tracker.documents import words
from tracker.documents.studies import with_error
from tracker.documents.tree import (
    GAP,
    Column,
    Document,
    Facts,
    Heading,
    MarkedCell,
    Paragraph,
    Table,
    document,
    prose,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.options import many
from tracker.store.records import STATES, BatchCost, BatchRow, BatchStatus, BoundSummary, CellSummary, Rate


def link(batch: int, text: object) -> MarkedCell:
    """Return a cell that leads to a batch."""
    return MarkedCell(text, link=step("status", batch=batch))


def standing(batch: BatchRow) -> str:
    """Return a batch's state, or "retracted" if all its fits are."""
    return "retracted" if batch["retracted"] >= max(1, batch["fits"]) else batch["state"]


def listing(rows: Sequence[BatchRow], if_none: str = "There are no batches.") -> Document:
    """Return the document of `batches`."""
    body = [
        (
            row["batch"],
            words.day(row["created"]),
            row["name"],
            standing(row),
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
    if standing(batch) == "retracted":
        return sentence("To see what was withdrawn: ", step("fits", batch=number, retracted=True))
    if batch["failed"]:
        retry = step("resume", batch=number, retry_failed=True)
        return sentence("See ", step("fits", batch=number, state="failed"), ", then ", retry, ".")
    if any(entry.get("simulate") for entry in many(batch["spec"].get("datasets") or ())):
        return sentence("Next: ", step("measures", batch=number), ", or ", step("summary", batch=number))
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


def cost(plan: BatchCost) -> Document:
    """Return the document of `run --dry-run` and `extend --dry-run`."""
    about = "at least" if plan["trials_unfinished"] else "about"
    return document(
        f"{plan['name']}: {words.counted(plan['fits'], 'fit')} of {words.counted(plan['datasets'], 'dataset')} in "
        f"{words.counted(plan['cells'], 'cell')}, with at least {words.counted(plan['attempts'], 'attempt')} from "
        "random and user starts.",
        f"Going by {words.counted(plan['trials'], 'trial fit')}, it would take {about} "
        f"{words.duration(plan['seconds'])} on one core, and {about} {words.size(plan['bytes'])} of disk.",
        f"Of the trials, {plan['trials_failed']:,} failed." if plan["trials_failed"] else None,
        "Nothing was stored.",
    )


def _cell_title(cell: CellSummary) -> str:
    fixed = f" with {words.assigned(cell['fix'], 3)}" if cell["fix"] else ""
    starts = "" if cell["starts"] is None else f", {words.counted(cell['starts'], 'start')}"
    arm = f", {cell['arm']}" if cell["arm"] else ""
    return f"Cell {cell['cell']}{arm}: {words.model(cell, relations=True)}{fixed} on {cell['name']}{starts}"


def _percent(share: Rate) -> str:
    return f"{100 * share['rate']:.1f}% ({100 * share['lower']:.1f}-{100 * share['upper']:.1f})"


def _misses(found: BoundSummary) -> str:
    rates = {"lower": found["lower_misses"], "upper": found["upper_misses"]}
    sides = words.listed([f"the {side} in {_percent(rate)}" for side, rate in rates.items() if rate])
    kind = f"{100 * found['level']:g}% {'two' if found['side'] == 'both' else 'one'}-sided {found['method']}"
    lost = f", counting {found['not_found']:,} not found" if found["not_found"] else ""
    at = "".join(f" at {name}={value}" for name, value in found["at"].items())
    endless = " The true life is infinite." if found["truth"] is None else ""
    return f"The {kind} bounds{at} miss: {sides}, of {found['fits']:,}{lost}.{endless}"


def _shares(
    cell: CellSummary, shares: Mapping[str, float | None], labels: Mapping[str, str] | None = None
) -> str:
    """Write shares of the fits that are done, with their errors. Without `labels`, only those that are not zero."""
    shown = labels or {key: key for key, share in shares.items() if share}
    return ", ".join(f"{_share(shares[key], cell['mcse'][key])} {label}" for key, label in shown.items())


def _share(share: float | None, mcse: float | None) -> str:
    figure, space, error = with_error(share, mcse, percent=True).partition(" ")
    return f"{figure}%{space}{error}"


def _cell_facts(cell: CellSummary) -> list[tuple[str, str]]:
    counts = words.tally({state: cell[state] for state in STATES if cell[state]})
    counts += f"; {cell['no_estimate']:,} with no chosen root" if cell["no_estimate"] else ""
    counts += f"; {cell['overridden']:,} overridden later" if cell["overridden"] else ""
    pairs = [("Fits", counts)]
    if cell["done"]:
        pairs.append(("Verdicts", _shares(cell, cell["verdicts"])))
        if concerns := _shares(cell, cell["concerns"]):
            pairs.append(("Concerns", concerns))
        sorts = {
            "several_maxima": "several regular maxima",
            "spurious_maxima": "a spurious one",
            "saddles": "a saddle",
        }
        pairs.append(("Roots", _shares(cell, cast(Any, cell), sorts)))
    if cell["fix"] and cell["components"] > 1 and any(each["truth"] for each in cell["params"].values()):
        said = "The true components are numbered to suit the fixed values, and perhaps not as in the spec."
        pairs.append(("Numbering", said))
    for method, coverage in cell["b10_coverage"].items():
        pairs.append(
            (
                "B10",
                f"The 95% {method} bounds cover {_percent(coverage)}, in the {cell['b10_fits'][method]:,} with any.",
            )
        )
    pairs += [(f"B{100 * each['quantile']:g}", _misses(each)) for each in cell["bounds"]]
    for test in cell["tests"]:
        method = words.test_method(test["method"], test["information"])
        rejects = f"rejects {_percent(test['size'])} of {test['p_values']:,} at the 5% level"
        uniformity = f"A\u00b2 {test['uniformity']:.2f}, p {words.p_value(test['uniformity_p'])}"
        if test["resamples"]:
            rejects = f"with {test['resamples']:,} resamples {rejects}"
        pairs.append((test["statistic"], f"The {method} test {rejects}. Uniformity of p: {uniformity}."))
    return pairs


def _estimates(cell: CellSummary) -> Table:
    """Where the truth is known the table has the bias, and elsewhere the mean."""
    shown = {
        name: each
        for name, each in cell["params"].items()
        if name != "B10" or figures.of(cell["model"]).has_lives
    }
    has_truth = all(each["truth"] is not None for each in shown.values())
    rows = []
    for name, found in shown.items():
        errors, covering = found["mcse"], found["coverage_fits"]
        rows.append(
            [
                name,
                words.figure(found["truth"], 4),
                with_error(found["bias"] if has_truth else found["mean"], errors["mean"]),
                with_error(found["sd"], errors["sd"]),
                with_error(found["rmse"], errors["rmse"]),
                with_error(found["coverage"], errors["coverage"], percent=True),
                words.p_value(found["normality_p"]),
                f"{found['fits']:,}" + (f"/{covering:,}" if 0 < covering < found["fits"] else ""),
            ]
        )
    headings = ["truth", "bias" if has_truth else "mean", "sd", "RMSE", "covers %", "normal p", "fits"]
    # Real data have no truth, and a lone fit has no spread.
    kept = [place for place in range(len(rows[0])) if any(row[place] != words.NONE for row in rows)]
    columns: list[Column | str] = [short(), *headings]
    return Table([columns[place] for place in kept], [[row[place] for place in kept] for row in rows])


def summary(cells: Sequence[CellSummary], retracted: int = 0, replaced: int = 0) -> Document:
    """Return the document of `summary`. The counts are of retracted fits, left out and replaced."""
    return document(
        f"Left out: {words.counted(retracted, 'retracted fit')}." if retracted else None,
        f"Replaced by another batch's run: {words.counted(replaced, 'retracted fit')}." if replaced else None,
        (
            [
                Heading(_cell_title(cell), 3),
                Facts(_cell_facts(cell)),
                _estimates(cell) if cell["params"] else None,
                GAP,
            ]
            for cell in cells
        ),
        "At the roots that the rule chose, with components matched to the true ones. In brackets: a Monte Carlo "
        "standard error, or a 95% interval. Covers: the estimate within 1.96 standard errors. Normal p: Shapiro-Wilk.",
    )
