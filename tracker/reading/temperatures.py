"""The scale of a temperature, as its title states it and as an Arrhenius relation takes it."""

import re
import unicodedata
from shlex import quote

from tracker.data.needs import Covariate
from tracker.errors import InputError

SCALES = {"c": "degrees Celsius", "k": "kelvins", "f": "degrees Fahrenheit"}
RELATIONS = {"c": "arrhenius", "k": "arrhenius-kelvin"}
_TAKEN = {relation: scale for scale, relation in RELATIONS.items()}
# The surest first, since Zone C (K) is in kelvins. Each captures the scale's letter.
_STATEMENTS = (
    r"(?=celsius|centigrade|kelvin|fahrenheit)(.)",
    r"(?:°|\b(?:temp ?)?deg(?:rees?|s)?\.?) ?([ckf])\b",
    r"[(\[] ?(?:in |o ?)?([ckf]) ?[)\]]",
    r"\btemp(?:erature)? ?([ckf])\b",
    r"(?<!zone)(?<!probe)(?<!sensor)(?<!channel)[ /,.-]([ckf])$",
)


def stated(title: str) -> str | None:
    """The letter of the scale that the title states."""
    signed = re.sub("[\u00ba\u02da]", "°", title)  # which pass for a degree sign
    plain = unicodedata.normalize("NFKC", signed)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", plain)
    text = " ".join(spaced.lower().split())
    return next((found[1] for each in _STATEMENTS if (found := re.search(each, text))), None)


def require_scale(source: str, title: str, covariate: Covariate) -> None:
    taken, scale = _TAKEN.get(covariate.relation), stated(title)
    if taken is None or scale in (None, taken):
        return
    if scale in RELATIONS:
        remedy = f"Give --regress {quote(f'{covariate.column}={RELATIONS[scale]}')}."
    else:
        remedy = "Convert it to degrees Celsius, (F - 32) / 1.8, title it so, and use the relation arrhenius."
    raise InputError(
        f"{source}: {title} is in {SCALES[scale]} by its title, but the {covariate.relation} relation takes "
        f"{SCALES[taken]}. {remedy}"
    )


def assumption(title: str, covariate: Covariate) -> str | None:
    """What to note of a temperature whose title states no scale."""
    if covariate.relation not in _TAKEN or stated(title):
        return None
    return f"{covariate.relation} takes {title} to be in {SCALES[_TAKEN[covariate.relation]]}"
