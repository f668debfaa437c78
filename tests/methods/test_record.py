"""What is stored of a user's methods, and how they reach workers and later commands."""

import builtins
import hashlib
import importlib
import json
import os
import pickle
import subprocess
import sys
from collections import deque, namedtuple
from copy import deepcopy
from decimal import Decimal
from fractions import Fraction
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from scipy import stats

import tracker
from tests.batches.test_remote import dask, scheduler_in
from tests.methods.made_up import NELDER, WEIBULL
from tests.service.service_support import in_process
from tests.support import TRACKER, run, sql
from tracker.batches.planning import code_record
from tracker.batches.planning.own_code import supplied

SPEC = """seed = 1
[[datasets]]
n = 20
replicates = 4
simulate = { params = { shape = 2, scale = 5 } }
[[fits]]
solvers = ["mine:nelder", "safeguarded"]
starts = 3
"""
FIT = ["fit", "example:rockette", "--solver", "mine:nelder(tol=1e-6)", "--starts", 2, "--seed", 1]


def flowing(text):
    return " ".join(text.split())


def forget(name="mine"):
    Path(f"{name}.py").unlink()
    sys.modules.pop(name)


def test_the_record_has_settings_version_and_source_and_needs_no_code(db, module, cli):
    text = f'__version__ = "2.1"\n{NELDER}'
    module(text)
    cli.text(*FIT)
    forget()
    expected = {
        "kind": "solver",
        "name": "mine:nelder(tol=1e-06)",
        "settings": {"tol": 1e-6},
        "version": "2.1",
        "digest": hashlib.sha256(text.encode()).hexdigest(),
    }
    assert cli.json("show", 1)["methods"][1] == expected
    audit = cli.json("audit", 1)
    assert audit["methods"][1] == {**expected, "source": text}
    assert [each["name"] for each in audit["methods"][::2]] == ["weibull", "uniform"]
    assert audit["methods"][0]["settings"] == {}
    assert "return found.x" in cli.text("audit", 1)
    assert (cli.json("db", "check")["ok"], cli.json("db", "check")["checked"]) == (True, 1)
    assert cli.json("predict", 1, "--method", "wald")
    cli.text("export", "out.jsonl.gz")
    cli.text("import", "out.jsonl.gz", "--db", "other.db")
    moved = cli.json("audit", 1, "--db", "other.db")
    assert (moved["methods"], moved["seal"], moved["alterations"]) == (audit["methods"], audit["seal"], [])
    assert cli.json("attempts", 1, "--db", "other.db") == cli.json("attempts", 1)


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE batches SET code = replace(code, 'Nelder-Mead', 'Powell')",
        "UPDATE fits SET methods = replace(methods, '1e-06', '0.1')",
        "UPDATE attempts SET evaluations = 1",
    ],
)
def test_the_seal_covers_the_methods(change, module, cli):
    module(NELDER)
    cli.text(*FIT)
    sql("tracker.db", change)
    assert not tracker.check()["ok"]


def test_replay_says_what_to_supply_and_when_the_code_has_changed(module, cli):
    module("DAMPING = 1\ndef damped(x):\n    return x * DAMPING\n", "helper")
    module(f"from helper import damped\n{NELDER}".replace("found.x", "damped(found.x)"))
    cli.text(*FIT)
    assert "add --method mine:nelder." in flowing(cli.refused("replay", 1))
    same = cli.json("replay", 1, "--method", "mine:nelder")
    assert (same["agrees"], same["changed_code"]) == (True, [])
    module("DAMPING = 0.5\ndef damped(x):\n    return x * DAMPING\n", "helper")
    sys.modules.pop("mine")
    assert "CHANGED since the fit was made: mine:nelder" in flowing(
        cli.text("replay", 1, "--method", "mine:nelder")
    )


def test_resume_says_what_to_supply_and_each_fit_records_the_code_that_ran(module, cli):
    module(NELDER)
    Path("spec.toml").write_text(SPEC)
    assert "--method mine:nelder" in flowing(cli("run", "spec.toml", "--detach").err)
    assert "add --method mine:nelder." in flowing(cli.refused("resume"))
    module(f"{NELDER}# mended\n")
    resumed = cli("resume", "--method", "mine:nelder")
    assert resumed.status == 0 and "has changed since the batch was launched" in flowing(resumed.err)
    assert cli.json("audit", 4)["methods"][1]["source"].endswith("# mended\n")
    assert cli.json("replay", 4, "--method", "mine:nelder")["changed_code"] == []


