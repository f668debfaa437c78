"""Proofs by branch and bound: the bound on a box, the search over boxes, and the stored proof."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tracker
from scripts.benchmarks import judge
from scripts.benchmarks.proofs import trial
from tests.audit.tampering import tamper
from tests.studies.made_up import flowing
from tests.support import ROOT, evidence
from tests.test_docs import differences, sessions
from tracker.data.observations import Observations
from tracker.models import formula
from tracker.models.request import make_model
from tracker.models.two_parts import TwoParts
from tracker.roots import proof as proofs
from tracker.roots.rounds import spread_here
from tracker.roots.rules import Thresholds

slow = pytest.mark.slow
APART = [3, 5, 6, 8, 9, 11, 70, 81, 88, 94, 103, 115]
LOWER_MAXIMUM = {"shape1": 2.16, "shape2": 2.414, "scale1": 3.422, "scale2": 0.979, "weight1": 0.375}
MODELS = [
    *(
        f"mixture({each}, {each})"
        for each in ("weibull", "exponential", "lognormal", "loglogistic", "normal")
    ),
    "mixture(weibull, lognormal)",
    "mixture(gumbel-max, normal)",
    "limited(weibull)",
    "limited(loglogistic)",
    "competing(weibull, weibull)",
    "competing(lognormal, weibull)",
]


def rows_of(kind, rng):
    """Eight rows of this kind, or of every kind, with counts."""
    ages = rng.lognormal(0, 0.8, 8)
    lower, upper = ages.copy(), ages.copy()
    kinds = np.resize(["exact", "right", "left", "interval"] if kind == "all" else [kind], 8)
    upper[kinds == "right"], lower[kinds == "left"] = np.inf, -np.inf
    upper[kinds == "interval"] += 10 ** rng.uniform(-3, 0.5, 8)[kinds == "interval"]
    return Observations.of(lower, upper, rng.integers(1, 4, 8))


def by_scipy(name, data, points, weights):
    """The log-likelihood at points with axes (point, component, mu and b)."""
    coordinates = np.stack([points[..., 0], -np.log(points[..., 1])], axis=-1).reshape(len(points), -1).T
    logit = np.log(weights / (1 - weights))[None]
    parts = {"mixture": [coordinates, logit], "limited": [logit, coordinates], "competing": [coordinates]}
    written = formula.parse(name)
    return judge.loglik(judge.law_of(written), np.vstack(parts[written.name]), data)[0]


@pytest.mark.parametrize("kind", ["exact", "right", "left", "interval", "all"])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_no_point_of_a_box_exceeds_its_bound(name, kind, seed):
    rng = np.random.default_rng(seed)
    data = rows_of(kind, rng)
    parts = TwoParts(make_model(name), data)
    shape = (60, len(parts.families), 2)
    middle, reach = rng.normal(0, 0.8, shape), 10 ** rng.uniform(-3, 0.3, (60, 1, 1)) * rng.random(shape)
    if "exponential" in name:
        middle[..., 1] = reach[..., 1] = 0.0
    inside = middle + reach * np.clip(rng.uniform(-2, 2, (40, *shape)), -1, 1)  # half are on a face
    boxes = np.stack([middle - reach, middle + reach], axis=-1)
    for each in (middle, inside, boxes.swapaxes(-1, -2)):
        each[..., 1] = np.exp(each[..., 1])
    # Some boxes lose an end. Their points then lie far out on that side.
    boxes[:10, 0, 0, 1], boxes[10:20, -1, 0, 0] = np.inf, -np.inf
    inside[:20, :10, 0, 0] += rng.exponential(3, (20, 10))
    inside[:20, 10:20, -1, 0] -= rng.exponential(3, (20, 10))
    if "exponential" not in name:
        boxes[20:25, 0, 1, 0], boxes[25:30, -1, 1, 1] = 0.0, np.inf
        inside[:20, 20:25, 0, 1] *= rng.random((20, 5))
        inside[:20, 25:30, -1, 1] /= rng.uniform(0.05, 1, (20, 5))
    ends = (0.5, 0.5) if parts.competes else (0.05, 0.95) if parts.is_mixture else (0.0, 1.0)

    found = parts.bound(boxes, middle, ends, -np.inf)
    weights = np.vstack([rng.uniform(*ends, (20, 60)), np.tile(found.weight, (20, 1))])
    heights = by_scipy(name, data, inside.reshape(-1, *shape[1:]), weights.ravel()).reshape(40, 60)
    assert np.isfinite(heights).mean() > 0.8 and not (heights > found.upper).any()
    central = by_scipy(name, data, middle, found.weight)
    assert found.central[central > -200] == pytest.approx(central[central > -200], abs=1e-6)
    is_tiny = (reach.max(axis=(1, 2)) < 3e-3) & (np.arange(60) >= 30) & (central > -100)
    assert (found.upper[is_tiny] < np.nanmax(heights, axis=0)[is_tiny] + 3).all()


def test_no_point_is_sharper_than_the_first_box_and_yet_high():
    data = Observations.of([1.0, 1.001, 1.002, 5.0, 5.001, 5.3])
    parts = TwoParts(make_model("normal", 2), data)
    b = np.geomspace(1, 1e7, 3000)
    points = np.stack([np.column_stack([0 * b + 1.001, b]), np.column_stack([0 * b + 5.1, b / 10])], axis=1)
    heights = by_scipy("mixture(normal, normal)", data, points, 0 * b + 0.5)
    assert b[heights > -5].max() < parts.greatest_b(-5.0, 0.1) < 1e5


def proved(data, model, components=1, region=(None, None), root=None, spread=spread_here, **options):
    fit = evidence(data, model, components, tests=[], **options)
    roots = np.array([each.params for each in fit.findings.roots])
    made = make_model(model, components, options.get("fix"))
    prover = proofs.Prover(made, data, roots, root or fit.chosen, Thresholds(), proofs.Region(*region))
    return prover.run(60, spread, lambda done, total: None)


def quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


TWO_GROUPS = np.r_[
    quantiles(stats.weibull_min(3, scale=10), 12), quantiles(stats.weibull_min(5, scale=60), 14)
]
BATHTUB = np.r_[
    quantiles(stats.weibull_min(0.8, scale=15), 12), quantiles(stats.weibull_min(4, scale=90), 24)
]


@pytest.mark.parametrize(
    ("data", "model", "fix", "region"),
    [
        (Observations.of(TWO_GROUPS), "mixture(weibull, lognormal)", {}, (0.1, 5 / 26)),
        (Observations.of(TWO_GROUPS), "mixture(normal, normal)", {"weight1": 0.4}, (0.1, None)),
        (
            Observations.of(TWO_GROUPS),
            "mixture(weibull, weibull)",
            {"shape": 3, "location": -1},
            (None, 5 / 26),
        ),
        (
            Observations.of(np.floor(TWO_GROUPS), np.floor(TWO_GROUPS) + 1),
            "mixture(loglogistic, loglogistic)",
            {},
            (0.1, 5 / 26),
        ),
        (
            Observations.of(np.minimum(TWO_GROUPS, 30), np.where(TWO_GROUPS < 30, TWO_GROUPS, np.inf)),
            "limited(weibull)",
            {},
            (None, None),
        ),
        pytest.param(Observations.of(BATHTUB), "competing(weibull, weibull)", {}, (0.1, None), marks=slow),
    ],
)
def test_each_structure_is_proved_in_the_region_that_suits_it(data, model, fix, region):
    found = proved(data, model, fix=fix)
    assert (found.outcome, found.region) == ("proved", region)


def test_pereras_root_is_proved_and_stored_and_its_rival_is_refuted(db, cli):
    tracker.fit("example:perera-1", components=2, seed=1)
    history, seen = tracker.History(), []
    rival = tracker.prove(1, root=3)
    assert (rival["outcome"], rival["better"]["kind"], rival["better"]["root"]) == (
        "refuted",
        "stored-root",
        1,
    )
    assert history.fits(where="proved") == []
    proof = tracker.prove(1, progress=lambda *each: seen.append(each))
    assert (proof["outcome"], proof["region"]) == ("proved", {"spread_ratio": 0.1, "min_weight": 0.05})
    assert -136.52208 < proof["upper"] < -136.51207 and seen[-1] == ("boxes", proof["boxes"], proof["boxes"])
    assert [each["fit"] for each in history.fits(where="proved")] == [1]
    assert history.audit(1)["proofs"] == [rival, proof] and proof["sentence"] in flowing(cli.text("audit", 1))
    tracker.choose(1, 3, reason="a proof is of one root")
    assert history.fits(where="proved") == [] and tracker.check()["ok"]
    tamper(db, "UPDATE annotations SET text = 'proved'")
    assert not tracker.check()["ok"]


def test_a_root_that_the_search_missed_is_a_caution_from_then_on(cli):
    tracker.fit("example:perera-1", components=2, start=LOWER_MAXIMUM, seed=1)
    better = tracker.prove(1)["better"]
    assert (better["kind"], better["loglik"]) == ("new-root", pytest.approx(-136.52208, abs=1e-5))
    for command in (["show", 1], ["predict", 1, "--method", "wald"], ["fits"], ["roots", 1]):
        assert "A proof has found a better root" in flowing(cli.text(*command))
    command = shlex.split(tracker.History().show(1)["missed_root"].strip("`"))
    assert cli.json(*command[1:])["loglik"] == pytest.approx(better["loglik"])


# Four values lie close together, and a narrow component on them is higher than the regular maximum.
CLUSTERED = Observations.of(
    np.r_[quantiles(stats.norm(0, 1), 20), quantiles(stats.norm(4, 1), 20), 1.9 + np.arange(4) / 400]
)


def test_a_root_outside_the_region_is_not_what_refutes_another():
    """Perera's best root has the weights 0.369 and 0.631, and its rival 0.375 and 0.625."""
    tracker.fit("example:perera-1", components=2, seed=1)
    better = tracker.prove(1, root=3, min_weight=0.373)["better"]
    assert better["kind"] == "border"
    assert min(better["params"]["weight1"], better["params"]["weight2"]) == pytest.approx(0.373)


