"""The keys of every result that the API returns and the commands print, which are also the keys of the JSON.

The records are plain dicts, and this module needs neither SQLAlchemy nor NumPy. Keys such as `fit`, `batch`,
`dataset` and `root` hold numbers. `by` is a user's name, and `at` or `created` is a time in ISO 8601, except that
in a prediction or a generation `at` is the condition of use.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict, final

from tracker.fitting.prose import listed
from tracker.methods import MethodRecord
from tracker.models.formula import shows_components
from tracker.models.vocabulary import Domain

# Records of the database as a whole: its size, prunings, upgrades and archives.


class TableSize(TypedDict):
    """The size of one table, with its indexes. `bytes` is None where SQLite cannot tell."""

    table: str
    rows: int
    bytes: int | None


class TraceSize(TypedDict):
    """The bytes of traces that one batch still has."""

    batch: int
    name: str
    trace_bytes: int


class DatabaseInfo(TypedDict):
    """A database's server, the revision of its schema, its size, and the batches with the most traces."""

    database: str
    server: str
    revision: str | None
    bytes: int
    tables: list[TableSize]
    batches: list[TraceSize]


class Pruned(TypedDict):
    """The traces that were just removed from one batch."""

    batch: int
    traces: int
    bytes: int


class Pruning(TypedDict):
    """A removal of traces in a batch's history."""

    traces: int
    bytes: int
    by: str
    at: str


class Upgraded(TypedDict):
    """An upgrade of the schema. `previous` is None for a new database, and `backup` is the path of any copy."""

    database: str
    previous: str | None
    revision: str
    backup: str | None


class Exported(TypedDict):
    """An archive that was just written."""

    file: str
    fits: int
    pending_left_out: int
    bytes: int


class Renumbered(TypedDict):
    """A fit's number in an archive, and its number here."""

    was: int
    fit: int


class Imported(TypedDict):
    """What an archive has just added to the database."""

    file: str
    added: dict[str, int]  # by table
    fits: list[Renumbered]
    differing: list[int]  # fits that were here with another result, which was kept
    removed_here: list[int]  # fits that were left out, since they have been removed for good


# Records of the search for roots: attempts, traces, solvers' success rates and domains of attraction.


class BasinRequest(TypedDict):
    """A `roots.basins.BasinOptions` as JSON."""

    vary: dict[str, list[float] | None]
    points: int
    radius: float
    trials: int
    root: int | None


class BasinStarts(TypedDict):
    """A `roots.basins.BasinLayout` as JSON."""

    root: int
    first: int
    axes: dict[str, list[float]]
    radii: list[float]


class SolverErrors(TypedDict):
    """How many attempts of a user's solver raised or returned no point, and what the first of them said."""

    attempts: int
    first: str


class SearchSummary(TypedDict):
    """How a fit searched for roots, and how its attempts ended."""

    starts: dict[str, int]  # by origin
    attempts: int
    outcomes: dict[str, int]
    solvers: dict[str, Mapping[str, object]]  # each one's own settings, and its `stages`
    new_maximum_chance: float | None
    basis: NotRequired[str]  # as the fit has it
    basins: NotRequired[BasinStarts]
    bins: NotRequired[int]  # the rows that stood for large data while they were searched
    errors: NotRequired[dict[str, SolverErrors]]  # by solver


class Attempt(TypedDict):
    """One solver's run from one start. `root` is None if it reached none."""

    attempt: int
    solver: str
    origin: str
    start: int
    outcome: str
    root: int | None
    loglik: float | None
    iterations: int
    seconds: float
    start_params: dict[str, float | None]
    evaluations: int | None  # None in fits that are older than this count
    error: str | None  # what a user's solver raised


class Iterate(TypedDict):
    """One row of a trace."""

    iteration: int
    stage: str
    loglik: float | None
    gradient_norm: float | None
    step: float | None
    params: dict[str, float | None]
    thinned: bool


class TracedIterate(Iterate):
    """One row of the traces of many attempts."""

    fit: int
    attempt: int
    solver: str
    start: int
    origin: str
    outcome: str
    root: int | None


