"""The documents that list what is stored or read: datasets, fits, attempts, iterates, and the database itself."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from tracker.documents import cautions, words
from tracker.documents.tree import (
    GAP,
    Column,
    Document,
    Facts,
    Heading,
    MarkedCell,
    Table,
    document,
    prose,
    sentence,
    short,
    step,
)
from tracker.store.records import (
    Attempt,
    DatabaseInfo,
    DatasetDetail,
    DatasetRow,
    Exported,
    FitColumns,
    FitRow,
    Imported,
    Iterate,
    ObservationRow,
    Pruned,
    TracedIterate,
    Understanding,
    Upgraded,
)

_UNWRAPPED = ("verdict", "state", "created", "uuid", "overridden")  # the columns of text that are short


def dataset_link(number: int | None, text: object) -> MarkedCell:
    """Return a cell that leads to a dataset, if it is stored."""
    return MarkedCell(text, link=step("dataset", dataset=number) if number else None)


def datasets(rows: Sequence[DatasetRow]) -> Document:
    """Return the document of `datasets`."""
    body = [
        (
            dataset_link(row["dataset"], row["dataset"]),
            dataset_link(row["dataset"], row["name"]),
            words.census(row),
            row["fits"],
            row["hash"][:13],
        )
        for row in rows
    ]
    table = Table(["dataset", prose("name"), prose("observations"), "fits", short("hash")], body)
    return document(table if rows else "There are no datasets.")


def _observed(key: str, value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.10g}"


def _with_chances(key: str, value: float | str | None) -> str:
    is_chance = isinstance(value, float) and re.fullmatch(r"component\d+", key)
    return f"{value:.3f}" if is_chance else _observed(key, value)


def observations(rows: Sequence[ObservationRow], chances: bool = False) -> Table:
    """Return a table of observations, with all their digits; or of their `chances` of coming from each component."""
    headings = [short(key) if any(isinstance(row[key], str) for row in rows) else key for key in rows[0]]
    cell = _with_chances if chances else _observed
    return Table(headings, [[cell(key, value) for key, value in row.items()] for row in rows])


def about_dataset(found: DatasetDetail) -> Facts:
    """Say what a dataset holds, and where it came from."""
    sources = list(dict.fromkeys(f"{use['source']}, {use['note']}" for use in found["uses"]))
    pairs = [
        ("Holds", words.census(found)),
        ("Hash", found["hash"]),
        *(("Read from", each) for each in sources[:5]),
    ]
    return Facts(pairs)


def dataset(found: DatasetDetail) -> Document:
    """Return the document of one dataset: where it came from, and its observations."""
    return document(
        Heading(f"Dataset {found['dataset']}: {found['name']}"),
        about_dataset(found),
        GAP,
        observations(found["observations"]),
    )


def memberships(rows: Sequence[ObservationRow]) -> Document:
    """Show observations, each with its chance of coming from each component."""
    return document(observations(rows, chances=True))


def _meaning(row: ObservationRow) -> str:
    if row["upper"] is None:
        return "right-censored"
    if row["lower"] is None:
        return "left-censored"
    return "exact" if row["lower"] == row["upper"] else "in an interval"


def _as_understood(read: Understanding) -> Document:
    rows = [{**row, "kind": _meaning(row)} for row in read["rows"]]
    return document(
        Heading(f"Group {read['group']}", 2) if read["group"] else None,
        [observations(rows), GAP] if rows else None,
        f"Read {words.census(read)}, {read['note']}.",
        cautions.of_pooling(read["pooled"]),
    )


def column_roles(read: Understanding) -> Table | None:
    """Show what each column of a file is taken for, and why."""
    rows = [(each["column"], each["role"] or "not used", each["reason"]) for each in read["columns"]]
    return Table([prose("column"), short("role"), prose("why")], rows) if rows else None


def understanding(groups: Sequence[Understanding]) -> Document:
    """Return the document of `read`: the role of each column, and the first rows of each group."""
    return document(column_roles(groups[0]), ([GAP, _as_understood(read)] for read in groups))


def fit_link(fit: int, text: object = None) -> MarkedCell:
    """Return a cell that leads to a fit. It shows the fit's number, unless a `text` is given."""
    return MarkedCell(fit if text is None else text, link=step("show", fit=fit))


