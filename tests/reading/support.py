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


def as_options(line):
    """The options on a line of a message, as Python takes them."""
    words, options = shlex.split(line), {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = "statuses" if flag == "--status" else flag[2:].replace("-", "_")
        repeats = name in ("failed", "statuses", "drop", "only", "missing")
        options[name] = [*options.get(name, ()), value] if repeats else value
    return options


def printed(error):
    """The whole set of options of each reading that a message offers, in its order."""
    return [as_options(line) for line in re.findall(r"^ +(--.*)$", str(error), re.MULTILINE)]


def advice(content, *needs, **options):
    with pytest.raises(InputError) as refusal:
        read(content, *needs, **options)
    return printed(refusal.value)
