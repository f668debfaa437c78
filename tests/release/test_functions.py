"""Release 0.2's Python functions must take the same arguments, and return the same values."""

from operator import attrgetter

import pytest

import tracker
from tests.release.recorded import figures, function, lab, plain, recorded, require_close
from tests.release.surface import arguments

RELEASED = recorded("python")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of doubtful fits, which are among the cases


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with lab(tmp_path_factory.mktemp("functions"), stored=True) as made:
        return made


@pytest.fixture(autouse=True)
def within(folder, own_folder, monkeypatch):
    monkeypatch.chdir(folder)


def require_arguments(callee, then):
    now = arguments(callee)
    assert {name: now.get(name) for name in then} == then
    assert not [name for name in now.keys() - then - {"*"} if now[name]["default"] == "required"]


def test_every_name_is_still_public():
    assert set(RELEASED["names"]) <= set(tracker.__all__)


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_a_function_takes_what_it_took(name):
    require_arguments(attrgetter(name)(tracker), RELEASED["arguments"][name])


@pytest.mark.parametrize("name", RELEASED["options"])
def test_a_function_takes_the_further_options_that_it_took(name):
    """They may be named or gathered. An unknown one is a `TypeError`, and a known one gets as far as the file."""
    given = [3, "missing.csv"] if name == "refit" else ["missing.csv"]
    not_none = {"solvers": (), "tags": (), "rule": "largest", "traces": "full"}
    options = {option: not_none.get(option) for option in RELEASED["options"][name]}
    with pytest.raises(tracker.InputError, match=r"missing\.csv"):
        function(name)(*given, **options)
    with pytest.raises(TypeError, match="no_such_option"):
        function(name)(*given, no_such_option=1)


def test_results_and_distributions_have_their_methods():
    fit = tracker.History().show(3)
    for kind, owner in {"fit": fit, "distribution": fit.distribution()}.items():
        for name, then in RELEASED["methods"][kind].items():
            require_arguments(getattr(owner, name), then)
    assert dict(tracker.distribution(4, at={"celsius": 40}).at) == {"celsius": 40}


@pytest.mark.parametrize("then", RELEASED["distributions"], ids=lambda then: f"fit {then['fit']}")
def test_a_distribution_has_the_same_values(then):
    require_close(figures(tracker.distribution(then["fit"], **then["keywords"])), then["figures"])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What each recorded call returns. The calls build on each other."""
    with lab(tmp_path_factory.mktemp("calls"), stored=True):
        found = [function(call["name"])(*call["arguments"], **call["keywords"]) for call in RELEASED["calls"]]
        return [(result, plain(result)) for result in found]


@pytest.mark.parametrize(
    "place", range(len(RELEASED["calls"])), ids=[call["name"] for call in RELEASED["calls"]]
)
def test_a_call_returns_what_it_returned(place, results):
    (result, values), then = results[place], RELEASED["calls"][place]
    assert isinstance(result, type(then["result"]))
    require_close(values, then["result"])
    assert [name for name in result.to_frame().columns if name in then["columns"]] == then["columns"]
    assert hasattr(result, "distribution") or not then["is_fit"]
    assert repr(result) != repr(type(then["result"])(result))
    assert "<" in result._repr_html_()
