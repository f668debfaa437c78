"""How an option is declared, and how its value is read from text.

An option is a parameter of an operation, or a field of a dataclass that several operations share, whose type is
annotated with an `Option`:

    horizon: Annotated[float, Option("How far ahead, in the data's unit of age.", "H")]

The name, the type and the default come from the parameter, and the rest from the `Option`. The command's flag,
the Python argument, the spec's key, the HTTP field and the form's field are all made from that one line.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, Union, get_args, get_origin

from tracker import limits
from tracker.errors import InputError, pick

if TYPE_CHECKING:
    from tracker.models.user import UserModel
    from tracker.models.user_family import UserFamily

T = TypeVar("T")
Pairs = Mapping[Any, Any] | str | Iterable[str] | None  # a mapping, or texts such as NAME=VALUE
# A name, a formula or module:Class; or a subclass of `tracker.Model` or `tracker.Family`, or an instance of one.
AnyModel = Union[str, type["UserModel"], "UserModel", type["UserFamily"], "UserFamily"]
AnyMethod = str | Callable[..., Any]  # a solver, a start scheme or a rule: its name, or the function itself
REQUIRED = inspect.Parameter.empty  # the default of an option that must be given
_NO = ("false", "f", "no", "n", "off", "0")  # the texts that turn a switch off, as they do in a request

# The panels of a command's help. The common options are in none, and come first.
READING, SEARCH, WHERE = "Reading the data", "The search", "Where it runs"
PANELS = (None, READING, SEARCH, WHERE)


@dataclass(frozen=True, eq=False)
class Option:
    """What the front ends must know of an option, beyond its name, its type and its default."""

    help: str
    metavar: str = "NAME"  # what stands for its value in help
    singular: str | None = None  # of a plural name, since a flag gives one value: `tags` is --tag
    panel: str | None = None
    noun: str | None = None  # what a refusal calls it, if not by its name
    choices: Sequence[str] = ()  # the only words that it takes, in any letter case
    between: tuple[int, int] | None = None  # the limits of a whole number
    suggestions: Sequence[str] = ()  # words for the shell to complete, though it takes others too
    # Makes the Python value from the flag's name and what was typed, where the type alone cannot.
    from_text: Callable[[str, Any], Any] | None = None
    default_text: str | None = None  # its default as typed, if one text gives all its values
    in_python: Any = None  # the type that Python callers may give, if it is wider than a field's
    by_name: bool = False  # whether the command takes it as a flag, though Python takes it by position
    envvar: str | None = None
    is_file: bool = False  # over HTTP it is an upload, since a server opens no file of its own
    may_be_file: bool = False  # a value without an = sign names a file, and its plural name is a flag too
    names_method: str | None = (
        None  # its key in `own_code.KINDS`. The service refuses a value that is a user's code
    )
    appends: bool = False  # it adds to the record, so the service takes it only in a POST
    python_only: bool = False  # its value is an object, which no text can give
    not_served: str | None = None  # why the service does not take it


def _members(annotation: Any) -> list[Any]:
    return list(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else [annotation]


@dataclass(frozen=True)
class Argument:
    """One declared option of an operation or a group, with its name, its type and its default."""

    name: str
    annotation: Any
    option: Option
    default: Any
    positional: bool = False
    variadic: bool = False  # whether Python takes it as *name

    @classmethod
    def declared(cls, name: str, annotation: Any, default: Any, **kind: bool) -> "Argument":
        """Read a parameter or a field whose type is annotated with an `Option`."""
        assert get_origin(annotation) is Annotated, f"{name} needs an Option"
        plain, option = get_args(annotation)
        return cls(name, plain, option, default, **kind)

    @property
    def flag(self) -> str:
        """The command's spelling, such as --time-limit."""
        return "--" + (self.option.singular or self.name).replace("_", "-")

    @property
    def is_command_argument(self) -> bool:
        """Whether the command takes it by position."""
        return self.positional and not self.option.by_name

    @cached_property
    def _collections(self) -> list[Any]:
        kinds = (Iterable, Sequence, Mapping, tuple, list)
        return [each for each in _members(self.annotation) if get_origin(each) in kinds]

    @property
    def repeats(self) -> bool:
        """Whether a command or a request may give it several times."""
        return self.variadic or (bool(self._collections) and self.option.default_text is None)

    @property
    def is_mapping(self) -> bool:
        """Whether its values have names, as in NAME=VALUE."""
        return any(get_origin(each) is Mapping for each in self._collections)

    @property
    def kind(self) -> type:
        """The type of one value as it is typed. Whatever may be text is left as text."""
        members = _members(self.annotation)
        members += [inner for each in self._collections for inner in _members(get_args(each)[0])]
        if self.option.from_text is None:
            return next((kind for kind in (str, bool, int, float, Path) if kind in members), str)
        return str

    @property
    def typed_default(self) -> Any:
        """The default that help and OpenAPI show."""
        return None if self.repeats else self.option.default_text or self.default

    @property
    def help(self) -> str:
        """The option's help, with the words that it takes."""
        if not self.option.choices:
            return self.option.help
        *others, last = self.option.choices
        return f"{self.option.help} Give {', '.join(others)} or {last}."

    def from_text(self, typed: Any) -> Any:
        """Return the Python value for what a command or a request gave."""
        return self.option.from_text(self.flag, typed) if self.option.from_text else typed

    def checked(self, value: Any, may_be_empty: bool = True) -> Any:
        """Return the value within its limits, with each word spelled our way, or raise `InputError`.

        If it `may_be_empty`, an empty text for an option without a default is left to the operation.
        """
        option = self.option
        if isinstance(value, str) and value.lower() in _NO and self.kind is bool:
            return False  # Python would take any text as true
        if not (option.choices or option.between):
            return value
        if value is None and not self.default:
            return self.default
        if may_be_empty and self.default is None and option.choices and isinstance(value, str) and not value:
            return value
        noun = option.noun or self.name.replace("_", " ")
        if option.between:
            return limits.whole(f"The {noun}", value, *option.between)
        if self.repeats:
            return tuple(dict.fromkeys(pick(noun, each, option.choices) for each in many(value)))
        return pick(noun, value, option.choices)


