"""Reading small tables, and following the advice of a refusal."""

import re
import shlex
from pathlib import Path

import pytest

from tracker import InputError
from tracker.reading.dataset import load
from tracker.reading.options import Reading


def read(content, *needs, **options):
    Path("data.csv").write_text(content, encoding="utf-8")
    return load("data.csv", needs, Reading(**options))


def rows(dataset):
    """As they are printed: lower, upper, count, and then the further columns."""
    return [tuple(record.values()) for record in dataset.observations.records()]


def advice(content, *needs, **options):
    """The options that the refusal offers, in its order."""
    with pytest.raises(InputError) as refusal:
        read(content, *needs, **options)
    offered = re.findall(r"give --([a-z-]+) ('[^']*'|\w+)", str(refusal.value))
    return [{name.replace("-", "_"): shlex.split(value)[0]} for name, value in offered]
