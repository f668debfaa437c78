"""The pages that lead from an upload to a fit: how the file is read, any question about it, and the model.

What has been chosen is all in the page's address, so the browser's Back button undoes a step.
"""

import hashlib
import secrets
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from tracker import limits
from tracker.documents import listings
from tracker.documents.tree import Table
from tracker.errors import InputError, NotFound, pick
from tracker.models.catalog import NAMES
from tracker.models.factors import GROUPS, RELATIONS
from tracker.operations import catalog
from tracker.operations.catalog import OPERATIONS
from tracker.options import Argument, Option, many, options_of
from tracker.reading.ambiguity import Ambiguity, as_flags
from tracker.reading.dataset import Upload
from tracker.reading.options import NAMING, Reading
from tracker.service import forms, intake, rendering
from tracker.service.refusals import Refused
from tracker.service.tables import KEYS, Tables
from tracker.service.workload import Workload
from tracker.store.address import Target
from tracker.store.records import ObservationRow, Understanding
from tracker.store.values import user


class ModelForm(NamedTuple):
    """A structure that the page offers."""

    formula: str  # with a place for the family
    words: str


FAMILY, SINGLE = "weibull", "single"
STRUCTURES = {
    SINGLE: ModelForm("{0}", "One population"),
    "mixture-2": ModelForm("mixture({0}, {0})", "Mixture of 2 populations"),
    "mixture-3": ModelForm("mixture({0}, {0}, {0})", "Mixture of 3 populations"),
    "causes": ModelForm("competing({0})", "Competing modes, named in a column"),
    "competing": ModelForm("competing({0}, {0})", "2 competing modes, not recorded"),
    "limited": ModelForm("limited({0})", "Limited: only a share can fail"),
    "defects": ModelForm("competing(limited({0}), {0})", "Early defects beside wear-out"),
}


_OTHERWISE = "With these choices the file is read in another way. Check it below, and press Fit again."
_OF_FIT = forms.fields_of(OPERATIONS["fit"])
_FORMULA = replace(
    _OF_FIT["model"].option,
    help="Any --model, such as mixture(weibull, lognormal), in place of the distribution and the structure.",
)
# The page asks for the model in its own way, and has a field for every other option of `fit`.
FIELDS = {
    "formula": Argument("formula", str, _FORMULA, None),
    **{name: Argument(name, str, Option(""), None) for name in ("family", "structure", "seen")},
    **{name: each for name, each in _OF_FIT.items() if name not in ("data", "model", "components")},
}
_READING = [name for name in options_of(Reading) if name != "group_by"]
_MORE = [
    name
    for name in FIELDS
    if name not in (*_READING, "family", "structure", "seen", "regress", "group_by", "tags")
]


@dataclass
class _Entry:
    person: str
    upload: Upload
    used: float


class Held:
    """Uploads that wait, in memory, while their person settles how to read and fit them."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.Lock()

    def _drop_expired(self) -> None:
        since = time.monotonic() - limits.HELD_SECONDS
        self._entries = {key: entry for key, entry in self._entries.items() if entry.used > since}

    def add(self, person: str, upload: Upload) -> str:
        """Hold an upload, and return its key. Room is made only among this person's own uploads."""
        with self._lock:
            self._drop_expired()
            entries = dict(self._entries)
            own = sorted(
                (key for key in entries if entries[key].person == person), key=lambda k: entries[k].used
            )
            room = limits.HELD_BYTES - len(upload.content)
            while (
                len(own) >= limits.HELD_UPLOADS or sum(len(e.upload.content) for e in entries.values()) > room
            ):
                if not own:
                    raise Refused(429, "The server holds all the uploads that it can. Try again in a while.")
                del entries[own.pop(0)]
            key = secrets.token_urlsafe(16)
            self._entries = entries | {key: _Entry(person, upload, time.monotonic())}
            return key

    def get(self, person: str, key: str) -> Upload:
        """Return one of a person's uploads, or raise `NotFound`."""
        with self._lock:
            self._drop_expired()
            entry = self._entries.get(key)
            if entry is None or entry.person != person:
                raise NotFound(
                    f"You have no such upload. Your last {limits.HELD_UPLOADS} are kept for "
                    f"{limits.HELD_SECONDS / 60:g} minutes, or until the server stops. Upload the file again."
                )
            entry.used = time.monotonic()
            return entry.upload


@dataclass(frozen=True)
class Selections:
    """An upload, and what its page's form says of it."""

    upload: Upload
    given: dict[str, list[str]]  # by field, as it was typed

    def one(self, name: str, default: str = "") -> str:
        """Return what was typed in a field that takes one value."""
        return self.given.get(name, [default])[0]

    @property
    def model(self) -> str:
        """The formula that was typed, or else the one that the family and the structure make."""
        family, structure = (
            self.one("family", FAMILY),
            pick("structure", self.one("structure", SINGLE), STRUCTURES),
        )
        if self.one("formula") and (family, structure) != (FAMILY, SINGLE):
            raise InputError(
                "Both a formula and a distribution or structure are chosen. Empty the formula, "
                f"or set those two back to {FAMILY} and one population."
            )
        return self.one("formula") or STRUCTURES[structure].formula.format(family)

    def arguments(self, operation: str) -> dict[str, Any]:
        """Return the checked arguments for `read` or `fit`."""
        given: dict[str, list[Any]] = {**self.given, "data": [self.upload], "model": [self.model]}
        return forms.as_arguments(forms.fields_of(OPERATIONS[operation]), given)

    def reading(self) -> Reading:
        """Return the reading options, or none if they are at fault, since the page has to show that fault."""
        try:
            return Reading.of(forms.as_arguments({name: FIELDS[name] for name in _READING}, self.given))
        except InputError:
            return Reading()

    def link(self, reading: Reading) -> str:
        """Return the address of the same page, with the same model, and the file read in this way."""
        others = {
            name: typed for name, typed in self.given.items() if name not in ("seen", *options_of(Reading))
        }
        return "?" + urlencode(reading.given | others, doseq=True)


