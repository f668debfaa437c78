"""The commands that fit, on composed models, regressions and truncated data."""

import csv
import html
import io
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tracker
from tests.cli import made_up, thrift
from tests.cli.made_up import arrhenius, chosen, weibull, written

QUICK = ("--starts", 4, "--seed", 1)
REGRESS = ("--regress", "celsius=arrhenius", "--regress", "design=groups")


def two_humps():
    rng = np.random.default_rng(1)
    return {"time": np.r_[20 * rng.weibull(4, 30), 100 * rng.weibull(6, 30)]}


def least_squares(data, *terms):
    """The slopes and the log-likelihood of complete lognormal lives."""
    logs, design = np.log(data["time"]), np.column_stack([np.ones(len(data["time"])), *terms])
    slopes = np.linalg.lstsq(design, logs)[0]
    errors = logs - design @ slopes
    return slopes, stats.norm.logpdf(errors, scale=errors.std()).sum() - logs.sum()


def test_select_ranks_new_models_beside_old_ones(cli):
    data = made_up.censored(made_up.few_defective(n=100, share=0.5)["time"], 40)
    data["entry"] = np.full(100, data["time"].min() / 2)
    likelihoods = {
        "limited(weibull)": (lambda x: made_up.loglik(weibull(*x[:2]), data, x[2]), [2, 20, 0.5]),
        "weibull": (lambda x: made_up.loglik(weibull(*x), data), [1, 60]),
        "gamma": (lambda x: made_up.loglik(stats.gamma(x[0], scale=x[1]), data), [1, 60]),
        "loglogistic": (lambda x: made_up.loglik(stats.fisk(x[0], scale=x[1]), data), [1, 40]),
        "exponential": (lambda x: made_up.loglik(stats.expon(scale=x[0]), data), [60]),
    }
    models = [part for name in likelihoods for part in ("--model", name)]
    rows = cli.json("select", written(data), *models, "--components", 1, *QUICK)
    expected = {
        name: len(start) * np.log(100) - 2 * made_up.maximum(function, start)[1]
        for name, (function, start) in likelihoods.items()
    }
    assert {row["model"]: row["bic"] for row in rows} == pytest.approx(expected)
    assert [row["model"] for row in rows] == sorted(expected, key=expected.get)


def test_a_mixture_is_one_fit_under_any_spelling(cli):
    file = written(two_humps())
    spelled = cli.json("fit", file, "--model", " Mixture( weibull,WEIBULL )", *QUICK)
    counted = cli.json("fit", file, "--components", 2, *QUICK)
    assert (spelled["model"], spelled["components"]) == ("weibull", 2)
    assert spelled["roots"] == counted["roots"]
    models = (
        "--model",
        "mixture(weibull,weibull)",
        "--model",
        "weibull",
        "--model",
        "MIXTURE(weibull,lognormal)",
    )
    rows = cli.json("select", file, *models, "--components", "1-2", *QUICK)
    assert [(row["model"], row["components"]) for row in sorted(rows, key=lambda row: row["fit"])] == [
        ("weibull", 2),
        ("weibull", 1),
        ("mixture(weibull, lognormal)", 2),
    ]
    for name, fits in {
        "mixture(Weibull,weibull)": [3, 2, 1],
        "weibull": [4, 3, 2, 1],
        " mixture (weibull,Lognormal)": [5],
        "mixture(weibull, weibull, weibull)": [],
    }.items():
        assert [row["fit"] for row in cli.json("fits", "--model", name)] == fits


def test_select_shares_covariates_and_fixed_values(cli):
    data = made_up.oven_test()
    models = ("--model", "lognormal", "--model", "weibull", "--model", "exponential")
    command = ("select", written(data), *models, *REGRESS, "--fix", "design[Old]=0,shape=2", *QUICK)
    rows = {row["model"]: row for row in cli.json(*command)}
    assert {name: row["free_params"] for name, row in rows.items()} == {
        "lognormal": 3,
        "weibull": 2,
        "exponential": 2,
    }
    assert rows["lognormal"]["loglik"] == pytest.approx(least_squares(data, arrhenius(data["celsius"]))[1])
    assert "named share" in cli.refused(*command, "--fix", "share=0.5")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["weibull", "gamma"])