class Rate(TypedDict):
    """A proportion with its 95% interval."""

    rate: float
    lower: float
    upper: float


def as_rate(interval: Mapping[str, float]) -> Rate:
    """The three keys of a Rate, from a mapping that has them."""
    return {"rate": interval["rate"], "lower": interval["lower"], "upper": interval["upper"]}


class Pairing(TypedDict):
    """A solver against another on their common starts: from how many each reached the chosen root."""

    other: str
    starts: int
    both: int
    wins: int
    losses: int
    p_value: float


class RateGroup(TypedDict, total=False):
    """The keys by which solvers' rates were split, if they were."""

    dataset: int
    model: str
    components: int
    n: int
    batch: int
    cell: int
    name: str
    arm: str | None


class SolverRates(RateGroup):
    """How often one solver succeeded from random and user starts, and at what cost.

    A success, in the keys that end in `per_success`, is reaching the chosen root.
    """

    solver: str
    attempts: int
    converged: int
    reached_maximum: int
    reached_chosen: int
    rates: dict[str, Rate]  # of each of those three counts
    failures: dict[str, int]  # by outcome
    mean_iterations: float
    mean_seconds: float
    iterations_per_success: float | None
    seconds_per_success: float | None
    paired: list[Pairing]
    # Of the attempts that have a count. They are None for a solver that never asks us for the likelihood.
    mean_evaluations: float | None
    evaluations_per_success: float | None
    datasets: int  # on which the attempts were made
    mcse: dict[str, float]  # of each rate


class SolverBasin(TypedDict):
    """One solver's domain of attraction around a root.

    `share` is the part of the grid from which the solver reached the root. `safe_radius` is the least distance from
    which a trial missed the root, or None if none did.
    """

    solver: str
    share: float
    safe_radius: float | None
    map: list[list[int | None]]  # the root reached from each point; a row for each value of the second axis


class Basins(TypedDict):
    """The solvers' domains of attraction around one root, on a grid over the two parameters in `axes`."""

    fit: int
    batch: int
    dataset: int | None
    name: str
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    equal: NotRequired[list[str]]
    root: int
    params: dict[str, float]
    axes: dict[str, list[float]]
    radius: float
    trials: int
    solvers: list[SolverBasin]


# Records of roots, and of the tests and predictions made at them.


Life = Literal["b1", "b10"]
LIVES: tuple[Life, ...] = ("b1", "b10")


class ParameterRecord(TypedDict):
    """A `models.parameter.Parameter` as JSON."""

    name: str
    stem: str
    domain: Domain | None  # None where the fit stored only its parameters' names
    component: list[int]


class SupportRecord(TypedDict):
    """A `models.support.Support` as JSON."""

    failures: float
    spread: float
    separate: bool
    exposed: NotRequired[bool]
    recorded: NotRequired[bool]
    swapped: NotRequired[bool]
    fixed: NotRequired[bool]
    gain: NotRequired[float | None]


class EdgeRecord(TypedDict):
    """The best that the likelihood does at one boundary of its parameters."""

    edge: int
    kind: str
    model: str | None  # None where no named model describes it
    params_of: str  # the model of which `params` is a point
    components: int
    fix: dict[str, float]
    stand_in: dict[str, float]  # values that put a component where the data cannot see it
    free_params: int
    loglik: float
    params: dict[str, float]
    b1: float | None
    b10: float | None
    lacks: str | None  # fewer or share, if it has that much less structure than the fit's model
    contends: bool  # whether it enters the verdict, and not only the bounds
    role: str | None  # top, simpler or rival
    favoured: bool  # whether predictions come from it


class TestRecord(TypedDict):
    """A stored test of goodness of fit at a root, or of the likelihood ratio against a simpler model."""

    root: int | None
    statistic: str
    method: str | None  # None where there is no p-value
    information: str | None
    value: float
    p_value: float | None
    mc_error: float | None
    resamples: int | None
    no_maximum: int | None
    seed: str | None
    settings: Mapping[str, object]  # each method has its own
    note: str | None


