"""Two batches on the same data."""

import numpy as np
import pytest

import tracker
from tests.lineage.fleets import columns, fleet, same_point, theta_of
from tests.service.service_support import in_process
from tests.support import sql
from tracker.audit.batch_comparison import Tallies, rate_differences
from tracker.roots.search import SEARCH_VERSION
from tracker.store.records import Tally

# Two of the maxima that Perera gives for his first sample, the higher first.
HIGH, LOW = -136.52208, -137.35778


def simulated(seed=1, **fits):
    data = {"simulate": {"params": {"shape": 2.0, "scale": 10.0}}, "n": 15, "replicates": 3}
    return tracker.run({"seed": seed, "datasets": [data], "fits": [fits]})["batch"]


def test_roots_are_matched_by_their_parameters(cli):
    whole = tracker.fit("example:perera-1", components=2, starts=20, seed=1)
    high, low = (next(r for r in whole["roots"] if abs(r["loglik"] - level) < 1e-4) for level in (HIGH, LOW))
    part = tracker.fit("example:perera-1", components=2, start=low["params"])
    assert same_point(theta_of(part["roots"][0]["params"]), theta_of(low["params"])) and low["root"] != 1
    tracker.choose(1, low["root"], reason="a later decision is no difference between the batches")
    found = cli.json("compare", "--batch", 1, "--batch", 2)
    (pair,) = found["differences"]
    assert {"concerns", "chosen", "maxima"} <= set(pair["differs"]) and found["overridden"] == 1
    assert [pair[side]["chosen"]["loglik"] for side in "ab"] == pytest.approx([HIGH, LOW], abs=1e-4)
    alone = [each["root"] for each in pair["a"]["only"]]
    assert high["root"] in alone and low["root"] not in alone and pair["b"]["only"] == []
    assert {"name": "starts", "a": 20, "b": None, "pairs": 1} in found["options"]
    assert "1 of 1 pair of fits differs" in cli.text("compare", "--batch", 1, "--batch", 2)


def test_fits_are_paired_by_dataset_and_model(db, cli):
    simulated(model=["weibull", "lognormal"], starts=[4, 6])
    simulated(model=["weibull"], starts=[6])
    sql(db, """UPDATE batches SET search_version = 1 WHERE id = 1""")
    cli.text("retract", 15, "--reason", "a slip")
    found = tracker.History().compare_batches(1, 2)
    assert (found["pairs"], found["agreeing"], found["retracted"], found["options"]) == (2, 2, 1, [])
    assert found["software"] == [{"name": "search", "a": 1, "b": SEARCH_VERSION, "pairs": 2}]
    assert [fit["fit"] for fit in found["unpaired"]] == [1, 3, 4, 5, 7, 8, 9, 10, 11, 12]
    assert {(row["attempts_a"], row["attempts_b"], row["differs"]) for row in found["solvers"]} == {
        (12, 12, False)
    }
    assert "has no fit of this dataset" in found["unpaired"][-1]["why"]


def test_batches_that_cannot_be_compared_are_refused(cli):
    simulated(), simulated(seed=2), simulated(model="lognormal")
    assert "share no dataset" in cli.refused("compare", "--batch", 1, "--batch", 2)
    assert "no finished fits of the same model" in cli.refused("compare", "--batch", 1, "--batch", 3)
    assert "named twice" in cli.refused("compare", "--batch", 1, "--batch", 1)
    assert "There is no batch 9" in cli.refused("compare", "--batch", 1, "--batch", 9)
    for words in ([], ["--batch", 1], [1, "--batch", 1, "--batch", 2]):
        assert "Name either fits" in cli.refused("compare", *words)


def test_the_api_compares_batches_as_the_command_does(cli):
    simulated(starts=2), simulated(starts=3)
    with in_process("tracker.db", accepting=False) as client:
        found = client.get("/api/compare/batches?a=1&b=2").json()
        refused = [client.get(f"/api/compare/batches?{query}") for query in ("a=1&b=1", "a=1", "a=1&b=9")]
    assert found == cli.json("compare", "--batch", 1, "--batch", 2)
    assert (found["pairs"], found["options"]) == (3, [{"name": "starts", "a": 2, "b": 3, "pairs": 3}])
    assert [each.status_code for each in refused] == [400, 400, 404]


def test_where_an_edge_wins_no_solver_is_said_to_miss_the_chosen_root(cli):
    for seed in (1, 2):
        assert not tracker.fit(columns(fleet(1, 480)), model="limited(weibull)", starts=4, seed=seed)[
            "chosen"
        ]
    (row,) = (
        r for r in tracker.History().compare_batches(1, 2)["solvers"] if r["measure"] == "reached_chosen"
    )
    assert [row[key] for key in ("attempts_a", "attempts_b", "rate_a", "rate_b")] == [0, 0, None, None]
    said = cli.text("compare", "--batch", 1, "--batch", 2)
    assert "any root" in said and "the chosen" not in said
    assert "has none if an edge wins" in " ".join(cli.text("solvers", 1).split())


def drawn(rng, chances, starts, gain=0.0):
    """Pairs of fits, whose starts reach a root by these chances, and in the second batch by so much more."""

    def tally(count, chance):
        return {"newton": Tally(count, *[int(rng.binomial(count, chance))] * 3)}

    return [Tallies(tally(a, p), tally(b, p + gain), True) for p, (a, b) in zip(chances, starts, strict=True)]


def test_luck_and_unequal_starts_are_not_called_a_difference_and_a_change_is():
    rng = np.random.default_rng(1)
    # The second batch gives the hard fits more starts, so its plain total is 26% against 50%.
    chances, starts = [0.1, 0.9] * 10, [(50, 200), (50, 50)] * 10
    alarms = [rate_differences(drawn(rng, chances, starts))[0]["differs"] for _ in range(400)]
    assert np.mean(alarms) <= 0.05
    rows = [rate_differences(drawn(rng, chances, starts, 0.08))[0] for _ in range(100)]
    assert np.mean([row["differs"] and row["lower"] < 0.08 < row["upper"] for row in rows]) >= 0.95
