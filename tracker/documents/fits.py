"""The documents of one fit: its overview, its roots and edges, and its domains of attraction."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import ceil
from typing import Literal, NamedTuple

from tracker.documents import cautions, words
from tracker.documents.tree import (
    GAP,
    Caution,
    CharacterMaps,
    Column,
    Document,
    Emphasis,
    Facts,
    Heading,
    NextStep,
    Part,
    Table,
    document,
    prose,
    quoting,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.fitting.claims import SAME_HEIGHT
from tracker.models.formula import shows_components
from tracker.models.vocabulary import CORNER, DECLARED, EDGE_MEANINGS
from tracker.store.records import (
    LIVES,
    Answering,
    Basins,
    ClaimRecord,
    EdgeRecord,
    Fit,
    ParameterRecord,
    RootRecord,
    RootRole,
    SolverBasin,
    contenders,
)

SHOWN_RIVALS = 5
SHOWN_OTHERS = 3
SHOWN_EDGES = 4
WIDEST_MAP = 37  # points along an axis of a basin that are drawn; a finer grid is thinned
_EMPHASIS: dict[str | None, Emphasis] = {
    "chosen": "main",
    "rival": "doubt",
    "spurious": "minor",
    "top": "main",  # this and the next are roles of edges
    "simpler": "doubt",
}


def emphasis_of(roots: Iterable[RootRole | Answering]) -> list[Emphasis]:
    """Return the emphasis of the rows that these roots have in a table."""
    return [_EMPHASIS.get(words.role(root)) for root in roots]


def at_some_condition(operation: str, fit: int, columns: Iterable[str]) -> NextStep:
    """Return the step that asks about a regression at a condition of use, which the reader is to fill in."""
    return step(operation, fit=fit, at=dict.fromkeys(columns, "VALUE"))


class LeadingFigures(NamedTuple):
    """The two figures by which a fit's roots are set side by side: B1 and B10, or else two return levels."""

    headings: list[str]
    by_root: dict[int, list[float | None]]


def _return_levels(fit: Fit, shares: Sequence[float]) -> list[list[float | None]]:
    """Work out each root's quantiles. They are not stored, and only models of extremes pay for the imports."""
    import numpy as np

    from tracker.models.request import ModelRequest
    from tracker.store.values import finite

    curves = ModelRequest(fit["model"], fit["components"], fit["options"]["fix"]).make().curves
    points = np.array([list(root["params"].values()) for root in fit["roots"]])
    return [list(map(finite, row)) for row in curves.quantile(points, np.array(shares)).tolist()]


def leading_figures(fit: Fit) -> LeadingFigures:
    """Return the names of a fit's two leading figures, and their values at each root."""
    roots, known = fit["roots"], figures.of(fit["model"])
    headings = [known.quantile(share).removesuffix(" level") for share in known.leading_shares]
    if known.has_lives or not roots or fit.get("regress"):
        values = [[root["b1"], root["b10"]] for root in roots]
    else:
        values = _return_levels(fit, known.leading_shares)
    return LeadingFigures(headings, {root["root"]: own for root, own in zip(roots, values, strict=True)})


def _lines(parameters: Sequence[ParameterRecord]) -> list[list[ParameterRecord]]:
    """Arrange the parameters in a line for each component. Those that belong to them all stand on the first."""
    components = sorted({tuple(each["component"]) for each in parameters} - {()}) or [()]
    return [
        [each for each in parameters if (tuple(each["component"]) or components[0]) == component]
        for component in components
    ]


def _labels(parameters: Sequence[ParameterRecord]) -> dict[str, str]:
    """Return each parameter's label, by name: its stem if its line says the rest, and else its whole name."""
    in_turn = [[number] for number in range(1, len(_lines(parameters)) + 1)]
    owners = defaultdict(list)
    for each in parameters:
        owners[each["stem"]].append(each["component"])
    return {
        each["name"]: each["stem"] if sorted(owners[each["stem"]]) == in_turn else each["name"]
        for each in parameters
    }


def by_component(
    params: Mapping[str, float], parameters: Sequence[ParameterRecord]
) -> list[dict[str, float]]:
    """Return a root's estimates by label, in a line for each component."""
    labels = _labels(parameters)
    return [
        {labels[each["name"]]: params[each["name"]] for each in members} for members in _lines(parameters)
    ]


