import numpy as np
import pytest
from scipy import integrate, stats

import tracker
from tests.inference.support import as_recorded, with_quick
from tests.models.cases import CASES
from tests.support import FILES, fitted, searched
from tracker.data.observations import Observations
from tracker.inference import bootstrap, edf, gof
from tracker.inference.fitted import Chooser
from tracker.models.request import make_model
from tracker.roots.rules import Thresholds

NORMAL, STANDARD = make_model("normal"), np.array([0.0, 1.0])
RNG = np.random.default_rng


def test_statistics_of_tied_data_are_the_computing_formulas():
    x = np.sort(RNG(1).normal(size=60).round(1))
    z, i = stats.norm.cdf(x), np.arange(1, 61)
    cvm, plus, minus = stats.cramervonmises(x, "norm").statistic, (i / 60 - z).max(), (z - (i - 1) / 60).max()
    ad = -60 - ((2 * i - 1) * np.log(z) + (121 - 2 * i) * np.log(1 - z)).mean()
    expected = [
        cvm,
        ad,
        cvm - 60 * (0.5 - z.mean()) ** 2,
        stats.kstest(x, "norm").statistic,
        plus + minus,
        plus,
        minus,
    ]
    assert edf.statistics(NORMAL, STANDARD, Observations.of(x)) == pytest.approx(expected)


def by_quadrature(estimate, n, reach):
    z = np.linspace(1e-7, reach, 400_001)
    gap = estimate(z) - z
    return [
        n * integrate.trapezoid(gap**2, z),
        n * integrate.trapezoid(gap**2 / (z * (1 - z)), z),
        np.abs(gap).max(),
    ]


@pytest.mark.parametrize("digits", [15, 1], ids=["distinct", "failures tied with survivors"])
def test_statistics_of_censored_data_use_kaplan_and_meier(digits):
    x, limit = RNG(2).normal(size=50).round(digits), RNG(3).uniform(-1, 1.2, 50).round(digits)
    time, censored = np.minimum(x, limit), x > limit
    survival = stats.ecdf(stats.CensoredData.right_censored(stats.norm.cdf(time), censored))
    found = edf.statistics(NORMAL, STANDARD, Observations.of(time, np.where(censored, np.inf, time)))
    assert found[[0, 1, 3]] == pytest.approx(
        by_quadrature(survival.cdf.evaluate, 50, stats.norm.cdf(time.max())), rel=1e-3
    )


def test_statistics_of_grouped_data_spread_each_cell():
    edges, count = np.array([-np.inf, -1, 0, 0.5, np.inf]), np.array([3, 20, 4, 13])
    found = edf.statistics(NORMAL, STANDARD, Observations.of(edges[:-1], edges[1:], count))
    expected = by_quadrature(
        lambda z: np.interp(z, stats.norm.cdf(edges), np.r_[0, count.cumsum()] / 40), 40, 1 - 1e-7
    )
    assert found[[0, 1, 3]] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("lower", "upper", "recorded"),
    [
        (
            [1, 2, 5, 5],
            [1, 2, np.inf, np.inf],
            [(0.5, 0.5), (2.5, 2.5), (4.5, 4.5), (5, np.inf)],
        ),  # ended at 5
        (
            [1, 2, 2, 2],
            [1, 2, np.inf, np.inf],
            [(0.5, 0.5), (2.5, 2.5), (2.5, np.inf), (2.5, np.inf)],
        ),  # at 2 failures
        ([1, 1, 2, 4], [2, 2, 3, 5], [(0, 1), (2, 3), (4, 5), (9, 10)]),  # steps of 1
        ([1, 1, 2, 3], [2, 2, 3, np.inf], [(0, 1), (2, 3), (3, np.inf), (3, np.inf)]),  # steps of 1 up to 3
        ([1, 2, 2, 7], [2, 7, 7, 8], [(-np.inf, 1), (2, 7), (2, 7), (8, np.inf)]),  # uneven inspections
        (
            [-np.inf, -np.inf, 6, 7],
            [1, 2, np.inf, np.inf],
            [(-np.inf, 1), (2, np.inf), (-np.inf, 6), (7, np.inf)],
        ),  # one each
    ],
)
def test_resamples_are_observed_as_the_data_were(lower, upper, recorded):
    observed = as_recorded(Observations.of(lower, upper), np.array([0.5, 2.5, 4.5, 9.5]), RNG(0))
    assert list(zip(*observed, strict=True)) == recorded


def test_random_censoring_is_reproduced():
    x, limit = RNG(1).exponential(1, 4000), RNG(2).exponential(2, 4000)
    data = Observations.of(np.minimum(x, limit), np.where(x > limit, np.inf, x))
    (again,) = bootstrap.draw(make_model("weibull"), np.ones(2), data, 1, RNG(3))
    assert again.failures / 4000 == pytest.approx(2 / 3, abs=0.025)
    assert np.average(again.lower, weights=again.count) == pytest.approx(2 / 3, abs=0.04)


