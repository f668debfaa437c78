import numpy as np
import pytest

import tracker
from scripts.benchmarks import peer_solvers, reach
from tests.support import ROOT
from tracker.batches.planning import spec as specs


def test_a_sample_in_which_neither_search_finds_a_maximum_is_no_success():
    default, longer = np.array([[-5, -np.inf, -np.inf, -6, -5], [-5, -np.inf, -5, -5, -np.inf]])
    assert reach.account(default, longer) == (
        "reached in 2 of 4; missed samples: [2, 3]; neither search found a regular maximum in 1 more"
    )


def test_a_peer_is_given_the_start_as_scale_shape_and_weight_and_is_read_back_alike(monkeypatch):
    requests = []

    def stay_at_the_start(request):
        requests.append(request)
        return request["start"]

    monkeypatch.setattr(peer_solvers, "ask", stay_at_the_start)
    start = {"shape1": 2, "scale1": 1, "weight1": 0.3, "shape2": 5, "scale2": 4}
    values = [0.5, 0.5, 1, 1.5, 2, 3, 3.5, 4, 4.5, 5]
    tracker.fit(values, components=2, solvers=peer_solvers.reliability, start=start, seed=1, workers=0)
    assert requests[0]["values"] == values
    assert np.array(requests[0]["start"]) == pytest.approx(np.array([[1, 2, 0.3], [4, 5, 0.7]]))
    end = tracker.History().trace(1, 1)[-1]
    assert {name: end["params"][name] for name in start} == pytest.approx(start)


@pytest.mark.parametrize(
    "spec", sorted((ROOT / "scripts" / "studies").glob("*.toml")), ids=lambda path: path.stem
)
def test_each_papers_study_is_a_valid_spec_with_named_arms(spec):
    planned = specs.load(spec, None, None, None, None)
    assert planned.name == spec.stem and all(plan.arm for series in planned.series for plan in series.plans)