def test_select_tests_the_components_of_truncated_data(model, cli):
    data = {**two_humps(), "entry": np.resize([1.0, 3.0], 60)}
    options = ("--model", model, "--components", "1-2", "--resamples", 9, *QUICK)
    best, single = cli.json("select", written(data), *options)
    assert (best["components"], best["lr_p_value"], single["lr_p_value"]) == (2, 0.1, None)


def test_select_says_when_it_has_nothing_to_test(cli):
    models = ("--model", "limited(weibull)", "--model", "lognormal", "--components", 1)
    result = cli("select", written(made_up.few_defective()), *models, "--resamples", 9, *QUICK)
    assert result.status == 0
    assert "Nothing was tested" in result.err


def test_em_a_start_and_a_box_reach_the_maximum(cli):
    data = made_up.censored(made_up.few_defective(n=100, share=0.5)["time"], 40)
    best, top = made_up.maximum(lambda x: made_up.loglik(weibull(*x[1:]), data, x[0]), [0.5, 2, 20])
    for number, options in enumerate(
        [
            ("--solver", "em", *QUICK),
            ("--start", "share=0.9,shape=1,scale=50"),
            ("--box", "share=0.4:0.6,shape=1:2,scale=10:30", *QUICK),
        ],
        start=1,
    ):
        root = chosen(cli.json("fit", written(data), "--model", "limited(weibull)", *options))
        assert [*root["params"].values(), root["loglik"]] == pytest.approx([*best, top], rel=1e-5)
        assert cli.json("solvers", number)[0]["rates"]["reached_chosen"]["rate"] > 0.5
    whole = cli.json("fit", "data.csv", "--model", "limited(weibull)", "--fix", "share=1", *QUICK)
    assert chosen(whole)["loglik"] == pytest.approx(made_up.weibull_fit(data)[1])
    assert cli.json("predict", 4, "--resamples", 39)[1]["estimate"] == pytest.approx(
        weibull(*made_up.weibull_fit(data)[0]).ppf(0.1), rel=1e-5
    )


def test_a_regression_takes_starts_and_maps_its_basins(cli):
    data = made_up.oven_test()
    slopes, top = least_squares(data, arrhenius(data["celsius"]), data["design"] == "Old")
    model = (written(data), "--model", "lognormal", *REGRESS)
    start = {"intercept": -10, "celsius": 0.5, "design[Old]": 0, "sigma": 1}
    fit = cli.json("fit", *model, "--start", ",".join(f"{name}={value}" for name, value in start.items()))
    assert list(chosen(fit)["params"].values())[:3] == pytest.approx(slopes)
    assert cli.json("trace", 1, 1)[0]["params"] == pytest.approx(start)
    boxed = cli.json("fit", *model, "--box", "celsius=0.5:0.7,design[Old]=-1:0", *QUICK)
    assert chosen(boxed)["loglik"] == pytest.approx(top)
    grid = ("--points", 3, "--trials", 5, *QUICK)
    cli.text("basins", *model, "--vary", "celsius=0.55:0.65", "--vary", "design[Old]", *grid)
    assert cli.json("show", 3)["roots"][0]["loglik"] == pytest.approx(top)
    assert "no mixture" in cli.refused("predict", 1, "--memberships")


@pytest.mark.slow
def test_workers_change_nothing(cli):
    data = {**made_up.two_causes(masked=0.3), "entry": np.full(80, 0.01)}
    command = ("fit", written(data), "--model", "competing(weibull)", *QUICK)
    assert cli.json(*command, "--workers", 2)["roots"] == cli.json(*command)["roots"] != []


