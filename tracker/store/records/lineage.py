"""Records of a fit that is repeated as its data grow."""

from typing import Literal, TypedDict

from tracker.store.records.annotations import Retraction
from tracker.store.records.fits import Fit, ModelName

# A `roots.following.Fate`, in a word.
FateWord = Literal["arrived", "ended", "excluded", "lost"]


class ParentRoot(TypedDict):
    """A root of the fit that a refit repeats, as the refit's plan holds it."""

    root: int  # its number there
    kind: str
    params: list[float]
    fate: FateWord | None  # of a maximum, on being followed to the new data
    way: float | None  # how far it got, from 0 to 1
    arrived: list[float] | None


class Continuation(TypedDict):
    """What became of one of the parent's maxima."""

    parent_root: int
    fate: FateWord
    way: float
    root: int | None  # the refit's maximum on the same branch


class Estimate(TypedDict):
    """What a root or an edge says."""

    root: int | None
    edge: int | None
    figures: dict[str, float | None]  # by name: B1 and B10, or two return levels


class Change(TypedDict):
    """How one figure has moved."""

    figure: str
    before: float | None
    after: float | None


class Override(TypedDict):
    """A later decision on the parent, which the refit did not take over."""

    by: str
    rule: str | None  # None where a person chose
    reason: str
    parent_root: int | None  # the one in force there
    root: int | None  # the refit's maximum on the same branch
    commands: list[str]  # that would make the same decisions here


class Succession(TypedDict):
    """A fit beside the one that it repeats. None for a move is that it cannot be told, or that there is no parent."""

    parent: int | None  # None too if it is not in this database
    moved: bool | None  # whether the choice in force is on another branch than the parent's
    rule_moved: bool | None  # the same, of the choices that the rule first made
    branch: str | None  # the reasons for both, in sentences
    continuations: list[Continuation]
    since: int | None  # the nearest earlier generation that is evidence
    changes: list[Change]  # from that one
    override: Override | None
    cautions: list[str]  # why the data may not be a later state of that one's


class Generation(Succession, ModelName):
    """One fit of a lineage. Its figures are those of the root in force, or else of the edge that answers."""

    fit: int
    uuid: str
    generation: int  # 1 for the oldest in this database
    parent_uuid: str | None
    created: str
    dataset: int | None
    name: str
    quantity: str | None
    units: int | None
    failures: int | None
    state: str
    retracted: Retraction | None
    verdict: str | None
    chosen: int | None
    edge: int | None
    overridden: bool
    at: dict[str, float | str]  # the condition of use
    b1: float | None
    b10: float | None
    figures: dict[str, float | None]
    params: dict[str, float]
    rivals: list[Estimate]


class Refit(Fit):
    refit: Generation
    carried: list[str]  # the reading options that were taken from the parent, as a command's words
    remarks: list[str]  # where it is not quite the same fit
