"""The code of docs/own-solver.md runs, and the output that the page shows is real."""

import shlex
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.support import ROOT
from tests.test_docs import blocks, differences, words_of

PAGE = ROOT / "docs" / "own-solver.md"
OMITTED = "…"


@pytest.fixture
def damped(monkeypatch):
    """The page's module, saved in the working folder as a reader would save it."""
    Path("damped.py").write_text(blocks(PAGE, "python")[0])
    monkeypatch.syspath_prepend(Path.cwd())
    yield import_module("damped")
    sys.modules.pop("damped", None)


def is_same_line(printed: str, shown: str) -> bool:
    """Within a line, an ellipsis stands for one word, such as a time."""
    found, stated = printed.split(), shown.split()
    if len(found) != len(stated):
        return False
    return all(want == OMITTED or not differences(got, want) for got, want in zip(found, stated, strict=True))


def unmatched(printed: str, shown: str) -> str | None:
    """Return the first shown line that was not printed in its place. An ellipsis alone stands for any lines."""
    lines = iter([line for line in printed.splitlines() if words_of(line)])
    may_skip = False
    for wanted in filter(words_of, shown.splitlines()):
        if wanted == OMITTED:
            may_skip = True
            continue
        candidates = lines if may_skip else [next(lines, "")]
        if not any(is_same_line(line, wanted) for line in candidates):
            return wanted
        may_skip = False
    return None if may_skip else next(lines, None)


def test_only_what_the_page_omits_may_differ():
    printed = "first\nsecond\nem 125 1,063 453\nlast"
    assert unmatched(printed, "…\nem 125 … 453\n…") is None
    assert unmatched(printed, "…\nem 125 … 454\n…") == "em 125 … 454"
    assert unmatched(printed, "first\nem 125 … 453\n…") == "em 125 … 453"
    assert unmatched(printed, "…\nem 125 … 453") == "last"


def test_the_step_is_that_of_em(damped):
    y, count = np.array([-1.0, 0.0, 0.5, 2.0, 3.0]), np.array([1, 3, 1, 2, 1])
    old = {"mu1": 0.0, "sigma1": 1.0, "weight1": 0.3, "mu2": 2.0, "sigma2": 0.5, "weight2": 0.7}
    new, units = damped.em_step(y, count, old), np.repeat(y, count)
    joint = np.array([0.3 * stats.norm.pdf(units, 0, 1), 0.7 * stats.norm.pdf(units, 2, 0.5)])
    for k, share in enumerate(joint / joint.sum(axis=0), start=1):
        assert new[f"weight{k}"] == pytest.approx(share.mean())
        assert new[f"mu{k}"] == pytest.approx(share @ units / share.sum())
        assert new[f"sigma{k}"] ** 2 == pytest.approx(np.cov(units, aweights=share, ddof=0))


def test_the_check_passes_in_silence(damped, capsys):
    _, check = blocks(PAGE, "python")
    exec(check, {})
    assert capsys.readouterr() == ("", "")


def test_the_check_refuses_a_damping_that_never_moves(damped):
    with pytest.raises(AssertionError, match="did not reach the maximum"):
        tracker.testing.check_solver("damped:solve(damping=1.0)", model="lognormal", components=2)


@pytest.mark.slow
def test_the_output_shown_is_real(damped, cli):
    sessions = "".join(blocks(PAGE, "console")).replace("\\\n", "").split("$ tracker ")[1:]
    assert sessions
    for session in sessions:
        command, _, shown = session.partition("\n")
        printed = cli.text(*shlex.split(command))
        assert unmatched(printed, shown) is None, printed
