"""Resamples are observed as the data were, and tests of fit allow for windows."""

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up
from tests.cli.made_up import arrhenius, chosen, weibull
from tracker.data.observations import Observations
from tracker.inference.bootstrap import draw
from tracker.models.request import ModelRequest

LAW = weibull(2, 100)


def observations(columns, **more):
    time = columns["time"]
    upper = np.where(columns.get("status", "failed") == "failed", time, np.inf)
    named = {key: columns[key] for key in ("entry", "truncated_at", "cause") if key in columns}
    return Observations.of(time, upper, **named, **more)


def by_unit(data):
    return data.rows(np.repeat(np.arange(len(data)), data.count))


def resamples(data, model="weibull", params=(2, 100), count=50, **request):
    made = ModelRequest(model, **request).for_data(data).make()
    samples = [
        by_unit(each) for each in draw(made, np.array(params, float), data, count, np.random.default_rng(1))
    ]
    for sample in samples:
        assert sorted(zip(*sample.window, strict=True)) == sorted(zip(*by_unit(data).window, strict=True))
    return samples


def pooled(samples, column):
    return np.concatenate([getattr(sample, column) for sample in samples])


def as_often(happened, chances):
    """Whether events with these chances came as often as they should."""
    chances = np.broadcast_to(chances, happened.shape)
    return abs(happened.sum() - chances.sum()) < 3.5 * np.sqrt((chances * (1 - chances)).sum())


def test_right_truncated_resamples():
    samples = resamples(observations(made_up.returns()))
    lower, upper, end = (pooled(samples, column) for column in ("lower", "upper", "truncated_at"))
    assert (lower == upper).all()
    assert stats.kstest(LAW.cdf(lower) / LAW.cdf(end), "uniform").pvalue > 0.001


@pytest.mark.parametrize("lots", [3, 30, 90])
def test_units_that_were_watched_for_the_same_while(lots):
    entries = np.resize(np.linspace(5, 150, lots), 90)
    life = 100 * np.sqrt((entries / 100) ** 2 + np.random.default_rng(1).exponential(size=90))
    samples = resamples(observations({**made_up.censored(life, entries + 40), "entry": entries}))
    lower, upper, entry = (pooled(samples, column) for column in ("lower", "upper", "entry"))
    assert lower[np.isinf(upper)] == pytest.approx(entry[np.isinf(upper)] + 40)
    assert ((entry < lower) & (lower <= entry + 40 + 1e-9)).all()
    assert as_often(np.isinf(upper), LAW.sf(entry + 40) / LAW.sf(entry))


def test_units_that_entered_late_and_were_watched_to_the_same_age():
    entries = np.linspace(5, 90, 90)
    life = 100 * np.sqrt((entries / 100) ** 2 + np.random.default_rng(1).exponential(size=90))
    samples = resamples(observations({**made_up.censored(life, 120), "entry": entries}))
    lower, upper, entry = (pooled(samples, column) for column in ("lower", "upper", "entry"))
    assert set(lower[np.isinf(upper)]) == {120} == {lower.max()}
    assert as_often(np.isinf(upper), LAW.sf(120) / LAW.sf(entry))


@pytest.mark.parametrize("entries", [[0, 40], [10, 55]], ids=["at inspections", "between them"])
def test_grouped_data_with_entries(entries):
    entry, edges = np.resize(entries, 200), np.array([0, 40, 80, 120, 160, np.inf])
    life = 100 * np.sqrt((entry / 100) ** 2 + np.random.default_rng(1).exponential(size=200))
    cell = np.searchsorted(edges, life)
    samples = resamples(Observations.of(edges[cell - 1], edges[cell], entry=entry), count=20)
    lower, upper, entry = (pooled(samples, column) for column in ("lower", "upper", "entry"))
    assert set(upper) == set(edges[1:])
    assert (np.maximum(lower, 0) == np.maximum(edges[np.searchsorted(edges, upper) - 1], entry)).all()
    for end in edges[2:-1]:
        assert as_often(upper > end, LAW.sf(end) / LAW.sf(entry))


