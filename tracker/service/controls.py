"""The controls of a form, made from an operation's declared options, and what was typed in them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from tracker.documents import words
from tracker.documents.plots.catalog import BATCH_PLOTS, FIT_PLOTS
from tracker.fitting import figures
from tracker.models.catalog import own_covariates
from tracker.models.factors import Factor, written
from tracker.options import PANELS, REQUIRED, Argument
from tracker.service.forms import Fields, Item
from tracker.service.places import PageSubject

Typed = Mapping[str, Sequence[str]]  # by the field's Python name
Kind = Literal["text", "lines", "date", "switch", "choice", "file"]
AT = "at:"  # begins the name of the control for one covariate of a condition of use
MORE = "More options"

# Where an option's name alone would not say what is wanted.
_LABELS = {
    "b": "Other batch",
    "data": "Data file",
    "dry_run": "Only estimate the time and space",
    "given": "Given survival to the age",
    "level": "Confidence level",
    "mean": "Mean life",
    "parameters": "Bound the parameters",
    "quantiles": "B-life at the share failed",
    "side": "Sides of the bounds",
    "small": "Smaller fit",
    "times": "Reliability at the age",
}
# Where the option's own help speaks of what only the command or Python can take.
_MODELS = (
    "A family, or a formula such as mixture(weibull, lognormal), limited(weibull) or competing(weibull)."
)
_HELP = {
    "claims": "An estimate to judge. Or a file, with a column for each parameter and a row for each estimate.",
    "data": "A workbook, a CSV file or another table of text.",
    "model": _MODELS,
    "models": _MODELS,
    "seal": "The seal that a report shows, to learn whether the record is still that one.",
    "spec": "The spec in TOML, typed here or as a file. Its data are simulated, uploaded below, or dataset:N.",
}
_OFTEN_SEVERAL = ("models", "solvers", "roots", "vary")
_EXAMPLES = {
    "where": "p_value < 0.05 and (params.shape > 3 or verdict = 'ambiguous')",
    "spec": "[[datasets]]\nn = 30\nreplicates = 100\nsimulate = { params = { shape = 2, scale = 100 } }\n\n[[fits]]",
    "claims": "shape=2,scale=1000",
    "sort": "-b10",
    "columns": "name,b10,params",
}


@dataclass(frozen=True)
class Control:
    """One labelled field of a form. It has a box for each of its `values`."""

    name: str
    label: str
    kind: Kind
    values: Sequence[str]
    help: str = ""
    flag: str = ""  # by which messages name it
    placeholder: str = ""
    offered: Sequence[tuple[str, str]] = ()  # values with their labels. For a text they are only suggestions
    required: bool = False
    takes_files: bool = False  # several if it repeats; a text may have this beside its box
    repeats: bool = False


def typed_in(fields: Fields, items: Iterable[Item]) -> dict[str, list[str]]:
    """Return the texts that were sent for each field, to be shown again. Nothing is checked."""
    names = {spelling: name for name, each in fields.items() for spelling in (name, each.option.singular)}
    found: dict[str, list[str]] = {}
    for given, value in items:
        if (name := names.get(given.replace("-", "_"))) and isinstance(value, str) and value.strip():
            found.setdefault(name, []).append(value)
    return found


def with_conditions_joined(items: Iterable[Item]) -> list[Item]:
    """Turn the controls of a condition of use, such as `at:volts` with 40, into the option's own `volts=40`."""
    return [
        ("at", f"{name.removeprefix(AT)}={value}" if str(value).strip() else "")
        if name.startswith(AT)
        else (name, value)
        for name, value in items
    ]


def _takes_numbers(field: Argument) -> bool:
    return field.repeats and field.kind in (int, float)


def with_lists_divided(fields: Fields, items: Iterable[Item]) -> list[Item]:
    """Divide a box with several numbers at each semicolon, or comma and space. A bare comma may be within a number."""
    found: list[Item] = []
    for name, value in items:
        if name in fields and _takes_numbers(fields[name]) and isinstance(value, str):
            found += [(name, each.strip()) for each in re.split(r";|,\s", value)]
        else:
            found.append((name, value))
    return found


def _help(field: Argument) -> str:
    if field.name in _HELP and (field.name != "model" or field.option.names_method):
        return _HELP[field.name]
    if _takes_numbers(field):
        return f"{field.option.help} Put a semicolon between several."
    return field.option.help