@pytest.mark.parametrize("case", with_quick(CASES, 0, 4), ids=str)
def test_stacked_resamples_get_the_roots_of_separate_fits(case):
    options = {"fix": case.fix or {}, "starts": 5, "tests": []}
    samples = [case.data(seed, n=90 + 10 * seed) for seed in range(3)]
    separate = [searched(sample, case.name, case.components, **options)[1] for sample in samples]
    model = case.model.solved
    roots = case.model.inward(np.array([each.params for each in separate if each]))
    with np.errstate(all="ignore"):
        _, loglik = Chooser(model, samples[0], "largest-regular", Thresholds()).choose(
            samples, [model.starts.covering(roots, sample) for sample in samples]
        )
    expected = [each.loglik if each else np.nan for each in separate]
    assert loglik == pytest.approx(expected, nan_ok=True)


def test_each_resample_is_judged_by_the_fits_rule():
    fits = [fitted("example:perera-2", components=2, rule=rule) for rule in ("largest", "largest-regular")]
    starts = [np.array(list(fits[0].params.values()))]
    with np.errstate(all="ignore"):
        found = [fit.chooser.choose([fit.data], starts)[1][0] for fit in fits]
    assert found == pytest.approx([-160.50718, -168.9817], abs=1e-4)


def test_resamples_without_a_maximum_are_counted():
    (test,) = gof.run(
        fitted("example:epoxy-3", "weibull3"),
        1,
        gof.GofRequest(["ks"], resamples=200),
        np.random.SeedSequence(1),
    )
    lost = test.settings["no_maximum"]
    assert 5 < lost < 60  # Hirose: 22% of samples of 20 are Frechet at shape 8, and fewer at this shape of 5
    assert test.mc_error == pytest.approx(np.sqrt(test.p_value * (1 - test.p_value) / (201 - lost)))


@pytest.mark.slow
def test_the_bootstrap_tells_one_power_law_group_from_two(cli):
    rows = cli.json(
        "select",
        "example:cables-simulated",
        "--model",
        "power-law",
        "--components",
        "1-2",
        "--starts",
        10,
        "--resamples",
        19,
    )
    assert [row["lr_p_value"] for row in rows] == [1 / 20, None]
    assert cli.json("roots", 2)[0]["tests"][0]["value"] == pytest.approx(
        2 * (1147.47746 - 1055.38691), abs=1e-4
    )
    one, two = (
        cli.json("gof", fit, "--statistic", "ad", "--resamples", 99, "--seed", 1)[0]["p_value"]
        for fit in (1, 2)
    )
    assert (one, two > 0.05) == (0.01, True)


def test_one_weibull_is_not_rejected_for_two():
    x = RNG(1).weibull(2, 60)
    rows = tracker.select(x, components=[1, 2], resamples=39, seed=1)
    assert rows[1]["lr_p_value"] > 0.05


@pytest.mark.slow
def test_tests_are_stored_and_do_not_depend_on_the_workers(db, cli):
    cli.text("fit", FILES / "layouts" / "clean.csv")
    assert "Use --method bootstrap" in cli.refused("gof", 1, "--method", "asymptotic")
    here, there = (
        cli.json("gof", 1, "--resamples", 299, "--seed", 4, *workers) for workers in ([], ["--workers", 2])
    )
    assert [test["p_value"] for test in here] == [test["p_value"] for test in there]
    assert [test["statistic"] for test in here] == ["cvm", "ad", "watson", "ks", "kuiper", "dplus", "dminus"]
    assert here[0].items() >= {"method": "bootstrap", "seed": "4", "resamples": 299}.items()
    assert cli.json("roots", 1)[0]["tests"] == here + there
    assert "No p-value" not in cli.text("show", 1)


def test_what_gof_refuses_or_leaves_open(cli):
    cli.text("fit", "example:perera-1", "--components", 2)
    assert [test["p_value"] is None for test in cli.json("gof", 1)] == [False] * 3 + [True] * 4
    assert {test["p_value"] for test in cli.json("gof", 1, "--root", 4)} == {None}
    assert "no maximum" in cli.refused("gof", 1, "--root", 4, "--method", "bootstrap")
    assert "Use --method bootstrap" in cli.refused("gof", 1, "--statistic", "ks", "--method", "asymptotic")
    tracker.fit({"lower": [1, 2, 3, 4], "upper": [3, 5, 3, 9]})
    assert "do not say when each unit was inspected" in cli.refused("gof", 2)
