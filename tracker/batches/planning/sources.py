"""The data that a command or a spec names, checked against the models that will meet them."""

from collections.abc import Sequence
from dataclasses import replace
from shlex import quote
from typing import Any

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE
from tracker.errors import InputError
from tracker.reading import dataset, interpretation, requirements, selection
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading, flag, is_none
from tracker.reading.table import listed
from tracker.store import observations
from tracker.store.address import Target
from tracker.store.database import open_database

# Other options for files pass unheeded beside stored data, as they always have.
FOR_FILES = (
    *("entry_column", "truncation_column", "cause_column", "start_date_column", "end_date_column"),
    *("as_of", "date_order", "layout", "ages", "statuses", "drop", "lines"),
)


def _require_used(reading: Reading, needs: Sequence[Needs]) -> None:
    """Refuse an option that every model would pass over, lest the user think that it had an effect."""
    selects = COVARIATE in selection.by_column(reading.only, ())
    if reading.covariate is not None and not (selects or any(each.allows_covariate for each in needs)):
        raise InputError(
            f"This {needs[0].label} model has no covariate. Give --regress COLUMN=RELATION, or --model power-law."
        )
    if (
        reading.cause_column is not None
        and not is_none(reading.cause_column)
        and not any(each.causes for each in needs)
    ):
        raise InputError(
            "This model does not use the causes of failure. The one that does has a single part, which stands for "
            'each cause: --model "competing(weibull)". To take the causes as unknown, leave out --cause-column.'
        )


def _require_stored_covariate(stored: Dataset, needs: Sequence[Needs], reading: Reading) -> None:
    """--covariate picks a column of a file, and cannot rename one that is stored."""
    wanting = next((each for each in needs if each.covariate), None)
    if wanting is None or stored.observations.covariate is not None:
        return
    names = list(stored.observations.covariates)
    problem = (
        f"The {wanting.label} model needs a column that was stored as `covariate`, and {stored.source} has "
        f"{f'only {listed(names)}' if names else 'no covariates'}. --covariate goes only with a file."
    )
    if not names:
        raise InputError(f"{problem} Give one that has the column.")
    raise InputError(
        f"{problem} Write one with `tracker datasets {stored.source.removeprefix('dataset:')} --format csv`, and "
        f"fit that with --covariate {quote(reading.covariate or names[0])}."
    )


def _stored(data: str, reading: Reading, db: Target) -> Dataset:
    if unfit := [flag(name) for name in reading.given if name in FOR_FILES]:
        raise InputError(
            f"{data} is fitted with the statuses, windows and causes with which it was stored, so "
            f"{listed(unfit)} can go only with a file."
        )
    with open_database(db) as database, database.reading() as connection:
        return observations.load(connection, data.removeprefix("dataset:"))


def _as_needed(stored: Dataset, needs: Sequence[Needs], reading: Reading) -> Dataset:
    _require_stored_covariate(stored, needs, reading)
    dataset.require_met(stored, needs)
    covariates = [covariate for each in needs for covariate in each.covariates]
    kept = stored.observations.keeping(
        [each.column for each in covariates], any(each.causes for each in needs)
    )
    notes = [stored.note, *(requirements.assumed_scale(each.column, each) for each in covariates)]
    pooled = interpretation.pooled_in_stored(
        stored.observations, kept, any(each.covariate or each.covariates for each in needs)
    )
    return replace(
        stored,
        observations=kept,
        note="; ".join(dict.fromkeys(filter(None, notes))),
        pooled=list(dict.fromkeys([*stored.pooled, *pooled])),
    )


def load(data: Any, needs: Sequence[Needs], db: Target, reading: Reading) -> list[Dataset]:
    """Read the data, or fetch them if they are stored: a dataset for each group, or else just one."""
    _require_used(reading, needs)
    if not (isinstance(data, str) and data.startswith("dataset:")):
        return dataset.load_groups(data, needs, reading)
    stored = _stored(data, reading, db)
    if reading.only:
        stored = dataset.part_of(stored, reading.only)
    parts = [stored] if reading.group_by is None else dataset.groups_of(stored, reading.group_by)
    return [_as_needed(each, needs, reading) for each in parts]
