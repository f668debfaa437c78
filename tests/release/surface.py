"""The public surface as plain values, so that a release's can be stored and a later version's held to it."""

import gzip
import inspect
import json
import re
from pathlib import Path

from typer.main import get_command

FORMATS = Path(__file__).parents[1] / "files" / "formats"


def released(name):
    """With one correction: Wald bounds miss too often to be the default of `predict`."""
    text = gzip.decompress((FORMATS / f"release-0.1-{name}.json.gz").read_bytes()).decode()
    return json.loads(re.sub(r"""("default": ?"'?)wald""", r"\1calibrated", text))


def _parameter(parameter):
    return {
        "repeatable": parameter.multiple or parameter.nargs == -1,
        "flag": getattr(parameter, "is_flag", False),
        "required": parameter.required,
        "default": getattr(parameter.default, "value", parameter.default),
    }


def commands(app):
    """By each command's words: its arguments in order, and its options by every spelling."""

    def walk(command, words):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each.param_type_name == "option"]
        yield (
            words,
            {
                "arguments": [{"name": each.metavar.strip("[]."), **_parameter(each)} for each in arguments],
                "options": {
                    name: _parameter(each) | ({"envvar": each.envvar} if each.envvar else {})
                    for each in options
                    for name in (*each.opts, *each.secondary_opts)
                },
            },
        )
        for name, below in getattr(command, "commands", {}).items():
            yield from walk(below, f"{words} {name}")

    return dict(walk(get_command(app), "tracker"))


def arguments(function):
    """By name, without `**options`. The name of `*arguments` is nothing that a caller can use."""
    return {
        "*" if each.kind is each.VAR_POSITIONAL else each.name: {
            "kind": each.kind.name,
            "position": None if each.kind is each.KEYWORD_ONLY else position,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for position, each in enumerate(inspect.signature(function).parameters.values())
        if each.kind is not each.VAR_KEYWORD
    }


def shape(answer):
    """The types found at each path of a JSON value, such as `$.roots[].loglik`. Null is no type."""
    found = {}

    def walk(value, path):
        found.setdefault(path, set()).update([] if value is None else [type(value).__name__])
        if isinstance(value, dict):
            for key, each in value.items():
                walk(each, f"{path}.{key}")
        elif isinstance(value, list):
            for each in value:
                walk(each, f"{path}[]")

    walk(answer, "$")
    return {path: sorted(types) for path, types in found.items()}


def lost(answer, expected):
    """The paths of a released shape that are gone, or that hold another type or only null."""
    found = shape(answer)

    def holds(path, types):
        allowed = {*types, "int"} if "float" in types else set(types)
        return path in found and (not types or (found[path] and set(found[path]) <= allowed))

    return [
        f"{path} was {types}, is {found.get(path, 'gone')}"
        for path, types in expected.items()
        if not holds(path, types)
    ]


def query_parameters(openapi):
    return {
        path: {
            each["name"]: {"required": each["required"], "default": each["schema"].get("default")}
            for each in methods["get"].get("parameters", [])
            if each["in"] == "query"
        }
        for path, methods in openapi["paths"].items()
        if "get" in methods
    }


def outcome(history, fit):
    """What a fit concluded, and from which data."""
    shown = history.show(fit)
    root = shown["chosen"] and shown["roots"][shown["chosen"] - 1]
    return {
        **{key: shown[key] for key in ("batch", "name", "model", "components", "state", "verdict")},
        "chosen": root and {key: root[key] for key in ("loglik", "params", "b1", "b10")},
        "observations": history.dataset(shown["dataset"])["observations"],
    }