class RatioTest(TypedDict):
    """The likelihood-ratio test of the fit `small` against the fit `large`, which contains it."""

    small: int
    large: int
    statistic: float  # twice the difference of the log-likelihoods
    df: int  # how many more free parameters the larger model has
    p_value: float
    method: str  # chi-square or bootstrap
    mc_error: float | None
    resamples: int | None
    seed: str | None
    note: str | None


class RootRole(TypedDict):
    """What a root is to its fit."""

    root: int
    kind: str
    spurious: bool
    chosen: bool
    rival: bool


class RootEstimates(RootRole):
    """A root with its log-likelihood, its B-lives, the p-value of its latest test of fit, and its parameters."""

    loglik: float
    b1: float | None
    b10: float | None
    p_value: float | None
    params: dict[str, float]


class RootRecord(RootEstimates):
    """All that is stored for a root. `hits` counts the attempts that reached it."""

    hits: int
    stderr: dict[str, float | None]
    eigenvalues: list[float]
    supports: list[SupportRecord]
    note: str | None
    tests: list[TestRecord]
    why: NotRequired[str]  # the reason why it was or was not chosen; only in an audit


class ComparedRoot(RootEstimates):
    """A root beside others. `gap` is its log-likelihood's distance below the highest that is comparable."""

    fit: int
    dataset: int | None
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    equal: NotRequired[list[str]]
    causes: NotRequired[list[str]]
    gap: float
    retracted: NotRequired[str | None]  # the reason
    verdict: NotRequired[str | None]  # of its fit
    fix: NotRequired[dict[str, float]]  # if any values were fixed


class AccelerationRecord(TypedDict):
    """How many times as long life is in use as at a condition in the data."""

    at: dict[str, float | str]
    factor: float | None
    lower: float | None
    upper: float | None
    missing: dict[str, str]


class Answering(TypedDict):
    """The keys that say which root gives an answer, and what that root is to its fit."""

    root: int | None  # None where an edge answers, or no unit has failed
    kind: str
    spurious: bool
    chosen: bool
    rival: bool


class Prediction(Answering):
    """A quantile, the reliability at a time, the mean or a parameter, with its confidence bounds."""

    quantile: float | None
    time: float | None
    covariate: float | None
    estimate: float | None  # None for the life of a share that never fails
    lower: float | None
    upper: float | None
    no_maximum: int | None
    level: float
    method: str
    side: str
    resamples: int | None
    seed: str | None
    at: dict[str, float | str]  # the condition of use
    acceleration: list[AccelerationRecord]
    parameter: str | None
    model: str  # the one that answers
    missing: dict[str, str]  # why each figure that was asked for is None, or the end of its range
    conditional: bool  # whether the bounds hold only if this root, or this edge's model, is the right one
    outside: bool  # whether the estimate lies outside its bounds
    notes: list[str]
    mean: bool
    return_period: float | None
    given: float | None  # the age that the unit has survived to. A quantile or a mean is then of what remains
    cause: str | None  # the one that acts alone
    without: str | None  # the cause that is taken away
    quantity: str | None  # what the data's times or values are of; or "incidence", for that of the `cause`
    events_per_year: NotRequired[float]  # if it was given, `return_period` is in years
    extrapolation: NotRequired[list[str]]  # a warning for each covariate that is beyond its range in the data
    incidence: NotRequired[bool]  # true for the chance of failing by `cause` while all causes act


class Forecast(Answering):
    """The failures in one period, and in all periods up to its end, each with a prediction interval."""

    start: float  # as a time from now
    end: float
    expected: float | None
    lower: int | None
    upper: int | None
    total_expected: float | None
    total_lower: int | None
    total_upper: int | None
    running: int  # the data's survivors
    shipped: int  # the new units that enter before the period's end
    level: float
    method: str
    side: str
    resamples: int | None
    seed: str | None
    model: str
    conditional: bool
    notes: list[str]
    quantity: str | None


# Records of datasets.


# One row of data by column name. Its columns depend on the dataset, and None is an open end or an unknown cause.
ObservationRow = dict[str, float | str | None]


