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


class ReplayedRivals(TypedDict):
    """Both by their stored numbers; None for a replayed rival that is not stored."""

    stored: list[int]
    replayed: list[int | None]


class TestFigures(TypedDict):
    value: float
    p_value: float | None


class ReplayedTest(TypedDict):
    root: int | None
    statistic: str
    method: str | None
    stored: TestFigures | None
    replayed: TestFigures | None
    agrees: bool | None  # None for one that cannot be made again here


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
    verdict_agrees: bool
    rivals_agree: bool
    tests_agree: bool
    rivals: ReplayedRivals
    tests: list[ReplayedTest]
    retracted: str | None  # the reason


class Alteration(TypedDict):
    where: str
    problem: str


class Check(TypedDict):
    database: str
    ok: bool
    checked: int
    skipped: list[int]
    problems: list[Alteration]
    checks: list[str]  # what was checked
    sealed: int  # finished fits that have a seal
    unsealed: list[int]  # and those that are older than seals


class Sealed(TypedDict):
    database: str
    sealed: int
    problems: list[Alteration]  # one that names a fit leaves it unsealed, and any other leaves all
