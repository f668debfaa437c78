"""Whether the same branch wins, against a continuation by SciPy."""

import shlex

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.lineage.fleets import columns, continued, fleet, same_point, theta_of
from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.roots.following import Fate, follow

QUICK = {"components": 2, "starts": 30, "seed": 1, "traces": "none"}


def params(fit, root=None):
    return fit["roots"][(root or fit["chosen"]) - 1]["params"]


def root_at(fit, theta):
    (found,) = (root["root"] for root in fit["roots"] if same_point(theta, theta_of(root["params"])))
    return found


def grown(seed, *days):
    old, new = (fleet(seed, day) for day in days)
    first = tracker.fit(columns(old), **QUICK)
    return old, new, first, tracker.refit(first["fit"], columns(new), seed=1)


def successor(refit, root):
    return next(each for each in refit["refit"]["continuations"] if each["parent_root"] == root)


@pytest.mark.parametrize(("seed", "moved"), [(1, False), (2, True)])
def test_the_old_choice_is_followed_to_the_new_data(seed, moved):
    old, new, first, second = grown(seed, 1000, 1250)
    arrived = root_at(second, continued(params(first), old, new))
    assert (arrived != second["chosen"]) is moved
    assert successor(second, first["chosen"])["root"] == arrived
    assert second["refit"]["moved"] is second["refit"]["rule_moved"] is moved


@pytest.mark.parametrize(("seed", "moved"), [(5, True), (9, None)])
def test_a_branch_that_ends_is_not_the_one_to_which_a_climb_from_it_leads(seed, moved):
    old, new, first, second = grown(seed, 1000, 1250)
    climb = tracker.fit(columns(new), components=2, start=params(first))
    assert params(climb) == pytest.approx(params(second), rel=1e-4)
    assert continued(params(first), old, new) is None
    assert successor(second, first["chosen"])["fate"] == "ended"
    # The winner is known to be another branch only if it comes from another of the old maxima.
    assert (continued(params(second), new, old) is not None) is bool(moved)
    assert second["refit"]["moved"] is moved


def test_components_may_trade_places_along_a_branch():
    spread = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    old, new = (Observations.of(np.r_[0.3 * spread, 5 * spread + centre]) for centre in (-1.5, 1.5))
    model, peaks = make_model("normal", 2), []
    for data in (old, new):
        fit = tracker.fit(data.lower, model="normal", components=2, starts=5, seed=1)
        peaks.append(np.array(list(params(fit).values())))
    assert peaks[0][1] > peaks[0][4] and peaks[1][1] < peaks[1][4]  # the wide one is first, and then second
    paths = follow(model, old, new, peaks[0][None])
    assert paths.fate[0] == Fate.ARRIVED
    assert paths.params[0, [3, 4, 5, 0, 1, 2]] == pytest.approx(peaks[1], abs=1e-3)


def test_an_override_is_offered_and_not_carried_over(cli):
    old, new = fleet(0, 1600), fleet(0, 1800)
    first = tracker.fit(columns(old), **QUICK)
    rival = max(root["root"] for root in first["roots"] if root["rival"])
    tracker.choose(1, rival, reason="it's what teardown shows")
    with pytest.warns(UserWarning, match="decision on fit 1 was not carried over"):
        second = tracker.refit(1, columns(new), seed=1)
    row, arrived = second["refit"], root_at(second, continued(params(first, rival), old, new))
    assert second["chosen"] == root_at(second, continued(params(first), old, new)) != arrived
    assert (row["moved"], row["rule_moved"], second["overridden"]) == (True, False, False)
    assert row["changes"][1]["before"] == first["roots"][rival - 1]["b10"]
    said = " ".join(cli.text("lineage", 1).split())
    assert f"Root {rival} of fit 1 continues as root {arrived}" in said
    assert "For the rule's first choices, the same branch wins" in said

    (command,) = row["override"]["commands"]
    cli.text(*shlex.split(command)[1:])
    after = tracker.History().lineage(1)[1]
    assert (after["chosen"], after["moved"], after["override"]) == (arrived, False, None)
    assert after["b10"] == second["roots"][arrived - 1]["b10"]

    legend = [text.get_text() for text in tracker.plot(2, "lineage").legends[0].get_texts()]
    assert {"root chosen by a later decision", "rival root", "same branch", "a rival's branch"} <= set(legend)
    assert tracker.replay(2)["agrees"]


def test_an_edge_may_win_on_either_side():
    states = [columns(fleet(1, day)) for day in (480, 500, 1000)]
    tracker.fit(states[0], model="limited(weibull)", seed=1)
    for state in states[1:]:
        tracker.refit("last", state, seed=1)
    rows = tracker.History().lineage(1)
    assert [(bool(row["edge"]), row["moved"]) for row in rows] == [(True, None), (True, False), (False, True)]
    time, failed = fleet(1, 500)
    plain = stats.weibull_min.fit(stats.CensoredData(time[failed], right=time[~failed]), floc=0)
    assert rows[1]["b10"] == pytest.approx(stats.weibull_min.ppf(0.1, *plain), rel=1e-3)


def test_a_flood_beyond_the_old_upper_end_moves_the_return_levels():
    floods = stats.genextreme.rvs(0.3, 100, 20, 60, random_state=1)
    tracker.fit(floods, model="gev-max", seed=1)
    row = tracker.refit(1, record := np.r_[floods, 220], seed=1)["refit"]
    assert [each["fate"] for each in row["continuations"]] == ["excluded"]
    assert row["moved"] is False and "only one maximum" in row["branch"]
    levels = [
        stats.genextreme.isf(0.01, *stats.genextreme.fit(x, 0.1, loc=100, scale=20)) for x in (floods, record)
    ]
    change = row["changes"][1]
    assert change["figure"] == "100-block level"
    assert [change["before"], change["after"]] == pytest.approx(levels, rel=1e-3)