class Census(TypedDict):
    """What a dataset holds. The counts are of units, and None only for a simulation that is not yet drawn."""

    units: int | None
    exact: int | None
    right_censored: int | None
    left_censored: int | None
    interval_censored: int | None
    left_truncated: int | None
    right_truncated: int | None
    causes: list[str] | None
    covariates: list[str] | None  # the names other than `covariate`


def failures(data: Census) -> int | None:
    """The number of units that are not right-censored, or None for a simulation that is not yet drawn."""
    return None if data["units"] is None else data["units"] - (data["right_censored"] or 0)


class DatasetRow(Census):
    """A dataset in a listing, under the name of its first use."""

    dataset: int
    name: str
    source: str
    note: str
    fits: int
    hash: str
    created: str


class DatasetUse(TypedDict):
    """The name and source under which one batch used a dataset."""

    batch: int
    name: str
    source: str
    note: str


class DatasetDetail(DatasetRow):
    """A dataset with its observations, and with every use that batches have made of it."""

    uses: list[DatasetUse]
    observations: list[ObservationRow]


class FitData(Census):
    """The dataset of one fit, and where its batch got it."""

    source: str
    note: str
    true_params: dict[str, float] | None
    hash: str | None
    quantity: str | None  # what the times or values are of, in the file's own words
    pooled: list[str]  # a sentence for each group, stress or cause that they are pooled over
    group_by: str | None


class ColumnAccount(TypedDict):
    """The role that one column of a file was given, if any, and why."""

    column: str
    role: str | None
    reason: str


class Understanding(Census):
    """How a file is read."""

    name: str
    source: str
    note: str
    hash: str
    quantity: str | None
    pooled: list[str]
    group: str | None
    columns: list[ColumnAccount]
    rows: list[ObservationRow]  # the first, in the file's order, each with its `line`


# Records of what people add to a fit after it is made.


class Signed(TypedDict):
    """Who added something, and when."""

    by: str
    at: str


class Note(Signed):
    """A remark that someone added to a fit."""

    text: str


class Tagging(Signed):
    """A tag that was given to a fit after its launch, or taken from it."""

    tag: str
    removed: bool


class SavedPrediction(Signed):
    """Predictions that were stored with a fit, with the versions of the software that made them."""

    rows: list[Prediction]
    versions: dict[str, str]
    chosen: int | None  # the root that was in force then


class ProofRegion(TypedDict):
    """The points that a proof is about. A limit is None if the model has no use for it."""

    spread_ratio: float | None  # the least that one component's spread may be of the other's
    min_weight: float | None


class BetterPoint(TypedDict):
    """A point that refutes a root."""

    params: dict[str, float]
    loglik: float
    kind: str  # stored-root, new-root or border
    root: int | None  # the number of a stored root
    spurious: bool  # whether it is a spurious maximum, or lies on the flank of one


class ProofRecord(Signed):
    """An attempt to prove that no point of a region fits better than a root."""

    root: int
    loglik: float  # of that root
    outcome: str  # proved, refuted or undecided
    region: ProofRegion
    upper: float | None  # no log-likelihood in the region exceeds this
    better: BetterPoint | None
    boxes: int  # that were examined
    seconds: float
    sentence: str


class Retraction(Signed):
    """The withdrawal of a fit, which stays stored but leaves listings and rates."""

    reason: str


class Tombstone(Signed):
    """What is left to identify a fit that was removed for good."""

    hash: str | None  # of the data
    seal: str | None  # the last that the fit had,
    seals: list[str]  # and all of them


class Annotations(TypedDict):
    """All that people have added to a fit, apart from its retraction. Each list has the oldest first."""

    notes: list[Note]
    taggings: list[Tagging]
    saved_predictions: list[SavedPrediction]
    proofs: list[ProofRecord]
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


# Records of fits: in a listing, in a ranking, whole, and with their audit trail.


class ModelName(TypedDict):
    """The keys that name a model, in any record that has them."""

    model: str
    components: int
    regress: NotRequired[dict[str, str]]  # the relation of each covariate
    equal: NotRequired[list[str]]


