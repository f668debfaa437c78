"""A short run that puts every dependency to work. It needs the `postgres` extra and none of the test tools.

With `--lowest`, it first requires each dependency to be at the lower bound that pyproject.toml declares.
"""

import gzip
import io
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import tomllib
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib.metadata import version
from math import isclose
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from packaging.requirements import Requirement
from packaging.version import Version

import tracker
from scripts import postgres
from tracker.cli.main import main

ROOT = Path(__file__).parents[1]
FILES = ROOT / "tests" / "files"
PERERA_LOGLIK = -136.52208

SPEC = """
seed = 1
[[datasets]]
n = 20
replicates = 4
simulate = { params = { shape = 2, scale = 3 } }
[[fits]]
solvers = ["safeguarded", "newton"]
"""


def printed(*arguments: object, status: int = 0) -> str:
    """A command's output, or its message if it is meant to fail."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ended:
            assert ended.code == status, f"{arguments} ended with {ended.code}: {err.getvalue()}"
    return re.sub(r"\x1b\[[\d;]*m", "", (err if status else out).getvalue())


def answer(*arguments: object) -> Any:
    return json.loads(printed(*arguments, "--format", "json"))


def require_lowest_versions() -> None:
    """An installer passes over a version that it cannot install, which would leave that bound untried."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"] + project["optional-dependencies"]["postgres"]):
        bounds = [Version(each.version) for each in wanted.specifier if each.operator == ">="]
        found = Version(version(wanted.name))
        assert bounds == [found], (
            f"pyproject.toml asks for {wanted}, but the lowest that installs is {found}."
        )


def command_line() -> None:
    assert "--components" in printed("fit", "--help")
    assert "--install-completion" in printed("--help")
    assert "Missing argument" in printed("fit", status=2)
    assert "Invalid value" in printed("status", "one", status=2)


def fit_and_predict() -> None:
    fit = answer("fit", "example:perera-1", "--components", 2, "--seed", 1)
    assert fit["verdict"] == "ambiguous"
    assert isclose(fit["roots"][fit["chosen"] - 1]["loglik"], PERERA_LOGLIK, abs_tol=1e-5)
    assert "ambiguous" in printed("show", 1)
    assert answer("fit", "example:rockette", "--model", "gamma")["verdict"] == "clear"
    found = answer("fits", "--where", "not (params.shape1 < 3 or tag = 'x')", "--sort=-b10", "--columns=fit")
    assert found == [{"fit": 2}, {"fit": 1}]
    assert "character 7" in printed("fits", "--where", "b10 > > 1", status=2)
    (life,) = answer("predict", 2, "--quantile", 0.1, "--resamples", 199)
    assert life["lower"] < life["estimate"] < life["upper"]


def in_a_notebook() -> None:
    fit = tracker.History().show(2)
    assert "Verdict: clear" in repr(fit) and "<table" in str(fit._repr_html_())
    life = fit.distribution()
    assert isclose(life.ppf(0.1), fit["b10"] or 0) and life.rvs(2, random_state=1).shape == (2,)


def batch_on_postgres() -> None:
    Path("spec.toml").write_text(SPEC)
    Path("bad.toml").write_text(SPEC.replace("n = 20", 'n = "many"'))
    assert "bad.toml" in printed("run", "bad.toml", status=2)
    printed("export", "fit.jsonl.gz", "--fit", 1)
    with tempfile.TemporaryDirectory() as folder, postgres.Server(folder, durable=False) as server:
        there = ("--db", server.url())
        batch = answer("run", "spec.toml", "--workers", 2, *there)
        assert batch["state"] == "done"
        assert batch["failed"] == 0 < batch["done"]
        assert answer("summary", 1, *there)
        printed("import", "fit.jsonl.gz", *there)
        assert answer("roots", batch["done"] + 1, *there)[0]["params"] == answer("roots", 1)[0]["params"]
        printed("note", "last", "a remark", *there)
        printed("retract", 1, "--reason", "a slip", *there)
        assert answer("db", "prune", "--retracted", *there)[0]["fits"] == 1
        assert len(answer("fits", "--where", "name like '%' and cause != 'x'", *there)) == batch["done"]
        assert answer("db", "check", *there)["ok"]


def halfway(problem: Any, start: Any) -> Any:
    """A user's solver, which has to be pickled by value."""
    return (start + problem.point({"shape": 4.313, "scale": 5.539})) / 2


def own_methods() -> None:
    solvers: list[Any] = [halfway, "scipy.trust-exact(maxiter=50)"]
    fit = tracker.fit("example:rockette", model="weibull", solvers=solvers, starts=2, db="own.db", workers=1)
    assert fit["search"] and fit["search"]["attempts"] == 5 and "errors" not in fit["search"]
    claimed = tracker.verify(
        "example:rockette", model="scipy.weibull_min", claims="c=4.313,scale=5.539", db="own.db"
    )
    assert claimed["claims"][0]["kind"] == "maximum"


