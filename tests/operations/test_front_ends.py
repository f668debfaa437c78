"""Every operation, crossed with every front end. One that is missing from a front end must say why."""

import inspect
import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

import tracker
from tests.operations.samples import CALLS, FLEET, command, in_python, over_http
from tests.service.service_support import in_process
from tests.support import until
from tracker.batches.planning import spec_format
from tracker.cli.main import application
from tracker.operations.catalog import OPERATIONS
from tracker.operations.declaration import Effect
from tracker.operations.results import Shown
from tracker.service import api, forms
from tracker.service.places import PLACES

# Options of `fit` that a spec or the upload page does not take under their own names.
NOT_IN_A_SPEC = {
    "data": "a dataset has its file, example or dataset",
    **dict.fromkeys(
        ["db", "workers", "scheduler", "client", "progress"], "it says where a batch runs, and not what it is"
    ),
}
NOT_IN_THE_FORM = {
    "data": "the page is that of an upload",
    "model": "the family, the structure and the formula make it",
    "components": "the structure has it",
}
# What differs between two runs of the same call.
OF_THE_MOMENT = {
    "created",
    "at",
    "uuid",
    "parent_uuid",
    "seal",
    "seconds",
    "seconds_per_success",
    "mean_seconds",
    "source",
    "bytes",
}


def is_a_sentence(reason):
    return bool(reason) and len(reason.split()) > 3 and reason.endswith(".")


@pytest.fixture(scope="module")
def commands():
    root = get_command(application())
    return root.commands | {f"db {name}": each for name, each in root.commands["db"].commands.items()}


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    with in_process(str(tmp_path_factory.mktemp("described") / "empty.db")) as client:
        return client.get("/openapi.json").json()["paths"]


def test_every_operation_has_a_sample_call():
    assert CALLS.keys() == OPERATIONS.keys()


@pytest.mark.parametrize("name", OPERATIONS)
def test_it_is_a_command_with_every_option(name, commands):
    operation = OPERATIONS[name]
    assert (name in commands) != is_a_sentence(operation.no_command)
    if name in commands:
        wanted = {key for key, each in operation.arguments.items() if not each.option.python_only}
        assert wanted | {"db"} <= {each.name for each in commands[name].params}
        assert operation.example.startswith(f"tracker {name}")


@pytest.mark.parametrize("name", OPERATIONS)
def test_it_is_a_public_function_with_every_option(name):
    operation = OPERATIONS[name]
    function = getattr(tracker.History if operation.is_query else tracker, operation.function.__name__, None)
    assert (function is not None) != is_a_sentence(operation.no_function)
    if function:
        assert inspect.signature(function).parameters.keys() - {"self"} == operation.arguments.keys()


def test_nothing_public_is_undeclared():
    methods = [each for name, each in vars(tracker.History).items() if not name.startswith("_")]
    public = filter(inspect.isfunction, [*(getattr(tracker, name) for name in tracker.__all__), *methods])
    assert set(public) == {each.function for each in OPERATIONS.values() if not each.no_function}


@pytest.mark.parametrize("name", OPERATIONS)
def test_it_has_a_route_with_every_option_that_is_safe(name, described):
    operation, taken = OPERATIONS[name], set()
    assert bool(operation.routes) != is_a_sentence(operation.no_route)
    assert not (operation.routes and operation.effect is Effect.MAINTAINS)
    for path in operation.routes:
        for method in api.methods_of(operation):
            route = described[f"/api{path}"][method.lower()]
            taken |= {each["name"] for each in route.get("parameters", ())}
            for body in route.get("requestBody", {}).get("content", {}).values():
                taken |= body["schema"]["properties"].keys()
            assert method == "POST" or operation.effect is Effect.READS
    for key, argument in operation.arguments.items() if operation.routes else ():
        is_taken = bool({key, argument.option.singular} & taken)
        assert is_taken != is_a_sentence(forms.why_not_served(operation, key)), key
    assert not taken & {"db", "scheduler", "workers", "client", "file", "output"}


def test_each_option_of_a_fit_is_a_key_of_a_spec():
    sections = (spec_format.Spec, spec_format.Data, spec_format.Fits)
    keys = {key for section in sections for key in section.model_fields}
    assert OPERATIONS["fit"].arguments.keys() - keys == NOT_IN_A_SPEC.keys()


