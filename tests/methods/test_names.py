"""The names of methods, their settings, and what may and may not load code."""

import json
import sys
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tracker
from tests.methods.made_up import NELDER
from tests.service.service_support import TIMES, in_process
from tests.support import ROOT, sql
from tracker import methods
from tracker.solvers.catalog import SOLVER, make_solver

LITERALS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-99, 99)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)
TRAP = "import pathlib\npathlib.Path('imported').touch()\n" + NELDER


@given(st.lists(st.dictionaries(st.sampled_from(["a", "tol", "b2"]), LITERALS), min_size=1, max_size=3))
def test_a_chain_reads_back_as_it_is_written(settings):
    names = [methods.Name("mine:solve", each) for each in settings]
    assert [methods.parse(link) for link in methods.links("+".join(map(str, names)))] == names


def test_equal_settings_have_one_name():
    assert make_solver("EM( tol=1e-4,steps=200 )").label == make_solver("em(steps=200, tol=.0001)").label


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ("em(tolerance=1)", "em has no setting tolerance. Its settings are: steps, tol, m_steps."),
        ("scipy.powell(gtol=1)", "Its settings are: tol, maxiter, maxfev, xtol, ftol."),
        ("scipy.bfgs(workers=50)", "has no setting workers"),
        ("scipy.bfgs(c1=0.9, c2=0.1)", "SciPy does not accept"),
        ("scipy.powel", "Did you mean scipy.powell?"),
        ("mine:nelder(tolerance=1)", "Its settings are: tol."),
        ("mine:minimize(1)", "cannot be read"),
        ("mine:absent", "Cannot load the solver mine:absent: AttributeError"),
        ("newton(steps=0)", "must be a whole number"),
        ("newton(steps=2.5)", "must be a whole number"),
        ("safeguarded(reach=-1)", "must be a positive number"),
        ("em(tol='small')", "must be a positive number"),
        ("em(tol=1, tol=2)", "cannot be read"),
        ("em(tol=1e999)", "cannot be read"),
        ("em(tol=open('evaluated', 'w'))", "cannot be read"),
        ("em(tol=1)(steps=2)", "cannot be read"),
        ("gumbel", "only begins a chain"),
    ],
)
def test_a_bad_name_is_refused_before_anything_is_stored(solver, words, module, cli):
    module(NELDER)
    assert words in " ".join(cli.refused("fit", "example:rockette", "--solver", solver).split())
    assert not Path("tracker.db").exists() and not Path("evaluated").exists()


def test_the_manual_lists_each_setting_of_our_solvers_with_its_default():
    rows = [
        line.split("|")
        for line in (ROOT / "docs" / "solvers.md").read_text().splitlines()
        if line.startswith("| `")
    ]
    listed = {row[1].strip(" `"): row[3] for row in rows if len(row) == 6}
    for name in SOLVER.ours.keys() - {"gumbel"}:
        written = ", ".join(listed[name].split("`")[1::2])
        assert methods.parse(f"{name}({written})").settings == SOLVER.find(name).settings, name


@pytest.mark.parametrize("name", [each for each in SOLVER.ours if each != "gumbel"])
def test_every_setting_reaches_its_solver(name):
    for key, default in SOLVER.find(name).settings.items():
        assert make_solver(f"{name}({key}={default * 3})").settings() != make_solver(name).settings(), key


def test_settings_change_what_a_solver_does_and_are_stored():
    short, loose, usual = "em(steps=3)", "em(tol=0.5)", "em"
    fit = tracker.fit("example:perera-1", components=2, solvers=[short, loose, usual], starts=4, seed=1)
    steps = {
        name: [row["iterations"] for row in tracker.History().attempts(1, solver=name)]
        for name in (short, loose, usual)
    }
    assert steps[short] == [3] * 4 and max(steps[loose]) < min(steps[usual])
    stored = {each["name"]: each["settings"] for each in fit["methods"] if each["kind"] == "solver"}
    assert stored[short] == {"steps": 3, "tol": 1e-8, "m_steps": 20}
    assert len(tracker.History().attempts(1, solver="EM(tol=5e-1)")) == 4


def test_different_functions_never_share_a_name():
    def scaled(factor):
        return lambda problem, start: start * factor

    def stay(problem, start, why="none"):
        return start

    fit = tracker.fit(
        [1, 2, 4], solvers=[scaled(1), scaled(2), partial(stay, why="a+b"), stay], starts=1, seed=1
    )
    own = [(each["name"].partition(":")[2], each["settings"]) for each in fit["methods"] if each["digest"]]
    assert own == [
        ("lambda", {"factor": 1}),
        ("lambda-2", {"factor": 2}),
        ("stay(why='a+b')", {"why": "a+b"}),
        ("stay", {"why": "none"}),
    ]
    assert len(tracker.History().solvers(1)) == 4