def with_answer(items: Iterable[forms.Item]) -> list[forms.Item]:
    """Return a form's fields. If an answer to a question was pressed, its reading options replace the form's own.

    The parameters that arrange a page's tables are left out.
    """
    found = [item for item in items if item[0] not in KEYS]
    if (answer := dict(found).get("answer")) is None:
        return found
    others = [item for item in found if item[0] not in ("answer", *options_of(Reading))]
    return [*others, *parse_qsl(str(answer))]


def _first_rows(rows: Sequence[ObservationRow], has_lives: bool) -> Table:
    """Return a table that says in words how each of a file's first rows was read."""

    def in_words(lower: Any, upper: Any) -> str:
        if upper is None:
            return f"right-censored at {lower:.10g}"
        if lower is None:
            return f"left-censored at {upper:.10g}"
        if lower == upper:
            return f"{'failed at' if has_lives else 'exactly'} {lower:.10g}"
        return f"between {lower:.10g} and {upper:.10g}"

    rest = [
        {key: value for key, value in row.items() if key not in ("line", "lower", "upper")} for row in rows
    ]
    said = ({"line": row["line"], "read as": in_words(row["lower"], row["upper"])} for row in rows)
    return listings.observations([first | others for first, others in zip(said, rest, strict=True)])


def _digest(datasets: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Return a digest of each dataset's hash and of what it is pooled over."""
    return hashlib.sha256(
        repr([(content, list(pooled)) for content, pooled in datasets]).encode()
    ).hexdigest()


def _page(
    chosen: Selections,
    db: Target,
    refused: InputError | None = None,
    status: int = 200,
    tables: Tables | None = None,
) -> Response:
    """Return an upload's page. `refused` is why a fit was not launched."""
    parts: list[Understanding] = []
    fault: InputError | None = None
    try:
        parts = many(catalog.call(OPERATIONS["read"], db, chosen.arguments("read")))
    except InputError as error:
        fault = error
    doubt = next((each for each in (fault, refused) if isinstance(each, Ambiguity)), None)
    return rendering.page(
        "upload",
        status,
        tables,
        name=chosen.upload.label,
        given=chosen.given,
        urlencode=urlencode,
        first_rows=_first_rows,
        model=None if fault else chosen.model,
        chosen_family=chosen.one("family", FAMILY),
        chosen_structure=chosen.one("structure", SINGLE),
        read=[] if doubt else parts,
        doubt=doubt,
        fault=None if doubt else fault,
        refused=None if doubt or fault else refused,
        seen=_digest((each["hash"], each["pooled"]) for each in parts),
        options=as_flags(chosen.reading()),
        afresh=chosen.link(Reading()),
        families=NAMES,
        structures=STRUCTURES,
        relations=[*RELATIONS, GROUPS],
        fields=FIELDS,
        reading_fields=_READING,
        more_fields=_MORE,
        naming=NAMING.values(),
        as_flags=as_flags,
    )


def routes(db: Target, load: Workload, held: Held) -> APIRouter:
    """Return the routes below /uploads."""
    router = APIRouter(include_in_schema=False)

    def chosen_in(request: Request, key: str) -> Selections:
        given = forms.gathered(FIELDS, with_answer(forms.sent(request)))
        if files := [
            name for name, values in given.items() if any(isinstance(each, Upload) for each in values)
        ]:
            raise InputError(f"The field {files[0]} must hold text, and not a file.")
        return Selections(held.get(user(), key), given)

    @load.route(router, "GET", "/uploads", "fit", "lookup")
    def new() -> Response:
        return rendering.page("new", most=limits.UPLOAD_BYTES)

    @load.route(router, "POST", "/uploads", "fit", "lookup")
    def hold(request: Request) -> Response:
        upload = forms.arguments_of({"data": _OF_FIT["data"]}, request)["data"]
        return RedirectResponse(f"/uploads/{held.add(user(), upload)}", 303)

    @load.route(router, "GET", "/uploads/{key}", "read", "upload")
    def show(request: Request, key: str) -> Response:
        return _page(chosen_in(request, key), db, tables=Tables(request.query_params.multi_items()))

    @load.route(router, "POST", "/uploads/{key}", "fit", "upload")
    def fit(request: Request, key: str) -> Response:
        """Only the data that the page showed are fitted. How a file is read depends on the model."""
        chosen = chosen_in(request, key)
        try:
            planned = intake.planned(OPERATIONS["fit"], chosen.arguments("fit"), db)
        except InputError as error:
            return _page(chosen, db, error, 400)
        uses = [series.use for series in planned.series]
        if _digest((use.observations.hash, use.pooled) for use in uses if use.observations) != chosen.one(
            "seen"
        ):
            return _page(chosen, db, InputError(_OTHERWISE), 409)
        return RedirectResponse(f"/batches/{intake.enqueue(planned, db)}/progress", 303)

    return router