def brief_name(fit: ModelName, relations: bool = False) -> str:
    """Name a model briefly, as in "weibull x2", and with `relations` how it depends on each covariate."""
    name, regress = fit["model"], fit.get("regress")
    if fit["components"] > 1 and not shows_components(name):
        name += f" x{fit['components']}"
    if regress:
        columns = [
            f"{column} ({how})" if relations or ":" in how else column for column, how in regress.items()
        ]
        name += f" by {listed(columns)}"
    return name + ties_in_words(fit)


def ties_in_words(fit: ModelName) -> str:
    """Write a model's ties to follow its name, as in " (equal shape)". The text is empty if it has none."""
    return f" (equal {listed(equal)})" if (equal := fit.get("equal")) else ""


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
    # If a proof met a better root than the search did, this is the command that fits from there.
    missed_root: str | None


FitColumns = dict[str, Any]  # a fit in a listing, by the keys that were asked for


class RankedFit(FitRow):
    """A fit among the others of its batch, with its information criteria and its rank by each. 1 is the best."""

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
    equal: NotRequired[list[str]]
    causes: NotRequired[list[str]]
    factors: NotRequired[list[Mapping[str, object]]]
    time_limit: NotRequired[float | None]
    parent_roots: NotRequired[list[Mapping[str, object]]]  # of a refit
    claims: NotRequired[list[Mapping[str, object]]]  # of a verification
    prove: NotRequired[bool]
    stream: NotRequired[int]  # of a study with named arms or factors


class ClaimRecord(TypedDict):
    """An estimate that was made elsewhere, with the likelihood at that very point."""

    source: str
    params: dict[str, float]
    loglik: float | None
    score: float | None  # the largest element of the gradient, in scales
    root: int | None  # the root that it is, allowing for the rounding of its digits
    climbs_to: int | None  # the root that the safeguarded solver reaches from it
    climb: str  # the outcome of that attempt
    b1: float | None
    b10: float | None
    kind: str  # its root's, or "none"
    gap: float | None  # the chosen root's log-likelihood less its own
    sentence: str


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
    methods: list[MethodRecord]  # an audit has their sources too. Older fits have none
    claims: list[ClaimRecord]
    basis: str | None  # what its verdict rests on: concave, search or given. Rules 1 and 2 did not say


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
    """The fit of one group of a file's rows, with its predictions and the test of whether the groups differ."""

    predictions: list[Prediction]  # at its chosen root, or the edge that answers
    group_test: GroupTest  # the same for every group


class Decision(TypedDict):
    """A choice of one of a fit's roots, or of none, by a rule or by a person."""

    root: int | None
    rule: str | None  # None where a person chose
    thresholds: dict[str, float] | None
    reason: str
    by: str
    at: str


class DecidedFit(Fit):
    """A fit with its decisions, oldest first. The last is in force."""

    decisions: list[Decision]


class Software(TypedDict):
    """The versions of the packages that made a fit, and of its search for roots."""

    versions: dict[str, str]
    search_version: int


class Audit(DecidedFit, Software, Annotations):
    """A fit with its whole history. `rival_range` spans each B-life over the contending roots and edges."""

    by: str
    pruned: list[Pruning]
    rules: dict[str, int | None]  # the root that each rule would choose
    rival_range: dict[Life, list[float] | None]


class LateSeal(TypedDict):
    """Who sealed something after the event, and when."""

    by: str
    at: str
    whole: bool  # whether the fit itself was sealed late, and not only a record that another copy added


class Sealing(TypedDict):
    """A fit's seal, or the ways in which what is stored no longer matches it."""

    seal: str | None  # None if the fit is pending, older than seals, or altered
    sealed_late: LateSeal | None  # the last time that something was sealed after the event
    alterations: list[str]


class SealedAudit(Audit, Sealing):
    """A fit's audit trail with the state of its seal."""

    # Whether the record is that of the seal that was asked about: same, added-to, different or removed.
    against_seal: str | None


# Records of a fit that is repeated as its data grow.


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


class RivalFigures(TypedDict):
    """The figures of a root or an edge that rivals the chosen one."""

    root: int | None
    edge: int | None
    figures: dict[str, float | None]  # by name: B1 and B10, or two return levels