def test_a_region_that_is_given_is_used_as_given():
    found = proved(CLUSTERED, "normal", 2, region=(0.001, 0.05))
    assert (found.outcome, found.better.spurious, found.region) == ("refuted", True, (0.001, 0.05))
    assert by_scipy_at(found.better.params) == pytest.approx(found.better.loglik)


def by_scipy_at(params):
    mu, sigma, weight = params.reshape(2, 3).T
    return np.log(stats.norm.pdf(CLUSTERED.lower[:, None], mu, sigma) @ weight).sum()


def test_the_default_region_is_narrowed_past_the_flank_of_a_spurious_maximum(monkeypatch):
    monkeypatch.setattr(proofs, "SPREAD_RATIO", 0.004)
    found = proved(CLUSTERED, "normal", 2)
    assert (found.outcome, found.narrowed, found.holds_root) == ("proved", True, True)
    assert proved(CLUSTERED, "normal", 2, region=found.region).outcome == "proved"
    assert proved(CLUSTERED, "normal", 2, region=(0.004, 5 / 44)).better.kind == "border"


def test_a_proof_that_runs_out_of_time_is_undecided(cli):
    tracker.fit("example:perera-1", components=2, seed=1)
    proof = tracker.prove(1, time_limit=1e-3)
    assert proof["outcome"] == "undecided" and (proof["upper"] is None or proof["upper"] > -136.51)
    assert tracker.History().fits(where="proved") == []


