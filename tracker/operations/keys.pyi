# Written by `python -m scripts.generate`, from the operations and tracker/store/records.py.
# mypy: ignore-errors
# ruff: noqa
# fmt: off
import collections.abc
import datetime
import os
import typing
from typing import Any, Generic, Literal, TypedDict, TypeVar, overload

import tracker.methods
import tracker.store.records
from tracker.models.user import UserModel
from tracker.models.user_family import UserFamily

Record = TypeVar("Record", covariant=True)

class Keyed(dict[str, Any], Generic[Record]):
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['fit', 'batch', 'components', 'root', 'trials'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['dataset'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['name', 'model'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['regress'], /) -> dict[str, str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['equal'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['params'], /) -> dict[str, float]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['axes'], /) -> dict[str, list[float]]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['radius'], /) -> float: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Basins], key: Literal['solvers'], /) -> list[tracker.store.records.SolverBasin]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['batches'], /) -> list[int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['pairs', 'agreeing', 'retracted', 'overridden', 'spurious_found_once'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['counts'], /) -> dict[str, int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['software', 'options'], /) -> list[tracker.store.records.Setting]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['differences'], /) -> list[tracker.store.records.DifferingPair]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['solvers'], /) -> list[tracker.store.records.RateDifference]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchComparison], key: Literal['unpaired'], /) -> list[tracker.store.records.Unpaired]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchCost], key: Literal['name'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchCost], key: Literal['datasets', 'cells', 'fits', 'attempts', 'bytes', 'trials', 'trials_failed', 'trials_unfinished'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchCost], key: Literal['seconds'], /) -> float: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['fits', 'done', 'failed', 'pending', 'batch', 'retracted'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['name', 'state', 'seed', 'by', 'created', 'uuid'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['rate', 'seconds_left'], /) -> float | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['tags'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['pruned'], /) -> list[tracker.store.records.Pruning]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['spec'], /) -> collections.abc.Mapping[str, object]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['in_flight'], /) -> list[int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['waiting_for', 'set_aside'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.BatchStatus], key: Literal['cancelled'], /) -> tracker.store.records.Cancellation | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Check], key: Literal['ok'], /) -> bool: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Check], key: Literal['checked'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Check], key: Literal['skipped', 'unsealed'], /) -> list[int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Check], key: Literal['checks'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatabaseInfo], key: Literal['database', 'server'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatabaseInfo], key: Literal['revision'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatabaseInfo], key: Literal['bytes'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatabaseInfo], key: Literal['tables'], /) -> list[tracker.store.records.TableSize]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatabaseInfo], key: Literal['batches'], /) -> list[tracker.store.records.TraceSize]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['units', 'exact', 'right_censored', 'left_censored', 'interval_censored', 'left_truncated', 'right_truncated'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['causes', 'covariates'], /) -> list[str] | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['dataset', 'fits'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['name', 'source', 'note', 'hash', 'created'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['uses'], /) -> list[tracker.store.records.DatasetUse]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.DatasetDetail], key: Literal['observations'], /) -> list[dict[str, float | str | None]]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Exported], key: Literal['file'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Exported], key: Literal['fits', 'pending_left_out', 'bytes'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['model', 'name', 'state', 'created', 'uuid', 'seed'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['components', 'fit', 'batch', 'cell', 'free_params'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['regress'], /) -> dict[str, str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['equal', 'tags', 'causes', 'concerns'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['dataset', 'chosen', 'rules_version'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['error', 'verdict', 'group', 'missed_root', 'advice', 'test_note', 'basis'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['overridden', 'can_bootstrap', 'reflagged'], /) -> bool: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['loglik', 'b1', 'b10', 'seconds'], /) -> float | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['retracted'], /) -> tracker.store.records.Retraction | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['data'], /) -> tracker.store.records.FitData: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['options'], /) -> tracker.store.records.FitOptions: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['search'], /) -> tracker.store.records.SearchSummary | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['parameters'], /) -> list[tracker.store.records.ParameterRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['roots'], /) -> list[tracker.store.records.RootRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['edges'], /) -> list[tracker.store.records.EdgeRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['methods'], /) -> list[tracker.methods.MethodRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Fit], key: Literal['claims'], /) -> list[tracker.store.records.ClaimRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.GroupFit], key: Literal['predictions'], /) -> list[tracker.store.records.Prediction]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.GroupFit], key: Literal['group_test'], /) -> tracker.store.records.GroupTest: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Imported], key: Literal['file'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Imported], key: Literal['added'], /) -> dict[str, int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Imported], key: Literal['fits'], /) -> list[tracker.store.records.Renumbered]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Imported], key: Literal['differing', 'removed_here'], /) -> list[int]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['by', 'at', 'outcome', 'sentence'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['root', 'boxes'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['loglik', 'seconds'], /) -> float: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['region'], /) -> tracker.store.records.ProofRegion: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['upper'], /) -> float | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.ProofRecord], key: Literal['better'], /) -> tracker.store.records.BetterPoint | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['small', 'large', 'df'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['statistic', 'p_value'], /) -> float: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['method'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['mc_error'], /) -> float | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['resamples'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.RatioTest], key: Literal['seed', 'note'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Refit], key: Literal['refit'], /) -> tracker.store.records.Generation: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Refit], key: Literal['carried', 'remarks'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['fit'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['agrees', 'maxima_agree', 'choice_agrees', 'newer_rules', 'verdict_agrees', 'rivals_agree', 'tests_agree'], /) -> bool: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['chosen'], /) -> tracker.store.records.ReplayedChoice: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['verdict'], /) -> tracker.store.records.ReplayedVerdict: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['maxima'], /) -> list[tracker.store.records.ReplayedMaximum]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['versions'], /) -> dict[str, tracker.store.records.VersionChange]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['rivals'], /) -> tracker.store.records.ReplayedRivals: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['tests'], /) -> list[tracker.store.records.ReplayedTest]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['retracted'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Replay], key: Literal['changed_code'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Retracted], key: Literal['fit'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Retracted], key: Literal['batch', 'fits', 'before', 'not_run'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Retracted], key: Literal['name', 'reason'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Sealed], key: Literal['database'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Sealed], key: Literal['sealed'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Sealed], key: Literal['problems'], /) -> list[tracker.store.records.Alteration]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['decisions'], /) -> list[tracker.store.records.Decision]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['versions'], /) -> dict[str, str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['search_version'], /) -> int: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['notes'], /) -> list[tracker.store.records.Note]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['taggings'], /) -> list[tracker.store.records.Tagging]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['saved_predictions'], /) -> list[tracker.store.records.SavedPrediction]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['proofs'], /) -> list[tracker.store.records.ProofRecord]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['removed'], /) -> tracker.store.records.Tombstone | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['by'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['pruned'], /) -> list[tracker.store.records.Pruning]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['rules'], /) -> dict[str, int | None]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['rival_range'], /) -> dict[typing.Literal['b1', 'b10'], list[float] | None]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['seal', 'against_seal'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['sealed_late'], /) -> tracker.store.records.LateSeal | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.SealedAudit], key: Literal['alterations'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['units', 'exact', 'right_censored', 'left_censored', 'interval_censored', 'left_truncated', 'right_truncated'], /) -> int | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['causes', 'covariates'], /) -> list[str] | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['name', 'source', 'note', 'hash'], /) -> str: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['quantity', 'group'], /) -> str | None: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['pooled'], /) -> list[str]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['columns'], /) -> list[tracker.store.records.ColumnAccount]: ...
    @overload
    def __getitem__(self: Keyed[tracker.store.records.Understanding], key: Literal['rows'], /) -> list[dict[str, float | str | None]]: ...
    @overload
    def __getitem__(self, key: str, /) -> Any: ...