class Change(TypedDict):
    """How one figure has moved since an earlier generation."""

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
    """A fit beside the one that it repeats.

    `moved` and `rule_moved` are None if there is no parent, or if it cannot be told whether the choice has moved.
    """

    parent: int | None  # None too if it is not in this database
    moved: bool | None  # whether the choice in force is on another branch than the parent's
    rule_moved: bool | None  # the same, of the choices that the rule first made
    branch: str | None  # the reasons for both, in sentences
    continuations: list[Continuation]
    since: int | None  # the nearest earlier generation that is evidence
    changes: list[Change]  # since that generation
    override: Override | None
    cautions: list[str]  # why the data may not be a later state of that generation's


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
    rivals: list[RivalFigures]


class Refit(Fit):
    """A fit that repeats another on newer data, with its place in their lineage."""

    refit: Generation
    carried: list[str]  # the reading options that were taken from the parent, as a command's words
    remarks: list[str]  # where it is not quite the same fit


# Records of batches: their size, their progress and the summary of each cell.


State = Literal["done", "failed", "pending"]
STATES: tuple[State, ...] = ("done", "failed", "pending")  # by which a batch counts its fits
FIT_STATES = ("pending", "done", "failed", "removed")
SOLVER_GROUPINGS = ("dataset", "model", "n", "batch", "cell")  # by which solvers' rates can be split

# What the user asked for, as stored with the batch. Nothing is run from it.
StoredSpec = Mapping[str, object]


@final
class BatchSize(TypedDict):
    """How much work a batch is. `attempts` counts those from random and user starts."""

    name: str
    datasets: int
    cells: int
    fits: int
    attempts: int


@final
class BatchCost(TypedDict):
    """A batch's size as in `BatchSize`, with what a few trial fits say of its cost."""

    name: str
    datasets: int
    cells: int
    fits: int
    attempts: int
    seconds: float  # on one core
    bytes: int  # in SQLite
    trials: int
    trials_failed: int
    trials_unfinished: int  # which were cut short, so that the batch costs more than it seems to


# A study's rows have a key for each of its factors, and so no fixed keys. docs/studies.md lists the others.
ResultRow = dict[str, Any]
MeasureRow = dict[str, Any]
NORMAL = "1.96 stderr"  # the `bounded_by` of the interval that reaches so far each way
OF_AN_ESTIMAND = ("bias", "median-error", "empirical-se", "model-se", "rmse", "coverage")
MEASURES = (
    *OF_AN_ESTIMAND,
    *("no-estimate", "clear", "ambiguous", "unreliable", "no-maximum", "best-root", "rejected", "success"),
)
# No factor can have one of these names.
STUDY_COLUMNS = (
    *(
        "fit",
        "replicate",
        "arm",
        "dataset",
        "verdict",
        "estimand",
        "truth",
        "estimate",
        "stderr",
        "lower",
        "upper",
    ),
    *("covers", "bounded_by", "loglik", "overridden", "measure", "value", "mcse", "fits", "left_out", "test"),
    *("solver", "against", "none"),
)


class FitCounts(TypedDict):
    """The number of fits in all, and in each state."""

    fits: int
    done: int
    failed: int
    pending: int


class BatchRow(FitCounts):
    """A batch in a listing. Its state is done, cancelled, queued, interrupted, stalled or running."""

    batch: int
    name: str
    state: str
    rate: float | None  # fits per second since the batch was last launched or resumed
    seconds_left: float | None
    seed: str
    by: str
    created: str
    tags: list[str]
    retracted: int  # its retracted fits, including the removed ones, which are in no other count


class Cancellation(TypedDict):
    """Who cancelled a batch, and when."""

    by: str
    at: str


@final
class BatchStatus(BatchRow):
    """One batch in full: its progress, its spec, and what it is doing or waiting for."""

    uuid: str
    pruned: list[Pruning]
    spec: StoredSpec
    in_flight: list[int]  # the fits handed to workers; of an interrupted batch, when it stopped
    waiting_for: str | None  # if it is stalled
    cancelled: Cancellation | None
    set_aside: str | None  # why agents have given up on it