def estimates(fit: Fit, root: RootRecord) -> str:
    """Write a root's estimates in a line for each component, which begins with its cause if it has one."""
    lines = [
        words.assigned(each, words.digits_of(root))
        for each in by_component(root["params"], fit["parameters"])
    ]
    causes = fit["causes"] if len(fit["causes"]) == len(lines) else [""] * len(lines)
    return "\n".join(f"{cause}: {each}" if cause else each for each, cause in zip(lines, causes, strict=True))


def roots_table(fit: Fit, roots: Sequence[RootRecord], last: Sequence[Literal["p", "hits"]]) -> Table:
    """Return a table with a row for each root, with a line for each component. `last` names the final columns."""
    parameters, (names, by_root) = fit["parameters"], leading_figures(fit)
    labels = list(dict.fromkeys(_labels(parameters).values()))
    names = names if any(value is not None for root in roots for value in by_root[root["root"]]) else []
    spread = len(labels) + len(names) <= 5  # more would not fit 80 columns

    def estimates(params: Mapping[str, float], digits: int) -> list[str]:
        if not spread:
            named = (
                {each["name"]: params[each["name"]] for each in members} for members in _lines(parameters)
            )
            return ["\n".join(words.assigned(each, digits) for each in named)]
        lines = by_component(params, parameters)
        return [
            "\n".join(words.figure(each[label], digits) if label in each else "" for each in lines).rstrip()
            for label in labels
        ]

    def cells(root: RootRecord) -> list[object]:
        digits = words.digits_of(root)
        return [
            root["root"],
            words.role(root),
            words.loglik(root["loglik"]),
            *estimates(root["params"], digits),
            *(words.figure(life, digits) for life in by_root[root["root"]][: len(names)]),
            *(words.p_value(root["p_value"]) if column == "p" else root["hits"] for column in last),
        ]

    of_estimates: list[str | Column] = [*labels] if spread else [prose("parameters")]
    headings = ["root", short(), "loglik", *of_estimates, *names, *last]
    return Table(headings, list(map(cells, roots)), emphasis_of(roots))


def leading(fit: Fit) -> list[RootRecord]:
    """Return the chosen root and its rivals, then the highest of the other roots that are not spikes.

    Any other root that a claim is comes last.
    """
    first = contenders(fit)
    others = [root for root in fit["roots"] if root not in first and not root["spurious"]]
    shown = first[: 1 + SHOWN_RIVALS] + others[:SHOWN_OTHERS]
    claimed = {claim["root"] for claim in fit["claims"]}
    return shown + [root for root in fit["roots"] if root["root"] in claimed and root not in shown]


def not_shown(fit: Fit, shown: Sequence[RootRecord]) -> str | None:
    """Say in a sentence which roots are not shown, if there are any."""
    rest = [root for root in fit["roots"] if root not in shown]
    spikes = [root for root in rest if root["spurious"]]
    others = [root for root in rest if not root["spurious"]]
    parts = []
    if spikes:
        which = "the highest is " if len(spikes) > 1 else ""
        highest = f"{which}root {spikes[0]['root']}, at {words.loglik(spikes[0]['loglik'])}"
        parts.append(f"{words.counted(len(spikes), 'spurious maximum')} ({highest})")
    if others:
        parts.append(words.counted(len(others), "lower root"))
    return f"Not shown: {words.listed(parts)}." if parts else None


def title(fit: Fit) -> str:
    """Name a fit by its number, its model and its data."""
    model = fit["model"]
    if fit["components"] > 1 and not shows_components(model):
        model = f"{fit['components']} {model} components"
    if regress := fit.get("regress"):
        model += " by " + words.listed([f"{column} ({relation})" for column, relation in regress.items()])
    model += words.ties(fit)
    if fit["options"]["fix"]:
        model += f" with {words.fixed(fit['options']['fix'])}"
    return f"Fit {fit['fit']}: {model} on {fit['name']}"


def bearing_edges(fit: Fit) -> list[EdgeRecord]:
    """Return the edges that bear on the verdict."""
    return [edge for edge in fit["edges"] if edge["role"] or edge["favoured"]][:SHOWN_EDGES]