class read(TypedDict, total=False):
    model: typing.Union[str, type[UserModel], UserModel, type[UserFamily], UserFamily, None]
    regress: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    db: str | os.PathLike[str] | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None

class fit(TypedDict, total=False):
    model: typing.Union[str, type[UserModel], UserModel, type[UserFamily], UserFamily]
    components: int
    seed: int | str | None
    tags: str | collections.abc.Sequence[str]
    db: str | os.PathLike[str] | None
    workers: typing.Union[int, typing.Literal['auto'], None]
    scheduler: str | None
    client: typing.Any
    progress: collections.abc.Callable[[str, int, int], None] | None
    fix: collections.abc.Mapping[str, typing.Any] | None
    solvers: str | collections.abc.Callable[..., typing.Any] | collections.abc.Iterable[str | collections.abc.Callable[..., typing.Any]] | None
    starts: int | None
    start: collections.abc.Mapping[str, typing.Any] | collections.abc.Sequence[collections.abc.Mapping[str, typing.Any]] | None
    box: collections.abc.Mapping[str, typing.Any] | None
    sampling: str | collections.abc.Callable[..., typing.Any] | None
    rule: str | collections.abc.Callable[..., typing.Any] | None
    thresholds: collections.abc.Mapping[str, typing.Any] | None
    traces: str | None
    regress: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    time_limit: float | None
    equal: str | collections.abc.Iterable[str] | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None

