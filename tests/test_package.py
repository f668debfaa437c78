import ast
import json
import os
import sys
from pathlib import Path

import pytest

import tracker
from tests.support import ROOT, run

NUMERICS = ["data", "reading", "models", "solvers", "roots", "inference", "fitting"]
LAYERS = [*NUMERICS, "store", "batches", "audit", "api", "views", "cli"]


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


def test_the_python_api_fits_arrays_and_reads_history():
    fit = tracker.fit([3.1, 4.6, 5.6, 6.8], tags="rockette")
    assert fit["roots"][0]["params"]["shape"] == pytest.approx(4.31300, abs=1e-5)
    assert tracker.History().show(tracker.History().fits(tag="rockette")[0]["fit"]) == fit
    assert all(getattr(tracker, name).__doc__ for name in tracker.__all__)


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