@pytest.mark.slow
def test_a_refit_and_a_report_on_groups_keep_to_the_users_solver(module, cli):
    module(NELDER)
    Path("lots.csv").write_text("time,lot\n" + "".join(f"{n},{'ab'[n % 2]}\n" for n in range(1, 13)))
    cli.text("fit", "lots.csv", "--group-by", "lot", "--solver", "mine:nelder", "--starts", 1, "--seed", 1)
    assert "add --method mine:nelder." in flowing(cli.refused("refit", 1, "lots.csv"))
    with pytest.warns(UserWarning, match="exactly those of fit 1"):
        refit = tracker.refit(1, "lots.csv", methods="mine:nelder")
    assert refit["options"]["solvers"] == ["mine:nelder"]
    forget()
    assert "<h2>Groups" in tracker.report(batch=1) and "return found.x" in tracker.report(1)


def test_a_file_that_changed_after_its_import_is_not_recorded_as_what_ran(module):
    module(NELDER)
    supplied("mine:nelder")
    Path("mine.py").write_text(NELDER.replace("Nelder-Mead", "Powell"))
    with pytest.warns(UserWarning, match="has changed since Python imported it"):
        assert supplied("mine:nelder")["mine:nelder"].record["source"].startswith("# This file changed")


def test_the_source_is_shown_as_text_and_keeps_no_password(module, cli):
    module(f'{NELDER}DB = "postgresql://me:secret@host/db"  # ``` </pre><script> \\end{{verbatim}} \x1b[2J\n')
    cli.text(*FIT)
    assert "secret" not in json.dumps(cli.json("audit", 1))
    assert "\x1b" not in cli.text("audit", 1)
    with in_process("tracker.db") as client:
        assert "&lt;/pre&gt;&lt;script&gt;" in client.get("/fits/1").text
    assert "\n````\n" in cli.text("audit", 1, "--format", "markdown")
    assert "\\end{verbatim}" not in cli.text("audit", 1, "--format", "latex")


NOTEBOOK = """
import functools, json, sys
import numpy as np
import tracker

PASSWORD, STEPS = "not for the record", int(sys.argv[1])

@functools.lru_cache
def halved(times):
    return 1.0 if times == 0 else halved(times - 1) / 2

def damped(problem, x):
    for _ in range(STEPS):
        x = x - halved(1) * np.linalg.solve(problem.hessian(x), problem.gradient(x))
    return x

if STEPS == 40:
    tracker.fit("example:rockette", solvers=damped, start={"shape": 4, "scale": 5.5}, seed=1, workers=1)
print(json.dumps([tracker.History().audit(1), tracker.replay(1, methods=damped)]))
"""


@pytest.mark.slow
def test_a_function_of_a_script_runs_on_a_worker_and_only_what_it_uses_is_recorded():
    Path("script.py").write_text(NOTEBOOK)
    (audit, same), (_, changed) = (
        json.loads(run(sys.executable, "script.py", steps)) for steps in ("40", "50")
    )
    source = audit["methods"][1]["source"]
    assert (
        audit["chosen"] == 1
        and "STEPS = 40" in source
        and "def halved" in source
        and "PASSWORD" not in source
    )
    assert (same["changed_code"], changed["changed_code"]) == ([], ["__main__:damped"])


@pytest.mark.slow
def test_methods_run_on_two_workers_that_lack_their_files(tmp_path_factory):
    Path("mine.py").write_text(NELDER)
    Path("laws.py").write_text(WEIBULL)
    Path("spec.toml").write_text(f'{SPEC}[[fits]]\nmodel = "laws:Weibull"\nstarts = 2\n')
    elsewhere = tmp_path_factory.mktemp("cluster")

    def answer(*command):
        return json.loads(run(*TRACKER, *command, "--format", "json"))

    with scheduler_in(elsewhere) as (file, _), Client(scheduler_file=file, set_as_default=False) as client:
        one = ["worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny"]
        with dask(elsewhere, *one), dask(elsewhere, *one):
            client.wait_for_workers(2)
            assert answer("run", "spec.toml", "--scheduler", file)["done"] == 8
            asked = ["--method", "bootstrap", "--resamples", "19", "--model", "laws:Weibull"]
            assert answer("gof", "2", *asked, "--scheduler", file)[0]["p_value"] > 0
            assert answer("replay", "1", "--method", "mine:nelder", "--scheduler", file)["agrees"]
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            assert not any(client.run(eval, "__import__('importlib.util').util.find_spec('mine')").values())
    assert {row["solver"]: row["reached_chosen"] for row in answer("solvers")} == {
        "mine:nelder": 12,
        "safeguarded": 20,
    }
    assert len(answer("trace", "1", "1")) > 20