@cache
def options_of(group: Any) -> dict[str, Argument]:
    """Return by name the options that a dataclass declares. A field without an `Option` is none."""
    return {
        each.name: Argument.declared(each.name, each.type, None if each.default is MISSING else each.default)
        for each in fields(group)
        if get_origin(each.type) is Annotated
    }


def checked_fields(group: Any) -> dict[str, Any]:
    """Return by name the checked value of each option in an instance of such a dataclass."""
    return {
        name: each.checked(getattr(group, name), may_be_empty=False)
        for name, each in options_of(group.__class__).items()
    }


def many(value: Any) -> list[Any]:
    """Return a list, from an argument that may be one value or several."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def _divided(text: str, columns: Sequence[str] | None) -> tuple[str, str]:
    """Divide COLUMN=VALUE. Both parts may hold an = sign, and then only the known `columns` can tell them apart."""
    if columns is None:
        column, _, value = text.rpartition("=")
        return column.strip(), value.strip()
    titles = {column.lower() for column in columns}
    signs = [place for place, letter in enumerate(text) if letter == "="] or [len(text)]
    place = max((each for each in signs if text[:each].strip().lower() in titles), default=signs[0])
    return text[:place].strip(), text[place + 1 :].strip()


def _items(text: str, columns: Sequence[str] | None) -> list[str]:
    """Divide a text at each comma that follows a value and precedes a known column. Other commas are text."""
    if not columns:
        return [text]
    titles = "|".join(map(re.escape, columns))
    items: list[str] = []
    for piece in re.split(rf",(?=\s*(?:{titles})\s*=)", text, flags=re.IGNORECASE):
        items.append(f"{items.pop()},{piece}" if items and "=" not in items[-1] else piece)
    return items


def by_column(
    option: str,
    what: str,
    given: Mapping[str, T] | str | Iterable[str] | None,
    columns: Sequence[str] | None = None,
) -> dict[str, T | str]:
    """Return the value that `option` gives to each column, from a mapping or from texts such as celsius=10.

    Where the `columns` are known, one text may hold several, as in celsius=10,volts=5. `what` names the value in
    a refusal.
    """
    items: list[tuple[str, T | str]] = []
    if isinstance(given, Mapping):
        items += [(str(column), value) for column, value in given.items()]
    elif given is not None:
        texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for text in (item for each in texts for item in _items(str(each), columns)):
            column, value = _divided(text, columns)
            if not (column and value):
                raise InputError(f"{option} takes COLUMN={what}, not {text!r}.")
            items.append((column, value))
    titles = [column.strip().lower() for column, _ in items]
    for (column, _), title in zip(items, titles, strict=True):
        if titles.count(title) > 1:
            raise InputError(f"{option} gives {column} twice.")
    return dict(items)


def _assigned(text: str) -> list[str]:
    """A comma ends an item only after its value, since the name of a slope or a group may hold one."""
    items: list[str] = []
    ended = True
    for piece in text.split(","):
        items.append(piece if ended else f"{items.pop()},{piece}")
        name, _, value = items[-1].rpartition("=")
        ended = bool(name.strip()) and "]" not in value and name.count("[") <= name.count("]")
    return items


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Return the NAME=VALUE pairs in the texts of an option. Commas separate several pairs in one text."""
    pairs: dict[str, str] = {}
    for item in (item for text in texts or () for item in _assigned(text)):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {item!r}.")
        if name in pairs:
            raise InputError(f"{option} gives {name} twice.")
        pairs[name] = value
    return pairs


def counts(option: str, text: str) -> list[int]:
    """Return the numbers in a text of numbers and ranges, such as 1-3,5."""
    found: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", item.strip())
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"{option} takes a number or a range such as 1-4, not {item!r}.")
        found += range(int(match[1]), int(match[2] or match[1]) + 1)
    return found
