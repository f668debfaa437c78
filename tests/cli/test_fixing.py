"""A name in --fix that has no number holds that parameter in every component."""

from pathlib import Path

import numpy as np
import pytest

import tracker
from tests.cli import made_up
from tests.support import FILES
from tracker.models.request import make_model

ONE_WEIBULL = FILES / "answers" / "one-weibull.txt"


@pytest.mark.parametrize(
    ("model", "components", "fix", "held"),
    [
        ("weibull", 3, {"Shape": 1}, {"shape1": 1, "shape2": 1, "shape3": 1}),
        ("weibull", 2, {"shape2": 3, "shape": 1}, {"shape1": 1, "shape2": 3}),
        ("mixture(lognormal, weibull)", 1, {"shape": 1}, {"shape2": 1}),
        (
            "competing(limited(weibull), gamma)",
            1,
            {"shape": 1, "share": 0.5},
            {"shape1": 1, "shape2": 1, "share1": 0.5},
        ),
        ("limited(competing(limited(weibull), gamma))", 1, {"share": 0.5}, {"share": 0.5}),
        ("power-law", 2, {"shape": 1}, {"shape": 1}),
    ],
)
def test_what_a_name_holds(model, components, fix, held):
    assert make_model(model, components, fix).parameters.fixed == held


def test_fit_select_and_specs_hold_it_in_every_component(cli):
    both = {"shape1": 1, "shape2": 1}
    shown = cli.text("fit", ONE_WEIBULL, "--fix", "shape=1", "--components", 2, "--starts", 2)
    assert "with shape1=1, shape2=1" in shown
    Path("spec.toml").write_text(
        f"[[datasets]]\nfile = '{ONE_WEIBULL}'\n[[fits]]\ncomponents = [1, 2]\nfix = {{ shape = 1 }}\nstarts = 2"
    )
    fits = tracker.History().fits(batch=cli.json("run", "spec.toml")["batch"])
    assert [tracker.History().show(row["fit"])["options"]["fix"] for row in fits] == [both, {"shape": 1}]
    by_cause = tracker.fit(made_up.two_causes(), model="competing(weibull)", fix={"shape": 1}, starts=2)
    assert by_cause["options"]["fix"] == both


@pytest.mark.slow
def test_the_test_of_components_keeps_the_shape_in_both_models(cli):
    """These lives vary less than an exponential's. A mixture of exponentials varies more, so it gains nothing."""
    lives = np.loadtxt(ONE_WEIBULL)
    assert lives.std() < lives.mean()
    command = [
        "select",
        ONE_WEIBULL,
        "--fix",
        "shape=1",
        "--components",
        "1-2",
        "--resamples",
        99,
        "--seed",
        1,
    ]
    shown = " ".join(cli(*command).out.split())
    assert "Fixed: shape=1 in fit 1; shape1=1, shape2=1 in fit 2" in shown
    one, two = (tracker.History().show(fit) for fit in (1, 2))
    assert (one["free_params"], two["free_params"]) == (1, 3)
    assert one["loglik"] == pytest.approx(-len(lives) * (np.log(lives.mean()) + 1))
    assert all(root["loglik"] < one["loglik"] + 1e-6 for root in two["roots"])
    assert "0.010" not in shown