@slow
def test_a_proof_does_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr(proofs, "TASKS", 3)
    tracker.fit(
        np.r_[quantiles(stats.norm(0, 1), 300), quantiles(stats.norm(2.6, 1), 300)],
        model="normal",
        components=2,
        seed=1,
    )
    calls = []
    monkeypatch.setattr(proofs, "spread_here", lambda *each: calls.append(1) or spread_here(*each))
    rounds = []
    here, there = (
        tracker.prove(1, workers=count, progress=lambda *each: rounds.append(1)) for count in (0, 2)
    )
    assert len(rounds) > len(calls), "some rounds were spread"
    assert [here[key] for key in ("outcome", "boxes", "upper")] == [
        there[key] for key in ("outcome", "boxes", "upper")
    ]


def test_a_spec_proves_each_chosen_root_and_the_proof_travels(cli):
    Path("lives.csv").write_text("time\n" + "\n".join(map(str, APART)))
    tracker.run({"seed": 1, "datasets": {"file": "lives.csv"}, "fits": {"components": [1, 2], "prove": True}})
    tracker.export_archive("all.jsonl.gz")
    tracker.import_archive("all.jsonl.gz", db="other.db")
    history = tracker.History("other.db")
    assert [each["components"] for each in history.fits(where="proved")] == [2]
    assert tracker.check(db="other.db")["ok"] and tracker.replay(2)["agrees"]
    cli.text("report", 2, "--output", "report.html")
    assert "as was proved by branch and bound" in Path("report.html").read_text()
    with pytest.raises(tracker.InputError, match="cannot be proved"):
        tracker.run({"datasets": {"file": "lives.csv"}, "fits": {"model": "gamma", "prove": True}})


@pytest.mark.parametrize(
    ("data", "fit", "options", "words"),
    [
        (APART, {}, {}, "concave"),
        (APART, {"model": "gamma", "components": 2}, {}, "a proof needs a mixture of two"),
        (APART, {"model": "mixture(normal, weibull)"}, {}, "spreads cannot be compared"),
        ({"time": APART, "entry": [1] * 12}, {"components": 2}, {}, "truncated"),
        (APART, {"model": "exponential", "components": 2}, {"spread_ratio": 0.2}, "needs no --spread-ratio"),
        (APART, {"components": 2}, {"spread_ratio": 0}, "between 0 and 1"),
        (APART, {"components": 2}, {"min_weight": 0.5}, "between 0 and 0.5"),
        (APART, {"components": 2}, {"time_limit": 0}, "above 0"),
    ],
)
def test_what_cannot_be_proved_is_refused_with_the_reason(data, fit, options, words):
    tracker.fit(data, seed=1, **fit)
    with pytest.raises(tracker.InputError, match=words):
        tracker.prove(1, root=1, **options)
    assert tracker.History().audit(1)["proofs"] == []


def test_the_manual_shows_real_output(cli):
    tracker.fit("example:perera-1", components=2, seed=1)
    ((command, shown),) = sessions(ROOT / "docs" / "proofs.md")
    printed, shown = (re.sub(r"[\d,]+\sboxes", "", each) for each in (cli.text(*command), shown))
    assert not differences(printed, shown)  # the number of boxes can differ between processors


@slow
def test_a_proof_ends_where_its_region_can_be_narrowed_no_further():
    """In this sample, a better point lies on the border of the narrowest region that holds the root."""
    chosen, lower, _ = trial(201)
    assert not chosen.startswith("undecided") and lower == "refuted"
