"""What release 0.2 (commit 68b1a35) did, and how to hold a later version to it. Its fixtures are never remade.

They were recorded by the user `tester` in a folder called `/lab`. A later version may add keys and columns, but
must keep the released ones in their order.
"""

import csv
import gzip
import json
import math
import re
import shlex
import subprocess
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from functools import cache
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest

import tracker
from tracker.cli.main import main

FORMATS = Path(__file__).parents[1] / "files" / "formats"
TOLERANCE = 1e-5  # for what is computed anew, perhaps by another processor or BLAS

# Keys whose values depend on the software at hand, on the moment, and on the last bits of a search.
SOFTWARE = {
    "versions",
    "rules_version",
    "search_version",
    "newer_rules",
    "revision",
    "previous",
    "server",
    "bytes",
}
MOMENT = {"created", "at", "seconds", "uuid", "parent_uuid", "seal"}
LUCK = {"hits", "attempts", "outcomes", "new_maximum_chance", "warm", "spike", "between", "escape"}


@cache
def recorded(name):
    return json.loads(gzip.decompress((FORMATS / f"release-0.2-{name}.json.gz").read_bytes()))


class Printed(NamedTuple):
    status: int
    out: str
    err: str


def run(command):
    """Run a command in this process. The present folder is called `/lab` in what it prints."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main(shlex.split(command))
    return Printed(
        ended.value.code, *(each.getvalue().replace(str(Path.cwd()), "/lab") for each in (out, err))
    )


def answer(command):
    """The JSON of a command that must succeed."""
    printed = run(f"{command} --format json")
    assert printed.status == 0, printed.err or printed.out
    return json.loads(printed.out)


@contextmanager
def lab(folder, stored=False):
    """Work in this folder, among the recorded data files and specs, and perhaps on the release's database."""
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.delenv("TRACKER_DB", raising=False)
        patch.delenv("TRACKER_TOKEN", raising=False)
        patch.setenv("TRACKER_USER", "tester")
        for name, text in recorded("inputs").items():
            Path(name).write_text(text, encoding="utf-8")
        if stored:
            Path("tracker.db").write_bytes(
                gzip.decompress((FORMATS / "release-0.2-stored.sqlite.gz").read_bytes())
            )
            answer("db upgrade")
        yield folder


