"""From what a request sent to the checked arguments of an operation. Nothing that was sent is passed over."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from string import Formatter
from typing import Any

from fastapi import Request
from pydantic import FiniteFloat, TypeAdapter, ValidationError
from starlette.datastructures import UploadFile

from tracker import limits
from tracker.batches.planning.own_code import only_ours
from tracker.errors import InputError, pick
from tracker.operations.declaration import Operation
from tracker.options import REQUIRED, Argument
from tracker.reading.dataset import Upload

Fields = Mapping[str, Argument]  # by their Python names
Item = tuple[str, str | Upload]
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number"}


def placeholders(path: str) -> list[str]:
    """Return the names in a route's braces."""
    return [name for _, name, _, _ in Formatter().parse(path) if name]


def why_not_served(operation: Operation, name: str) -> str | None:
    """Say why no route of an operation takes one of its options, if none does."""
    option = operation.arguments[name].option
    return (
        "It is a Python object."
        if option.python_only
        else option.not_served or operation.not_served.get(name)
    )


def fields_of(operation: Operation, path: str = "", method: str = "POST") -> dict[str, Argument]:
    """Return the options that one route of an operation takes. It takes no placeholder of the other routes."""
    others = {name for route in operation.routes for name in placeholders(route)} - set(placeholders(path))
    return {
        name: each
        for name, each in operation.arguments.items()
        if not (
            why_not_served(operation, name) or name in others or (each.option.appends and method != "POST")
        )
    }


def sent(request: Request) -> Iterator[Item]:
    """Yield the fields of a form that was posted, or else of the address."""
    fields = request.state.form if request.method == "POST" else request.query_params
    for name, value in fields.multi_items():
        if isinstance(value, UploadFile):
            content = value.file.read()
            if content or value.filename:  # a browser sends a part even if no file is chosen
                yield name, Upload(value.filename or "", content)
        elif name != "token" or request.method == "POST":  # a token in the address is for the guard
            yield name, value


def _name(fields: Fields, given: str) -> str:
    """Return the Python name of a field. The command's spelling of an option is taken too."""
    if not fields:
        raise InputError(f"Unknown field {given!r}. This request takes none.")
    name = given.replace("-", "_")
    plurals = {each.option.singular: each.name for each in fields.values()}
    return pick("field", plurals.get(name, name), fields)


def gathered(fields: Fields, items: Iterable[Item], from_form: bool = True) -> dict[str, list[Any]]:
    """Return by name all that was sent for each field. A form's empty field is one that was not given."""
    found: dict[str, list[Any]] = {}
    for given, value in items:
        name = _name(fields, given)
        if from_form and isinstance(value, str):
            if len(value) > limits.FIELD_CHARACTERS:
                raise InputError(f"The field {name} takes at most {limits.FIELD_CHARACTERS:,} characters.")
            if "\0" in value:
                raise InputError(f"The field {name} holds a NUL character. Send text.")
            if not (value := value.replace("\r\n", "\n")).strip():
                continue
        if not fields[name].repeats and found.setdefault(name, [value]) != [value]:
            raise InputError(f"The field {name} is given twice. It takes one value.")
        if fields[name].repeats:
            found.setdefault(name, []).append(value)
    return found


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(FiniteFloat if kind is float else kind)


def _value(field: Argument, given: str | Upload) -> Any:
    is_name_of_file = field.option.may_be_file and (isinstance(given, Upload) or "=" not in given)
    if field.option.is_file or is_name_of_file:
        if isinstance(given, Upload):
            return given
        raise InputError(
            f"The field {field.name} must hold a file, as with curl -F {field.name}=@FILE. "
            "A server opens none of its own."
        )
    if isinstance(given, Upload):
        raise InputError(f"The field {field.name} must hold text, and not a file.")
    if field.option.names_method:
        only_ours(field.option.names_method, given)
    try:
        return given if field.kind is str else _adapter(field.kind).validate_python(given)
    except ValidationError:
        wanted = {bool: "yes or no", int: "a whole number"}.get(field.kind, "a finite number")
        raise InputError(f"{field.name}: give {wanted}, not {given[:40]!r}.") from None


def as_arguments(fields: Fields, given: Mapping[str, list[Any]]) -> dict[str, Any]:
    """Return what was gathered as checked Python arguments, or raise `InputError`."""
    arguments = {}
    for name, field in fields.items():
        if name in given:
            values = [_value(field, each) for each in given[name]]
            arguments[name] = field.checked(field.from_text(values if field.repeats else values[0]))
        elif field.default is REQUIRED:
            raise InputError(f"The field {field.option.singular or name} is required, and cannot be empty.")
    return arguments


def arguments_of(fields: Fields, request: Request, items: Iterable[Item] | None = None) -> dict[str, Any]:
    """Return a request's checked arguments: those in its path, and the `items` that it sent."""
    in_path = {name: [value] for name, value in request.path_params.items()}
    others = {name: field for name, field in fields.items() if name not in in_path}
    given = gathered(others, sent(request) if items is None else items, from_form=request.method == "POST")
    return as_arguments(fields, given | in_path)


def _schema(field: Argument) -> dict[str, Any]:
    one: dict[str, Any] = {"type": _JSON_TYPES.get(field.kind, "string")}
    if field.option.is_file:
        one["format"] = "binary"
    if field.option.between:
        one["minimum"], one["maximum"] = field.option.between
    if words := field.option.choices or field.option.suggestions:
        one["examples"] = list(words)  # and no `enum`, since any letter case is taken
    schema = {"type": "array", "items": one} if field.repeats else one
    if field.typed_default not in (None, REQUIRED):
        schema["default"] = field.typed_default
    return schema | {"description": field.help}


def described(fields: Fields, path: str, method: str) -> dict[str, Any]:
    """Return the fields as a part of an operation in OpenAPI. In an address, a repeated one has its singular name."""
    in_path = placeholders(path)
    parameters = [
        {
            "name": field.option.singular or name,
            "in": "path" if name in in_path else "query",
            "required": name in in_path or field.default is REQUIRED,
            "schema": _schema(field),
        }
        for name, field in fields.items()
        if method == "GET" or name in in_path
    ]
    if method == "GET":
        return {"parameters": parameters}
    in_body = {name: field for name, field in fields.items() if name not in in_path}
    schema = {
        "type": "object",
        "properties": {name: _schema(field) for name, field in in_body.items()},
        "required": [name for name, field in in_body.items() if field.default is REQUIRED],
        "additionalProperties": False,
    }
    has_file = any(field.option.is_file for field in in_body.values())
    media = "multipart/form-data" if has_file else "application/x-www-form-urlencoded"
    return {
        "parameters": parameters,
        "requestBody": {"required": bool(schema["required"]), "content": {media: {"schema": schema}}},
    }
