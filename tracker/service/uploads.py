"""The pages that lead from an upload to a fit: how the file is read, any question about it, and the model."""

import hashlib
import secrets
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from tracker import limits
from tracker.batches.planning.planned import PlannedBatch
from tracker.errors import InputError, NotFound, pick
from tracker.models.catalog import NAMES
from tracker.models.factors import GROUPS, RELATIONS
from tracker.reading.ambiguity import Ambiguity, as_flags
from tracker.reading.dataset import Upload
from tracker.reading.options import NAMING, Reading, flag
from tracker.service import forms, intake
from tracker.service.refusals import Refused
from tracker.store.address import Target
from tracker.store.records import Understanding
from tracker.store.values import many, user
from tracker.views import rendering
from tracker.views.web.fields import File, FitFields, Form, ReadingFields, SearchFields

# Uploads that wait, in memory, while their person settles how to read and fit them.


@dataclass
class _Entry:
    person: str
    upload: Upload
    used: float


class Held:
    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.Lock()

    def _drop_expired(self) -> None:
        since = time.monotonic() - limits.HELD_SECONDS
        self._entries = {key: entry for key, entry in self._entries.items() if entry.used > since}

    def add(self, person: str, upload: Upload) -> str:
        """Its key. Room is made only among this person's own."""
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


# What an engineer chooses on an upload's page. It is all in the page's address, so Back undoes a step.


class Structure(NamedTuple):
    formula: str  # with a place for the family
    words: str


FAMILY, SINGLE = "weibull", "single"
STRUCTURES = {
    SINGLE: Structure("{0}", "One population"),
    "mixture-2": Structure("mixture({0}, {0})", "Mixture of 2 populations"),
    "mixture-3": Structure("mixture({0}, {0}, {0})", "Mixture of 3 populations"),
    "causes": Structure("competing({0})", "Competing modes, named in a column"),
    "competing": Structure("competing({0}, {0})", "2 competing modes, not recorded"),
    "limited": Structure("limited({0})", "Limited: only a share can fail"),
    "defects": Structure("competing(limited({0}), {0})", "Early defects beside wear-out"),
}


class Choices(SearchFields, ReadingFields):
    family: str = FAMILY
    structure: str = SINGLE
    formula: str | None = None  # in place of those two
    regress: list[str] = []
    seen: str | None = None  # a digest of the reading that the page showed

    @property
    def model(self) -> str:
        structure = STRUCTURES[pick("structure", self.structure, STRUCTURES)]
        if self.formula and (self.family, self.structure) != (FAMILY, SINGLE):
            raise InputError(
                "Both a formula and a distribution or structure are chosen. Empty the formula, "
                f"or set those two back to {FAMILY} and one population."
            )
        return self.formula or structure.formula.format(self.family)

    def of(self, upload: Upload) -> FitFields:
        shared = self.model_dump(include=set(FitFields.model_fields))
        return FitFields(data=upload, model=self.model, **shared)

    def link(self, reading: Reading) -> str:
        """To the same page, with the same model, and the file read in this way."""
        others: dict[str, Any] = self.model_dump(
            exclude={"seen", *ReadingFields.model_fields}, exclude_defaults=True
        )
        return "?" + urlencode(reading.given | others, doseq=True)


# The pages that lead from an upload to a fit: how the file is read, any question, and the model.


_OTHERWISE = "With these choices the file is read in another way. Check it below, and press Fit again."


class _Chosen(Form):
    data: File


def _digest(datasets: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Of each dataset's hash and what it is pooled over."""
    return hashlib.sha256(
        repr([(content, list(pooled)) for content, pooled in datasets]).encode()
    ).hexdigest()


def _to_be_fitted(planned: PlannedBatch) -> str:
    uses = [series.use for series in planned.series]
    return _digest((use.observations.hash, use.pooled) for use in uses if use.observations)


def _page(upload: Upload, choices: Choices, refused: InputError | None = None) -> str:
    """`refused` is why a fit was not launched."""
    parts: list[Understanding] = []
    fault: InputError | None = None
    try:
        parts = many(intake.understood(choices.of(upload)))
    except InputError as error:
        fault = error
    doubt = next((each for each in (fault, refused) if isinstance(each, Ambiguity)), None)
    try:
        options = replace(choices.reading(), group_by=None)
    except InputError:  # that is the fault, and the page has to show it
        options = Reading()
    return rendering.render(
        "upload",
        True,
        name=upload.label,
        choices=choices,
        read=[] if doubt else parts,
        doubt=doubt,
        fault=None if doubt else fault,
        refused=None if doubt or fault else refused,
        seen=_digest((each["hash"], each["pooled"]) for each in parts),
        options=as_flags(options),
        afresh=choices.link(Reading()),
        families=NAMES,
        structures=STRUCTURES,
        relations=[*RELATIONS, GROUPS],
        fields=Choices.model_fields,
        reading_fields=[name for name in ReadingFields.model_fields if name != "group_by"],
        naming=NAMING.values(),
        flag=flag,
        as_flags=as_flags,
    )


def routes(db: Target, route_class: type[APIRoute]) -> APIRouter:
    router, held = APIRouter(include_in_schema=False, route_class=route_class), Held()

    @router.get("/uploads")
    def new() -> Response:
        return HTMLResponse(rendering.render("new", True, most=limits.UPLOAD_BYTES))

    @router.post("/uploads")
    def hold(request: Request) -> Response:
        return RedirectResponse(f"/uploads/{held.add(user(), forms.of(_Chosen, request).data)}", 303)

    @router.get("/uploads/{key}")
    def show(request: Request, key: str) -> Response:
        return HTMLResponse(_page(held.get(user(), key), forms.of(Choices, request)))

    @router.post("/uploads/{key}")
    def fit(request: Request, key: str) -> Response:
        """Only the data that the page showed are fitted. How a file is read depends on the model."""
        upload, choices = held.get(user(), key), forms.of(Choices, request)
        try:
            planned = intake.planned_fit(choices.of(upload))
        except InputError as error:
            return HTMLResponse(_page(upload, choices, error), 400)
        if _to_be_fitted(planned) != choices.seen:
            return HTMLResponse(_page(upload, choices, InputError(_OTHERWISE)), 409)
        return RedirectResponse(f"/batches/{intake.enqueue(planned, db)}/progress", 303)

    return router
