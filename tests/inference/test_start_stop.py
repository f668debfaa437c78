"""Resamples of start-stop data, in which each unit is followed through its rows."""

import numpy as np
import pytest
from scipy import stats

from tests.data.test_histories import STEPPED, start_stop
from tests.support import planned
from tracker import limits
from tracker.data.observations import Observations
from tracker.inference import bootstrap, schemes


def resamples(data, values, count=200, model="weibull", **options):
    plan, _ = planned(data, model, 1, None, **options)
    made = plan.make_model()
    params = np.array([values[name] for name in made.parameters.names], dtype=float)
    return bootstrap.draw(made, params, data, count, np.random.default_rng(1))


def test_every_resample_has_the_same_units_and_ends_each_at_its_failure():
    for sample in resamples(start_stop(STEPPED), {"shape": 1.5, "scale": 200}):
        assert sample.per_unit.units == 8
        assert sample.failures == sample.per_unit.failures
        # The test ended at 500, so no unit is last seen running at any other age.
        assert set(sample.per_unit.lower[sample.per_unit.kinds["right"]]) <= {500}
        assert sample.upper[sample.kinds["exact"]].max() <= 500


def test_lives_follow_the_hazard_of_each_row_and_pass_over_gaps():
    history = [(0, 10, 0, 0), (10, 20, 0, 1), (30, 60, 0, 0)]
    data = start_stop([("lot", *row) for row in history], count=[4000] * 3)
    plan, _ = planned(data, "exponential", 1, None, regress={"load": "linear"})
    model = plan.make_model()
    params = np.array([np.log(50), -np.log(4)])
    medians = model.curves.given({"load": np.array([0.0, 1.0])}).quantile(params[None], np.array([0.5, 0.5]))
    assert medians[0] == pytest.approx(np.log(2) * np.array([50, 12.5]))

    def cdf(age):
        spent = age.clip(0, 10) / 50 + (age.clip(10, 20) - 10) / 12.5 + (age.clip(30, 60) - 30) / 50
        return -np.expm1(-spent)

    (sample,) = bootstrap.draw(model, params, data, 1, np.random.default_rng(1))
    failed, by_the_end = sample.rows(sample.kinds["exact"]), cdf(np.array(60.0))
    assert stats.binomtest(failed.units, 4000, by_the_end).pvalue > 0.01
    assert stats.kstest(failed.lower, lambda age: cdf(age) / by_the_end).pvalue > 0.01
    assert (failed.covariates["load"] == ((failed.lower > 10) & (failed.lower <= 20))).all()


def test_a_unit_that_failed_before_a_step_is_still_taken_off_test_at_the_end():
    rows = [(f"early {n}", 0, 5 + n, 1, 1) for n in range(10)]
    rows += [row for n in range(10) for row in ((n, 0, 20, 0, 1), (n, 20, 40, 0, 2))]
    for sample in resamples(start_stop(rows), {"shape": 1, "scale": 1000}, 20):
        assert sample.ends[-1] == 40


def test_a_test_that_ended_at_a_failure_ends_at_as_many_failures_again():
    ends = [(25, 1), (28, 1), (31, 1), *[(31, 0)] * 7]
    rows = [row for n, end in enumerate(ends) for row in ((n, 0, 20, 0, 1), (n, 20, *end, 2))]
    samples = resamples(start_stop(rows), {"shape": 2, "scale": 35})
    assert min(sample.ends[-1] for sample in samples) < 20 < max(sample.ends[-1] for sample in samples)
    for sample in samples:
        units = sample.per_unit
        assert (units.units, units.failures) == (10, 3)
        assert set(units.lower[units.kinds["right"]]) == {units.upper[units.kinds["exact"]].max()}


def test_failures_that_were_found_at_inspections_are_so_again():
    lower, upper, entry, unit = [], [], [], []
    for number, (low, high) in enumerate([(10, 20), (20, 30), (30, 40), (40, np.inf)] * 5):
        lower += [10, low]
        upper += [np.inf, high]
        entry += [0, 10]
        unit += [number, number]
    data = Observations.of(lower, upper, entry=entry, unit=unit)
    for sample in resamples(data, {"shape": 2, "scale": 25}, 50):
        failed = sample.rows(~sample.kinds["right"])
        assert sample.per_unit.units == 20 and set(failed.upper - failed.lower) == {10}


def test_only_a_unit_s_failure_has_a_cause():
    causes = ["wear" if unit % 2 else "shock" for unit, *_ in STEPPED]
    values = {"shape1": 2, "scale1": 400, "shape2": 1, "scale2": 400}
    for sample in resamples(start_stop(STEPPED, cause=causes), values, 20, "competing(weibull)"):
        assert sample.per_unit.units == 8
        assert ((sample.cause != "") == sample.kinds["exact"]).all()


def test_too_many_units_to_follow_are_refused():
    data = start_stop([(1, 0, 10, 0, 1), (1, 10, 20, 0, 2)], count=[limits.RESAMPLED_UNITS] * 2)
    assert "follow its units through more than" in schemes.why_not_resampled(data)
