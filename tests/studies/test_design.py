"""Factors, arms and seeds."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.methods.made_up import RateWeibull, Weibull
from tests.studies.made_up import ARMS, QUICK, flowing, results, weibulls, without_fits
from tests.support import sql
from tracker.batches.planning import spec as specs
from tracker.studies.simulation import Recipe

MIXED = {"shape1": 2, "scale1": 1, "weight1": 0.5, "shape2": 6, "scale2": 3}


def recipes(spec):
    return [Recipe(**each.use.recipe) for each in specs.load(spec, None, None, None, None).series]


def hashes(db="tracker.db"):
    query = (
        "SELECT batch_id, name, replicate, hash FROM dataset_uses JOIN datasets ON datasets.id = dataset_id"
    )
    return {row[:3]: row[3] for row in sql(db, query)}


def test_lists_are_crossed_and_each_is_a_column_named_by_its_key():
    tracker.run(weibulls(1, censor={"fraction": [0, 0.3]}))
    rows = results()
    assert list(rows.columns[:13]) == [
        *("fit", "replicate", "arm", "n", "shape", "fraction", "verdict"),
        *("estimand", "truth", "estimate", "stderr", "lower", "upper"),
    ]
    assert len(rows.groupby(["n", "shape", "fraction", "arm"])) == 2 * 2 * 2 * 3
    own = rows[(rows.estimand == "b10")]
    assert own.truth.to_numpy() == pytest.approx(stats.weibull_min(own["shape"], scale=5).ppf(0.1))
    assert rows[(rows.arm == "lognormal") & (rows.estimand == "mu")].truth.isna().all()


@pytest.mark.parametrize(
    ("simulate", "survival"),
    [
        ({"components": 2, "params": MIXED}, lambda t: (np.exp(-(t**2)) + np.exp(-((t / 3) ** 6))) / 2),
        (
            {"params": {"shape": 2, "scale": 1}, "entry": [0, 0.5]},
            lambda t: np.exp(-(t**2)) * (1 + np.exp(0.25)) / 2,
        ),
        (
            {
                "params": {"shape": 2, "intercept": 0, "v": 1},
                "regress": {"v": "linear"},
                "covariates": {"v": [0, 1]},
            },
            lambda t: (np.exp(-(t**2)) + np.exp(-((t / np.e) ** 2))) / 2,
        ),
        (
            {"model": "limited(weibull)", "params": {"share": 0.8, "shape": 2, "scale": 1}},
            lambda t: 0.2 + 0.8 * np.exp(-(t**2)),
        ),
    ],
)
def test_a_fraction_ends_the_test_when_that_share_is_expected_to_survive(simulate, survival):
    data = {"n": 20, "simulate": simulate, "censor": {"fraction": 0.3}}
    (recipe,) = recipes({"seed": 1, "datasets": data, "fits": {}})
    assert survival(recipe.censor["time"]) == pytest.approx(0.3)


def test_a_replicate_depends_on_its_factors_and_number_but_not_on_the_rest_of_the_design():
    tracker.run(weibulls(2, n=(10,), shape=3, fits=ARMS[:1]))
    tracker.run(weibulls(3, n=(20, 10), shape=(1, 3), fits=ARMS[::-1], censor={"fraction": [0.5, 0]}))
    small, large = (
        results(1),
        results(2).query("n == 10 and shape == 3 and fraction == 0 and arm == 'newton'"),
    )
    assert len(small) == 8 and small.estimate.tolist() == large.estimate.tolist()[:8]
    assert len({digest for (batch, *_), digest in hashes().items() if batch == 2}) == 3 * 8
    first, same = (tracker.History().attempts(int(rows.fit.iloc[0])) for rows in (small, large))
    assert [each["start_params"] for each in first] == [each["start_params"] for each in same]


def test_a_spec_without_names_keeps_its_seeds():
    tracker.run(weibulls(2, shape=3, fits=QUICK, seed=5))
    rng = np.random.default_rng(
        np.random.SeedSequence(5, spawn_key=(1, 2))
    )  # the second size, its second replicate
    expected = np.sort(stats.weibull_min(3, scale=5).ppf(rng.random(20)))
    assert [row["lower"] for row in tracker.History().dataset(4)["observations"]] == pytest.approx(expected)
    assert "stream" not in tracker.History().show(4)["options"]


@pytest.mark.parametrize("n", [15, pytest.param(30_000, marks=pytest.mark.slow)])
def test_arms_have_the_same_starts_even_where_one_bins_its_data(n):
    tracker.run(
        weibulls(2, n=(n,), shape=2, fits=[{"name": "ours"}, {"name": "theirs", "solvers": "simplex"}])
    )
    starts = [
        [each["start_params"] for each in tracker.History().attempts(fit) if each["origin"] == "random"][:10]
        for fit in (1, 2, 3)
    ]
    assert len(starts[0]) == 10 and starts[0] == starts[1] != starts[2]
    assert ("bins" in tracker.History().show(1)["search"]) == (n > 1000)


def test_a_start_at_the_truth_is_each_scenarios_own_and_the_only_one():
    tracker.run(weibulls(1, n=(10,), fits=ARMS[1]))
    starts = [[each["start_params"] for each in tracker.History().attempts(fit)] for fit in (1, 2)]
    assert starts == [[{"shape": 1, "scale": 5}], [{"shape": 3, "scale": 5}]]
    assert tracker.replay(2)["agrees"]


def test_a_users_family_has_the_truth_only_if_its_parameters_mean_the_same():
    fits = [{"name": "mine", "model": Weibull, "start": "truth"}, ARMS[1]]
    fits += [
        {"name": name, "model": model, **QUICK}
        for name, model in (("rate", RateWeibull), ("log", "loglogistic"))
    ]
    tracker.run(weibulls(1, n=(15,), shape=2, fits=fits))
    rows = results().set_index(["arm", "estimand"])
    assert rows.truth.xs("shape", level=1).fillna(0).to_dict() == {
        "mine": 2,
        "from the truth": 2,
        "log": 0,
    }
    assert rows.truth["rate"].drop(["b1", "b10"]).isna().all()
    for figure in ("estimate", "stderr"):
        assert rows[figure]["mine"].tolist() == pytest.approx(
            rows[figure]["from the truth"].tolist(), rel=1e-4
        )


def test_arms_and_datasets_without_names_are_told_apart():
    blocks = [{"n": 10, "simulate": {"params": {"shape": shape, "scale": 1}}} for shape in (1, 2)]
    fits = [{"model": ["weibull", "gamma"], "starts": 1}, {"rule": "largest", "starts": 1}]
    tracker.run({"seed": 1, "datasets": blocks, "fits": fits})
    assert list(results().arm.unique()) == [
        "weibull, largest-regular",
        "gamma, largest-regular",
        "weibull, largest",
    ]
    assert list(results().dataset.unique()) == ["simulated weibull (1)", "simulated weibull (2)"]
    tracker.run({"seed": 1, "datasets": blocks, "fits": [fits[0] | {"name": "a"}, fits[1] | {"name": "b"}]})
    assert list(results(2).arm.unique()) == ["a: weibull", "a: gamma", "b"]
    assert list(results(2).dataset.unique()) == ["dataset 1", "dataset 2"]


HEAD = "[[datasets]]\nn = 10\n"
USUAL = HEAD + "simulate = { params = { shape = 2, scale = 1 } }\n"
LEVELS = str(list(range(1, 51)))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            HEAD + "simulate = { params = { shape = 2, scale = 1, shap = [1, 2] } }\n[[fits]]",
            "Did you mean shape?",
        ),
        (
            HEAD + "simulate = { params = { shape = [], scale = 1 } }\n[[fits]]",
            "simulate.params.shape: list should",
        ),
        (HEAD + "simulate = { params = { shape = [2, 2], scale = 1 } }\n[[fits]]", "has a level twice"),
        (HEAD + "simulate = { params = { shape = [2, -1], scale = 1 } }\n[[fits]]", "shape must be positive"),
        (
            HEAD + "simulate = { fix = { shape = 2 }, params = { shape = [2, 3], scale = 1 } }\n[[fits]]",
            "fix holds",
        ),
        (
            HEAD + f"simulate = {{ params = {{ shape = {LEVELS}, scale = {LEVELS} }} }}\n[[fits]]",
            "2,500 scenarios",
        ),
        (USUAL + "replicates = 1500000\ncensor = { time = [1, 2] }\n[[fits]]", "the limit is 2,000,000"),
        (USUAL + "[[fits]]\nname = 'a'\n[[fits]]\nname = 'a '\nstarts = 3", "Two arms have the name 'a'"),
        (USUAL + "[[fits]]\nname = ' '", "from 1 to 80 characters"),
        (USUAL + USUAL + "[[fits]]\nname = 'a'", "This simulates the same as"),
        (
            USUAL + "censor = { fraction = [0.2, 1] }\n[[fits]]",
            "censor.fraction[2]: input should be less than 1",
        ),
        (USUAL + "censor = { fraction = 0.2, time = 3 }\n[[fits]]", "give one of them"),
        (USUAL + "[[fits]]\nstart = 'true'", "input should be 'truth'"),
        (USUAL + "[[fits]]\nstart = 'truth'\nmodel = 'loglogistic'", "needs the model that is simulated"),
        ("[[datasets]]\nexample = 'rockette'\n[[fits]]\nstart = 'truth'", "These data are not simulated"),
        (
            HEAD
            + "simulate = { model = 'limited(weibull)', params = { share = 0.5, shape = 2, scale = 1 } }\n"
            "censor = { fraction = 0.3 }\n[[fits]]",
            "Raise censor.fraction",
        ),
    ],
)
def test_a_faulty_design_is_refused_before_anything_is_stored(text, said, cli):
    Path("bad.toml").write_text(text)
    assert said in flowing(cli.refused("run", "bad.toml"))
    assert not Path("tracker.db").exists()


def test_a_dry_run_gives_the_disk_space_and_stores_nothing():
    spec = weibulls(15) | {"traces": "full"}
    cost = tracker.run(spec, dry_run=True)
    assert not Path("tracker.db").exists() and cost["trials"] >= 3 and cost["seconds"] > 0
    tracker.fit("example:rockette", starts=1)
    before = Path("tracker.db").stat().st_size
    tracker.run(spec)
    assert cost["bytes"] == pytest.approx(Path("tracker.db").stat().st_size - before, rel=0.25)


def test_a_dry_run_says_when_its_trials_fail_or_are_cut_short(monkeypatch):
    def endless(problem, start):
        while True:
            problem.loglik(start)

    monkeypatch.setattr("tracker.batches.trial.LONGEST_SECONDS", 0.3)
    fits = [{"name": "hangs", "solvers": endless}, {"name": "raises", "rule": lambda roots, data: 1 / 0}]
    monkeypatch.setattr("tracker.batches.trial.AGAIN_SECONDS", 0)
    cost = tracker.run(weibulls(5, n=(10,), shape=2, fits=fits), dry_run=True)
    assert (cost["trials"], cost["trials_unfinished"], cost["trials_failed"]) == (2, 1, 1)
    assert "would take at least" in flowing(repr(cost))


def test_a_refit_of_a_studys_fit_is_no_part_of_the_study():
    tracker.run(weibulls(1, n=(10,), shape=2, fits=ARMS[0]))
    before = without_fits(tracker.History().results(1))
    with pytest.warns(UserWarning, match="do not look like a later state"):
        refit = tracker.refit(1, list(range(1, 13)))
    assert "stream" not in refit["options"] and without_fits(tracker.History().results(1)) == before