@pytest.mark.slow
def test_a_package_that_is_installed_from_a_wheel_adds_a_solver(tmp_path):
    Path("trial/trial_solvers").mkdir(parents=True)
    Path("trial/trial_solvers/__init__.py").write_text(NELDER)
    Path("trial/pyproject.toml").write_text(
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
        '[project]\nname = "trial-solvers"\nversion = "3.2"\n'
        '[project.entry-points."tracker.solvers"]\nnelder = "trial_solvers:nelder"\n'
    )
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "trial")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--target",
        "site-packages",
        *Path("dist").iterdir(),
    )
    installed = {"env": {**os.environ, "PYTHONPATH": str(tmp_path / "site-packages")}}
    fit = ["fit", "example:rockette", "--solver", "nelder", "--starts", "2", "--format", "json"]
    assert json.loads(run(*TRACKER, *fit, **installed))["methods"][1]["version"] == "3.2"
    assert tracker.History().solvers(1)[0]["reached_chosen"] == 2
    assert tracker.History().audit(1)["methods"][1]["source"] == NELDER
    assert (
        "add --method nelder"
        in subprocess.run([*TRACKER, "replay", "1"], capture_output=True, text=True).stderr
    )


CARRIERS = """
from dataclasses import dataclass
from collections import deque, namedtuple
from copy import deepcopy
from decimal import Decimal
from fractions import Fraction
from functools import partial, wraps

STEPS = 500

def constant(problem, start):
    return start + STEPS

def positional(steps, problem, start):
    return start

class Private:
    def __init__(self, steps):
        self._steps = steps
    def solve(self, problem, start):
        return start

@dataclass(slots=True)
class Slots:
    steps: int
    def __call__(self, problem, start):
        return start

def closing_over(inner):
    return lambda problem, start: inner(problem, start)

def with_constant(steps):
    global STEPS
    STEPS = steps
    return constant

SETTINGS = dict(steps=500)

def with_mapping(steps):
    SETTINGS["steps"] = steps
    return lambda problem, start: start + SETTINGS["steps"]

class Constants:
    steps = 500

def with_class(steps):
    Constants.steps = steps
    return lambda problem, start: start + Constants.steps

MAKERS = [
    with_mapping, with_class,
    lambda steps: Private(steps).solve, Slots, lambda steps: partial(positional, steps), with_constant,
    lambda steps: closing_over(Slots(steps)), lambda steps: Slots([steps] * 9000),
]
"""


@pytest.mark.parametrize("maker", range(8))
def test_solvers_that_differ_only_in_what_they_carry_have_different_records(maker, module):
    module(CARRIERS)
    make = supplied("mine:MAKERS")["mine:MAKERS"].value[maker]
    first, same, other = (next(iter(supplied([make(steps)]).values())).state for steps in (500, 500, 2))
    assert first == same != other


EDITS_OF_THE_POPULATION = {
    "reordered": ('{"shape": "positive", "scale": "positive"}', '{"scale": "positive", "shape": "positive"}'),
    "in other units": ("(x / scale)", "(x / 2 / scale)"),
}


@pytest.mark.parametrize("edit", EDITS_OF_THE_POPULATION)
def test_no_sample_is_drawn_from_a_family_that_was_edited_into_another_population(edit, db, module, cli):
    module(WEIBULL)
    spec = SPEC.replace("{ params", '{ model = "mine:Weibull", params').replace('"mine:nelder", ', "")
    Path("spec.toml").write_text(spec)
    cli("run", "spec.toml", "--detach")
    edited = WEIBULL.replace(*EDITS_OF_THE_POPULATION[edit])
    module(edited.replace("shape / scale", "shape / 2 / scale") if edit == "in other units" else edited)
    assert "no longer give the same population" in flowing(cli("resume", "--model", "mine:Weibull").err)
    said = flowing(cli("agent", "--once", "--workers", 0, "--model", "mine:Weibull").err)
    assert "has changed since the batch was launched" in said and "the same population" in said
    assert sql(db, "SELECT count(*) FROM datasets") == [(0,)]
    module(f"{WEIBULL}# the same law\n")
    assert json.loads(cli("resume", 1, "--model", "mine:Weibull", "--format", "json").out)["done"] == 4


