"""The data that a command or a spec names, checked against the models that will meet them."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from tracker.errors import InputError
from tracker.models.own import Own
from tracker.models.protocol import Model
from tracker.reading import dataset
from tracker.reading.dataset import Dataset
from tracker.reading.options import Reading
from tracker.store.address import Target
from tracker.store.migrate import open_database
from tracker.store.queries import observations


def load(data: Any, models: Sequence[Model], db: Target, options: Mapping[str, Any]) -> Dataset:
    """Read a dataset, or fetch a stored one. `options` may hold other keys beside those of `Reading`."""
    reading = Reading(**{each.name: options.get(each.name) for each in fields(Reading)})
    needs = [model.needs for model in models]
    if reading.covariate is not None and not any(
        model.has_covariate or isinstance(model, Own) for model in models
    ):
        raise InputError(f"{models[0].name} has no covariate. The model that has one is power-law.")
    if not (isinstance(data, str) and data.startswith("dataset:")):
        return dataset.load(data, needs, reading)
    number = data.removeprefix("dataset:")
    if not number.isdecimal() or len(number) > 18:
        raise InputError(f"{data!r} names no dataset. Write its number, as in dataset:3.")
    with open_database(db) as database, database.reading() as connection:
        stored = observations.load(connection, int(number))
    dataset.require_met(stored, needs)
    return stored
