"""Records of what people add to a fit after it is made."""

from typing import TypedDict

from tracker.store.records.roots import Prediction


class Signed(TypedDict):
    by: str
    at: str


class Note(Signed):
    text: str


class Tagging(Signed):
    tag: str
    removed: bool


class SavedPrediction(Signed):
    rows: list[Prediction]
    versions: dict[str, str]
    chosen: int | None  # the root that was in force then


class Retraction(Signed):
    reason: str


class Tombstone(Signed):
    hash: str | None  # of the data
    seal: str | None  # the last that the fit had,
    seals: list[str]  # and all of them


class Annotations(TypedDict):
    notes: list[Note]
    taggings: list[Tagging]
    saved_predictions: list[SavedPrediction]
    removed: Tombstone | None


class Retracted(TypedDict):
    """What was just retracted."""

    fit: int | None  # None for a whole batch
    batch: int
    name: str
    fits: int
    before: int  # others that had been retracted already
    not_run: int  # of `fits`, those that were pending and now never run
    reason: str


class Removed(TypedDict):
    """What was just removed for good from one batch."""

    batch: int
    fits: int
    datasets: int
    datasets_kept: list[int]  # since other fits use them