def test_figures_that_pool_two_versions_of_a_method_say_so_first(module, cli):
    module(f"{NELDER}\ndef rule(roots, data):\n    return 1 if data.lower.min() > 0.9 else 1 / 0\n")
    Path("spec.toml").write_text(f'{SPEC}rule = "mine:rule"\n')
    launched = json.loads(cli("run", "spec.toml", "--format", "json").out)
    assert launched["done"] and launched["failed"]
    caution = "These figures pool fits that ran different versions of mine:nelder and mine:rule."
    assert "pool" not in cli.text("summary", 1)
    module(f"{NELDER}\ndef rule(roots, data):\n    return 1\n")
    cli("resume", "--retry-failed", "--method", "mine:nelder", "--method", "mine:rule")
    for command in (["summary", 1], ["solvers"]):
        assert flowing(cli.text(*command)).startswith(caution)
    assert caution in tracker.report(batch=1)


def test_a_resumed_method_has_the_settings_of_its_launch_or_says_that_it_has_not():
    def make(steps):
        return lambda problem, start: start + 0 * steps

    def nudge(problem, start, steps=50):
        return start

    spec = {
        "datasets": {"example": "rockette"},
        "fits": {"solvers": [make(1), partial(nudge, steps=np.int64(1))]},
    }
    with pytest.warns(UserWarning, match="Only an agent with"):
        tracker.run(spec, detach=True)
    with pytest.warns(UserWarning, match="carried the values {'steps': 1} .* now carries {'steps': 2}"):
        tracker.resume(methods=[make(2), nudge])
    assert tracker.History().show(1)["methods"][2]["settings"] == {"steps": 1}


@pytest.mark.parametrize("where", ["a script", "a module"])
def test_the_record_has_the_numbers_of_a_configuration_and_no_namesake_of_an_attribute(where, module):
    text = """
        from types import SimpleNamespace
        config, x = SimpleNamespace(steps=500, inner=SimpleNamespace(tol=0.5), token="".join("hidden")), [1.5]
        def solve(problem, start):
            return SimpleNamespace(x=start + 0 * config.steps).x
        """
    module(text)
    space = {"__name__": "__main__"}
    exec(Path("mine.py").read_text(), space)
    if where == "a module":
        space = supplied("mine:solve")["mine:solve"].value.__globals__

    def stored():
        (code,) = supplied(space["solve"]).values()
        return code.at_launch()

    first = stored()
    assert "'tol': 0.5" in str(first) and "'hidden'" not in str(first)
    if where == "a script":
        space["x"] = [2.5]
        assert stored() == first
    space["config"].steps = 2
    assert stored() != first and "'steps': 2" in str(stored())


def test_the_record_has_what_a_wrapper_passes_and_what_a_familys_methods_carry():
    def stay(problem, start, steps=1000):
        return start

    def budgeted(function, steps):
        return wraps(function)(lambda problem, start: function(problem, start, steps=steps))

    def weibull_of_shape(k):
        class Fixed(tracker.Family):
            parameters, support = {"scale": "positive"}, "positive"

            def logpdf(self, x, scale):
                return np.log(k / scale) + (k - 1) * np.log(x / scale) + self.logsf(x, scale)

            def logsf(self, x, scale):
                return -((x / scale) ** k)

        return Fixed

    fit = tracker.fit(
        "example:rockette", model=weibull_of_shape(1.25), solvers=budgeted(stay, 2), starts=1, seed=1
    )
    family, solver = fit["methods"][:2]
    assert (family["settings"], solver["settings"]["steps"]) == ({"k": 1.25}, 2)


