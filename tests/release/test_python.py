"""The fixture holds release 0.1's public names and their arguments. It is never remade."""

from operator import attrgetter
from pathlib import Path

import pytest

import tracker
from tests.release.surface import arguments, released

RELEASED = released("python")
QUICK = {"fit": {}, "select": {"components": 1}, "basins": {"points": 2, "trials": 0}}


def test_every_name_is_still_public():
    assert set(RELEASED["names"]) <= set(tracker.__all__)
    assert all(callable(getattr(tracker, name)) for name in RELEASED["names"])
    assert issubclass(tracker.InputError, tracker.TrackerError)
    assert issubclass(tracker.TrackerError, Exception)


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_a_function_takes_what_it_took(name):
    then, now = RELEASED["arguments"][name], arguments(attrgetter(name)(tracker))
    assert {key: now.get(key) for key in then} == then
    assert not [key for key in now.keys() - then - {"*"} if now[key]["default"] == "required"]


@pytest.mark.parametrize("name", QUICK)
def test_the_shared_options_are_still_taken(name):
    rows = ["Größe;other;end;many", "1,5;7;x;2", "2,5;8;x;1", "3,5;9;x;3", "4,5;6;y;4"]
    Path("data.csv").write_text("\n".join(rows), encoding="cp1252")
    calls = []
    getattr(tracker, name)(
        "data.csv",
        **QUICK[name],
        fix=None if name == "basins" else {"shape": 2},
        solvers=["bfgs"],
        starts=2,
        seed=7,
        rule="largest",
        thresholds={"min_failures": 3},
        traces="none",
        tags=["pumps"],
        column="Größe",
        covariate=None,
        status_column="end",
        count_column="many",
        lower_column=None,
        upper_column=None,
        failed="x",
        sheet=None,
        encoding="cp1252",
        decimal="comma",
        db="lab.db",
        workers=None,
        scheduler=None,
        client=None,
        progress=lambda what, done, total: calls.append(what),
    )
    fit = tracker.History("lab.db").show(1)
    options = fit["options"]
    assert options["fix"] == ({} if name == "basins" else {"shape": 2})
    assert [options[key] for key in ("solvers", "starts", "rule", "traces")] == [
        ["bfgs"],
        2,
        "largest",
        "none",
    ]
    assert (options["thresholds"]["min_failures"], fit["seed"], fit["tags"]) == (3, "7", ["pumps"])
    assert (fit["data"]["exact"], fit["data"]["right_censored"]) == (6, 4)
    assert calls


@pytest.mark.parametrize("name", QUICK)
def test_an_unknown_option_is_a_type_error(name):
    with pytest.raises(TypeError, match="no_such_option"):
        getattr(tracker, name)("example:rockette", no_such_option=1)