def changed(columns, **changes):
    return {**columns, **changes}


OVEN, MODES = made_up.oven_test(), made_up.two_causes()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MODES, ["--model", "mixture(weibull"], "ends where"),
        (MODES, ["--model", "mixture(weibull,,gamma)"], "lacks a name"),
        (MODES, ["--model", "limited(weibul)"], "Did you mean weibull?"),
        (MODES, ["--model", "limited(weibull) gamma"], "after its end"),
        (MODES, ["--model", "limited(os:system)"], "no subclass of tracker.Family"),
        (MODES, ["--model", "limited(competing(gamma, " * 9 + "weibull" + "))" * 9], "nested"),
        (MODES, ["--model", "limited(" * 5000], "nested"),
        (MODES, ["--model", "limited(weibull)", "--components", 2], "leave out --components"),
        (MODES, ["--model", "limited(weibull)", "--fix", "share=1.5"], "between 0 and 1"),
        (MODES, ["--cause-column", "cause"], "does not use the causes"),
        (OVEN, ["--model", "competing(weibull)"], "cause"),
        (
            changed(MODES, cause=np.where(MODES["cause"] == "", "", "wear")),
            ["--model", "competing(weibull)"],
            "still",
        ),
        (changed(MODES, entry=MODES["time"] + 1), [], "entry"),
        (changed(OVEN, celsius=np.full(48, 80)), REGRESS, "80 in every row"),
        (
            changed(OVEN, other=2 * OVEN["celsius"] + 1),
            ["--regress=celsius=linear", "--regress=other=linear"],
            "collinear",
        ),
        (changed(OVEN, status=np.resize(["failed", "right"], 48)), REGRESS, "Old of design has no failures"),
        (OVEN, [*REGRESS, "--model", "power-law"], "has its own covariate"),
        (OVEN, [*REGRESS, "--model", "gev-max", "--components", 2], "has one component"),
        (OVEN, [*REGRESS, "--solver", "em"], "em"),
        (OVEN, [*REGRESS, "--fix", "design[New]=0"], "design[Old]"),
        (OVEN, ["--regress", "celsius"], "COLUMN=RELATION"),
        (OVEN, ["--regress", "celsius=cubic"], "Unknown relation"),
        (OVEN, ["--regress", "design=linear"], "not a number"),
        (OVEN, ["--regress", "volts=power"], "volts"),
    ],
)
def test_bad_input_is_refused_and_stores_nothing(data, options, message, cli):
    assert message in cli.refused("fit", written(data), *options)
    assert not Path("tracker.db").exists()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MODES, ["--model", "competing(weibull)", "--model", "weibull"], "cannot be compared"),
        (
            MODES,
            ["--model", "competing(weibull)", "--model", "competing(weibull, weibull)"],
            "cannot be compared",
        ),
        (OVEN, [*REGRESS, "--model", "weibull", "--model", "power-law"], "has its own covariate"),
        (OVEN, [*REGRESS, "--components", 2, "--equal", "sigma"], "None of these models has two parameters"),
    ],
)
def test_select_refuses_what_it_cannot_rank(data, options, message, cli):
    assert message in cli.refused("select", written(data), *options)
    assert not Path("tracker.db").exists()


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text)) for cell in row]


def require_text_everywhere(cli, commands, texts):
    for command in commands:
        table = cli.text(*command)
        assert all(text in table for text in texts), command
        assert not [
            cell for cell in cells(cli.text(*command, "--format", "csv")) if cell.startswith(("=", "@"))
        ]
    cli.text("report", 1, "--output", "fit.html")
    page = Path("fit.html").read_text()
    assert "<img src=x" not in page
    assert all(text in html.unescape(page) for text in texts)