def test_the_record_shows_a_value_that_was_set_on_another_module_and_which_function_a_name_stands_for(module):
    module("STEPS = 500", "config")
    module(
        "import config\nfrom math import floor as whole\ndef solve(problem, start):\n    return whole(config.STEPS)"
    )
    solve = supplied("mine:solve")["mine:solve"].value
    solve.__globals__["config"].STEPS, solve.__globals__["whole"] = 2, round
    assert supplied(solve)["mine:solve"].state == {"config.STEPS": 2, "mine.whole": "<builtins.round>"}
    script = {"__name__": "__main__"}
    exec("def solve(problem, start):\n    return law(start)", script)
    digests = set()
    for script["law"] in (stats.gamma, stats.lognorm, np.sin, np.cos, min, max):
        digests.add(supplied(script["solve"])["__main__:solve"].record["digest"])
    assert len(digests) == 6


def test_the_record_has_a_helpers_defaults_and_a_wrapper_does_not_pass_for_what_it_wraps(module):
    module(NELDER)
    plain = supplied("mine:nelder")["mine:nelder"]
    text = (
        "def climb(problem, start, steps=STEPS):\n    return nelder(problem, start) + 0 * steps\n"
        "@wraps(nelder)\ndef wrapped(problem, start):\n    return climb(problem, start)\n"
    )
    digests = {plain.record["digest"]}
    for steps in (5, 999):
        script = {"__name__": "__main__", "STEPS": steps, "wraps": wraps, "nelder": plain.value}
        exec(text, script)
        code = supplied(script["wrapped"])["__main__:wrapped"]
        assert f"'steps': {steps}" in code.record["source"] and NELDER in code.record["source"]
        digests.add(code.record["digest"])
    assert len(digests) == 3


Config = namedtuple("Config", "tol")


@pytest.mark.parametrize(
    "values",
    [
        (Config(1.0), Config(1e-8)),
        (Fraction(1, 3), Fraction(1, 4)),
        (Decimal("0.1"), Decimal("0.2")),
        (deque([1]), deque([2])),
        (Path("a"), Path("b")),
        ({"a", "b"}, {"a", "c"}),
        (stats.norm(0, 1), stats.cauchy(0, 1)),
    ],
    ids=lambda values: type(values[0]).__name__,
)
def test_values_of_any_type_tell_two_versions_apart_and_equal_ones_do_not(values):
    def record(value):
        script = {"__name__": "__main__", "VALUE": value}
        exec("def solve(problem, start):\n    return VALUE", script)
        return supplied(script["solve"])["__main__:solve"].at_launch()

    assert record(deepcopy(values[0])) == record(values[0]) != record(values[1])


def test_the_record_has_an_attribute_of_a_function():
    def solve(problem, start):
        return start * solve.factor

    found = []
    for solve.factor in (1.0, 0.5):
        fit = tracker.fit([1, 2, 4, 7], solvers=[solve], starts=1, seed=1)
        found += [each["settings"] for each in fit["methods"] if "solve" in each["name"] and each["settings"]]
    assert found == [{"factor": 1.0}, {"factor": 0.5}]


def test_a_distribution_that_a_familys_methods_carry_is_recorded_and_replay_tells_of_another():
    def family(law):
        class Wrapped(tracker.Family):
            parameters = {"c": "positive", "s": "positive"}
            support = "positive"

            def logpdf(self, x, c, s):
                return law.logpdf(x, c, scale=s)

            def logsf(self, x, c, s):
                return law.logsf(x, c, scale=s)

        return Wrapped

    values = stats.weibull_min(2, scale=10).rvs(40, random_state=1)
    fit = tracker.fit(values, model=family(stats.gamma), starts=3, seed=1)
    assert "gamma" in str(fit["methods"][0]["settings"])
    assert "CHANGED" not in str(tracker.replay(1, methods=[family(stats.gamma)]))
    assert "CHANGED" in str(tracker.replay(1, methods=[family(stats.weibull_min)]))


@pytest.mark.parametrize("carry", [stats.gamma, np.atleast_1d, lambda k: np.exp if k == 2 else np.log])
def test_whatever_a_class_in_a_script_holds_is_in_its_record(carry):
    def source(k):
        kind = type("G", (), {"held": carry(k), "__module__": "__main__"})
        return code_record.source_and_state(kind(), "__main__")[0]

    assert source(2.0) == source(2.0) != source(3.0)


