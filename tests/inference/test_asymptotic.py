import numpy as np
import pytest
from scipy import stats

from tests.support import FILES, evidence, fitted
from tracker.data.observations import Observations
from tracker.inference import edf, gof, kernel
from tracker.inference.imhof import tail_probability
from tracker.models.request import make_model


@pytest.mark.parametrize("x", [0.1, 3, 10, 25, 1e4])
def test_imhof_on_equal_weights_is_chi_squared(x):
    assert tail_probability(np.ones(8), x) == pytest.approx(stats.chi2.sf(x, 8), abs=1e-7)


def test_imhof_with_negative_weights_is_an_f_ratio():
    weights = np.r_[np.full(4, 1 / 4), np.full(6, -2.5 / 6)]
    assert tail_probability(weights, 0.0) == pytest.approx(stats.f.sf(2.5, 4, 6), abs=1e-7)


@pytest.mark.parametrize(
    ("information", "root", "p_values"),
    [
        ("observed", 1, [0.118, 0.139, 0.146]),
        ("expected", 1, [0.123, 0.149, 0.139]),
        ("observed", 3, [0.041, 0.016, 0.043]),
        ("expected", 3, [0.047, 0.020, 0.052]),
    ],
)
def test_perera_1(information, root, p_values):
    tests = gof.asymptotic(fitted("example:perera-1", components=2), root, edf.QUADRATIC, information)
    values = {1: [0.04028, 0.29142, 0.03767], 3: [0.05493, 0.45155, 0.05253]}[root]
    assert [test.value for test in tests] == pytest.approx(values, abs=1e-5)
    assert [test.p_value for test in tests] == pytest.approx(p_values, abs=1e-3)


def weights(name, params, statistic="cvm", **fix):
    model, params = make_model(name, fix=fix), np.array(params, dtype=float)
    return kernel.eigenvalues(
        kernel.psi(model, params), kernel.expected_inverse_information(model, params), statistic
    )


@pytest.mark.parametrize(
    ("found", "table"),
    [
        (weights("normal", [0, 1]), [1.844, 1.351, 0.539, 0.439, 0.254, 0.217]),
        (
            weights("weibull", [1, 2], shape=1),
            [4.223, 1.721, 0.820, 0.512, 0.335, 0.243, 0.181, 0.142, 0.113, 0.093],
        ),
        (
            weights("gumbel-max", [0, 1], loc=0),
            [9.869, 1.456, 1.108, 0.469, 0.396, 0.229, 0.202, 0.136, 0.123, 0.090],
        ),
    ],
    ids=["4.1", "4.2", "4.3"],
)
def test_eigenvalues_agree_with_pereras_tables(found, table):
    assert found[: len(table)] * 100 == pytest.approx(table, rel=0.015)


# The asymptotic 5% points of W^2, A^2 and U^2, from Stephens's chapter of "Goodness-of-Fit Techniques".
@pytest.mark.parametrize(
    ("name", "fix", "points"),
    [
        ("weibull", {}, [0.124, 0.757, 0.117]),
        ("normal", {}, [0.126, 0.752, 0.117]),
        ("weibull", {"shape": 1}, [0.222, 1.321, 0.159]),
    ],
)
def test_stephens_critical_points(name, fix, points):
    for statistic, point in zip(edf.QUADRATIC, points, strict=True):
        assert tail_probability(weights(name, [1, 2], statistic, **fix), point) == pytest.approx(
            0.05, abs=0.002
        )


@pytest.mark.parametrize(
    ("name", "fix", "law", "known"),
    [
        ("weibull", {}, stats.gumbel_l, {}),
        ("normal", {}, stats.norm, {}),
        ("weibull", {"shape": 1}, stats.expon, {"loc": 0}),
    ],
)
def test_both_methods_agree_with_scipy(name, fix, law, known):
    rng = np.random.default_rng(5)
    x = rng.normal(10, 1, 200) if name == "normal" else rng.weibull(1.0, 200)
    theirs = stats.goodness_of_fit(
        law,
        np.log(x) if law is stats.gumbel_l else x,
        known_params=known,
        statistic="cvm",
        n_mc_samples=1999,
        rng=1,
    )
    fit = fitted(Observations.of(x), name, fix=fix)
    for method in gof.METHODS:
        (ours,) = gof.run(fit, 1, gof.Request(["cvm"], method), np.random.SeedSequence(1))
        assert ours.value == pytest.approx(
            theirs.statistic, rel=0.03
        )  # SciPy's normal sigma is the unbiased one
        assert ours.p_value == pytest.approx(theirs.pvalue, abs=0.045)


def test_heavy_ties_put_the_p_value_in_doubt():
    assert (
        "heavily tied"
        in evidence(Observations.of(np.random.default_rng(1).normal(size=99).round()), "normal").test_note
    )
    assert evidence("example:perera-1").test_note is None


def test_censored_data_get_a_reason_and_no_number():
    fit = evidence(FILES / "layouts" / "clean.csv")
    assert fit.tests == []
    assert "needs complete data" in fit.test_note