@contextmanager
def serving(*options):
    """A client of `tracker serve`, on the database in the present folder."""
    command = [sys.executable, "-m", "tracker", "serve", "--port", "0", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://\S+(?=/)", process.stderr.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
                yield client
        finally:
            process.kill()


def _cell(text):
    """A cell's number or list, provided that it is written as the release would write it."""
    try:
        value = json.loads(text)
    except ValueError:
        return text
    return value if isinstance(value, int | float | list) and json.dumps(value) == text else text


def parsed(text, output):
    """JSON as its value, and CSV as a list of rows. Either must be laid out as the release laid it out."""
    if output == "json":
        value = json.loads(text, parse_constant=pytest.fail)
        assert text == json.dumps(value, indent=2) + "\n"
        return value
    rows, again = list(csv.reader(StringIO(text))), StringIO()
    csv.writer(again, lineterminator="\n").writerows(rows)
    assert text == again.getvalue()
    return [dict(zip(rows[0], map(_cell, row), strict=True)) for row in rows[1:]]


def _same(found, expected, tolerance):
    if type(found) is not type(expected):
        return False
    if isinstance(expected, float):
        return math.isclose(found, expected, rel_tol=tolerance, abs_tol=tolerance / 10_000)
    return found == expected


def differences(found, expected, tolerance=0.0, path="$"):
    """Each way in which a value departs from the recorded one. The tolerance is relative."""
    if isinstance(expected, dict) and isinstance(found, dict):
        if (kept := [key for key in found if key in expected]) != list(expected):
            yield f"{path} had the keys {list(expected)}, and of those has {kept}"
        for key in kept:
            yield from differences(found[key], expected[key], tolerance, f"{path}.{key}")
    elif isinstance(expected, list) and isinstance(found, list):
        if len(found) != len(expected):
            yield f"{path} had {len(expected)} items, and has {len(found)}"
        for place, pair in enumerate(zip(found, expected, strict=False)):
            yield from differences(*pair, tolerance, f"{path}[{place}]")
    elif not _same(found, expected, tolerance):
        yield f"{path} was {expected!r}, and is {found!r}"


def require_same(found, expected, tolerance=0.0):
    if changed := list(differences(found, expected, tolerance)):
        pytest.fail(
            "\n".join([f"{len(changed)} differences from the release:", *changed[:20]]), pytrace=False
        )


def _is_unsteady(key, record):
    """A key of the CSV joins several with dots. Beside times, `at` names a condition of use, which is kept."""
    parts = key.split(".")
    if "at" in parts:
        return parts[-1] == "at" and isinstance(record[key], str)
    if key == "hash":
        return bool(record.get("true_params"))  # simulated values can differ in their last bits
    return bool((SOFTWARE | MOMENT | LUCK).intersection(parts))


def _is_lucky(item):
    """Whether it is a spurious root that was passed over, which a search may or may not find."""
    return (
        isinstance(item, dict)
        and item.get("spurious") in (True, "true")
        and item.get("chosen") in (False, "false")
    )


def steady(value):
    """A result without what may differ from one run to the next. The keys of a record stay in their places."""
    if isinstance(value, list):
        return [steady(item) for item in value if not _is_lucky(item)]
    if isinstance(value, dict):
        return {key: None if _is_unsteady(key, value) else steady(item) for key, item in value.items()}
    return value


def _without_new_tables(found, expected):
    """`db info` lists the tables, to which a migration may add."""
    if isinstance(expected, dict) and "tables" in expected:
        return {**found, "tables": _without_new_tables(found["tables"], expected["tables"])}
    if isinstance(expected, list) and expected and "table" in expected[0]:
        tables = {row["table"] for row in expected}
        return [row for row in found if row["table"] in tables]
    return found


def _as_if_independent(found, expected, key=""):
    """Hold an interval to be no narrower and a p-value no smaller than was recorded, and put that in its place."""
    if isinstance(expected, dict):
        return found | {name: _as_if_independent(found[name], each, name) for name, each in expected.items()}
    if isinstance(expected, list):
        return [_as_if_independent(*pair) for pair in zip(found, expected, strict=True)]
    if sign := {"lower": -1, "upper": 1, "p_value": 1}.get(key.rpartition(".")[2]):
        assert sign * (found - expected) > -1e-12
        return expected
    return found


def _pooled(row, then):
    """Put back a recorded rate that was biased by pooling unequal numbers of starts. The counts must still give it."""
    row = deepcopy(row)
    for measure in ("converged", "reached_maximum", "reached_chosen"):
        is_flat = "rates" not in row
        now, old = (row, then) if is_flat else (row["rates"][measure], then["rates"][measure])
        lower, rate, upper = (
            f"rates.{measure}.{key}" if is_flat else key for key in ("lower", "rate", "upper")
        )
        if abs(now[rate] - old[rate]) > 1e-12:
            assert abs(row[measure] / row["attempts"] - old[rate]) < 1e-12
            assert now[lower] < now[rate] < now[upper]
            now.update({key: old[key] for key in (lower, rate, upper)})
    return row


def _as_released(row, then):
    if isinstance(row, dict) and "paired" in row and row["datasets"] > 1:
        return _as_if_independent(_pooled(row, then), then)
    if isinstance(row, dict) and "b10_coverage" in row:
        tests = [
            test | {key: old[key] for key in ("uniformity", "uniformity_p") if test["method"] == "bootstrap"}
            for test, old in zip(row["tests"], then["tests"], strict=True)
        ]
        return row | {"tests": tests}
    return row


def without_the_correction(found, expected):
    """The releases took a solver's starts on several datasets as one sample, and bootstrap p-values as continuous.

    tests/studies and tests/batches/test_summary.py have the right figures.
    """
    if not isinstance(found, list) or len(found) != len(expected):
        return found
    return list(map(_as_released, found, expected))


NEW_EDGES = {"uniform", "power", "pareto", "before-entry", "after-window"}


def _by_rules_2(found, expected, key=""):
    """Take out what the third rules add: a clear verdict's basis, limit laws, and a refit's remark on older rules."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: _by_rules_2(each, expected.get(name), name) for name, each in found.items()}
    if key == "advice" and found and expected and expected.endswith("no regular one comes close to it."):
        return found[: len(expected)]
    if not (isinstance(found, list) and isinstance(expected, list)):
        return found
    if key == "edges":
        return [edge for edge in found if edge["kind"] not in NEW_EDGES]
    if key == "remarks":
        return [remark for remark in found if "judged by older rules" not in remark]
    return [*map(_by_rules_2, found, expected), *found[len(expected) :]]


def require_close(found, expected):
    """Hold a result that was computed anew to the recorded one."""
    found = _by_rules_2(without_the_correction(found, expected), expected)
    require_same(steady(_without_new_tables(found, expected)), steady(expected), TOLERANCE)


def send(client, path, fields, files):
    """Post a form, with files from the present folder."""
    return client.post(
        path, data=fields, files=[(field, (name, Path(name).read_bytes())) for field, name in files]
    )


def routes(openapi):
    """By method and path: the query parameters and the body's fields, each with its type and default."""

    def whole(schema):
        name = schema.get("$ref", "").rpartition("/")[2]
        return openapi["components"]["schemas"][name] if name else schema

    def described(schema, required):
        types = {whole(each).get("type") for each in whole(schema).get("anyOf", [schema])}
        default = schema.get("default")
        return {
            "required": required,
            "repeatable": "array" in types,
            "default": None if default == [] else default,
        }

    def inputs(route):
        for each in route.get("parameters", []):
            if each["in"] == "query":
                yield each["name"], described(each["schema"], each.get("required", False))
        for content in route.get("requestBody", {}).get("content", {}).values():
            body = whole(content["schema"])
            for name, schema in body.get("properties", {}).items():
                yield name, described(schema, name in body.get("required", ()))

    return {
        method.upper() + " " + re.sub(r"{[^}]*}", "{}", path): dict(inputs(route))
        for path, methods in openapi["paths"].items()
        for method, route in methods.items()
    }


def function(name):
    """A public function, or a method of the present database's `History`."""
    owner, _, last = name.rpartition(".")
    return getattr(tracker.History() if owner else tracker, last)


def plain(result):
    """What a function returned, as JSON would give it back."""
    return json.loads(json.dumps(result).replace(str(Path.cwd()), "/lab"))


def figures(distribution):
    """A distribution's attributes, and a few values of each of its methods."""
    ages = distribution.ppf([0.01, 0.05])
    return {
        **{
            name: getattr(distribution, name)
            for name in ("fit", "root", "model", "params", "verdict", "notes")
        },
        "ppf": ages.tolist(),
        **{name: getattr(distribution, name)(ages * 1.1).tolist() for name in ("cdf", "sf", "pdf")},
        "rvs": distribution.rvs(size=3, random_state=1).tolist(),
        "mean": float(distribution.mean()),
    }
