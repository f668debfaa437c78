"""Records of fits: in a listing, in a ranking, whole, and with their audit trail."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from tracker.store.records.annotations import Annotations, Retraction
from tracker.store.records.datasets import FitData
from tracker.store.records.roots import EdgeRecord, Life, ParameterRecord, Prediction, RootRecord
from tracker.store.records.search import BasinRequest, SearchSummary
from tracker.store.records.upkeep import Pruning


class ModelName(TypedDict):
    """The keys that name a model, in any record that has them."""

    model: str
    components: int
    regress: NotRequired[dict[str, str]]  # the relation of each covariate


class FitName(ModelName):
    """The keys that name a fit, in any record that has them."""

    fit: int
    batch: int
    dataset: int | None  # None for a simulation that is not yet drawn
    name: str  # the dataset's


class FitRow(FitName):
    """A fit in a listing. The log-likelihood and B-lives are those of its chosen root."""

    cell: int
    free_params: int
    state: str
    error: str | None
    verdict: str | None
    chosen: int | None
    overridden: bool
    loglik: float | None
    b1: float | None
    b10: float | None
    created: str
    tags: list[str]
    causes: list[str]  # a component each, where the model uses those that the data record
    concerns: list[str]  # why it is not clear
    group: str | None  # the value that its rows have in the column of --group-by
    retracted: Retraction | None


FitColumns = dict[str, Any]  # a fit in a listing, by the keys that were asked for


class RankedFit(FitRow):
    aic: float | None
    aicc: float | None
    bic: float | None
    lr_p_value: float | None
    lr_against: str | None  # the simpler model of that test
    aic_rank: int | None
    aicc_rank: int | None
    bic_rank: int | None
    fix: dict[str, float]


class FitOptions(TypedDict):
    """A checked `batches.planning.plan.FitPlan` as JSON, without its model."""

    fix: dict[str, float]
    solvers: list[str]
    starts: int | None
    start: list[dict[str, float]]
    box: dict[str, list[float]]
    sampling: str
    rule: str
    thresholds: dict[str, float]
    probes: bool
    tests: list[Mapping[str, object]]
    bounds: list[str | Mapping[str, object]]
    traces: str
    basins: BasinRequest | None
    # Fits stored under schema 0002 lack these.
    regress: NotRequired[dict[str, str]]
    causes: NotRequired[list[str]]
    factors: NotRequired[list[Mapping[str, object]]]
    time_limit: NotRequired[float | None]
    parent_roots: NotRequired[list[Mapping[str, object]]]  # of a refit


class Fit(FitRow):
    """A fit with every root. Until it is done, it has no advice, time, search, parameters or roots."""

    uuid: str
    advice: str | None
    test_note: str | None
    can_bootstrap: bool  # whether the note says that only the bootstrap can test it
    seconds: float | None
    seed: str
    data: FitData
    options: FitOptions
    search: SearchSummary | None
    parameters: list[ParameterRecord]
    roots: list[RootRecord]
    edges: list[EdgeRecord]
    rules_version: int | None  # of the rules that gave its verdict
    reflagged: bool  # whether its roots are shown by other thresholds than gave its verdict


class GroupTest(TypedDict):
    """The likelihood-ratio test of whether groups differ. Where none is possible, the note says why."""

    statistic: float | None
    df: int | None
    p_value: float | None
    method: str | None  # of that p-value: asymptotic or bootstrap
    asymptotic_p_value: float | None
    resamples: int | None
    note: str | None


class GroupFit(Fit):
    predictions: list[Prediction]  # at its chosen root, or the edge that answers
    group_test: GroupTest  # the same for every group


class Decision(TypedDict):
    root: int | None
    rule: str | None  # None where a person chose
    thresholds: dict[str, float] | None
    reason: str
    by: str
    at: str


class DecidedFit(Fit):
    decisions: list[Decision]


class Software(TypedDict):
    versions: dict[str, str]
    search_version: int


class Audit(DecidedFit, Software, Annotations):
    by: str
    pruned: list[Pruning]
    rules: dict[str, int | None]  # the root that each rule would choose
    rival_range: dict[Life, list[float] | None]


class LateSeal(TypedDict):
    by: str
    at: str
    whole: bool  # whether the fit itself was, and not only a record that another copy added


class Sealing(TypedDict):
    seal: str | None  # None if the fit is pending, older than seals, or altered
    sealed_late: LateSeal | None  # the last time that something was sealed after the event
    alterations: list[str]


class SealedAudit(Audit, Sealing):
    # Whether the record is that of the seal that was asked about: same, added-to, different or removed.
    against_seal: str | None
