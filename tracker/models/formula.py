"""A model's name as a formula, such as competing(limited(weibull), weibull). Queries use it, without NumPy."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, NoReturn

from tracker import limits
from tracker.errors import InputError, pick
from tracker.methods import SCIPY
from tracker.models.catalog import COMPETING, FAMILIES, LIMITED, MIXTURE, NAMES, STRUCTURES

LONGEST = 1000  # characters


class Formula(NamedTuple):
    """A model as a tree: a structure with its parts, or a name without parts. `str` gives its standard spelling."""

    name: str
    parts: tuple["Formula", ...] = ()
    causes: tuple[str, ...] = ()  # for which the parts stand, in competing(Surge=lognormal, Wearout=weibull)

    def __str__(self) -> str:
        parts = list(map(str, self.parts))
        if self.causes:
            parts = [f"{cause}={part}" for cause, part in zip(self.causes, parts, strict=True)]
        return f"{self.name}({', '.join(parts)})" if parts else self.name

    def within(self) -> Iterator["Formula"]:
        """Yield the formula itself, and then every part of it, however deep."""
        yield self
        for part in self.parts:
            yield from part.within()

    @property
    def families(self) -> list[str]:
        """The names of its families, each once."""
        return list(dict.fromkeys(each.name for each in self.within() if not each.parts))

    @property
    def per_cause(self) -> bool:
        """Whether it has a component for each cause in the data, as competing(MODEL) has."""
        return self.name == COMPETING and (len(self.parts) == 1 or bool(self.causes))

    def for_causes(self, causes: Sequence[str]) -> "Formula":
        """Return the formula with any named causes in this order, or raise an `InputError` if they are others."""
        if not self.causes:
            return self._replace(parts=tuple(part.for_causes(causes) for part in self.parts))
        spelled = [" ".join(re.sub(r"[(),=]", " ", cause).split()) for cause in causes]
        parts = {
            pick("cause", cause, spelled): part for cause, part in zip(self.causes, self.parts, strict=True)
        }
        if missing := [cause for cause in spelled if cause not in parts]:
            raise InputError(
                f"The data have the cause {missing[0]}, but the model gives it no family. Add {missing[0]}=weibull, "
                "or another family."
            )
        return Formula(self.name, tuple(parts[cause] for cause in spelled), tuple(spelled))

    @property
    def repeated(self) -> str | None:
        """The name of the family, if this is a mixture of one family with itself."""
        if self.name == MIXTURE and set(self.parts) == {Formula(self.parts[0].name)}:
            return self.parts[0].name
        return None


def mixture_of(family: str, components: int) -> Formula:
    """Return the formula of so many components of one family. One component is the family itself."""
    return Formula(MIXTURE, (Formula(family),) * components) if components > 1 else Formula(family)


class _Parser:
    """A recursive-descent parser, which consumes `tokens` and refuses a formula with the cause in words."""

    def __init__(self, text: str, others: Collection[str]) -> None:
        self.text, self.others = text, others
        self.tokens = deque(re.findall(r"[(),=]|[^(),=\s](?:[^(),=]*[^(),=\s])?", text))

    def refuse(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise InputError(f"The model {shown!r} {problem}")

    def take(self, *expected: str) -> str:
        if not self.tokens or self.tokens[0] not in expected:
            found = f"has {self.tokens[0]!r}" if self.tokens else "ends"
            self.refuse(f"{found} where {' or '.join(map(repr, expected))} should come.")
        return self.tokens.popleft()

    def formula(self, depth: int) -> Formula:
        if not self.tokens or self.tokens[0] in "(),=":
            self.refuse("lacks a name. Write it as in competing(limited(weibull), weibull).")
        word = self.tokens.popleft()
        if not (self.tokens and self.tokens[0] == "("):
            return self.plain(word, depth)
        if word.lower() in NAMES or self.is_other(word):
            self.refuse(
                f"gives {word} an argument, but only {', '.join(STRUCTURES)} take any. --fix holds a parameter."
            )
        if depth == limits.NESTING:
            self.refuse(f"is nested more than {limits.NESTING} deep.")
        name, parts, mark = pick("structure", word, STRUCTURES), [], self.take("(")
        causes = []
        while mark != ")":
            if len(self.tokens) > 1 and self.tokens[1] == "=":
                causes.append(" ".join(self.tokens.popleft().split()))
                self.take("=")
            parts.append(self.formula(depth + 1))
            mark = self.take(",", ")")
        return self.checked(Formula(name, tuple(parts), tuple(causes)))

    def is_other(self, word: str) -> bool:
        """Whether a word names something that is not ours. Whoever makes the model must then find it."""
        return ":" in word or word.lower().startswith(SCIPY) or word in self.others

    def plain(self, word: str, depth: int) -> Formula:
        if word.lower() in STRUCTURES:
            example = "weibull" if word.lower() == LIMITED else "weibull, lognormal"
            self.refuse(f"lacks the parts of {word}. Write them as in {word.lower()}({example}).")
        if word.lower() not in NAMES and self.is_other(word):
            return Formula(word if ":" in word or word in self.others else word.lower())
        if depth and word.lower() in set(NAMES) - FAMILIES.keys():
            self.refuse(f"has {word} for a part, but a part must be a family: {', '.join(FAMILIES)}.")
        return Formula(pick("model", word, FAMILIES if depth else NAMES))

    def checked(self, formula: Formula) -> Formula:
        """Refuse what no data could identify, or what has a plainer name."""
        name, parts, causes = formula
        if causes and (name != COMPETING or len({cause.lower() for cause in causes}) < max(len(parts), 2)):
            self.refuse(
                "must name each cause once, as in competing(Surge=lognormal, Wearout=weibull), or else none."
            )
        inner = [part.name for part in parts]
        if name == LIMITED and len(parts) > 1:
            self.refuse(
                "gives limited several parts. It takes one, which may be a mixture or competing risks."
            )
        if name == MIXTURE and len(parts) == 1:
            self.refuse(f"is a mixture of one. Write {parts[0]} alone, or name two components.")
        if name in inner and not formula.per_cause:
            self.refuse(f"has {name} directly within {name}, which is the same as one. Write it once.")
        if name == MIXTURE and inner.count(LIMITED) > 1:
            self.refuse(
                "mixes limited populations, whose shares cannot be told apart. Write limited(mixture(...))."
            )
        if name == LIMITED and inner == [MIXTURE] and LIMITED in (part.name for part in parts[0].parts):
            self.refuse("has two shares that cannot be told apart. Keep the outer limited only.")
        if name != LIMITED and any(each.per_cause for part in parts for each in part.within()):
            self.refuse(
                "has a component for each cause within another. Only limited() may enclose competing(MODEL)."
            )
        return formula


def parse(text: str, others: Collection[str] = ()) -> Formula:
    """Read a model's name as a formula, in any letter case, or raise an `InputError` that says what is wrong.

    `others` are plain names that installed packages have given to families.
    """
    parser = _Parser(str(text), others)
    if len(parser.text) > LONGEST:
        parser.refuse(f"is longer than {LONGEST:,} characters, or nested too deeply.")
    formula = parser.formula(0)
    if parser.tokens:
        parser.refuse(
            f"goes on with {parser.tokens[0]!r} after its end. Several parts need mixture() or competing()."
        )
    if sum(not each.parts for each in formula.within()) > limits.COMPONENTS:
        parser.refuse(f"has more than {limits.COMPONENTS} components.")
    return formula


def shows_components(name: str) -> bool:
    """Whether a stored name spells its components out, or leaves them to a count beside it."""
    return "(" in name


def spellings(text: str) -> list[tuple[str, int | None]]:
    """List the names under which this model's fits may be stored, each with its count of components if it matters."""
    try:
        formula = parse(text)
    except InputError:
        return [(text, None)]
    if formula.repeated:
        return [(str(formula), None), (formula.repeated, len(formula.parts))]
    return [(str(formula), None)]


def as_formula(name: str, components: int) -> str:
    """Spell a stored name and its count of components as one formula, which --model takes without --components."""
    return name if shows_components(name) else str(mixture_of(name, components))
