"""Following advice: every command that a verdict or a refusal suggests is run, and then those that it leads to."""

import csv
import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from tests.cli import made_up
from tracker.batches.planning import sources
from tracker.reading.options import Reading


@dataclass(frozen=True)
class Case:
    data: Path | Mapping  # a file, or columns
    options: str  # of `tracker fit`
    says: str  # the cause, in words that the advice must have
    offers: str | None = None  # how the first command must end; None where there must be no command
    known: Mapping[str, float] = field(default_factory=dict)  # for each --fix NAME=VALUE that it offers
    b10: float | None = None  # from the first command, to four figures
    answers: bool = True  # whether every trail of commands must end in an estimate


def commands(text):
    """Each command in backticks, as words. One that is only named, such as `tracker choose`, is none."""
    found = [shlex.split(each) for each in re.findall(r"`tracker ([^`]*)`", text)]
    return [words for words in found if len(words) > 1]


def _pairs(words, option):
    return [tuple(words[at + 1].split("=", 1)) for at, word in enumerate(words) if word == option]


def _same(cell, value):
    try:
        return float(cell) == float(value)
    except ValueError:
        return cell == value


def _as_read(words):
    only, failed = (
        [words[at + 1] for at, word in enumerate(words) if word == each] for each in ("--only", "--failed")
    )
    return sources.load(words[1], (), None, Reading(only=only, failed=failed))[0].observations


class Trail:
    def __init__(self, cli, case):
        self.cli, self.case = cli, case
        self.file = case.data
        if isinstance(case.data, Mapping):
            self.file = made_up.written({name: np.asarray(cells) for name, cells in case.data.items()})
        self.first = ["fit", str(self.file), *shlex.split(case.options)]

    def run(self, words):
        """The fit, unless it is refused; and the advice."""
        result = self.cli(*words, "--seed", 1, "--format", "json")
        if result.status == 2:
            return None, " ".join(result.err.split())
        assert result.status == 0, result.err
        fit = json.loads(result.out)
        return fit, fit["advice"]

    def _rows(self, only):
        """Those of the file that these pairs keep. A power law's covariate is its last column."""
        with Path(self.file).open(newline="") as file:
            rows = [{"covariate": [*row.values()][-1], **row} for row in csv.DictReader(file)]
        for column in dict(only):
            values = [value for name, value in only if name == column]
            rows = [row for row in rows if any(_same(row[column], value) for value in values)]
        return rows

    def _require_no_pooling(self, words, only):
        """A condition that the model no longer has must be the same wherever those that it has are."""

        def conditions(command):
            return {*dict(_pairs(command, "--regress")), *["covariate"] * ("power-law" in command)}

        kept = sorted(conditions(words))
        for column in conditions(self.first).difference(kept):
            seen = {}
            for row in self._rows(only):
                assert seen.setdefault(tuple(row[each] for each in kept), row[column]) == row[column], (
                    "it pools"
                )

    def _require_no_loss(self, words, fit, advice, before):
        """Only survivors may be left out, and only by --only. A fixed value may go only if the advice says so."""
        narrows = set(_pairs(words, "--only")) != set(_pairs(before, "--only")) and "--only" in words
        then, now = _as_read(before), _as_read(["fit", f"dataset:{fit['dataset']}"])
        for kind in ("exact", "left", "interval", *["right"] * (not narrows)):
            assert now.census[kind] == then.census[kind], f"it drops {kind} units"
        assert now.truncated == then.truncated, "it drops the truncation"
        values = set(fit["options"]["fix"].values())
        for name, value in _pairs(before, "--fix"):
            assert float(value) in values or name == "cutoff" or "without your" in advice, f"it frees {name}"

    def follow(self, before, fit, advice, only=(), seen=()):
        """The fits that the advice's own commands give."""
        fits = []
        for suggested in commands(advice):
            assert suggested not in seen, f"it loops: {suggested}"
            data = f"dataset:{fit['dataset']}" if fit else before[1]
            words = [data if word == "DATA" else word for word in suggested]
            if words[0] != "fit":
                assert self.cli(*words).status == 0, words
                continue
            after, further = self.run(words)
            assert after, f"{words} is refused: {further}"
            kept = [*_pairs(words, "--only"), *(only if fit else ())]
            self._require_no_pooling(words, kept)
            self._require_no_loss(words, after, advice, before)
            onward = self.follow(words, after, further, kept, [*seen, suggested])
            assert after["chosen"] or onward or not self.case.answers, f"{words} ends in: {further}"
            fits.append(after)
        return fits

    def check(self):
        case, (fit, advice) = self.case, self.run(self.first)
        assert case.says in advice
        offered = [shlex.join(words) for words in commands(advice)]
        assert offered[0].endswith(shlex.join(shlex.split(case.offers))) if case.offers else not offered, (
            advice
        )
        fits = self.follow(self.first, fit, advice, _pairs(self.first, "--only"))
        if case.b10:
            assert fits[0]["b10"] == pytest.approx(case.b10, rel=5e-4)
        assert set(re.findall(r"--fix \"?([^\s=]+)=VALUE", advice)) == set(case.known), advice
        for name, value in case.known.items():
            known, further = self.run([*self.first, "--fix", f"{name}={value}"])
            bounded = known and "Weibayes" in further and self.cli.json("predict", known["fit"])[0]["lower"]
            assert bounded or (known and known["chosen"]), f"--fix {name} ends in: {further}"