class EstimatorSummary(TypedDict):
    """How the estimates of one parameter are spread over a cell's fits."""

    truth: float | None
    mean: float
    median: float
    sd: float | None
    bias: float | None
    rmse: float | None
    coverage: float | None
    skewness: float | None
    normality_p: float | None
    fits: int  # that have this estimate
    coverage_fits: int  # that have its standard error too
    # The errors of the mean, which is also that of the bias, and of the sd, rmse and coverage.
    mcse: dict[str, float | None]


class TestCalibration(TypedDict):
    """How often a test rejects over a cell's fits, and whether its p-values are uniform."""

    statistic: str
    method: str
    information: str | None
    p_values: int
    size: Rate
    uniformity: float
    uniformity_p: float
    mcse: float | None  # of the size
    resamples: int | None  # of a planned bootstrap


class BoundSummary(TypedDict):
    """How often bounds miss the truth over a cell's fits. One that was not found counts as a miss."""

    method: str
    quantile: float
    level: float
    side: str
    truth: float | None  # None for the life of a share that never fails
    lower_misses: Rate | None  # None where that side was not asked for
    upper_misses: Rate | None
    not_found: int
    fits: int
    at: dict[str, Any]  # the condition of a regression's life


class CellSummary(FitCounts):
    """The results in one cell of a batch's grid, which is one kind of dataset met by one planned fit.

    The verdicts, the concerns and the sorts of root are shares of the fits that are done, and None if none is.
    """

    cell: int
    name: str
    model: str
    components: int
    regress: NotRequired[dict[str, str]]
    equal: NotRequired[list[str]]
    n: int | None
    fix: dict[str, float]
    solvers: list[str]
    starts: int | None
    rule: str
    verdicts: dict[str, float | None]
    several_maxima: float | None
    spurious_maxima: float | None
    saddles: float | None
    params: dict[str, EstimatorSummary]
    b10_coverage: dict[str, Rate]  # by method of bounds
    tests: list[TestCalibration]
    concerns: dict[str, float | None]
    bounds: list[BoundSummary]
    arm: str | None
    overridden: (
        int  # fits whose first choice was overridden. The figures are of the first choices all the same
    )
    no_estimate: int  # fits that are done, but whose rule chose no root
    b10_fits: dict[str, int]  # on which each of `b10_coverage` rests
    mcse: dict[str, float | None]  # of the share of each verdict, concern and sort of root


# Records of two batches on the same data, side by side. `a` and `b` are the batches in the order named.


class Setting(TypedDict):
    """A version or an option in which pairs of fits differ."""

    name: str
    a: object
    b: object
    pairs: int


class MaximumRecord(TypedDict):
    """One maximum of a fit, as far as two batches are compared by it."""

    root: int
    loglik: float
    spurious: bool
    b10: float | None
    params: dict[str, float]


class Conclusion(TypedDict):
    """What one fit of a pair concluded, by its rule."""

    fit: int
    state: str
    verdict: str | None
    concerns: list[str]
    chosen: MaximumRecord | None
    edge: str | None  # the kind of the one that answers, where no root is chosen
    only: list[MaximumRecord]  # its regular maxima that the other fit did not find
    only_regular: list[MaximumRecord]  # and those that the other takes for spurious
    only_spurious: int  # how many of its spurious maxima the other did not find
    overridden: bool


class DifferingPair(ModelName):
    """Two fits of one model on one dataset, one from each batch, that concluded differently."""

    dataset: int
    name: str
    differs: list[str]  # of state, verdict, concerns, chosen, loglik, maxima and spurious
    a: Conclusion
    b: Conclusion


class RateDifference(TypedDict):
    """One solver's rate in each batch. A figure that needs both rates is None if only one batch ran the solver."""

    solver: str
    measure: str  # converged, reached_maximum or reached_chosen
    attempts_a: int
    attempts_b: int
    rate_a: float | None
    rate_b: float | None
    difference: float | None  # b less a
    lower: float | None
    upper: float | None
    differs: bool  # whether that interval leaves out 0


class Unpaired(FitName):
    """A fit that has no counterpart in the other batch, and why."""

    why: str


