"""What release 0.1 gave a user's own likelihood."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker

X = np.array([-2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 4.0])
Y = np.array([1.2, 2.9, 5.3, 6.8, 9.4, 10.7, 13.5, 12.6])
COUNT = np.array([1, 3, 2, 1, 4, 1, 2, 1])


class Line(tracker.Model):
    parameters = {"a": "real", "b": "real", "sigma": "positive"}

    def loglik(self, params, data):
        assert data.covariate.shape == data.lower.shape == data.upper.shape == data.count.shape
        z = ((data.lower + data.upper) / 2 - params[0] - params[1] * data.covariate) / params[2]
        return data.count @ (-(z**2) / 2 - np.log(params[2] * np.sqrt(2 * np.pi)))


def assert_least_squares(fit):
    x, y = np.repeat(X, COUNT), np.repeat(Y, COUNT)
    b, a = np.polyfit(x, y, 1)
    sigma = np.std(y - a - b * x)
    root = fit["roots"][fit["chosen"] - 1]
    assert root["params"] == pytest.approx({"a": a, "b": b, "sigma": sigma}, rel=1e-5)
    assert root["loglik"] == pytest.approx(stats.norm.logpdf(y, a + b * x, sigma).sum())


@pytest.mark.parametrize(("column", "options"), [("covariate", {}), ("dose", {"covariate": "dose"})])
def test_a_model_reads_the_covariate(column, options):
    data = {"lower": Y - 0.25, "upper": Y + 0.25, "count": COUNT, column: X}
    fit = tracker.fit(data, model=Line, starts=3, seed=1, **options)
    assert_least_squares(fit)
    assert_least_squares(tracker.fit(f"dataset:{fit['dataset']}", model=Line, starts=3, seed=1))
    assert tracker.replay(fit["fit"], model=Line)["agrees"]
    checked = tracker.check(models=[Line])
    assert (checked["ok"], checked["checked"]) == (True, 2)


def test_the_command_gives_a_model_the_covariate(cli):
    rows = [f"{y},{count},{x}" for y, count, x in zip(Y, COUNT, X, strict=True)]
    Path("data.csv").write_text("\n".join(["time,count,dose", *rows]))
    model = f"{__name__}:Line"
    assert_least_squares(
        cli.json("fit", "data.csv", "--model", model, "--covariate", "dose", "--starts", 3, "--seed", 1)
    )


def test_without_a_covariate_it_is_none_and_every_method_is_used(tmp_path):
    """Workers get copies of the model, so it leaves its marks in files."""

    class Exponential(tracker.Model):
        parameters = {"rate": "positive"}

        def loglik(self, params, data):
            assert data.covariate is None
            rows = sorted(zip(data.lower, data.upper, data.count, strict=True))
            assert rows == [(1, 1, 1), (2, 2, 2), (5, 5, 1), (10, np.inf, 1)]
            return data.count @ ((data.lower == data.upper) * np.log(params[0]) - params[0] * data.lower)

        def gradient(self, params, data):
            (tmp_path / "gradient").touch()
            return [data.count @ ((data.lower == data.upper) / params[0] - data.lower)]

        def hessian(self, params, data):
            (tmp_path / "hessian").touch()
            return [[-(data.count @ (data.lower == data.upper)) / params[0] ** 2]]

        def guess(self, data):
            (tmp_path / "guess").touch()
            return [1 / data.lower.mean()]

        def cdf(self, params, x):
            return -np.expm1(-params[0] * np.maximum(x, 0))

    data = {"time": [1, 2, 2, 5, 10], "status": ["failed"] * 4 + ["right"]}
    (root,) = tracker.fit(data, model=Exponential, starts=2, seed=1)["roots"]
    assert root["params"] == pytest.approx({"rate": 4 / 20})
    assert root["b10"] == pytest.approx(-np.log(0.9) * 20 / 4)
    assert {"gradient", "hessian", "guess"} <= {path.name for path in tmp_path.iterdir()}


def test_every_domain_is_still_known():
    class Shares(tracker.Model):
        parameters = {"mean": "real", "rate": "positive", "p": "unit", "u": "weight", "v": "weight"}

        def loglik(self, params, data):
            mean, rate, p, u, v = params
            return -((mean + 2) ** 2) + 3 * np.log(rate) - rate + np.log(p * (1 - p) ** 3 * u**2 * v**3)

    (root,) = tracker.fit([1, 2, 3, 4, 5, 6], model=Shares, starts=2, seed=1)["roots"]
    assert root["params"] == pytest.approx({"mean": -2, "rate": 3, "p": 0.25, "u": 0.4, "v": 0.6}, rel=1e-5)
