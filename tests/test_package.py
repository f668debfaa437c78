import ast
import doctest
import inspect
import json
import os
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import tracker
from tests.support import ROOT, run
from tracker import testing
from tracker.operations.catalog import OPERATIONS

NUMERICS = ["data", "reading", "models", "solvers", "roots", "inference", "fitting", "studies"]
LAYERS = [*NUMERICS, "store", "batches", "audit", "answers", "documents", "operations", "service", "cli"]


def imports(folder):
    for path in (ROOT / "tracker" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    names = list(imports(layer))
    below = LAYERS[LAYERS.index(layer) + 1 :]
    assert not [name for name in names if name[0] == "tracker" and set(name[1:2]) & set(below)]
    if layer in NUMERICS:
        assert not {name[0] for name in names} & {"sqlalchemy", "dask", "distributed", "typer", "rich"}


@pytest.fixture(scope="module")
def modules():
    """By name, the syntax of each module of the package."""
    paths = (ROOT / "tracker").rglob("*.py")
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text()) for path in paths
    }


def test_no_modules_import_each_other_in_a_circle(modules):
    """An import within a function, or for types alone, counts too."""

    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))

    order = TopologicalSorter({name: modules.keys() & set(imported(tree)) for name, tree in modules.items()})
    assert len(list(order.static_order())) == len(modules)  # it raises CycleError, which names the circle


def test_no_two_classes_have_one_name(modules):
    names = Counter(
        node.name for tree in modules.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_what_modules_offer_has_a_docstring(modules):
    assert [
        f"{module}.{node.name}"
        for module, tree in modules.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
        and not node.name.startswith("_")
        and not ast.get_docstring(node)
        if "overload" not in map(ast.unparse, node.decorator_list)
    ] == []


PUBLIC = {each.function.__qualname__: each.function for each in OPERATIONS.values() if not each.no_function}
WITH_EXAMPLES = [name for name, function in PUBLIC.items() if "Example:" in function.__doc__]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_says_what_it_takes_and_returns(name):
    said = PUBLIC[name].__doc__
    assert "\n\nReturns " in said
    assert all(f"    {key}: " in said for key in inspect.signature(PUBLIC[name]).parameters.keys() - {"self"})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*WITH_EXAMPLES, "History", "Model", "Family", *testing.__all__])
def test_the_example_in_a_docstring_is_true(name):
    text = (PUBLIC.get(name) or getattr(testing if name in testing.__all__ else tracker, name)).__doc__
    example = doctest.DocTestParser().get_doctest(
        text, {"tracker": tracker, "__name__": "__main__"}, name, None, None
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_help_imports_neither_the_store_nor_the_numerics():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tracker", "--help"], capture_output=True, text=True
    )
    imported = set(re.findall(r"\| +(\w+)$", printed.stderr, re.MULTILINE))
    assert "forecast" in printed.stdout and "typer" in imported
    assert not imported & {"numpy", "scipy", "sqlalchemy", "distributed", "matplotlib", "fastapi", "jinja2"}


def test_the_python_api_fits_arrays_and_reads_history():
    fit = tracker.fit([3.1, 4.6, 5.6, 6.8], tags="rockette")
    assert fit["roots"][0]["params"]["shape"] == pytest.approx(4.31300, abs=1e-5)
    assert tracker.History().show(tracker.History().fits(tag="rockette")[0]["fit"]) == fit
    assert all(getattr(tracker, name).__doc__ for name in tracker.__all__)


@pytest.mark.slow
def test_a_wheel_runs_in_an_empty_folder(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    (wheel,) = Path("dist").iterdir()
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    Path("empty").mkdir()
    there = {"cwd": "empty", "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    where = "from tracker.store.database import alembic_config as c; print(c().get_main_option('script_location'))"
    assert run(sys.executable, "-c", where, **there).startswith(str(tmp_path / "site"))
    fit = run(
        tmp_path / "site/bin/tracker", "fit", "example:perera-1", "--components=2", "--format=json", **there
    )
    assert json.loads(fit)["verdict"] == "ambiguous"