def edge_label(edge: EdgeRecord) -> str:
    """Name an edge in a plot's legend."""
    name = ", ".join(filter(None, [f"edge {edge['edge']}", edge["role"]]))
    return f"{name}: {EDGE_MEANINGS[edge['kind']]}"


def _where(edge: EdgeRecord) -> str:
    meaning = EDGE_MEANINGS[edge["kind"]]
    if edge["model"] is None or edge["stand_in"] or (edge["kind"] in DECLARED and edge["kind"] != CORNER):
        return meaning
    return f"{meaning}: {words.model({'model': edge['model'], 'components': edge['components']})}"


def edges_table(fit: Fit, edges: Sequence[EdgeRecord]) -> Table | None:
    """Return a table of these edges, if there are any."""
    known = any(edge[life] is not None for edge in edges for life in LIVES)
    lives = LIVES if known and figures.of(fit["model"]).has_lives else ()
    rows = [
        [
            edge["edge"],
            edge["role"] or "",
            words.loglik(edge["loglik"]),
            *(words.figure(edge[life]) for life in lives),
            _where(edge),
        ]
        for edge in edges
    ]
    headings: list[str | Column] = ["edge", short(), "loglik", *map(str.upper, lives), prose("where")]
    return Table(headings, rows, [_EMPHASIS.get(edge["role"]) for edge in edges]) if edges else None


def unfinished(fit: Fit) -> str:
    """Say why a fit that is not done has no roots."""
    if fit["state"] == "removed":
        return "This fit was removed for good. Only its tombstone is left."
    return f"This fit failed: {fit['error']}" if fit["state"] == "failed" else "This fit has not finished."


def conclusion(fit: Fit) -> Document:
    """Return a finished fit's concerns and its verdict."""
    return document(concerns(fit), cautions.verdict(fit))


def concerns(fit: Fit) -> str | None:
    """List the reasons why a fit is not clear, if it is not."""
    return f"Concerns: {', '.join(fit['concerns'])}." if fit["concerns"] else None


def causes(fit: Fit) -> str | None:
    """Say which cause each component is, where the data record them."""
    named = [f"{number} is {cause!r}" for number, cause in enumerate(fit["causes"], start=1)]
    return f"Each component is a cause: {', '.join(named)}." if named else None


def _remarks(fit: Fit, shown: Sequence[RootRecord]) -> list[Part]:
    remarks: list[Part] = [causes(fit)] if shown else []
    remarks += [f"Root {root['root']}: {root['note']}." for root in shown if root["note"]]
    for root in shown:
        if root["chosen"]:
            errors = {name: error for name, error in root["stderr"].items() if error is not None}
            remarks.append(f"Standard errors at root {root['root']}: {words.assigned(errors, 3)}.")
    if any(root["p_value"] is not None for root in shown):
        remarks.append("p is from the Cram\u00e9r-von Mises test; a small p means a poor fit.")
    if fit["chosen"] and (regress := fit.get("regress")):
        lead = "For life in use: " if figures.of(fit["model"]).has_lives else "For return levels: "
        remarks.append(sentence(lead, at_some_condition("predict", fit["fit"], regress)))
    note = quoting(fit["test_note"] or "")
    if not fit["can_bootstrap"]:
        remarks.append(note if fit["test_note"] else None)
    elif not any(root["chosen"] and root["p_value"] is not None for root in shown):
        remarks.append(sentence(*note.parts, " ", step("gof", fit=fit["fit"]), " uses the bootstrap."))
    return remarks


def as_read(fit: Fit) -> Document:
    """Say what a fit's data hold, and how they were read."""
    data = fit["data"]
    return document(
        f"Read {words.census(data, fit['model'])}, {data['note']}.", cautions.of_pooling(data["pooled"])
    )


def solver_errors(fit: Fit) -> list[Caution]:
    """Say which of the user's solvers raised, or returned no point, and what each first said."""
    errors = fit["search"].get("errors", {}) if fit["search"] else {}
    return [
        Caution(
            "doubt",
            sentence(
                f"{solver} failed in {words.counted(each['attempts'], 'attempt')}, first with {each['first']}"
            ),
        )
        for solver, each in errors.items()
    ]