class verify(TypedDict, total=False):
    fix: collections.abc.Mapping[str, typing.Any] | None
    solvers: str | collections.abc.Callable[..., typing.Any] | collections.abc.Iterable[str | collections.abc.Callable[..., typing.Any]] | None
    starts: int | None
    start: collections.abc.Mapping[str, typing.Any] | collections.abc.Sequence[collections.abc.Mapping[str, typing.Any]] | None
    box: collections.abc.Mapping[str, typing.Any] | None
    sampling: str | collections.abc.Callable[..., typing.Any] | None
    rule: str | collections.abc.Callable[..., typing.Any] | None
    thresholds: collections.abc.Mapping[str, typing.Any] | None
    traces: str | None
    regress: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    time_limit: float | None
    equal: str | collections.abc.Iterable[str] | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    group_by: str | None

class select(TypedDict, total=False):
    fix: collections.abc.Mapping[str, typing.Any] | None
    solvers: str | collections.abc.Callable[..., typing.Any] | collections.abc.Iterable[str | collections.abc.Callable[..., typing.Any]] | None
    starts: int | None
    rule: str | collections.abc.Callable[..., typing.Any] | None
    thresholds: collections.abc.Mapping[str, typing.Any] | None
    traces: str | None
    regress: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    time_limit: float | None
    equal: str | collections.abc.Iterable[str] | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    group_by: str | None

class basins(TypedDict, total=False):
    fix: collections.abc.Mapping[str, typing.Any] | None
    solvers: str | collections.abc.Callable[..., typing.Any] | collections.abc.Iterable[str | collections.abc.Callable[..., typing.Any]] | None
    starts: int | None
    rule: str | collections.abc.Callable[..., typing.Any] | None
    thresholds: collections.abc.Mapping[str, typing.Any] | None
    traces: str | None
    regress: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    time_limit: float | None
    equal: str | collections.abc.Iterable[str] | None
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    group_by: str | None

class refit(TypedDict, total=False):
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    lines: str | None
    layout: str | None
    entry_column: str | None
    column: str | None
    lower_column: str | None
    upper_column: str | None
    start_date_column: str | None
    end_date_column: str | None
    as_of: str | datetime.date | None
    date_order: str | None
    ages: str | None
    status_column: str | None
    failed: str | int | collections.abc.Iterable[str | int] | None
    statuses: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    count_column: str | None
    sample_size: int | None
    truncation_column: str | None
    cause_column: str | None
    unit_column: str | None
    covariate: str | None
    missing: str | float | collections.abc.Iterable[str | float] | None
    drop: str | collections.abc.Iterable[str] | None
    only: collections.abc.Mapping[typing.Any, typing.Any] | str | collections.abc.Iterable[str] | None
    group_by: str | None

class run(TypedDict, total=False):
    detach: bool
    seed: int | str | None
    replicates: int | None
    traces: str | None
    time_limit: float | None
    db: str | os.PathLike[str] | None
    workers: typing.Union[int, typing.Literal['auto'], None]
    scheduler: str | None
    client: typing.Any
    progress: collections.abc.Callable[[str, int, int], None] | None

class extend(TypedDict, total=False):
    force: bool
    detach: bool
    models: typing.Union[str, type[UserModel], UserModel, type[UserFamily], UserFamily, collections.abc.Iterable[typing.Union[str, type[UserModel], UserModel, type[UserFamily], UserFamily]]]
    methods: typing.Union[str, collections.abc.Callable[..., typing.Any], type[UserModel], UserModel, type[UserFamily], UserFamily, collections.abc.Iterable[typing.Union[str, collections.abc.Callable[..., typing.Any], type[UserModel], UserModel, type[UserFamily], UserFamily]]]
    db: str | os.PathLike[str] | None
    workers: typing.Union[int, typing.Literal['auto'], None]
    scheduler: str | None
    client: typing.Any
    progress: collections.abc.Callable[[str, int, int], None] | None

class fits(TypedDict, total=False):
    where: str | None
    sort: str | collections.abc.Iterable[str] | None
    dataset: int | str | None
    batch: int | None
    model: str | None
    verdict: str | None
    state: str | None
    tag: str | None
    since: str | datetime.date | None
    until: str | datetime.date | None
    overridden: bool
    retracted: bool
    limit: int | None
    offset: int