# Each place is a text that defines `solve`, and puts the value of `given()` somewhere that `solve` can reach.
PLACES = {
    "global": "V = given()\ndef solve(p, s): return V",
    "overwritten literal": "V = 0\nV = given()\ndef solve(p, s): return V",
    "default": "def solve(p, s, v=given()): return v",
    "helper's default": "def helper(*, v=given()): return v\ndef solve(p, s): return helper()",
    "helper's closure": "def make(v): return lambda: v\nhelper = make(given())\ndef solve(p, s): return helper()",
    "second closure": "def make(v): return lambda: v\nh = [make(1), make(given())]\ndef solve(p, s): return h",
    "helper's attribute": "def helper(): pass\nhelper._v = given()\ndef solve(p, s): return helper._v",
    "private member": "class C:\n    _v = given()\ndef solve(p, s): return C._v",
    "base class": "class B:\n    v = given()\nclass C(B):\n    def __call__(self, p, s): pass\nsolve = C()",
    "slot": "class C:\n    __slots__ = 'v'\nc = C()\nc.v = given()\ndef solve(p, s): return c",
    "property": "V = given()\nclass C:\n    v = property(lambda self: V)\ndef solve(p, s): return C().v",
    "cached": "import functools\nV = given()\n@functools.cache\ndef h(): return V\ndef solve(p, s): return h()",
    "decorated": "import numpy\nV = given()\n@numpy.errstate(all='ignore')\ndef h(): return V\n"
    "def solve(p, s): return h()",
    "dispatched": "import functools\nh = functools.singledispatch(abs)\nh.register(int, lambda x, v=given(): v)\n"
    "def solve(p, s): return h(1)",
    "partial": "import functools\nh = functools.partial(dict, v=given())\ndef solve(p, s): return h()",
    "bound method": "class C:\n    def run(self, p, s): pass\nc = C()\nc.v = given()\nsolve = c.run",
    "deep in a cycle": "V = [[[[[[{'v': given()}]]]]]]\nV.append(V)\ndef solve(p, s): return V",
    "beside a lock": "import threading\nV = [threading.Lock(), given()]\ndef solve(p, s): return V",
}
VALUES = {
    "None": ("None", "1"),
    "text": ("'Powell'", "'BFGS'"),
    "infinity": ("np.inf", "-np.inf"),
    "long array": ("np.arange(5000.0)", "np.where(np.arange(5000) == 2500, 0, np.arange(5000.0))"),
    "generator": ("np.random.default_rng(1)", "np.random.default_rng(2)"),
    "library's function": ("np.sin", "np.cos"),
    "method of a law": ("stats.gamma.logpdf", "stats.lognorm.logpdf"),
    "frozen law": ("stats.gamma(2)", "stats.gamma(3)"),
    "module": ("np", "stats"),
    "mapping": ("{1: {'a', 'b'}}", "{1: {'a', 'c'}}"),
}


@pytest.mark.parametrize("where", ["a script", "a module"])
@pytest.mark.parametrize("place", PLACES)
def test_any_value_in_any_place_tells_two_versions_apart(place, where, module, monkeypatch):
    def record(value):
        monkeypatch.setattr(builtins, "given", lambda: eval(value), raising=False)
        if where == "a script":
            exec(PLACES[place], script := {"__name__": "__main__"})
            return code_record.source_and_state(script["solve"], "__main__")
        mine = importlib.reload(importlib.import_module("mine"))
        return code_record.source_and_state(mine.solve, "mine")

    module(PLACES[place])
    monkeypatch.syspath_prepend(Path.cwd())
    for name, (one, other) in VALUES.items():
        assert record(one) == record(one) != record(other), name


def test_a_module_whose_text_shows_everything_carries_nothing(module):
    module(
        """
        import abc, dataclasses, functools, scipy.special
        import numpy as np
        from scipy.stats import gamma as law
        STEPS: int = 5
        LOW, NAME = -1.5, "a"
        @dataclasses.dataclass
        class Step(abc.ABC):
            size: float = 0.5
            @functools.cached_property
            def twice(self):
                return 2 * self.size
            @staticmethod
            def of(x, by=(1, 2)):
                return super().of(law, scipy.special, np)
        def solve(problem, start, *, tol=None):
            return Step.of(STEPS, LOW, NAME)
        """
    )
    assert supplied("mine:solve")["mine:solve"].state == {}


