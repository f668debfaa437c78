"""The models that have names. Nothing is imported until it is asked for, and never anything of a user's."""

import re
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tracker.models.families.family import Family

# Each family's class, below tracker.models. A line here is all that a new family needs.
FAMILIES = {
    "weibull": "families.weibull:Weibull",
    "lognormal": "families.lognormal:Lognormal",
    "normal": "families.normal:Normal",
    "exponential": "families.exponential:Exponential",
    "loglogistic": "families.loglogistic:Loglogistic",
    "gamma": "families.gamma:Gamma",
    "birnbaum-saunders": "families.birnbaum_saunders:BirnbaumSaunders",
    "gen-gamma": "families.gen_gamma:GenGamma",
    "weibull3": "structures.threshold:Weibull3",
    "lognormal3": "structures.threshold:Lognormal3",
    "frechet3": "structures.threshold:Frechet3",
    "gumbel-min": "families.gumbel:GumbelMin",
    "gumbel-max": "families.gumbel:GumbelMax",
    "gev-min": "families.gev:GevMin",
    "gev-max": "families.gev:GevMax",
    "gen-pareto": "families.gen_pareto:GenPareto",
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
