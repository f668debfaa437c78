import numpy as np
import pytest
from scipy import optimize, stats

import tracker
from tests.support import field

MODEL = "competing(limited(birnbaum-saunders), birnbaum-saunders)"


def test_yokoboris_fatigue_lives(cli):
    fit = cli.json("fit", field("yokobori-fatigue"), "--model", "birnbaum-saunders")
    root = fit["roots"][fit["chosen"] - 1]
    assert root["loglik"] == pytest.approx(-386.8779, abs=1e-4)
    assert [*root["params"].values(), root["b10"]] == pytest.approx([1.12905, 109.244, 28.5031], rel=1e-5)


def test_the_fans_have_no_maximum():
    fit = tracker.fit(field("fan"), model="birnbaum-saunders")
    assert fit["verdict"] == "no-maximum"
    assert "-134.4873" in fit["advice"]


@pytest.mark.parametrize("shape", [0.02, 0.5, 4])
def test_the_root_is_scipys(shape):
    lives = stats.fatiguelife.rvs(shape, scale=300, size=80, random_state=1)
    shape, _, scale = stats.fatiguelife.fit(lives, floc=0)
    law = stats.fatiguelife(shape, scale=scale)
    (root,) = tracker.fit(lives, model="birnbaum-saunders")["roots"]
    assert root["loglik"] == pytest.approx(law.logpdf(lives).sum(), abs=1e-5)
    assert [*root["params"].values(), root["b10"]] == pytest.approx([shape, scale, law.ppf(0.1)], rel=1e-3)


def survival(params, x):
    share, *laws = params
    early, late = (stats.fatiguelife(shape, scale=scale) for shape, scale in (laws[:2], laws[2:]))
    return (1 - share * early.cdf(x)) * late.sf(x)


@pytest.mark.slow
def test_it_composes_on_truncated_intervals_with_bounds_and_a_plot():
    truth, rng = [0.3, 0.8, 12, 0.2, 100], np.random.default_rng(1)
    early = np.where(
        rng.random(900) < 0.3, stats.fatiguelife.rvs(0.8, scale=12, size=900, random_state=rng), np.inf
    )
    life = np.minimum(early, stats.fatiguelife.rvs(0.2, scale=100, size=900, random_state=rng))
    entry = rng.choice([0.0, 4, 8], 900)
    life, entry = life[life > entry], entry[life > entry]
    lower = np.minimum(life // 4 * 4, 120)
    upper = np.where(life > 120, np.inf, lower + 4)

    def loglik(params):
        closed = np.where(np.isfinite(upper), survival(params, upper.clip(0, 1e9)), 0)
        return np.log((survival(params, lower) - closed) / survival(params, entry)).sum()

    best = optimize.minimize(lambda logs: -loglik(np.exp(logs)), np.log(truth), method="BFGS")
    fit = tracker.fit({"lower": lower, "upper": upper, "entry": entry}, model=MODEL, seed=1)
    root = fit["roots"][fit["chosen"] - 1]
    assert root["loglik"] == pytest.approx(-best.fun, abs=1e-5)
    assert list(root["params"].values()) == pytest.approx(np.exp(best.x), rel=1e-3)

    b10 = optimize.brentq(lambda x: survival(truth, x) - 0.9, 1, 100)
    for method in ("wald", "profile", "bootstrap"):
        (row,) = tracker.predict(1, quantiles=0.1, root=root["root"], method=method, resamples=60, seed=1)
        assert survival(np.exp(best.x), row["estimate"]) == pytest.approx(0.9, abs=1e-4)
        assert b10 / 2 < row["lower"] < b10 < row["upper"] < 2 * b10

    drawn = {line.get_label(): line.get_xydata().T for line in tracker.plot(1).axes[0].lines}
    x, height = drawn[f"root {root['root']}, chosen"]
    assert stats.norm.sf(height) == pytest.approx(survival(np.exp(best.x), x), abs=1e-3)