def test_a_text_that_a_module_computes_is_not_stored_and_a_helper_does_not_overwrite_a_setting(
    module, monkeypatch
):
    monkeypatch.setenv("KEY", "open sesame")
    module(
        """
        import os
        KEY = os.environ["KEY"]
        helper = (lambda steps: lambda: steps)(3)
        def solve(problem, start, steps=100):
            return start if KEY and helper() else None
        """
    )
    fit = tracker.fit("example:rockette", solvers="mine:solve", starts=1, seed=1)
    assert "sesame" not in json.dumps(tracker.History().audit(1))
    assert fit["methods"][1]["settings"]["steps"] == 100 and 3 in fit["methods"][1]["settings"].values()


def test_replay_names_all_the_code_that_is_missing_at_once(module, cli):
    module(f"{WEIBULL}\n{NELDER}")
    cli.text(*FIT, "--model", "mine:Weibull")
    assert "add --model mine:Weibull --method mine:nelder." in flowing(cli.refused("replay", 1))


@pytest.mark.parametrize(
    "line", ["import helpers.steps", "from helpers import steps", "from helpers.steps import step as move"]
)
def test_the_record_has_a_module_that_is_imported_within_a_function(line, module):
    module("SIZE = 0.25", "sizes")
    Path("helpers").mkdir()
    Path("helpers/steps.py").write_text("def step(x):\n    from sizes import SIZE\n    return x + SIZE\n")
    module(f"def solve(problem, start):\n    import absent, json, scipy.odr\n    {line}\n")
    try:
        source = supplied("mine:solve")["mine:solve"].record["source"]
    finally:
        for name in ("helpers", "helpers.steps"):
            sys.modules.pop(name, None)
    assert [each for each in source.splitlines() if each.startswith("# From")] == [
        "# From helpers.steps:",
        "# From sizes:",
    ]


def test_a_decorated_helper_in_another_module_is_recorded_the_same_before_and_after_it_runs(module):
    module("import functools\n@functools.singledispatch\ndef size(x): return 0.25\n", "sizes")
    module("from sizes import size\n@size.register(int)\ndef _(x): return 0.5\n", "extras")
    module("import extras\nfrom sizes import size\ndef solve(problem, start): return size(1)\n")
    solve = supplied("mine:solve")["mine:solve"].value
    before = code_record.source_and_state(solve, "mine")
    solve(None, None)
    assert code_record.source_and_state(solve, "mine") == before
    assert "return 0.25" in before[0] and "return 0.5" in before[0]


def test_a_helper_in_a_folder_without_an_init_file_is_recorded_and_reaches_the_workers(module):
    Path("helpers/inner").mkdir(parents=True)
    Path("helpers/inner/steps.py").write_text("def step(x):\n    return x + 0.25\n")
    module(
        "import helpers.inner.steps\ndef solve(problem, start):\n    return helpers.inner.steps.step(start)\n"
    )
    try:
        code = supplied("mine:solve")["mine:solve"]
        sent = pickle.dumps(code)
    finally:
        for name in ("helpers", "helpers.inner", "helpers.inner.steps"):
            sys.modules.pop(name, None)
    assert "return x + 0.25" in code.record["source"]
    Path("elsewhere").mkdir()
    call = "import pickle, sys; print(pickle.load(sys.stdin.buffer).value(None, 1))"
    printed = subprocess.run([sys.executable, "-c", call], input=sent, cwd="elsewhere", capture_output=True)
    assert printed.stdout.strip() == b"1.25", printed.stderr


def test_the_defaults_of_a_wrapped_function_are_not_recorded_as_the_wrappers():
    def stay(problem, start, steps=500):
        return start

    @wraps(stay)
    def quick(problem, start, steps=3):
        return stay(problem, start, steps)

    @wraps(stay)
    def passing(*arguments, **settings):
        return stay(*arguments, **{"steps": 3} | settings)

    def recorded(solver):
        methods = tracker.fit("example:rockette", solvers=solver, starts=1, seed=1)["methods"]
        return next(each["settings"] for each in methods if each["digest"]).get("steps")

    assert [recorded(each) for each in (quick, passing, partial(passing, steps=7))] == [3, None, 7]
    with pytest.raises(tracker.InputError, match=r"no setting stepz\. Its settings are: steps"):
        recorded(partial(passing, stepz=7))


def test_a_script_that_looks_up_its_helper_by_name_is_told_that_the_record_lacks_it():
    script = {"__name__": "__main__"}
    exec("def solve(problem, start):\n    return globals()['step'](problem, start)", script)
    with pytest.warns(UserWarning, match="solve looks up names as it runs"):
        supplied(script["solve"])