def test_grouped_data_that_are_right_truncated():
    end = np.resize([80.0, 120, 160], 200)
    cell = np.ceil(LAW.ppf(np.random.default_rng(1).random(200) * LAW.cdf(end)) / 40)
    samples = resamples(Observations.of(40 * cell - 40, 40 * cell, truncated_at=end), count=20)
    lower, upper, end = (pooled(samples, column) for column in ("lower", "upper", "truncated_at"))
    assert set(upper - lower) == {40}
    assert (upper <= end).all()
    assert as_often(upper == 40, LAW.cdf(40) / LAW.cdf(end))


def test_a_failure_in_the_last_cell_of_its_window_keeps_its_cause():
    data = Observations.of(
        [0, 50, 80], [50, 80, 100], [9, 9, 9], truncated_at=[100] * 3, cause=["a", "b", "b"]
    )
    samples = resamples(data, "competing(weibull)", (1, 200, 4, 100), count=5)
    assert set(pooled(samples, "upper")) == {50, 80, 100}
    assert set(pooled(samples, "cause")) == {"a", "b"}


def test_records_that_began_and_ended_on_fixed_dates():
    """Older units were watched for all of the 60 hours, and newer ones from new."""
    rng = np.random.default_rng(1)
    age = rng.uniform(10, 160, 150)
    entry = np.maximum(age - 60, 0)
    life = 100 * np.sqrt((entry / 100) ** 2 + rng.exponential(size=150))
    samples = resamples(observations({**made_up.censored(life, age), "entry": entry}))
    lower, upper, entry = (pooled(samples, column) for column in ("lower", "upper", "entry"))
    older = entry > 0
    assert lower[older & np.isinf(upper)] == pytest.approx(entry[older & np.isinf(upper)] + 60)
    assert as_often(np.isinf(upper[older]), (LAW.sf(entry + 60) / LAW.sf(entry))[older])
    assert lower[~older].max() <= 60


def test_resamples_of_a_limited_population():
    samples = resamples(observations(made_up.few_defective()), "limited(weibull)", (0.06, 2, 20))
    lower, upper = pooled(samples, "lower"), pooled(samples, "upper")
    assert set(lower[np.isinf(upper)]) == {100}
    assert as_often(np.isfinite(upper), 0.06)


def test_a_limited_population_whose_test_ended_at_a_failure():
    life = np.r_[np.arange(5.0, 45, 2), np.full(80, np.inf)]
    for sample in resamples(observations(made_up.censored(life, 43)), "limited(weibull)", (0.2, 2, 25)):
        assert sample.failures <= 20
        assert np.isfinite(sample.lower).all()
        assert set(sample.lower[np.isinf(sample.upper)]) == {sample.lower.max()}


def test_resamples_keep_the_rate_of_masking():
    data = observations(made_up.two_causes(n=400, masked=0.3))
    masked = (by_unit(data).cause[: data.failures] == "").mean()
    samples = resamples(data, "competing(weibull)", (1, 200, 4, 100), count=20)
    time, cause = pooled(samples, "upper"), pooled(samples, "cause")
    assert set(cause[np.isinf(time)]) == {""}
    assert as_often(cause[np.isfinite(time)] == "", masked)
    assert (
        (cause[time < 20] == "wear").mean() < 0.1 < 0.5 < (cause[(time > 90) & (time < 110)] == "wear").mean()
    )


def test_each_condition_keeps_its_units_and_its_end_of_test():
    ends = {80: 2500, 100: 900, 120: 300}
    columns = made_up.oven_test(end=np.resize(list(ends.values()), 48))
    data = observations(columns, covariates={"celsius": columns["celsius"]})
    samples = resamples(data, "lognormal", (-12.25, 0.6, 0.4), regress={"celsius": "arrhenius"})
    assert all(sorted(each.covariates["celsius"]) == sorted(columns["celsius"]) for each in samples)
    celsius = np.concatenate([each.covariates["celsius"] for each in samples])
    lower, survived = pooled(samples, "lower"), np.isinf(pooled(samples, "upper"))
    for level, end in ends.items():
        assert set(lower[survived & (celsius == level)]) == {end}
        assert as_often(
            survived[celsius == level], stats.norm.sf(np.log(end), -12.25 + 0.6 * arrhenius(level), 0.4)
        )