def _kind(field: Argument) -> Kind:
    if field.name in ("reason", "spec", "text"):
        return "lines"
    if field.option.is_file:
        return "file"
    if field.kind is bool:
        return "switch"
    return "choice" if field.option.choices else "date" if field.option.metavar == "DATE" else "text"


def control(field: Argument, typed: Typed) -> Control:
    """Return the control of one option. One that repeats has a spare box, and more appear as they are filled."""
    option, default, values = field.option, field.typed_default, list(typed.get(field.name, ()))
    example = _EXAMPLES.get(field.name, option.metavar.partition("|")[0] if "=" in option.metavar else "")
    if field.kind is bool:
        values = [each for each in values if field.checked(each)]
    takes_files = option.is_file or option.may_be_file
    has_one_box = _takes_numbers(field) or field.name in ("sort", "columns")  # which takes several values
    spare = 1 if field.repeats and not has_one_box else 0
    if spare and not values and field.name in _OFTEN_SEVERAL:
        spare = 3
    return Control(
        field.name,
        _LABELS.get(field.name, field.name.replace("_", " ").capitalize()),
        _kind(field),
        [*values, *[""] * spare] or [""],
        _help(field),
        "" if field.is_command_argument or option.is_file else field.flag,
        example if default in (None, REQUIRED) else str(default),
        [(word, word) for word in option.choices or option.suggestions],
        required=field.default is REQUIRED,
        takes_files=takes_files,
        repeats=field.repeats,
    )


def of_condition(fit: Mapping[str, Any], typed: Typed) -> list[Control]:
    """Return a control for each covariate of a fit, with which a condition of use is given."""
    found = []
    stored = [Factor(**each) for each in fit["options"].get("factors", ())]
    for factor in stored or [Factor(column, "power") for column in own_covariates(fit["model"])]:
        start = f"{factor.column}="
        given = [each.removeprefix(start) for each in typed.get("at", ()) if each.startswith(start)]
        levels = [(written(level), written(level)) for level in factor.levels]
        kind: Kind = "choice" if factor.grouping else "text"
        help_text = "Its value in the condition of use."
        found.append(
            Control(
                AT + factor.column, factor.column, kind, given[-1:] or [""], help_text, "--at", "", levels
            )
        )
    return found


def _offered(name: str, subject: PageSubject) -> list[tuple[str, str]]:
    """Return the values that a field can have for this subject, if they are few."""
    if name == "kind":
        return [
            (each, each) for each in (FIT_PLOTS if subject.kind == "fit" else [*BATCH_PLOTS, "probability"])
        ]
    if name == "root" and subject.kind == "fit":
        maxima_first = sorted(
            subject.record["roots"], key=lambda root: (root["kind"] != "maximum", root["spurious"])
        )
        return [
            (
                str(root["root"]),
                f"Root {root['root']}: {words.role(root)}, loglik {words.loglik(root['loglik'])}",
            )
            for root in maxima_first
        ]
    return []


def for_subject(field: Argument, typed: Typed, subject: PageSubject | None) -> list[Control]:
    """Return the controls of one option, with what is known of the subject: its roots, plots or covariates."""
    if subject and subject.kind == "fit" and field.name == "at":
        return of_condition(subject.record, typed)
    made = control(field, typed)
    if subject and (offered := _offered(field.name, subject)):
        return [replace(made, kind="choice", offered=offered)]
    return [made]


def _is_of_use(name: str, subject: PageSubject | None) -> bool:
    """Whether a main field can apply to a subject. One that cannot is folded away with the rest."""
    if subject is None or subject.kind != "fit":
        return True
    has_lives = figures.of(subject.record["model"]).has_lives
    return {"return_periods": not has_lives, "incidence": bool(subject.record["causes"])}.get(name, True)


def in_panels(
    fields: Fields, main: Sequence[str], typed: Typed, subject: PageSubject | None
) -> dict[str | None, list[Control]]:
    """Return a form's controls by the title under which they are folded away. The `main` ones are under None."""
    shown = [name for name in main if _is_of_use(name, subject)]
    panels: dict[str | None, list[Control]] = {None: [], MORE: []} | {title: [] for title in PANELS}
    for name in dict.fromkeys([*shown, *fields]):
        title = None if name in shown else fields[name].option.panel or MORE
        panels[title] += for_subject(fields[name], typed, subject)
    return {title: found for title, found in panels.items() if found}