@pytest.fixture
def registered(module):
    """A package that is installed, as far as its metadata go, and registers a method of each kind."""
    module(TRAP, "plugin")
    info = Path("plugin-1.5.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.5\n")
    (info / "entry_points.txt").write_text(
        "[tracker.solvers]\nplugged = plugin:nelder\nem = plugin:nelder\n"
        "[tracker.families]\nplugged-law = tests.methods.made_up:Weibull\n"
        "[tracker.starts]\nplugged-starts = plugin:draw\n[tracker.rules]\nplugged-rule = plugin:first\n"
    )
    module(
        f"{TRAP}\ndraw = lambda p, count, rng: [p.params(rng.normal(size=2))] * count\nfirst = lambda r, d: 1",
        "plugin",
    )
    sys.path.append(str(Path.cwd()))


def test_a_package_registers_methods_which_must_be_named_again_later(registered, cli):
    named = ["--solver", "plugged(tol=1e-6)", "--sampling", "plugged-starts", "--rule", "plugged-rule"]
    fit = cli.json("fit", "example:rockette", "--model", "plugged-law", *named, "--starts", 2, "--seed", 1)
    assert [each["version"] for each in fit["methods"]] == ["1.5"] * 4
    assert cli.json("solvers", 1)[0]["reached_chosen"] == 2
    assert len(cli.json("fits", "--where", "model = 'plugged-law'")) == 1
    assert cli.json("db", "check")["skipped"] == [1]
    assert "add --model plugged-law" in cli.refused("predict", 1)
    assert "--method plugged --method plugged-starts" in " ".join(
        cli.refused("replay", 1, "--model", "plugged-law").split()
    )
    again = [
        word
        for name in ("plugged-law", "plugged", "plugged-starts", "plugged-rule")
        for word in ("--method", name)
    ]
    assert cli.json("replay", 1, *again)["agrees"]


def test_a_package_cannot_take_one_of_our_names(registered):
    tracker.fit("example:perera-1", components=2, solvers="em(steps=1)", starts=1, seed=1)
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    "field",
    [
        {"solver": "plugin:nelder"},
        {"solver": "newton+plugin:nelder(tol=1)"},
        {"solver": "plugged"},
        {"sampling": "plugin:draw"},
        {"rule": "plugged-rule"},
        {"model": "mixture(weibull, plugin:nelder)"},
        {"model": "limited(plugged-law)"},
    ],
    ids=str,
)
def test_no_request_loads_code(field, registered):
    ((key, name),) = field.items()
    spec = f"[[datasets]]\nexample = 'rockette'\n[[fits]]\n{key.replace('solver', 'solvers')} = '{name}'\n"
    tracker.fit([1, 2, 4], starts=1, seed=1)
    with in_process("tracker.db") as client:
        answers = [
            client.post(f"/api/{route}", files={"data": TIMES}, data=field)
            for route in (["fits"] if key == "sampling" else ["fits", "selections", "basins"])
        ]
        answers.append(
            client.post(
                "/api/verifications", files={"data": TIMES}, data={**field, "claim": "shape=1,scale=1"}
            )
        )
        answers.append(client.post("/api/batches", data={"spec": spec}))
        if key == "rule":
            answers.append(client.post("/api/fits/1/decisions", data=field))
        assert client.get("/api/fits/1/replay", params={"method": name}).status_code == 400
    assert all(
        each.status_code == 400 and "runs no code that a request names" in each.text for each in answers
    )
    assert not Path("imported").exists()


def test_a_request_may_name_settings_and_scipy():
    with in_process("tracker.db") as client:
        fields = {"solver": ["newton(steps=9)", "scipy.powell"], "model": "scipy.fisk"}
        assert client.post("/api/fits", files={"data": TIMES}, data=fields).status_code == 202


@pytest.mark.parametrize("name", ["plugin:nelder", "plugged"])
def test_no_stored_row_loads_code(name, registered, cli):
    Path("spec.toml").write_text("[[datasets]]\nexample = 'rockette'\n[[fits]]\nstarts = 1\n")
    cli.text("run", "spec.toml", "--detach")
    ((options,),) = sql("tracker.db", "SELECT options FROM fits")
    altered = json.dumps({**json.loads(options), "solvers": [name]})
    sql("tracker.db", f"UPDATE fits SET options = '{altered}'")
    for command in (["resume", 1], ["agent", "--once"], ["replay", 1], ["db", "check"], ["audit", 1]):
        cli(*command)
    assert cli.json("show", 1)["state"] != "done" and not Path("imported").exists()