@pytest.mark.slow
def test_hostile_columns_and_groups_stay_text(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    thrift.few_resamples(monkeypatch)
    heat, kind, old = "=T, [/b] $\\x$", "<img src=x>", "@a=1,[b]$^$"
    data = made_up.oven_test(designs=("=1+1", old))
    data[heat], data[kind] = data.pop("celsius"), data.pop("design")
    model = (written(data), "--model", "lognormal", f"--regress={heat}=arrhenius", f"--regress={kind}=groups")
    slopes, _ = least_squares(data, arrhenius(data[heat]), data[kind] == old)
    params = chosen(cli.json("fit", *model, *QUICK))["params"]
    assert [params[heat], params[f"{kind}[{old}]"]] == pytest.approx(slopes[1:])
    use = (f"--at={heat}=40", f"--at={kind}={old}", "--resamples=39")
    assert cli.json("predict", 1, *use)[0]["at"] == {heat: 40, kind: old}
    commands = [
        ("show", 1),
        ("roots", 1),
        ("compare", 1),
        ("datasets", 1),
        ("predict", 1, *use),
        ("summary", 1),
    ]
    require_text_everywhere(cli, [*commands, ("trace", 1, 1)], [heat, kind, old])
    fixed = cli.json("fit", *model, f"--fix={kind}[{old}]=0,{heat}=0.6", *QUICK)
    assert fixed["options"]["fix"] == {f"{kind}[{old}]": 0, heat: 0.6}


@pytest.mark.slow
def test_hostile_causes_stay_text(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    thrift.few_resamples(monkeypatch)
    names = ["<img src=x> [/b]", "=SUM(A1,$B$^)"]
    fit = cli.json("fit", written(made_up.two_causes(names=names)), "--model", "competing(weibull)", *QUICK)
    assert fit["causes"] == names
    assert [row["cause"] for row in tracker.memberships(1)].count(names[0]) == (
        MODES["cause"] == "seal"
    ).sum()
    commands = [("show", 1), ("datasets", 1), ("predict", 1, "--memberships", "--limit", 0)]
    require_text_everywhere(cli, commands, names)


def test_a_cause_named_only_in_masks_is_refused(cli):
    Path("d.csv").write_text("time,cause\n1,wear\n2,wear|rust\n3,shock\n5,wear\n8,shock\n")
    said = cli.refused("fit", "d.csv", "--model", "competing(weibull)")
    assert "No failure is put down to rust alone" in said
    assert "(shock, wear) can still be estimated" in said
    assert not Path("tracker.db").exists()


def test_words_given_a_numeric_relation_are_pointed_to_groups(cli):
    Path("d.csv").write_text("time,design\n1,old\n2,old\n3,new\n5,new\n")
    assert "the relation groups" in cli.refused("fit", "d.csv", "--regress", "design=linear")


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        ("competing(weibull)", "A recorded cause is never spurious"),
        ("competing(weibull, weibull)", "(2.5 for a risk"),
    ],
)
def test_the_audit_states_the_rule_that_applied(model, rule, cli):
    tracker.fit(made_up.two_causes(), model=model, seed=1)
    assert rule in " ".join(cli.text("audit", 1).split())


def test_a_stored_covariate_is_not_renamed_by_an_option(cli):
    cli.text("fit", written(made_up.oven_test()), *REGRESS, *QUICK)
    power_law = ("--model", "power-law", "--covariate", "celsius", *QUICK)
    message = " ".join(cli.refused("fit", "dataset:1", *power_law).split())
    assert "only with a file. Write one with `tracker datasets 1 --format csv`" in message
    Path("again.csv").write_text(cli.text("datasets", 1, "--format", "csv"))
    assert cli.json("fit", "again.csv", *power_law)["data"]["exact"] == 48


def test_compare_as_csv_keeps_every_models_parameters_before_the_causes(cli):
    for model in ("weibull", "lognormal"):
        cli.text("fit", "example:epoxy-1", "--model", model, *QUICK)
    header = cli.text("compare", 1, 2, "--format", "csv").splitlines()[0]
    assert header.endswith("params.shape,params.scale,gap,params.mu,params.sigma,causes,retracted,verdict")
