"""With a parameter fixed, the maximum may lie any number of the data's spans away from them."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import FILES, chosen, evidence
from tracker.data.observations import Observations


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


# With the age T at which the test ended: what is fixed, the law by the free parameter, and its range.
ONE_FREE = {
    "weibull shape": lambda T: ({"shape": 1}, lambda x: weibull(1, T * x), (1, 1e3)),
    "weibull scale": lambda T: ({"scale": 100 * T}, lambda x: weibull(x, 100 * T), (0.1, 10)),
    "weibull3 scale": lambda T: (
        {"scale": 100 * T, "threshold": 0},
        lambda x: weibull(x, 100 * T),
        (0.1, 10),
    ),
    "lognormal mu": lambda T: ({"mu": 25}, lambda x: stats.lognorm(x, scale=np.exp(25)), (1, 30)),
    "normal mu": lambda T: ({"mu": 10 * T}, lambda x: stats.norm(10 * T, x * T), (1, 30)),
    "gamma shape": lambda T: ({"shape": 2}, lambda x: stats.gamma(2, scale=x * T), (1, 100)),
    "gamma scale": lambda T: ({"scale": 10 * T}, lambda x: stats.gamma(x, scale=10 * T), (0.1, 10)),
    "gumbel-max loc": lambda T: ({"loc": 3 * T}, lambda x: stats.gumbel_r(3 * T, x * T), (0.5, 10)),
}


def test_one_late_failure_with_a_known_shape(cli):
    fit = cli.json("fit", FILES / "answers" / "one-late-failure.csv", "--fix", "shape=1", "--seed", 1)
    assert (fit["verdict"], fit["roots"][0]["params"]["scale"]) == ("clear", pytest.approx(499_999))


@pytest.mark.slow
@pytest.mark.parametrize("end", [5e3, 5e7])
@pytest.mark.parametrize("case", ONE_FREE)
def test_one_family(case, end):
    fix, law, ends = ONE_FREE[case](end)
    best = optimize.minimize_scalar(lambda x: -law(x).logpdf(end - 1) - 99 * law(x).logsf(end), bounds=ends)
    data = Observations.of([end - 1, end], [end - 1, np.inf], [1, 99])
    assert chosen(evidence(data, case.split()[0], fix=fix)).loglik == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("end", [5e3, 5e7])
@pytest.mark.parametrize("shape", [0.3, 1.0])
@pytest.mark.parametrize("options", [{"model": "power-law"}, {"regress": {"covariate": "power"}}], ids=str)
def test_a_line_through_two_stresses(options, shape, end):
    """With the shape known, each stress has its scale in closed form, and the line passes through both."""
    counts = {10: (1, 9999), 20: (50, 50)}
    data = Observations.of(
        [end - 1, end] * 2, [end - 1, np.inf] * 2, np.ravel(list(counts.values())), [10, 10, 20, 20]
    )
    expected = 0.0
    for failed, running in counts.values():
        law = weibull(shape, ((end - 1) ** shape + running / failed * end**shape) ** (1 / shape))
        expected += failed * law.logpdf(end - 1) + running * law.logsf(end)
    assert chosen(evidence(data, fix={"shape": shape}, **options)).loglik == pytest.approx(expected, abs=1e-6)


def test_a_fixed_slope_may_spread_the_lives_far_beyond_the_data():
    lives, x = 1e6 + np.array([0.0, 1, 2, 3]), np.array([1.0, 2, 3, 4])
    data = Observations.of(lives, covariates={"x": x})
    root = chosen(evidence(data, "normal", regress={"x": "linear"}, fix={"x": 1e5}))
    residuals = lives - 1e5 * x
    assert root.params == pytest.approx([residuals.mean(), 1e5, residuals.std()])
