import numpy as np
import pytest
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

from tests.inference.support import with_quick
from tests.support import FILES, evidence, fitted
from tracker.data.observations import Observations
from tracker.inference import gof
from tracker.inference.imhof import tail_probability
from tracker.inference.options import QUADRATIC, TEST_METHODS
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
    tests = gof.asymptotic(fitted("example:perera-1", components=2), root, QUADRATIC, information)
    values = {1: [0.04028, 0.29142, 0.03767], 3: [0.05493, 0.45155, 0.05253]}[root]
    assert [test.value for test in tests] == pytest.approx(values, abs=1e-5)
    assert [test.p_value for test in tests] == pytest.approx(p_values, abs=1e-3)


def estimated(name, params, **fix):
    model, params = make_model(name, fix=fix), np.array(params, dtype=float)
    return gof.psi(model, params), gof.expected_inverse_information(model, params)


def weights(name, params, **fix):
    bridge, less = gof.on_eigenvectors(*estimated(name, params, **fix), "cvm")
    return np.linalg.eigvalsh(np.diag(bridge) - less @ less.T)[::-1]


def by_dense_eigenvalues(gradients, inverse, statistic, x):
    """Perera's own way: every eigenvalue of the whole kernel, and then Imhof's integral by quadrature."""
    s = gof.GRID
    matrix = np.minimum.outer(s, s) - np.outer(s, s) - gradients @ inverse @ gradients.T
    scale = {"cvm": np.eye(400), "ad": np.diag((s * (1 - s)) ** -0.5), "watson": np.eye(400) - 1 / 400}[
        statistic
    ]
    values = np.linalg.eigvalsh(scale @ matrix @ scale / 400)

    def integrand(u):
        angle = (np.arctan(values * u).sum() - x * u) / 2
        return np.sin(angle) / u * np.exp(-np.log1p((values * u) ** 2).sum() / 4)

    return 0.5 + integrate.quad(integrand, 0, 300 / values.max(), limit=2000, epsabs=1e-9)[0] / np.pi


@pytest.mark.parametrize("statistic", QUADRATIC)
@pytest.mark.parametrize("understated", with_quick([0.7, 1, 3], 1), ids="information / {}".format)
@pytest.mark.parametrize(
    ("name", "params"),
    [("weibull", [2, 1e9]), ("mixture(weibull, weibull)", [40, 1e-6, 0.1, 1.2, 2e-6, 0.9])],
)
def test_the_low_rank_p_value_is_that_of_the_whole_kernel(name, params, statistic, understated):
    gradients, inverse = estimated(name, params)
    for x in np.array([0.01, 0.05, 0.2]) * (6 if statistic == "ad" else 1):
        expected = by_dense_eigenvalues(gradients, inverse * understated, statistic, x)
        assert gof.asymptotic_p_value(gradients, inverse * understated, statistic, x) == pytest.approx(
            expected, abs=1e-6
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
    for statistic, point in zip(QUADRATIC, points, strict=True):
        found = gof.asymptotic_p_value(*estimated(name, [1, 2], **fix), statistic, point)
        assert found == pytest.approx(0.05, abs=0.002)


@pytest.mark.slow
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
    for method in TEST_METHODS:
        (ours,) = gof.run(fit, 1, gof.GofRequest(["cvm"], method), np.random.SeedSequence(1))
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


@pytest.mark.slow
def test_a_p_value_does_not_depend_on_the_threads_of_an_earlier_one():
    kernel_terms, found = estimated("mixture(weibull, weibull)", [3, 0.9, 0.5, 2, 3, 0.5]), set()
    for threads in (1, 2):
        gof._bridge.cache_clear()
        with threadpool_limits(threads):
            gof.asymptotic_p_value(*kernel_terms, "cvm", 0.04)
        found.add(tuple(gof.asymptotic_p_value(*kernel_terms, "cvm", x) for x in (0.02, 0.04, 0.06)))
    assert len(found) == 1
