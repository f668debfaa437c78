"""Records of replays and of checks of the database."""

from typing import TypedDict


class ReplayedMaximum(TypedDict):
    """A maximum's number as stored and as replayed; None on the side that lacks it."""

    root: int | None
    replayed: int | None
    loglik: float


class ReplayedChoice(TypedDict):
    stored: int | None
    replayed: int | None


class ReplayedVerdict(TypedDict):
    stored: str | None
    replayed: str


class VersionChange(TypedDict):
    stored: str | int | None
    now: str | int


class Replay(TypedDict):
    fit: int
    agrees: bool
    maxima_agree: bool
    choice_agrees: bool
    chosen: ReplayedChoice
    verdict: ReplayedVerdict
    maxima: list[ReplayedMaximum]
    versions: dict[str, VersionChange]
    newer_rules: bool  # whether the same maxima now get another flag, choice or verdict by newer rules


class Alteration(TypedDict):
    where: str
    problem: str


class Check(TypedDict):
    database: str
    ok: bool
    checked: int
    skipped: list[int]
    problems: list[Alteration]