class BatchComparison(TypedDict):
    """Two batches on the same data, with their fits paired off and the differences listed."""

    batches: list[int]
    pairs: int
    agreeing: int
    counts: dict[str, int]  # of the pairs that differ in each respect
    software: list[Setting]
    options: list[Setting]
    differences: list[DifferingPair]
    solvers: list[RateDifference]
    unpaired: list[Unpaired]
    retracted: int  # fits that were left out
    overridden: int  # pairs with a later decision, which is not compared
    spurious_found_once: int


class Tally(NamedTuple):
    """One solver's attempts in one fit, from random and user starts."""

    attempts: int
    converged: int
    reached_maximum: int
    reached_chosen: int


# Records of replays and of checks of the database.


class ReplayedMaximum(TypedDict):
    """A maximum's number as stored and as replayed; None on the side that lacks it."""

    root: int | None
    replayed: int | None
    loglik: float


class ReplayedChoice(TypedDict):
    """The chosen root's number as stored and as replayed."""

    stored: int | None
    replayed: int | None


class ReplayedVerdict(TypedDict):
    """The verdict as stored and as replayed."""

    stored: str | None
    replayed: str


class ReplayedRivals(TypedDict):
    """The rivals as stored and as replayed, all by their stored numbers.

    A replayed rival that is not stored is None.
    """

    stored: list[int]
    replayed: list[int | None]


class TestFigures(TypedDict):
    """A test's statistic and p-value."""

    value: float
    p_value: float | None


class ReplayedTest(TypedDict):
    """A test as stored and as replayed; None on the side that lacks it."""

    root: int | None
    statistic: str
    method: str | None
    stored: TestFigures | None
    replayed: TestFigures | None
    agrees: bool | None  # None for one that cannot be made again here


class VersionChange(TypedDict):
    """A version that was one thing when a fit was made, and is another now."""

    stored: str | int | None
    now: str | int


class Replay(TypedDict):
    """Whether a fit, run again from its stored data, options and seed, comes out as it was stored."""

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
    changed_code: list[str]  # the user's methods whose source or defaults are not those that were stored


class Alteration(TypedDict):
    """Something in the database that is not as it should be, and where."""

    where: str
    problem: str


class Check(TypedDict):
    """The outcome of checking a database."""

    database: str
    ok: bool
    checked: int
    skipped: list[int]
    problems: list[Alteration]
    checks: list[str]  # what was checked
    sealed: int  # finished fits that have a seal
    unsealed: list[int]  # and those that are older than seals


class Sealed(TypedDict):
    """The outcome of sealing the fits that are older than seals."""

    database: str
    sealed: int
    # A problem with one fit leaves that fit unsealed, and any other leaves all unsealed.
    problems: list[Alteration]


# What can be read off the records alone.


class _Ties(TypedDict, total=False):
    equal: list[str]


def ties_in(record: Mapping[str, Any]) -> _Ties:
    """The key `equal` of a fit or of its options, if it has ties. Other fits keep their released keys."""
    return {"equal": record["equal"]} if record.get("equal") else {}


def name_of(fit: FitName) -> FitName:
    """Only the keys that name a fit."""
    return {
        "fit": fit["fit"],
        "batch": fit["batch"],
        "dataset": fit["dataset"],
        "name": fit["name"],
        "model": fit["model"],
        "components": fit["components"],
        "regress": fit.get("regress", {}),
        **ties_in(fit),
    }


def contenders(fit: Fit) -> list[RootRecord]:
    """A fit's chosen root, then its best regular maximum and the rivals of that."""
    regular = [root for root in fit["roots"] if root["kind"] == "maximum" and not root["spurious"]]
    others = [root for root in regular if (root["rival"] or root is regular[0]) and not root["chosen"]]
    return [root for root in fit["roots"] if root["chosen"]] + others


class Ruling(NamedTuple):
    """A rule for choosing a root, with the thresholds that say which maxima are spurious."""

    rule: str
    thresholds: dict[str, float]


def last_ruling(made: Sequence[Decision]) -> Ruling:
    """The rule and thresholds of the latest of these decisions that a rule made."""
    return next(Ruling(each["rule"], each["thresholds"] or {}) for each in reversed(made) if each["rule"])
