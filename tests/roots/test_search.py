from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scripts.benchmarks import reach
from tests.support import chosen, evidence, hard, logliks
from tracker.data.observations import Observations
from tracker.models.vocabulary import Outcome
from tracker.reading.dataset import load
from tracker.roots import search
from tracker.roots.rounds import chance_of_new_maximum
from tracker.roots.starts import SearchOptions
from tracker.roots.verify import kind_of

PERERA = load("example:perera-1").observations


def test_solvers_share_exactly_the_random_starts_asked_for():
    findings = evidence(PERERA, components=2, starts=7, solvers=["newton", "safeguarded"]).findings
    assert set(findings.origins) == {"random", "estimate", "warm", "spike", "between", "escape"}
    random = np.array(findings.origins)[findings.attempts.start] == "random"
    pairs = zip(findings.attempts.solver[random], findings.attempts.start[random], strict=True)
    assert sorted(pairs) == [(solver, start) for solver in ("newton", "safeguarded") for start in range(7)]


@pytest.mark.slow
def test_two_rounds_at_once_stop_where_they_would_in_turn(monkeypatch):
    monkeypatch.setattr(SearchOptions, "random_starts", lambda *_: 2)  # so that later rounds have work left
    monkeypatch.setattr("tracker.roots.rounds.Rounds.scan", lambda _: None)  # whose starts are no round's
    fit = partial(evidence, PERERA, components=2, probes=False, tests=[])
    at_once = [fit(seed=seed).findings.starts for seed in range(20)]
    monkeypatch.setattr(search, "SMALL_ROUND", 0)
    in_turn = [fit(seed=seed).findings.starts for seed in range(20)]
    assert {min(len(starts) // 2, 3) for starts in in_turn} == {1, 2, 3}  # rounds: each case occurs
    for together, apart in zip(at_once, in_turn, strict=True):
        assert together[: len(apart)].tolist() == apart.tolist()
        assert len(together) == len(apart) if len(apart) > 2 else len(together) >= 4


def test_the_users_starts_run_alone_unless_more_are_asked_for():
    start = [{"shape": 2, "scale": 8}]
    alone = evidence("example:rockette", solvers=["newton"], start=start)
    assert (alone.findings.origins, alone.verdict) == (["user"], "no-maximum")
    assert "Only your own starts" in alone.advice
    both = evidence("example:rockette", solvers=["newton"], start=start, starts=3)
    assert Counter(both.findings.origins) == {"user": 1, "random": 3, "estimate": 1}


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sampled_from(["weibull", "lognormal", "normal"]), st.floats(-12, 12))
def test_the_unit_of_time_does_not_matter(model, power):
    unit = 10**power
    plain, scaled = (evidence(Observations.of(PERERA.lower * c), model, 2) for c in (1, unit))
    assert np.array(logliks(scaled)) + 100 * np.log(unit) == pytest.approx(logliks(plain), abs=1e-6)
    assert scaled.lives[scaled.chosen - 1] / unit == pytest.approx(plain.lives[plain.chosen - 1])
    assert scaled.verdict == plain.verdict


def test_mirror_images_with_equal_likelihoods_stay_two_roots():
    half = np.r_[np.linspace(0.05, 1, 8), np.linspace(5, 7, 12)]
    best, mirror = evidence(Observations.of(np.r_[half, -half]), "normal", 2).findings.roots[:2]
    assert best.loglik == pytest.approx(mirror.loglik, abs=1e-9)
    assert best.params[0] == pytest.approx(-mirror.params[3])


def test_equal_components_are_one_degenerate_root():
    shape, scale = chosen(evidence(PERERA)).params
    same = {"shape1": shape, "scale1": scale, "shape2": shape, "scale2": scale}
    fit = evidence(PERERA, components=2, start=[{**same, "weight1": weight} for weight in (0.2, 0.5, 0.7)])
    assert [root.kind for root in fit.findings.roots] == ["degenerate"]
    assert (fit.findings.reached.tolist(), fit.chosen) == ([1, 1, 1], None)


@pytest.mark.slow
def test_more_parameters_than_cells_give_no_maximum():
    fit = evidence(hard("decades"), components=3)
    assert fit.verdict == "no-maximum"
    assert "fewer components" in fit.advice


def test_a_likelihood_that_levels_off_has_no_root():
    fit = evidence(Observations.of([10, 20], [20, 30], [4, 6]))
    assert (fit.verdict, fit.findings.roots) == ("no-maximum", [])
    assert set(fit.findings.attempts.outcome) == {Outcome.DIVERGED}


@pytest.mark.parametrize(
    ("eigenvalues", "kind"),
    [([-9, -1], "maximum"), ([-9, 1], "saddle"), ([1, 9], "minimum"), ([-9, -1e-9], "degenerate")],
)
def test_kinds(eigenvalues, kind):
    assert kind_of(np.array(eigenvalues)) == kind


def test_good_turing_counts_maxima_that_hang_on_one_random_start():
    findings = evidence("example:rockette", starts=4).findings  # four random starts and an estimate
    made_up = replace(findings, reached=np.array([1, 1, 2, 3, 3]))
    assert chance_of_new_maximum(made_up, [1, 2, 3]) == 1 / 4
    assert chance_of_new_maximum(made_up, [1, 3]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("population", reach.POPULATIONS)
def test_a_much_longer_search_finds_nothing_better(population):
    for sample in range(3):
        default, longer = reach.best_of_each(population, sample)
        assert default >= longer - 1e-6
        assert np.isfinite(default) or (population, sample) == (2, 1)  # which has only spurious maxima


def test_the_default_search_stops_early_only_on_an_easy_likelihood():
    apart = Observations.of(np.r_[np.linspace(1, 2, 80), np.linspace(20, 24, 80)])  # too many for two at once
    easy, hard = evidence(apart, "normal", 2), evidence(PERERA, components=2)
    assert (len(logliks(easy)), easy.findings.origins.count("random")) == (1, 50)
    assert hard.findings.origins.count("random") == 100
