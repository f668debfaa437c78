"""Independently computed results for composed models, truncation and regression, through the command."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import field

TWO, CHAN_MEEKER = "competing(weibull, weibull)", "competing(limited(weibull), weibull)"


def chosen(fit):
    return fit["roots"][fit["chosen"] - 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "loglik", "params", "b10"),
    [
        ("transformers", "weibull", -123.1232, [1.10225, 158.006], 20.5123),
        ("doa-truncated", "weibull", -456.6651, [0.367944, 1.6157e7], 35660.9),
        ("circuit-pack-2", "weibull", -506.4514, [2.26392, 72547.2], 26848.9),
        ("ic-right-truncated", "weibull", -95.1518, [0.472776, 56.6785], 0.485536),
        ("ic-lfp", "limited(weibull)", -293.0329, [0.00674445, 0.495976, 28.3672], None),
        ("ic-lfp-100h", "limited(weibull)", -247.9123, [0.00824461, 0.472776, 56.6785], None),
        (
            "shock-absorber-causes",
            "competing(weibull)",
            -131.1341,
            [3.38395, 31205.8, 2.82221, 40865.9],
            13614.9,
        ),
        ("device-g", "competing(weibull)", -148.5264, [0.670993, 449.469, 4.33728, 340.384], 15.7093),
        ("armature-bars-causes", "competing(lognormal)", -289.1638, None, 29.1318),
        (
            "guo-masked",
            "competing(weibull)",
            -228.6851,
            [1.25761, 994.371, 1.16347, 908.946, 1.13077, 840.11],
            52.8798,
        ),
        ("device-g", TWO, -140.9495, [0.742606, 346.718, 6.79534, 338.686], 16.7458),
        ("aarset", TWO, -206.0963, [0.702493, 61.6627, 82.335, 84.9078], 2.50498),
        ("armature-bars", CHAN_MEEKER, -274.5345, [0.429519, 0.692978, 216.68, 5.31755, 339.117], 31.8852),
        ("circuit-pack-1", CHAN_MEEKER, -731.5864, [0.0115256, 0.274203, 583.803, 3.33659, 40839.4], 20144),
        (
            "armature-bars",
            "mixture(weibull, lognormal)",
            -275.1130,
            [4.43501, 325.466, 0.771804, 3.36992, 1.52658, 0.228196],
            22.9303,
        ),
        ("ball-bearings", "exponential", -121.4338, [72.2209], 7.60923),
        ("ball-bearings", "loglogistic", -113.3730, [3.34658, 63.9947], 33.1898),
        ("ball-bearings", "gamma", -113.0298, [4.02471, 17.9444], 31.6053),
        ("ball-bearings", "gen-gamma", -112.9692, [4.23007, 0.509982, 0.307643], 32.0765),
        ("fan", "gen-gamma", -134.2057, [9.33164, 2.37532, -1.76393], 2662.48),
        (
            "rain-excesses",
            "gen-pareto",
            -485.0937,
            [7.44027, 0.184499],
            stats.genpareto.ppf(0.1, 0.184499, 0, 7.44027),
        ),
        ("rocket-motor", "lognormal", -16.2408, [3.40986, 0.402107], 18.0751),
    ],
)
def test_the_root(name, model, loglik, params, b10, cli):
    root = chosen(cli.json("fit", field(name), "--model", model, "--seed", 1))
    assert root["loglik"] == pytest.approx(loglik, abs=1e-4)
    assert root["b10"] == (b10 and pytest.approx(b10, rel=3e-5))
    if params:
        assert list(root["params"].values()) == pytest.approx(params, rel=5e-5)


def test_the_three_parameter_lognormal_is_scipys_maximum(cli):
    """Meeker and Escobar's estimates lie a hair from the maximum, along its ridge."""
    time, status = np.loadtxt(field("alloy-t7987"), dtype=str, delimiter=",", skiprows=1).T

    def minus_loglik(p):
        law, x = stats.lognorm(p[1], p[2], np.exp(p[0])), time.astype(float)
        return -np.where(status == "failed", law.logpdf(x), law.logsf(x)).sum()

    near = [4.50223, 0.612774, 72.029]
    best = optimize.minimize(
        minus_loglik, near, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    )
    root = chosen(cli.json("fit", field("alloy-t7987"), "--model", "lognormal3"))
    assert [-root["loglik"], *root["params"].values()] == pytest.approx([best.fun, *best.x], rel=1e-6)
    assert [*root["params"].values(), root["b10"]] == pytest.approx([*near, 113.167], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "model", "words"),
    [
        ("aids-right-truncated", "weibull", "rises to -274.8857 as scale grows"),
        ("ball-bearings", TWO, "becomes weibull (log-likelihood -113.6920"),
    ],
)
def test_no_maximum(name, model, words, cli):
    fit = cli.json("fit", field(name), "--model", model)
    assert (fit["verdict"], fit["chosen"]) == ("no-maximum", None)
    assert words in fit["advice"]