def upgrade_a_released_database() -> None:
    released = FILES / "formats" / "release-0.1-interrupted.sqlite.gz"
    Path("released.db").write_bytes(gzip.decompress(released.read_bytes()))
    assert "db upgrade" in printed("fits", "--db", "released.db", status=2)
    printed("db", "upgrade", "--db", "released.db")
    assert answer("replay", 2, "--db", "released.db")["agrees"]


def read_files() -> None:
    for suffix in ("xlsx", "xls"):
        book = FILES / "workbooks" / f"guards.{suffix}"
        assert "152.5" in printed("read", book, "--sheet", "Pumps", "--column", "Hours")
    rows = [f"{hours},Двигатель охлаждения первого контура" for hours in (120, 340, 560)]
    Path("cyrillic.csv").write_text("\n".join(["time,comment", *rows]), encoding="cp1251")
    assert "cp1251" in printed("read", "cyrillic.csv")


def plot_and_report() -> None:
    for name, start in (("plot.png", b"\x89PNG"), ("plot.pdf", b"%PDF")):
        printed("plot", 1, "--output", name)
        assert Path(name).read_bytes().startswith(start)
    printed("report", 1, "--output", "report.html")
    assert Path("report.html").read_text(encoding="utf-8").count("<img") == 8


def web_view() -> None:
    command = [sys.executable, "-m", "tracker", "serve", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            announced = process.stderr.readline()
            address = re.search(r"http://\S+(?=/)", announced)
            assert address, announced

            def get(path: str, status: int = 200) -> str:
                try:
                    response = build_opener(ProxyHandler({})).open(address[0] + path, timeout=120)
                except HTTPError as error:
                    response = error
                assert response.status == status, f"{path} gave {response.status}"
                return str(response.read().decode())

            assert json.loads(get("/api/fits/1")) == answer("show", 1)
            assert json.loads(get("/api/fits?verdict=ambiguous")) == answer("fits", "--verdict", "ambiguous")
            assert json.loads(get("/api/compare?root=1:1&root=2")) == answer("compare", "1:1", 2)
            assert "/api/fits/{fit}" in json.loads(get("/openapi.json"))["paths"]
            assert "ambiguous" in get("/fits/1")
            assert "no fit 99" in get("/api/fits/99", 404)
            assert "a whole number" in get("/api/batches/one", 400)
            assert json.loads(get("/api/fits?where=rivals%3E0&sort=-b10&columns=fit")) == [{"fit": 1}]
        finally:
            process.kill()


def accept_an_upload() -> None:
    token = "a-smoke-test"
    command = [sys.executable, "-m", "tracker", "serve", "--port", "0", "--accept", "--agents", "0"]
    with subprocess.Popen([*command, "--token", token], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            address = re.search(r"http://\S+(?=/)", process.stderr.readline())
            assert address
            part = 'Content-Disposition: form-data; name="data"; filename="hours.csv"'
            body = f"--edge\r\n{part}\r\n\r\ntime\n3\n5\n9\n\r\n--edge--\r\n".encode()
            headers = {
                "Authorization": f"Bearer {token}",
                "Content-Type": "multipart/form-data; boundary=edge",
            }
            opener = build_opener(ProxyHandler({}))
            batch = json.load(opener.open(Request(f"{address[0]}/api/fits", body, headers), timeout=120))[
                "batch"
            ]
            described = json.load(
                opener.open(Request(f"{address[0]}/openapi.json", None, headers), timeout=120)
            )
            assert "post" in described["paths"]["/api/fits"]
        finally:
            process.kill()
    assert answer("cancel", batch)["state"] == "cancelled"


def smoke(lowest: bool) -> None:
    setting = f"Python {platform.python_version()}, {'lowest' if lowest else 'installed'} versions"
    print(f"Smoke test on {setting} ...", flush=True)
    if lowest:
        require_lowest_versions()
    for name in ("TRACKER_DB", "TRACKER_TOKEN"):
        os.environ.pop(name, None)
    warnings.simplefilter("error", append=True)  # those that a user would see: Python's filters hide the rest
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        command_line()
        fit_and_predict()
        in_a_notebook()
        batch_on_postgres()
        own_methods()
        upgrade_a_released_database()
        read_files()
        plot_and_report()
        web_view()
        accept_an_upload()
    print(f"Smoke test passed on {setting}.")


if __name__ == "__main__":
    smoke(lowest="--lowest" in sys.argv)
