"""From what a request sent to the checked fields of its form. Nothing that was sent is passed over."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, get_origin

from fastapi import Request
from pydantic import ValidationError
from starlette.datastructures import UploadFile

from tracker import limits
from tracker.errors import InputError, pick
from tracker.reading.dataset import Upload
from tracker.views.web.fields import Form

F = TypeVar("F", bound=Form)
Item = tuple[str, str | Upload]

_PLURALS = {"tag": "tags", "solver": "solvers", "threshold": "thresholds", "status": "statuses"}


def sent(request: Request) -> Iterator[Item]:
    """The fields of a form that was posted, or else of the address."""
    fields = request.state.form if request.method == "POST" else request.query_params
    for name, value in fields.multi_items():
        if not isinstance(value, UploadFile):
            yield name, value
        elif (
            content := value.file.read()
        ) or value.filename:  # a browser sends a part even if no file is chosen
            yield name, Upload(value.filename or "", content)


def repeats(kind: type[Form], name: str) -> bool:
    return get_origin(kind.model_fields[name].annotation) is list


def _name(kind: type[Form], given: str) -> str:
    """The command's spelling of an option is taken too."""
    if not kind.model_fields:
        raise InputError(f"Unknown field {given!r}. This request takes none.")
    name = given.replace("-", "_")
    return pick(
        "field", _PLURALS[name] if _PLURALS.get(name) in kind.model_fields else name, kind.model_fields
    )


def _complaint(error: Any) -> str:
    name = error["loc"][0]
    if error["type"] == "missing":
        return f"The field {name} is required, and cannot be empty."
    if error["type"] == "is_instance_of":
        return f"The field {name} must hold a file, as with curl -F {name}=@FILE. A server opens none of its own."
    if isinstance(error["input"], Upload):
        return f"The field {name} must hold text, and not a file."
    return f"{name}: {error['msg']}, not {error['input'][:40]!r}."


def checked(kind: type[F], items: Iterable[Item]) -> F:
    """An empty field is one that was not given."""
    values: dict[str, Any] = {}
    for given, value in items:
        name = _name(kind, given)
        if isinstance(value, str):
            if len(value) > limits.FIELD_CHARACTERS:
                raise InputError(f"The field {name} takes at most {limits.FIELD_CHARACTERS:,} characters.")
            if "\0" in value:
                raise InputError(f"The field {name} holds a NUL character. Send text.")
            if not (value := value.replace("\r\n", "\n")).strip():
                continue
        if repeats(kind, name):
            values.setdefault(name, []).append(value)
        elif values.setdefault(name, value) != value:
            raise InputError(f"The field {name} is given twice. It takes one value.")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(" ".join(dict.fromkeys(map(_complaint, error.errors())))) from None


def of(kind: type[F], request: Request) -> F:
    return checked(kind, sent(request))


def described(kind: type[Form]) -> dict[str, Any]:
    """The form, as a part of an operation in OpenAPI. A field can be left out, but never null."""
    schema = kind.model_json_schema()
    for field in schema["properties"].values():
        field.update(field.pop("anyOf", [{}])[0])
        if "default" in field and not field["default"]:
            del field["default"]
    has_file = any("binary" in field.values() for field in schema["properties"].values())
    media = "multipart/form-data" if has_file else "application/x-www-form-urlencoded"
    return {"requestBody": {"required": True, "content": {media: {"schema": schema}}}}
