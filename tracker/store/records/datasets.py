"""Records of datasets."""

from typing import TypedDict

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
    """The units that are not right-censored."""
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
    batch: int
    name: str
    source: str
    note: str


class DatasetDetail(DatasetRow):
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