def test_a_risk_on_the_last_two_failures_is_spurious(cli):
    fit = cli.json("fit", field("mechanical-switch"), "--model", TWO)
    spike = fit["roots"][0]
    assert (fit["chosen"], spike["spurious"]) == (None, True)
    assert (spike["loglik"], spike["params"]["shape2"]) == pytest.approx((-19.5765, 3652), rel=2e-4)


@pytest.mark.slow
def test_wear_out_in_the_limited_share_is_set_aside(cli):
    fit = cli.json("fit", field("circuit-pack-1"), "--model", CHAN_MEEKER)
    higher = fit["roots"][0]
    assert (higher["loglik"], higher["spurious"]) == (pytest.approx(-727.8104, abs=1e-4), True)
    assert higher["b10"] == pytest.approx(1.1e9, rel=0.05)
    assert fit["verdict"] != "unreliable"
    assert "Root 1 is set aside" in fit["advice"]


@pytest.mark.slow
def test_two_families_have_a_rival(cli):
    fit = cli.json("fit", field("armature-bars"), "--model", "mixture(weibull, lognormal)")
    (rival,) = (root for root in fit["roots"] if root["rival"])
    assert (rival["loglik"], rival["b10"]) == pytest.approx((-276.6770, 31.4356), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "regress", "loglik", "params", "at", "b10"),
    [
        (
            "device-a",
            "lognormal",
            ["celsius=arrhenius"],
            -321.7028,
            [-13.4686, 0.627853, 0.977823],
            [10],
            60535.7,
        ),
        (
            "class-b",
            "weibull",
            ["celsius=arrhenius"],
            -146.2543,
            [-13.353, 0.837904, 1 / 0.325444],
            [130],
            22797,
        ),
        (
            "tantalum",
            "weibull",
            ["volts=power", "celsius=arrhenius"],
            -539.6280,
            [84.4501, -20.0941, 0.326088, 1 / 2.33263],
            [35, 85],
            pytest.approx(9.09e7, rel=1e-3),
        ),
        (
            "glass-capacitors",
            "weibull",
            ["celsius=linear", "volts=linear"],
            -244.2423,
            [13.407, -0.0289047, -0.00591082, 1 / 0.363809],
            [170, 200],
            660.077,
        ),
        ("snubber", "normal", ["design=groups"], -286.6587, [1061.3, -86.6725, 458.564], ["Old"], 386.954),
    ],
)
def test_regressions(name, model, regress, loglik, params, at, b10, cli):
    root = chosen(cli.json("fit", field(name), "--model", model, *(f"--regress={each}" for each in regress)))
    assert root["loglik"] == pytest.approx(loglik, abs=1e-4)
    assert list(root["params"].values()) == pytest.approx(params, rel=5e-5)
    use = [f"--at={each.partition('=')[0]}={value}" for each, value in zip(regress, at, strict=True)]
    (row,) = cli.json("predict", 1, "--quantile", 0.1, "--method", "wald", *use)
    assert row["estimate"] == (pytest.approx(b10, rel=3e-5) if isinstance(b10, float | int) else b10)
    if name == "device-a":
        assert [row["lower"], row["upper"]] == pytest.approx([25583, 143242], rel=1e-4)
