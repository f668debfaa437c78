"""A command that advice suggests. It is run as it stands, once DATA is replaced by the data as they were read."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from tracker.errors import InputError
from tracker.models import catalog, formula
from tracker.models.vocabulary import DATA

if TYPE_CHECKING:
    from tracker.models.model import Model
    from tracker.models.parameters import Parameters


def _typed(value: object) -> str:
    """A number with every digit that it needs."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def quoted(word: str) -> str:
    """Quote a word for a shell if need be, in double quotes where those are enough, since every shell has them."""
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'


@dataclass(frozen=True)
class Suggestion:
    """The options of a fit that is suggested in place of another. `str` gives the command, in backquotes."""

    model: str
    components: int = 1
    fix: Mapping[str, object] = field(default_factory=dict)
    regress: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, Sequence[object]] = field(default_factory=dict)
    reading: Sequence[str] = ()  # the words of other options that say how to read a file
    equal: Sequence[str] = ()

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Return the options that fit this model."""
        count = 1 if formula.shows_components(model.name) else model.components
        return cls(model.name, count, model.parameters.fixed, model.regress, equal=model.parameters.equal)

    def __str__(self) -> str:
        count = ["--components", str(self.components)] if self.components > 1 else []
        return self.written("fit", count)

    def written(self, command: str, more: Sequence[str]) -> str:
        """Write the suggestion as this `tracker` command, with the words `more` after the model."""
        words = ["tracker", command, DATA, *self.reading, "--model", self.model, *more]
        kept = [(column, value) for column, values in self.only.items() for value in values]
        for option, pairs in (
            ("--regress", self.regress.items()),
            ("--fix", self.fix.items()),
            ("--only", kept),
        ):
            words += [word for name, value in pairs for word in (option, f"{name}={_typed(value)}")]
        words += [word for tie in self.equal for word in ("--equal", tie)]
        return f"`{' '.join(map(quoted, words))}`"


class Refusal(InputError):
    """An error for a request that the data cannot meet, which carries a request that they can."""

    def __init__(self, reason: str, instead: Suggestion) -> None:
        super().__init__(reason, instead)
        self.reason, self.instead = reason, instead

    def __str__(self) -> str:
        return f"{self.reason}: {self.instead}."


def _common(parameters: "Parameters") -> dict[str, float]:
    """By stem, the values that are fixed alike in every component."""
    values = defaultdict(set)
    for each in parameters:
        if each.domain not in ("weight", "unit"):
            values[each.stem].add(parameters.fixed.get(each.name))
    return {stem: value for stem, (value, *others) in values.items() if value is not None and not others}


def formula_of(name: str, beside: "Model") -> formula.Formula:
    """Read the name of a model that is made of our families and of those in the model `beside` it."""
    return formula.parse(name, [family.name for family in beside.other_families])


def in_place_of(fitted: "Model", model: str, components: int = 1) -> Suggestion | None:
    """Suggest another model, keeping those fixed values that it can take. None if they would leave nothing to fit."""
    parameters = fitted.parameters
    if model == catalog.POWER_LAW:
        return Suggestion(model, components, {k: v for k, v in parameters.fixed.items() if k == "shape"})
    written = formula_of(model, fitted)
    families = [catalog.family(name, fitted.other_families) for name in written.families]
    stems = {each.stem for family in families for each in family.parameters}
    fix = {stem: value for stem, value in _common(parameters).items() if stem in stems}
    if fix.keys() == stems and components == 1 and not written.parts:
        return None
    if "location" in parameters.fixed and any(family.logged for family in families):
        fix["location"] = parameters.fixed["location"]
    if written.repeated and families[0].mixes:
        return Suggestion(written.repeated, len(written.parts), fix)
    return Suggestion(model, components, fix)


def if_known(names: Sequence[str], every: bool = False) -> str:
    """Write the options that would fix one of these parameters, or `every` one, with VALUE for the user to fill in."""
    return (" " if every else " or ").join(f"--fix {quoted(f'{name}=VALUE')}" for name in names)