def test_each_option_of_a_fit_and_of_a_listing_is_a_field_of_its_page(afresh):
    def fields(page):
        return set(
            re.findall(
                r'<(?:input|select|input type="checkbox"(?= name="\w+" value="yes")) name="(\w+)"',
                page.raise_for_status().text,
            )
        )

    with in_process("tracker.db") as client:
        upload = client.post("/uploads", files={"data": FLEET.encode()})
        assert forms.fields_of(OPERATIONS["fit"]).keys() - fields(upload) == NOT_IN_THE_FORM.keys()
        for name, path, in_path in [
            ("fits", "/", []),
            ("solvers", "/solvers", []),
            ("attempts", "/fits/1/attempts", ["fit"]),
        ]:
            assert fields(client.get(path)) == OPERATIONS[name].arguments.keys() - {
                "limit",
                "offset",
                *in_path,
            }


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(each) for key, each in value.items() if key not in OF_THE_MOMENT}
    return list(map(timeless, value)) if isinstance(value, list) else value


def finished(client, answer):
    """The answer to a request, or the result of the job that it queued."""
    if answer.status_code == 202:
        until(lambda: client.get(answer.headers["location"]).status_code != 202)
        return client.get(answer.headers["location"])
    return answer


NO_RECORD = ("serve", "distribution", "plot", "report")  # each has tests of its own


@pytest.mark.parametrize(
    "name", [name for name in CALLS if name not in NO_RECORD and not OPERATIONS[name].no_function]
)
def test_the_same_call_gives_the_same_result_everywhere(name, afresh, cli):
    operation, arguments = OPERATIONS[name], CALLS[name]
    result = in_python(name, arguments)
    assert isinstance(result, Shown) and repr(result) and not repr(result).startswith(("{", "["))
    assert result.to_markdown().strip() and result.to_latex().strip() and result._repr_html_()
    expected = timeless(json.loads(json.dumps(result)))
    if words := command(name, arguments):
        afresh()
        Path("out.jsonl.gz").unlink(missing_ok=True)
        assert timeless(cli.json(*words)) == expected
    if operation.routes and operation.effect is not Effect.LAUNCHES:
        for method in api.methods_of(operation):
            afresh()
            with in_process("tracker.db") as client:
                answer = finished(client, over_http(client, name, arguments, method))
            assert timeless(answer.raise_for_status().json()) == expected, method


@pytest.mark.parametrize("name", [name for name in CALLS if OPERATIONS[name].plan])
def test_a_server_queues_the_batch_that_python_would_run(name, afresh):
    def stored():
        history = tracker.History()
        fits = [history.show(row["fit"]) for row in history.fits(batch=8)]
        data = [
            fit["data"]["true_params"] or fit["data"]["hash"] for fit in fits
        ]  # a queued sample is not yet drawn
        return [
            (fit["model"], fit["seed"], fit["tags"], own, fit["options"] | {"time_limit": 0})
            for fit, own in zip(fits, data, strict=True)
        ]

    in_python(name, CALLS[name])
    expected = stored()
    afresh()
    with in_process("tracker.db") as client:
        answer = over_http(client, name, CALLS[name], "POST")
    assert (answer.status_code, answer.headers["location"]) == (202, "/api/batches/8")
    assert tracker.History().status(8)["state"] == "queued"
    assert stored() == expected != []


QUERIES = [name for name in CALLS if "GET" in api.methods_of(OPERATIONS[name]) and OPERATIONS[name].routes]


def test_every_query_refuses_an_unknown_parameter(afresh):
    with in_process("tracker.db") as client:
        for name in QUERIES:
            answer = over_http(client, name, CALLS[name], "GET", verdic="ambiguous")
            assert (answer.status_code, "Unknown field 'verdic'" in answer.json()["error"]) == (400, True), (
                name
            )


def test_every_query_gives_the_csv_of_its_command(afresh, cli):
    with in_process("tracker.db") as client:
        for name in set(QUERIES) - {*NO_RECORD, "stored basins"}:
            answer = over_http(client, name, CALLS[name], "GET", format="csv")
            assert answer.headers["content-type"] == "text/csv; charset=utf-8", name
            assert answer.text == cli.text(*command(name, CALLS[name]), "--format", "csv"), name


def test_every_operation_that_the_service_offers_has_a_place_on_the_site():
    served = {name for name, each in OPERATIONS.items() if each.routes}
    assert served - {place.operation for place in PLACES} == {"read"}  # which is the page of an upload