def standing(word: str | None, overridden: bool = False) -> MarkedCell:
    """Return the cell of a fit's verdict or state, marked unless it is clear, and with a star if it is `overridden`."""
    return MarkedCell(
        f"{word}*" if overridden else word, None if word == "clear" else cautions.LEVELS.get(word)
    )


def value_cell(key: str, value: Any) -> object:
    """Write the value that a fit has under one of the keys by which fits are searched."""
    if value is None or (isinstance(value, list | dict) and not value):
        return None
    if isinstance(value, float):
        return {"loglik": words.loglik, "p_value": words.p_value}.get(key, words.figure)(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key == "retracted":
        return value["reason"]
    if key == "created":
        return words.moment(value)
    return ", ".join(value) if isinstance(value, list | dict) else value


def _retracted_fits(rows: Sequence[FitRow]) -> Table:
    body = [
        (
            fit_link(row["fit"]),
            row["batch"],
            row["name"],
            words.model(row),
            row["state"],
            f"{gone['by']}: {gone['reason']}",
        )
        for row in rows
        if (gone := row["retracted"])
    ]
    return Table(["fit", "batch", prose("data"), prose("model"), short("state"), prose("retracted")], body)


def fits(rows: Sequence[FitRow], figures: Sequence[Mapping[str, Any]] = ()) -> Document:
    """Return the document of `fits`. Each row's `figures`, if any, replace its date and its log-likelihood."""
    if not rows:
        return document("No fit matches.")
    if all(row["retracted"] for row in rows):
        return document(_retracted_fits(rows))
    dated = not (figures and figures[0])
    last = [{"loglik": row["loglik"]} for row in rows] if dated else figures
    body = [
        [
            fit_link(row["fit"]),
            *([words.day(row["created"])] if dated else []),
            row["name"] + "".join(f" #{tag}" for tag in row["tags"]),
            words.model(row),
            standing(words.standing(row), row["overridden"]),
            *(value_cell(key, value) for key, value in own.items()),
        ]
        for row, own in zip(rows, last, strict=True)
    ]
    headings: list[str | Column] = [
        "fit",
        *([short("date")] if dated else []),
        prose("data"),
        prose("model"),
        short("verdict"),
        *last[0],
    ]
    overridden = any(row["overridden"] for row in rows)
    return document(
        Table(headings, body), "* The first choice of root was overridden." if overridden else None
    )


def columns(rows: Sequence[FitColumns]) -> Document:
    """Return the document of `fits --columns`."""
    if not rows:
        return document("No fit matches.")
    if not rows[0]:
        return document("None of these fits has an estimate.")

    def heading(key: str) -> str | Column:
        if key in _UNWRAPPED:
            return short(key)
        return prose(key) if any(isinstance(row[key], str | list | dict) for row in rows) else key

    body = [
        [fit_link(value) if key == "fit" else value_cell(key, value) for key, value in row.items()]
        for row in rows
    ]
    return document(Table(list(map(heading, rows[0])), body, whole=True))


def attempts(fit: int, rows: Sequence[Attempt]) -> Document:
    """Return the document of `attempts`."""
    body = [
        [
            MarkedCell(row["attempt"], link=step("trace", fit=fit, attempt=row["attempt"])),
            words.solver(row["solver"]),
            row["start"],
            row["origin"],
            row["outcome"],
            row["root"],
            row["iterations"],
            words.loglik(row["loglik"]),
        ]
        for row in rows
    ]
    headings: list[str | Column] = [
        "attempt",
        prose("solver"),
        "start",
        short("origin"),
        short("outcome"),
        "root",
        "steps",
        "loglik",
    ]
    first_with = {row["error"]: row["attempt"] for row in reversed(rows) if row["error"]}
    errors = [
        (f"Attempt {number}", error) for error, number in sorted(first_with.items(), key=lambda each: each[1])
    ]
    return document(
        Table(headings, body) if rows else "No attempt matches.",
        Facts(errors[:5]) if errors else None,
        "There are other errors too. The JSON and the CSV have them all." if len(errors) > 5 else None,
    )


def attempt(row: Attempt) -> str:
    """Say where one attempt began, and how it ended."""
    ended = f"{row['outcome']} on root {row['root']}" if row["root"] else row["outcome"]
    start = f"start {row['start']} ({row['origin']}), at {words.assigned(row['start_params'], 3)}"
    return f"{row['solver']}, from {start}: {ended}."


def trace(rows: Sequence[Iterate]) -> Document:
    """Return the document of `trace`."""
    names, staged = list(rows[0]["params"]), len({row["stage"] for row in rows}) > 1
    spread = len(names) <= (3 if staged else 6)  # more columns would not fit a terminal
    headings: list[str | Column] = ["step", *([short("stage")] if staged else []), "loglik", "score"]
    headings += names if spread else [prose("parameters")]
    body = [
        [
            row["iteration"],
            *([row["stage"]] if staged else []),
            words.loglik(row["loglik"]),
            None if row["gradient_norm"] is None else f"{row['gradient_norm']:.0e}",
            *(map(words.figure, row["params"].values()) if spread else [words.assigned(row["params"])]),
        ]
        for row in rows
    ]
    thinned = "This trace is thinned: some iterates were not kept."
    return document(Table(headings, body), thinned if rows[0]["thinned"] else None)


def traces(rows: Sequence[TracedIterate]) -> Document:
    """Return the document of `traces`."""
    body = [
        [
            row["fit"],
            row["attempt"],
            words.solver(row["solver"]),
            row["iteration"],
            words.loglik(row["loglik"]),
            words.assigned(row["params"]),
        ]
        for row in rows
    ]
    return document(
        Table(["fit", "attempt", short("solver"), "step", "loglik", prose("parameters")], body)
        if rows
        else "No stored trace matches.",
        "Some traces are thinned: not all their iterates were kept."
        if any(row["thinned"] for row in rows)
        else None,
    )


def database(info: DatabaseInfo) -> Document:
    """Return the document of `db info`."""
    about = [
        ("Database", info["database"]),
        ("Server", info["server"]),
        ("Revision", info["revision"] or words.NONE),
        ("Size", words.size(info["bytes"])),
    ]
    tables = [(each["table"], f"{each['rows']:,}", words.size(each["bytes"])) for each in info["tables"]]
    batches = [(each["batch"], each["name"], words.size(each["trace_bytes"])) for each in info["batches"]]
    largest = document(
        Table(["batch", prose("name"), "traces"], batches),
        sentence(step("db prune", batches=["BATCH"]), " removes traces."),
    )
    return document(
        Facts(about), GAP, Table([short("table"), "rows", "size"], tables), GAP, largest if batches else None
    )


def pruned(rows: Sequence[Pruned]) -> Document:
    """Return the document of `db prune`."""
    return document(
        f"Batch {row['batch']}: removed {words.counted(row['traces'], 'trace')} ({words.size(row['bytes'])})."
        for row in rows
    )


def upgraded(result: Upgraded) -> Document:
    """Return the document of `db upgrade`."""
    name, before, after = result["database"], result["previous"], result["revision"]
    if before == after:
        return document(f"{name} is up to date (schema {after}).")
    copy = f" The old file is kept as {result['backup']}." if result["backup"] else ""
    return document(
        f"Upgraded {name} from schema {before} to {after}.{copy}"
        if before
        else f"Set up {name} with schema {after}."
    )


def exported(result: Exported) -> Document:
    """Return the document of `export`."""
    left = result["pending_left_out"]
    return document(
        f"Wrote {words.counted(result['fits'], 'fit')} to {result['file']} ({words.size(result['bytes'])}).",
        f"Left out {words.counted(left, 'pending fit')}." if left else None,
    )


def imported(result: Imported) -> Document:
    """Return the document of `import`."""
    nouns = {"batches": "batch"}
    added = [
        words.counted(count, nouns.get(name, name[:-1])) for name, count in result["added"].items() if count
    ]
    moved = ", ".join(f"{each['was']} is {each['fit']}" for each in result["fits"][:10])
    differing = (
        f"The archive has another result for {words.counted(len(result['differing']), 'fit')} "
        f"({', '.join(map(str, result['differing'][:10]))}): each copy ran it, or one was altered. "
        "The result here was kept, and the archive's seals do not hold for it."
    )
    more = ", and so on" if len(result["fits"]) > 10 else ""
    gone = result["removed_here"]
    left = f"Left out, as removed here for good: {words.counted(len(gone), 'fit')} ({', '.join(map(str, gone[:10]))})."
    return document(
        f"Added {words.listed(added)}." if added else None,
        None if added or gone else "Everything was here already.",
        left if gone else None,
        f"Here, fit {moved}{more}.",
        differing if result["differing"] else None,
    )
