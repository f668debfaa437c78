"""Judging estimates that were made elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tracker
from tests.methods.made_up import ROCKETTE
from tests.service.service_support import TIMES, in_process
from tests.support import answer, evidence, sql
from tracker.batches.planning import claims
from tracker.data.observations import Observations
from tracker.service import intake

LIVES = [3.1, 4.6, 5.6, 6.8]
# Table 2.2 of Perera's thesis, with the log-likelihoods that it prints.
TABLE = """source,shape1,shape2,scale1,scale2,weight1
true parameters,2,3,3,0.9,0.5
local(1),1.271,4.154,2.279,1.035,0.631
local(2),2.160,2.414,3.422,0.979,0.375
saddle,1.693,2.628,2.967,0.968,0.457
"""
PRINTED = [-139.9548, -136.5221, -137.3578, -137.4828]


def judged(data, claim, model="weibull", components=1, **options):
    return evidence(data, model, components, claims=claims.read(claim), **options).claims[0]


def test_pereras_estimates_are_two_maxima_and_a_saddle_and_his_true_parameters_no_root(db, cli):
    Path("table.csv").write_text(TABLE)
    fit = cli.json("verify", "example:perera-1", "--components", 2, "--claims", "table.csv", "--seed", 1)
    found = fit["claims"]
    assert [each["kind"] for each in found] == ["none", "maximum", "maximum", "saddle"]
    assert [each["loglik"] for each in found] == pytest.approx(PRINTED, abs=1e-4)
    assert [each["gap"] for each in found] == pytest.approx(PRINTED[1] - np.array(PRINTED), abs=2e-4)
    assert [each["root"] and round(fit["roots"][each["root"] - 1]["loglik"], 4) for each in found] == [
        None,
        *PRINTED[1:],
    ]
    assert found[0]["source"] == "true parameters" and found[0]["score"] > 1 > 0.1 > found[1]["score"]
    assert found[1]["sentence"] == "This is the chosen root."
    assert found[3]["sentence"].startswith(
        "This is a saddle (root 4), 0.96 below the chosen root. Its B1 is twice as high"
    )
    assert cli.json("show", 1)["claims"] == found and "This is a saddle" in cli.text("audit", 1)
    assert cli.json("replay", 1)["agrees"] and cli.json("db", "check")["ok"]
    moved = tracker.choose(1, found[2]["root"], reason="a teardown")["claims"]
    assert (
        moved[2]["sentence"] == "This is the chosen root."
        and "0.84 above the chosen root" in moved[1]["sentence"]
    )


def test_the_rest_of_the_search_is_that_of_a_fit():
    plain, verified = tracker.fit(LIVES, seed=1), tracker.verify(LIVES, claims=ROCKETTE, seed=1)
    before, after = (tracker.History().attempts(each["fit"]) for each in (plain, verified))
    assert [row["start_params"] for row in after[:-2]] == [row["start_params"] for row in before]
    assert [row["origin"] for row in after[-2:]] == ["claim", "claim"]
    sql(
        "tracker.db",
        """UPDATE fits SET claims = replace(claims, '"root": 1', '"root": null')""".replace(": ", ":"),
    )
    assert tracker.History().show(2)["claims"][0]["root"] is None and not tracker.check()["ok"]


@pytest.mark.parametrize(
    ("written", "rounding"),
    [
        ("1.271", 5e-4),
        ("2.160", 5e-4),
        (2.16, 5e-3),
        ("0.5", 0.05),
        ("2", 0.05),
        (2.0, 0.05),
        (11800, 50),
        (1000.0, 0.05),
        ("1000", 50),
        ("37", 0.5),
        ("1.2e-5", 5e-7),
        ("1.20e4", 50),
        ("1.000e3", 0.5),
        ("1.000000E+06", 0.5),
        ("1000.", 0.5),
        ("-3.5", 0.05),
    ],
)
def test_the_rounding_is_half_a_unit_of_the_last_digit(written, rounding):
    assert claims.rounding_of(written) == pytest.approx(rounding)


@pytest.mark.parametrize("seed", range(5))
def test_a_root_stays_itself_however_it_is_rounded_and_a_point_beside_it_is_none(seed):
    rng = np.random.default_rng(seed)
    lives = rng.lognormal(rng.uniform(-9, 9), rng.uniform(0.2, 2), int(10 ** rng.uniform(1, 3.3)))
    mu, sigma, data = np.log(lives).mean(), np.log(lives).std(), Observations.of(lives)
    for digits in (2, 4, 17):
        assert judged(data, f"mu={mu:.{digits}g},sigma={sigma:.{digits}g}", "lognormal", starts=1).root == 1
    beside = mu + 0.2 * sigma / np.sqrt(len(lives))  # a fifth of a standard error
    found = judged(data, {"mu": beside, "sigma": sigma}, "lognormal", starts=1)
    assert (found.root, found.climbs_to) == (None, 1)
    assert found.loglik == pytest.approx(stats.lognorm.logpdf(lives, sigma, scale=np.exp(beside)).sum())


def test_a_claim_brings_a_root_that_the_starts_would_miss():
    saddle = "shape1=1.693,shape2=2.628,scale1=2.967,scale2=0.968,weight2=0.543"
    fit = evidence("example:perera-1", "weibull", 2, starts=1, probes=False, claims=claims.read(saddle))
    assert fit.findings.roots[fit.claims[0].root - 1].kind == "saddle"


def test_a_claim_is_judged_on_all_of_large_data():
    lives = np.random.default_rng(1).normal(50, 3, 30_000)
    fit = evidence(
        Observations.of(lives), "normal", claims=claims.read({"mu": lives.mean(), "sigma": lives.std()})
    )
    assert fit.findings.bins and fit.claims[0].root == 1
    assert fit.claims[0].loglik == pytest.approx(stats.norm.logpdf(lives, lives.mean(), lives.std()).sum())


def test_an_impossible_claim_and_a_fit_without_a_chosen_root_are_said_to_be_so():
    fit = tracker.verify(
        [3, 3.1, 3.3, 4, 6, 11],
        model="weibull3",
        claims=["shape=2,scale=3,threshold=4", "shape=2,scale=3,threshold=2"],
        seed=1,
    )
    impossible, possible = fit["claims"]
    assert (impossible["loglik"], impossible["gap"], impossible["kind"]) == (None, None, "none")
    assert "the data are impossible" in impossible["sentence"]
    assert (
        fit["chosen"] is None and possible["gap"] is None and "below the highest edge" in possible["sentence"]
    )


def test_a_claim_on_a_collapse_is_not_said_to_be_better():
    spike = "mu1=5,sigma1=1.4,weight1=0.8,mu2=6.8,sigma2=0.00001"
    (claim,) = tracker.verify(LIVES, model="normal", components=2, claims=spike, starts=0)["claims"]
    assert (claim["kind"], claim["climb"]) == ("none", "unbounded") and "no bound" in claim["sentence"]


def test_claims_come_as_texts_mappings_frames_files_and_keys_of_a_spec(cli):
    Path("eu.csv").write_text("Shape;Scale\n4,31;5,54\n4,40;5,54\n")
    fit = tracker.verify(
        LIVES, claims=[ROCKETTE | {"source": "mine"}, "shape=1,scale=2", Path("eu.csv")], starts=1
    )
    assert [(each["source"], each["root"]) for each in fit["claims"]] == [
        ("mine", 1),
        ("claim 2", None),
        ("eu.csv, line 2", 1),
        ("eu.csv, line 3", None),
    ]
    frame = pd.DataFrame({"shape": [4.3, 1], "scale": [5.5, 1]})
    assert [
        each["root"] for each in tracker.verify(LIVES, claims=frame, source="a table", starts=1)["claims"]
    ] == [1, None]
    two = [
        "--claim",
        "shape=1,scale=1",
        "--source",
        "A",
        "--claim",
        "shape=4.313,scale=5.539",
        "--source",
        "=B",
    ]
    rows = cli.text("verify", "example:rockette", *two, "--format", "csv").splitlines()
    assert len(rows) == 3 and ",A," in rows[1] and ",'=B," in rows[2]
    tracker.run({"datasets": {"example": "rockette"}, "fits": {"claims": [ROCKETTE], "starts": 1}})
    assert tracker.History().show("last")["claims"][0]["root"] == 1


def test_a_column_of_remarks_is_refused_with_the_remedy():
    Path("table.csv").write_text("shape,scale,remarks\n1,2,checked\n")
    with pytest.raises(tracker.InputError, match="the column remarks holds no number"):
        claims.read("table.csv")


def test_weights_that_were_rounded_need_not_sum_to_one():
    given = {f"{stem}{n}": value for n in (1, 2, 3) for stem, value in (("scale", n), ("weight", "0.33"))}
    with pytest.warns(UserWarning, match="sum to 0.99. They are moved"):
        claim = judged(Observations.of(LIVES), given, "exponential", 3, starts=0).claim
    assert claim.params[1] == pytest.approx(1 / 3)


def test_a_claim_that_is_a_root_only_by_its_rounding_is_marked_in_the_table(cli):
    Path("lives.csv").write_text("time\n" + "3.04\n5.04\n" * 500)  # the estimate is their mean, 4.04
    said = cli.text("verify", "lives.csv", "--model", "exponential", "--claim", "scale=4.0")
    assert "maximum, rounded" in said and "the rounding of its digits costs 0.05" in " ".join(said.split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "There is nothing to verify"),
        (["--claim", "shape=2"], "The claim 'claim 1' cannot be judged. No value is given for scale"),
        (["--claim", "beta=2,scale=1"], "Unknown parameter 'beta'"),
        (["--claim", "shape=2,Shape=3,scale=1"], "given twice"),
        (["--claim", "shape=-2,scale=1"], "shape must be positive"),
        (["--claim", "shape=nan,scale=1"], "shape must be a number"),
        (["--claim", "shape=2,scale=1", "--fix", "shape=3"], "the fit holds shape at 3"),
        (["--claim", "shape=2,scale=1", "--source", "a", "--source", "b"], "1 claims and 2 sources"),
        (["--claim", "shape=2,scale=1", "--group-by", "time"], "A claim is about one dataset"),
        (["--claims", "absent.csv"], "absent.csv: no such file"),
        (["--claims", answer("zero-failures.csv")], "zero-failures.csv"),
    ],
)
def test_a_claim_that_cannot_be_judged_is_refused(options, words, cli):
    assert words in " ".join(cli.refused("verify", "example:rockette", *options).split())
    assert not Path("tracker.db").exists()


def test_over_http_claims_are_texts_or_an_upload_and_never_a_path(monkeypatch):
    monkeypatch.setattr(
        intake, "_allowed_plan", lambda plan: plan
    )  # a time limit would need a worker process
    Path("secret.csv").write_text("shape,scale\n1,1\n")
    with in_process("tracker.db") as client:
        assert (
            client.post(
                "/api/verifications", files={"data": TIMES}, data={"claims": "secret.csv"}
            ).status_code
            == 400
        )
        files = {"data": TIMES, "claims": ("table.csv", b"shape,scale\n4.313,5.539\n")}
        assert (
            client.post("/api/verifications", files=files, data={"claim": "shape=1,scale=1"}).status_code
            == 202
        )
        tracker.agent(once=True)
        assert {each["kind"] for each in client.get("/api/fits/1").json()["claims"]} == {"maximum", "none"}
        assert "This is the chosen root." in client.get("/fits/1").text


@pytest.mark.parametrize(
    ("weights", "is_root"),
    [
        ("weight1=0.4,weight2=0.600", False),
        ("weight1=0.400,weight2=0.6", False),
        ("weight1=0.4,weight2=0.63", True),
    ],
)
@pytest.mark.filterwarnings("ignore:The weights of the claim")
def test_the_digits_of_every_weight_count(weights, is_root):
    data = Observations.of([-1, 1, 19, 21], count=[1850, 1850, 3150, 3150])  # the weights are 0.37 and 0.63
    claim = f"mu1=0.000,sigma1=1.000,mu2=20.00,sigma2=1.000,{weights}"
    assert bool(judged(data, claim, "normal", 2, starts=0).root) == is_root


def test_absurd_claims_get_no_absurd_words():
    far, narrow = tracker.verify(LIVES, claims=["shape=500,scale=0.5", "shape=500,scale=6.8"], starts=0)[
        "claims"
    ]
    assert far["gap"] is None and "no bound" not in far["sentence"] + narrow["sentence"]
    assert claims.rounding_of("0e400") == 0.05
    with pytest.raises(tracker.InputError, match="is an estimate of a simpler model"):
        tracker.verify(LIVES, model="limited(weibull)", claims="share=1,shape=4,scale=5")


@pytest.mark.parametrize(
    ("written", "root"), [("shape = 4.3, scale = 5.5", 1), ("shape = 4.300, scale = 5.500", None)]
)
def test_a_claim_in_a_spec_keeps_its_last_zeros(written, root):
    Path("spec.toml").write_text(
        f"[[datasets]]\nexample = 'rockette'\n[[fits]]\nclaims = [{{ {written} }}]\n"
    )
    tracker.run("spec.toml", seed=1)
    assert tracker.History().show(1)["claims"][0]["root"] == root  # the maximum is at 4.313 and 5.539


def test_scipys_own_report_of_a_fit_can_be_verified():
    claim = dict(zip(("c", "loc", "scale"), stats.weibull_min.fit(LIVES, floc=0), strict=True))
    assert tracker.verify(LIVES, model="scipy.weibull_min", claims=claim, starts=1)["claims"][0]["root"] == 1


def test_a_claim_whose_few_digits_hide_a_great_loss_is_not_simply_called_the_root():
    (claim,) = tracker.verify([1009, 1011, 1012, 1013, 1015], model="normal", claims="mu=1000,sigma=2")[
        "claims"
    ]
    assert claim["sentence"].startswith(
        "As it is written this lies 90.00 below the chosen root"
    )  # 5 * 12**2 / 8


def test_the_height_of_a_spike_is_its_own_and_not_that_of_its_rounded_digits():
    claim = "shape1=35500,scale1=0.6983,weight1=0.01996,shape2=1.287,scale2=1.850"
    fit = tracker.verify("example:perera-1", components=2, claims=claim, seed=1)
    (found,) = fit["claims"]
    gap = fit["roots"][fit["chosen"] - 1]["loglik"] - fit["roots"][found["root"] - 1]["loglik"]
    assert found["gap"] > 4 and f"{gap:.2f} below the chosen root" in found["sentence"]
    assert f"puts the claim itself {found['gap'] - gap:.2f} below that root" in found["sentence"]


def test_a_small_gap_is_shown_without_false_digits(cli):
    values = np.arange(1.0, 10)
    mu = 5 + values.std() * np.sqrt(2 * 0.00284 / 9)  # which lies 0.00284 below the top
    np.savetxt("values.csv", values)
    shown = cli.text("verify", "values.csv", "--model", "normal", "--claim", f"mu={mu},sigma={values.std()}")
    assert "0.0028" in shown.split()


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_a_claim_on_a_users_rates_is_judged_alike_in_any_unit(unit):
    class LinearHazard(tracker.Model):
        parameters = {"a": "real", "b": "real"}

        def loglik(self, params, data):
            (a, b), t = params, data.lower
            return data.count @ (np.log(a + b * t) - a * t - b * t**2 / 2)

    t, best = stats.gompertz.rvs(0.1, size=40, random_state=1), np.array([0.06, 0.39])
    for _ in range(20):  # Newton's method, with the derivatives by hand
        terms = np.column_stack([np.ones(40), t]) / (best[0] + best[1] * t)[:, None]
        best += np.linalg.solve(terms.T @ terms, terms.sum(axis=0) - [t.sum(), t @ t / 2])
    claim = {"a": best[0] / unit, "b": best[1] / unit**2}
    fit = tracker.verify(t * unit, model=LinearHazard, claims=claim, starts=1, seed=1)
    assert fit["claims"][0]["sentence"] == "This is the chosen root."


def test_a_maximum_that_cannot_be_verified_is_not_said_to_be_no_root():
    values = [1.0, 2.5, 3.0, 4.5, 9.0]
    claim = {"loc": 3.0, "scale": np.abs(np.array(values) - 3).mean()}
    fit = tracker.verify(values, model="scipy.laplace", claims=claim, starts=2, seed=1)
    said = fit["claims"][0]["sentence"]
    assert said.startswith("This is none of the roots that were verified") and "too sharp or too flat" in said


def test_a_whole_number_in_a_spec_has_the_rounding_that_it_has_in_a_command():
    Path("spec.toml").write_text(
        'seed = 1\n[[datasets]]\nfile = "example:rockette"\n[[fits]]\nclaims = [{shape = 4.30, scale = 100}]\n'
    )
    tracker.run("spec.toml")
    assert tracker.History().show(1)["options"]["claims"][0]["rounding"] == {"shape": 0.005, "scale": 5}
    assert claims.rounding_of(np.float32(1.8)) == claims.rounding_of(np.float16(1.8)) == 0.05


def test_a_claim_far_along_a_bent_valley_is_the_root_if_it_is_as_high():
    values = stats.weibull_min(15, scale=100).rvs(60, random_state=21)
    root = evidence(Observations.of(values), "weibull3").findings.roots[0]
    shape = 1.02 * root.params[0]
    near = {"loc": root.params[2] - 0.02 * root.params[1], "scale": 1.02 * root.params[1]}
    _, threshold, scale = stats.weibull_min.fit(values, f0=shape, **near)
    gap = root.loglik - stats.weibull_min.logpdf(values, shape, threshold, scale).sum()
    assert 0 < gap < 1e-3
    claim = {"shape": shape, "scale": scale, "threshold": threshold}
    assert judged(Observations.of(values), claim, "weibull3").root == 1


def test_a_point_far_from_a_nearly_flat_maximum_is_not_that_maximum():
    class Cauchy(tracker.Model):
        parameters = {"m": "real"}

        def loglik(self, params, data):
            return data.count @ stats.cauchy.logpdf(data.lower, params[0])

    fit = tracker.verify([-0.999, 0.999], model=Cauchy, claims=["m=0.901000", "m=0.001000"], starts=5, seed=1)
    assert [each["kind"] for each in fit["claims"]] == ["none", "maximum"]


SPREAD = [12, 15, 17, 20, 24, 31, 38, 52, 75, 110]


@pytest.mark.parametrize(
    ("model", "claim", "expected"),
    [
        ("gen-pareto", "xi=-1,scale=110", -10 * np.log(110)),
        ("scipy.uniform", "scale=110", -10 * np.log(110)),
        ("weibull3", "shape=1,scale=27.4,threshold=12", stats.expon(12, 27.4).logpdf(SPREAD).sum()),
        ("gev-min", "k=1,scale=32,loc=44", stats.expon(12, 32).logpdf(SPREAD).sum()),
        ("weibull3", "shape=0.5,scale=30,threshold=12", np.nan),
        *(
            (model, f"{shape},threshold={end!r}", law(end).logpdf(SPREAD).sum())
            for end in (12 - 1e-8, 11.999999999999998)
            for model, shape, law in (
                ("weibull3", "shape=0.7,scale=30", lambda end: stats.weibull_min(0.7, end, 30)),
                ("lognormal3", "mu=0,sigma=9", lambda end: stats.lognorm(9, end)),
            )
        ),
        ("weibull3", "shape=2,scale=30,threshold=12", np.nan),
        ("gen-pareto", "xi=-2,scale=220", np.nan),
    ],
)
def test_a_claim_whose_support_ends_on_a_value_has_the_limit_from_inside(model, claim, expected):
    found = judged(Observations.of(np.array(SPREAD, float), np.array(SPREAD, float)), claim, model, starts=3)
    assert found.loglik == pytest.approx(expected, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("model", "claim"),
    [("weibull", "shape=43,scale=2.8"), ("gumbel-min", "loc=6.8,scale=0.06"), ("exponential", "scale=1e-60")],
)
def test_a_concave_likelihood_has_one_root_however_absurd_the_claim(model, claim):
    fit = tracker.verify(SPREAD, model=model, claims=claim, seed=1)
    assert [root["kind"] for root in fit["roots"]] == ["maximum"]
    assert fit["claims"][0]["kind"] == "none"


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_frame_has_the_digits_that_it_prints_with(precision):
    (claim,) = claims.read(pd.DataFrame({"shape": [1.8], "scale": [1033.27]}, dtype=precision))
    assert claim["rounding"] == pytest.approx({"shape": 0.05, "scale": 0.005})


def test_of_two_roots_that_a_claim_may_be_it_is_the_one_that_rounds_to_it():
    claim = "shape1=4.8e+02,scale1=1.3e+00,weight1=1.5e-02,shape2=1.3e+00,scale2=1.8e+00,weight2=9.9e-01"
    with pytest.warns(UserWarning, match="sum to"):
        fit = tracker.verify("example:perera-1", components=2, claims=claim, seed=1)
    found = fit["roots"][fit["claims"][0]["root"] - 1]["params"]
    assert (round(found["shape1"], -1), round(found["scale1"], 1)) == (480, 1.3)
