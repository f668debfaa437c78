"""Where each operation is on the site, and so where a next step leads.

A place is about a subject, which is the fit, batch or dataset in its address, or else about nothing. A subject's
menu lists its places. `operation_pages.py` makes a page for each place that `site.py` does not lay out by hand.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from tracker.documents.renderers import Worded
from tracker.documents.tree import NextStep, Suggested
from tracker.operations.catalog import OPERATIONS
from tracker.operations.declaration import Effect
from tracker.operations.steps import as_command, as_data
from tracker.options import many
from tracker.service.forms import placeholders

Record = Mapping[str, Any]  # of a fit, a batch or a dataset
TO_FILL_IN = ("VALUE", "FIT", "BATCH", "DATA")  # what stands in a step for a value that the reader is to give


class SitePlace(NamedTuple):
    """One page, and the operation that it offers."""

    path: str
    operation: str
    title: str  # it may have its subject's placeholder
    menu: str = ""  # the line of its subject's menu that lists it, if one does
    main: str = ""  # the fields that are shown at once, in order. The rest are folded away
    button: str = "Show"
    argument: str = ""  # the option that takes the subject, if it has not the subject's name
    suits: Callable[[Record], object] = lambda record: True  # whether the menu should list it

    @property
    def kind(self) -> str | None:
        """The kind of its subject."""
        return next(iter(placeholders(self.path)), None)

    @property
    def writes(self) -> bool:
        """Whether it is offered only by a server that accepts work."""
        return OPERATIONS[self.operation].effect is not Effect.READS

    def arguments_for(self, number: int) -> dict[str, Any]:
        """Return the arguments by which its operation is told the subject."""
        name = self.argument or str(self.kind)
        return {name: f"dataset:{number}" if name == "data" else number}


class PageSubject(NamedTuple):
    """The fit, batch or dataset that a page is about."""

    kind: str
    record: Record
    title: str

    @property
    def number(self) -> int:
        return int(self.record[self.kind])

    @property
    def address(self) -> str:
        return next(each.path for each in PLACES if each.kind == self.kind).format_map(self.record)


def _is_done(record: Record) -> bool:
    return bool(record["state"] == "done")


def _has_components(fit: Record) -> bool:
    return _is_done(fit) and (fit["components"] > 1 or "limited(" in fit["model"])


def _stands(fit: Record) -> bool:
    return fit["state"] in ("done", "failed") and not fit["retracted"]


def _is_a_study(batch: Record) -> bool:
    return any(entry.get("simulate") for entry in many(batch["spec"].get("datasets") or ()))


def _is_unfinished(batch: Record) -> bool:
    return bool(batch["pending"]) and not batch["cancelled"]


def _can_resume(batch: Record) -> bool:
    return bool(batch["failed"]) or (bool(batch["pending"]) and batch["state"] not in ("queued", "running"))


ASK, CHECK, SEE, ADD = "Ask", "Check", "Evidence", "Record"
FIT, BATCH, DATASET = "/fits/{fit}", "/batches/{batch}", "/datasets/{dataset}"
_FIGURES = "quantiles times return_periods at mean parameters incidence given level side"
_RANKED = "models components regress tags"
_CLAIM = "claims source model components"
# The first place of each kind of subject is that subject's own page.
# fmt: off
PLACES = [
    SitePlace(FIT, "show", "The page of fit {fit}"),
    SitePlace(f"{FIT}/predict", "predict", "Predictions", ASK, _FIGURES, "Predict", suits=_is_done),
    SitePlace(f"{FIT}/forecast", "forecast", "Forecast", ASK, "horizon period shipments at level side", "Forecast",
          suits=_is_done),
    SitePlace(f"{FIT}/plot", "plot", "Plots", ASK, "kind at", "Draw", suits=_is_done),
    SitePlace(f"{FIT}/memberships", "memberships", "Memberships", ASK, "root", suits=_has_components),
    SitePlace(f"{FIT}/report", "report", "Report", ASK),
    SitePlace(f"{FIT}/tests", "gof", "Test of fit", CHECK, "statistics method root", "Test", suits=_is_done),
    SitePlace(f"{FIT}/likelihood-ratios", "lrt", "Test against a smaller model", CHECK, "small resamples", "Test",
          argument="large", suits=_is_done),
    SitePlace(f"{FIT}/proofs", "prove", "Proof", CHECK, "root time_limit", "Prove", suits=_has_components),
    SitePlace(f"{FIT}/replay", "replay", "Replay", CHECK, button="Run it again", suits=_is_done),
    SitePlace(f"{FIT}/audit", "audit", "Audit trail", CHECK, "seal", "Check this seal"),
    SitePlace(f"{FIT}/roots", "roots", "All roots", SEE, suits=_is_done),
    SitePlace(f"{FIT}/attempts", "attempts", "Attempts", SEE, "solver outcome root", "Filter", suits=_is_done),
    SitePlace(f"{FIT}/attempts/{{attempt}}", "trace", "Attempt {attempt}"),
    SitePlace(f"{FIT}/traces", "traces", "Traces", SEE, "solver", "Filter", suits=_is_done),
    SitePlace(f"{FIT}/solvers", "solvers", "Solver rates", SEE, suits=_is_done),
    SitePlace(f"{FIT}/basins", "stored basins", "Basins", SEE, suits=lambda fit: fit["options"].get("basins")),
    SitePlace(f"{FIT}/lineage", "lineage", "Lineage", SEE, "at"),
    SitePlace(f"{FIT}/refits", "refit", "Refit on newer data", ADD, "data tags", "Refit", suits=_is_done),
    SitePlace(f"{FIT}/notes", "note", "Add a note", ADD, "text", "Add the note"),
    SitePlace(f"{FIT}/tags", "tag", "Tags", ADD, "text remove", "Record it"),
    SitePlace(f"{FIT}/decisions", "choose", "Choose a root", ADD, "root reason", "Choose this root", suits=_is_done),
    SitePlace(f"{FIT}/retraction", "retract", "Retract", ADD, "reason", "Retract this fit for good", suits=_stands),

    SitePlace(BATCH, "status", "The page of batch {batch}"),
    SitePlace(f"{BATCH}/ranking", "ranking", "Ranking", ASK, "by", suits=lambda batch: "select" in batch["spec"]),
    SitePlace(f"{BATCH}/measures", "measures", "Measures", ASK, "estimands measures by against", suits=_is_a_study),
    SitePlace(f"{BATCH}/summary", "summary", "Summary", ASK),
    SitePlace(f"{BATCH}/plot", "plot", "Plots", ASK, "kind measure estimand cell", "Draw"),
    SitePlace(f"{BATCH}/compare", "compare_batches", "Compare with another batch", ASK, "b", "Compare", argument="a"),
    SitePlace(f"{BATCH}/report", "report", "Report", ASK),
    SitePlace(f"{BATCH}/results", "results", "Results", SEE, suits=_is_a_study),
    SitePlace(f"{BATCH}/solvers", "solvers", "Solver rates", SEE, "by"),
    SitePlace(f"{BATCH}/traces", "traces", "Traces", SEE, "solver", "Filter"),
    SitePlace(f"{BATCH}/extend", "extend", "Extend", ADD, "replicates dry_run", "Extend", suits=_is_a_study),
    SitePlace(f"{BATCH}/resume", "resume", "Resume", ADD, "retry_failed", "Resume this batch", suits=_can_resume),
    SitePlace(f"{BATCH}/cancel", "cancel", "Cancel", ADD, button="Cancel this batch", suits=_is_unfinished),
    SitePlace(f"{BATCH}/retraction", "retract", "Retract", ADD, "reason", "Retract every fit for good",
          suits=lambda batch: batch["retracted"] < batch["fits"]),

    SitePlace(DATASET, "dataset", "The page of dataset {dataset}"),
    SitePlace(f"{DATASET}/fits", "fit", "Fit a model", ASK, "model components regress fix tags", "Fit", "data"),
    SitePlace(f"{DATASET}/selections", "select", "Rank models", ASK, _RANKED, "Fit and rank", "data"),
    SitePlace(f"{DATASET}/verifications", "verify", "Verify a claim", ASK, _CLAIM, "Verify", "data"),
    SitePlace(f"{DATASET}/basins", "basins", "Map the basins", ASK, "model components solvers vary", "Map", "data"),

    SitePlace("/", "fits", "Fits"),
    SitePlace("/datasets", "datasets", "Datasets"),
    SitePlace("/batches", "batches", "Batches"),
    SitePlace("/solvers", "solvers", "Solvers", main="where dataset batch model tag by", button="Filter"),
    SitePlace("/compare", "compare", "Roots side by side", main="roots", button="Compare"),
    SitePlace("/uploads", "fit", "New fit"),
    SitePlace("/selections", "select", "Rank models", main=f"data {_RANKED}", button="Fit and rank"),
    SitePlace("/verifications", "verify", "Verify a claim", main=f"data {_CLAIM}", button="Verify"),
    SitePlace("/basins", "basins", "Map the basins", main="data model components solvers vary", button="Map"),
    SitePlace("/specs", "run", "Launch a spec", main="spec files dry_run", button="Launch"),
    SitePlace("/db", "db info", "Database"),
    SitePlace("/db/check", "db check", "Check the database", button="Check every fit"),
]
# fmt: on


def menu_of(subject: PageSubject, may_write: bool) -> dict[str, list[Worded]]:
    """Return the links to the places that suit a subject, by the line of the menu."""
    lines: dict[str, list[Worded]] = {}
    for place in PLACES:
        is_offered = may_write or not place.writes
        if place.kind == subject.kind and place.menu and is_offered and place.suits(subject.record):
            lines.setdefault(place.menu, []).append(
                Worded(place.title, place.path.format_map(subject.record))
            )
    return lines


def _in_path(place: SitePlace, arguments: dict[str, Any], here: PageSubject | None) -> dict[str, Any] | None:
    """Take from a step's arguments those for a place's address, or return None if it lacks one.

    A step that names no subject at all is about the one `here`.
    """
    found = {}
    for name in placeholders(place.path):
        value = arguments.pop(place.argument or name, None)
        if place.argument == "data":
            value = str(value).removeprefix("dataset:") if str(value).startswith("dataset:") else None
        elif value is None and here and here.kind == name and not arguments.keys() & {"fit", "batch"}:
            value = here.number
        if value is None:
            return None
        found[name] = value
    return found


def _as_query(arguments: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            yield from ((name, f"{key}={each}") for key, each in value.items() if each not in TO_FILL_IN)
        else:
            yield from ((name, "yes" if each is True else str(each)) for each in many(value))


def _link(step: NextStep, may_write: bool, here: PageSubject | None) -> Worded | None:
    for place in PLACES:
        if place.operation != step.operation or (place.writes and not may_write):
            continue
        arguments = {name: value for name, value in step.arguments.items() if value not in TO_FILL_IN}
        if (in_path := _in_path(place, arguments, here)) is None:
            continue
        query = list(_as_query(arguments))
        path = place.path.format(**{name: quote(str(value), safe="") for name, value in in_path.items()})
        is_elsewhere = "{" not in place.title and not (here and in_path == {here.kind: here.number})
        about = [*(in_path.items() if is_elsewhere else ()), *query]
        details = ", ".join(f"{name.replace('_', ' ')} {value}".removesuffix(" yes") for name, value in about)
        text = place.title.format(**in_path) + (f" ({details})" if details else "")
        return Worded(text, f"{path}?{urlencode(query)}" if query else path)
    return None


def as_link(suggested: Suggested, may_write: bool = False, here: PageSubject | None = None) -> Worded:
    """Word a step as a link to its form, with the step's values filled in; or as a command if it has no place."""
    step = as_data(suggested)
    return (step and _link(step, may_write, here)) or as_command(suggested)