def test_statistics_of_truncated_data_are_those_of_the_conditional_cdf(cli):
    data = made_up.returns()
    data["entry"] = data["time"].min() * np.resize([0.2, 0.9], 60)
    law = weibull(*chosen(tracker.fit(data, seed=1))["params"].values())
    by_entry = law.cdf(data["entry"])
    z = np.sort((law.cdf(data["time"]) - by_entry) / (law.cdf(data["truncated_at"]) - by_entry))
    tests = {row["statistic"]: row for row in cli.json("gof", 1, "--resamples", 19, "--seed", 1)}
    assert {row["method"] for row in tests.values()} == {"bootstrap"}
    assert tests["cvm"]["value"] == pytest.approx(stats.cramervonmises(z, "uniform").statistic)
    assert tests["ks"]["value"] == pytest.approx(stats.kstest(z, "uniform").statistic)
    assert tests["ad"]["value"] == pytest.approx(
        -60 - np.mean(np.arange(1, 120, 2) * np.log(z * (1 - z[::-1])))
    )
    assert "truncated" in cli.refused("gof", 1, "--method", "asymptotic")


def test_a_wrong_model_of_truncated_data_is_rejected():
    data = made_up.late_entries(n=300)
    data["time"] = np.where(data["status"] == "failed", (data["time"] + data["entry"] + 60) / 2, data["time"])
    tracker.fit(data, model="exponential", seed=1)
    assert tracker.gof(1, statistics="cvm", resamples=49, seed=1)[0]["p_value"] == 1 / 50


class Heedless(tracker.Model):
    parameters = {"shape": "positive", "scale": "positive"}

    def loglik(self, params, data):
        shape, scale = params
        density = np.log(shape / scale) + (shape - 1) * np.log(data.lower / scale)
        return data.count @ (density * (data.lower == data.upper) - (data.lower / scale) ** shape)

    def guess(self, data):
        return [2, 100]

    def cdf(self, params, x):
        return -np.expm1(-((np.maximum(x, 0) / params[1]) ** params[0]))


class Heedful(Heedless):
    handles_truncation = True

    def loglik(self, params, data):
        entry, truncated_at = data.window
        seen = self.cdf(params, truncated_at) - self.cdf(params, entry)
        return super().loglik(params, data) - data.count @ np.log(seen)


@pytest.mark.slow
@pytest.mark.parametrize("data", [made_up.late_entries(), made_up.returns()], ids=["left", "right"])
def test_a_users_model_must_say_that_it_handles_truncation(data):
    tracker.fit(data, seed=1)
    simulated = {"n": 20, "simulate": {"params": {"shape": 2, "scale": 100}, "entry": 5}}
    for given in (data, "dataset:1"):
        with pytest.raises(tracker.InputError, match="handles_truncation = True"):
            tracker.fit(given, model=Heedless)
    with pytest.raises(tracker.InputError, match="handles_truncation = True"):
        tracker.run({"datasets": simulated, "fits": {"model": f"{__name__}:Heedless"}})
    own = tracker.fit(data, model=Heedful, starts=2, seed=1)
    params, top = made_up.weibull_fit(data)
    assert own["fit"] == 2
    assert [*chosen(own)["params"].values(), chosen(own)["loglik"]] == pytest.approx([*params, top], rel=1e-5)
    for method in ("wald", "profile"):
        (built_in,), (ours,) = (
            tracker.predict(fit, quantiles=0.1, method=method, model=Heedful) for fit in (1, 2)
        )
        assert [ours["lower"], ours["upper"]] == pytest.approx(
            [built_in["lower"], built_in["upper"]], rel=1e-3
        )
    (built_in,), (ours,) = (
        tracker.gof(fit, statistics="ad", resamples=9, seed=1, model=Heedful) for fit in (1, 2)
    )
    assert [ours["value"], ours["p_value"]] == pytest.approx(
        [built_in["value"], built_in["p_value"]], rel=1e-4
    )