def _gap(gap: float | None) -> str:
    """Write a difference of log-likelihoods to four digits, but to no more than four decimals."""
    if gap is None or abs(gap) >= 0.1:
        return words.figure(gap, 4)
    return f"{gap:.4f}" if round(gap, 4) else "0"


def _kind_of_claim(claim: ClaimRecord, fit: Fit) -> str:
    """The kind of root that a claim is, and whether its rounding leaves it visibly below that root."""
    if not claim["root"]:
        return claim["kind"]
    root, own = fit["roots"][claim["root"] - 1], claim["loglik"]
    is_rounded = own is None or root["loglik"] - own >= SAME_HEIGHT
    return f"{claim['kind']}, rounded" if is_rounded else claim["kind"]


def claims(fit: Fit) -> Document:
    """Return the judgement on each estimate that was made elsewhere, if the fit has any."""
    if not fit["claims"]:
        return []
    rows = [
        (
            number,
            each["source"],
            words.loglik(each["loglik"]),
            _gap(each["gap"]),
            each["root"],
            _kind_of_claim(each, fit),
        )
        for number, each in enumerate(fit["claims"], start=1)
    ]
    said = [(f"Claim {number}", each["sentence"]) for number, each in enumerate(fit["claims"], start=1)]
    return document(
        Table(["claim", prose("source"), "loglik", "gap", "root", short("kind")], rows), GAP, Facts(said)
    )


def overview(fit: Fit) -> Document:
    """Return the document of `fit` and `show`: the leading roots, the edges that matter, and the verdict."""
    if fit["state"] != "done" or fit["search"] is None:
        return document(
            Heading(title(fit)), None if fit["state"] == "removed" else as_read(fit), unfinished(fit)
        )
    attempts, shown = words.counted(fit["search"]["attempts"], "attempt"), leading(fit)
    tested = any(root["p_value"] is not None for root in shown)
    return document(
        Heading(title(fit)),
        as_read(fit),
        f"{attempts} found {words.kinds(fit['roots'])} (seed {fit['seed']}).",
        solver_errors(fit),
        GAP,
        roots_table(fit, shown, ["p"] if tested else []) if shown else None,
        not_shown(fit, shown),
        GAP,
        edges_table(fit, bearing_edges(fit)),
        GAP,
        _remarks(fit, shown),
        GAP,
        claims(fit),
        GAP,
        conclusion(fit),
    )


def roots(fit: Fit, found: Sequence[RootRecord]) -> Document:
    """Return the document of `roots`."""
    return document(roots_table(fit, found, ["hits"]) if found else "This fit has no roots.")


def _map(basins: Basins, solver: SolverBasin) -> str:
    stride = ceil(len(solver["map"]) / WIDEST_MAP)
    marks = {basins["root"]: "#", None: ".", 0: "."}
    rows = solver["map"][::stride][::-1]
    return "\n".join("".join(marks.get(root, "o") for root in row[::stride]) for row in rows)


def safe_radius(basins: Basins, solver: SolverBasin) -> str:
    """Write the distance within which every trial start of a solver reached the root."""
    if not basins["trials"]:
        return words.NONE
    return f"over {basins['radius']:g}" if solver["safe_radius"] is None else f"{solver['safe_radius']:.3g}"


def basins(found: Basins) -> Document:
    """Return the document of `basins`: each solver's domain of attraction, drawn in characters."""
    across, up = (
        f"{name} from {words.figure(axis[0], 3)} to {words.figure(axis[-1], 3)}"
        for name, axis in found["axes"].items()
    )
    rows = [(each["solver"], f"{each['share']:.0%}", safe_radius(found, each)) for each in found["solvers"]]
    return document(
        Heading(
            f"Fit {found['fit']}: around root {found['root']} of {words.model(found)} on {found['name']}"
        ),
        f"Across: {across}. Up: {up}.",
        "A start reaches this root (#), another root (o) or none (.).",
        GAP,
        CharacterMaps({each["solver"]: _map(found, each) for each in found["solvers"]}),
        Table([short("solver"), "share of the grid", "safe radius"], rows),
        f"The safe radius is the distance of the nearest of {found['trials']:,} trial starts that missed the root, "
        "relative to its parameters.",
    )
