import numpy as np
import pytest
from scipy import stats

from tests.support import censored_every_way
from tracker.data import observations
from tracker.data.observations import Observations
from tracker.models.request import make_model


def test_blocks_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    model, data = make_model("weibull", 2), censored_every_way(rng.uniform(1, 3, 90), rng)
    starts = model.starts.random(data, 7, rng)
    whole = model.likelihood.derivatives(starts, data)
    monkeypatch.setattr(observations, "BLOCK", 10)
    for blocked, expected in zip(model.likelihood.derivatives(starts, data), whole, strict=True):
        assert blocked == pytest.approx(expected)


@pytest.mark.parametrize(("lower", "upper"), [(40.0, 41.0), (-41.0, -40.0)])
def test_an_interval_far_in_a_tail(lower, upper):
    value = (
        make_model("normal")
        .likelihood.derivatives(np.array([[0.0, 1.0]]), Observations.of([lower], [upper]))
        .value
    )
    assert value[0] == pytest.approx(stats.norm.logsf(40))
