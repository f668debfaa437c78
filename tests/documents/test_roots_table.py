"""A fit's parameters as records, and the table of roots that is laid out by them."""

from dataclasses import replace

import pytest
from rich.console import Console

import tracker
from tests.support import evidence, sql
from tracker.batches.planning import spec as specs
from tracker.documents import fits
from tracker.documents.renderers import as_terminal_text
from tracker.models.vocabulary import Parameter
from tracker.operations.steps import as_command
from tracker.store import rows, writing
from tracker.store.database import open_database
from tracker.store.fits import parameters_from_names
from tracker.store.rows import parameter_records


def within(component, *stems):
    return [Parameter(stem, "real", component) for stem in stems]


def drawn(parameters):
    """The table's headings and its lines, in words. The n-th parameter is n + 0.5."""
    params = {each.name: place + 0.5 for place, each in enumerate(parameters, start=1)}
    role = {"root": 1, "kind": "maximum", "chosen": True, "rival": False, "spurious": False}
    root = {**role, "loglik": -1234.56789, "b1": 1.234e-5, "b10": 1234567.0, "hits": 100, "params": params}
    fit = {
        "model": "weibull",
        "parameters": parameter_records(parameters),
        "roots": [root],
        "retracted": None,
    }
    headings, _, *lines = as_terminal_text(
        fits.roots(fit, [root]), as_command, Console(width=80)
    ).splitlines()
    assert "-1234.56789" in lines[0]
    return headings, lines


def test_a_parameter_of_one_component_keeps_its_number_and_its_line():
    headings, lines = drawn(within((1,), "shape", "scale") + within((2,), "share", "shape", "scale"))
    assert headings.split()[2:5] == ["shape", "scale", "share2"]
    assert lines[1].split() == ["4.500", "5.500", "3.500"]
    assert lines[1].index("3.500") + len("3.500") == headings.index("share2") + len("share2")


def test_a_parameter_of_no_component_stands_on_the_first_line():
    headings, lines = drawn(
        within((), "share") + within((1,), "shape", "scale") + within((2,), "shape", "scale")
    )
    assert headings.split()[2:5] == ["share", "shape", "scale"]
    assert lines[0].split()[3:6] == ["1.500", "2.500", "3.500"]
    assert lines[1].split() == ["4.500", "5.500"]


@pytest.mark.parametrize(
    "parameters",
    [
        within((1,), "shape", "scale", "weight") + within((2,), "mu", "sigma", "weight"),
        within((), "share") + within((1,), "share", "shape", "scale") + within((2,), "shape", "scale"),
        within((1, 1), "shape", "scale")
        + within((1, 2), "shape", "scale")
        + within((1,), "weight")
        + within((2,), "scale", "weight"),
    ],
)
def test_parameters_that_do_not_fit_columns_are_named_in_full(parameters):
    _, lines = drawn(parameters)
    found = {word.rstrip(",") for line in lines for word in line.split() if "=" in word}
    assert found == {f"{each.name}={place + 0.5:.3f}" for place, each in enumerate(parameters, start=1)}


def test_records_are_derived_from_names_where_none_were_stored(cli):
    found = parameters_from_names(["shape", "t0", "v0", "m1", "weight12"], 12)
    assert [(each["stem"], each["component"]) for each in found] == [
        ("shape", []),
        ("t0", []),
        ("v0", []),
        ("m", [1]),
        ("weight", [12]),
    ]
    assert parameters_from_names(["beta1"], 1) == [
        {"name": "beta1", "stem": "beta1", "domain": None, "component": []}
    ]
    tracker.fit("example:perera-1", components=2, starts=2, seed=1)
    sql("tracker.db", "UPDATE fits SET parameters = NULL")
    assert cli.json("audit", 1)["parameters"][3] == {
        "name": "shape2",
        "stem": "shape",
        "domain": None,
        "component": [2],
    }


def test_stored_records_are_shown_archived_and_checked(db):
    records = parameter_records([Parameter("shape", "positive"), Parameter("scale", "positive")])
    finished = rows.done(1, evidence("example:rockette"))
    with open_database(db, create=True) as database:
        specs.load({"datasets": {"example": "rockette"}, "fits": {}}, db, 1, None, None).register(database)
        assert tracker.History().show(1)["parameters"] == []
        with database.writing() as connection:
            writing.save_fits(
                connection, [replace(finished, fit=finished.fit._replace(parameters=records))], "tester", 1
            )
    tracker.export_archive("one.gz")
    tracker.import_archive("one.gz", db="copy.db")
    assert (
        tracker.History().show(1)["parameters"]
        == tracker.History("copy.db").audit(1)["parameters"]
        == records
    )
    assert tracker.check()["ok"]
    sql(db, """UPDATE fits SET parameters = '[{"name": "rate"}]'""")
    assert "records of its parameters" in tracker.check()["problems"][-1]["problem"]
