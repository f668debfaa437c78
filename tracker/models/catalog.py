"""The models that have names. Nothing is imported until it is asked for, and never anything of a user's."""

import re
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tracker.models.distribution import Family

# Each family's class, below tracker.models. A line here is all that a new family needs.
FAMILIES = {
    "weibull": "families:Weibull",
    "lognormal": "families:Lognormal",
    "normal": "families:Normal",
    "exponential": "families:Exponential",
    "loglogistic": "families:Loglogistic",
    "gamma": "families:Gamma",
    "birnbaum-saunders": "families:BirnbaumSaunders",
    "gen-gamma": "families:GenGamma",
    "weibull3": "threshold_families:Weibull3",
    "lognormal3": "threshold_families:Lognormal3",
    "frechet3": "threshold_families:Frechet3",
    "gumbel-min": "families:GumbelMin",
    "gumbel-max": "families:GumbelMax",
    "gev-min": "threshold_families:GevMin",
    "gev-max": "threshold_families:GevMax",
    "gen-pareto": "threshold_families:GenPareto",
}
MAXIMA = ("gumbel-max", "gev-max", "gen-pareto")  # families of floods and winds, and not of lives
PERTURBED, POWER_LAW = "perturbed-weibull", "power-law"
MIXTURE, COMPETING, LIMITED = STRUCTURES = ("mixture", "competing", "limited")
NAMES = (*FAMILIES, PERTURBED, POWER_LAW)


@cache
def family(name: str) -> "Family":
    made: Family = resolve_name(f"tracker.models.{FAMILIES[name]}")()
    return made


def is_own(name: str) -> bool:
    """Whether it names a user's class, as module:Class."""
    return ":" in name and "(" not in name


def of_maxima(name: str) -> bool:
    """Whether the model is made of such families alone."""
    return set(re.findall(r"[^(), ]+", name)).difference(STRUCTURES) <= set(MAXIMA)


def of_excesses(name: str) -> bool:
    """Whether its values are all those over a threshold, and not one from each block."""
    return "gen-pareto" in name
