"""The models that have names. Nothing is imported until it is asked for, and never anything of a user's."""

import re
from collections.abc import Iterable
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
# The families of floods and winds, and not of lives. Each value is the largest of a block, or an excess over a
# threshold.
_EXTREMES = {"gumbel-max": "block", "gev-max": "block", "gen-pareto": "excess"}
PERTURBED, POWER_LAW = "perturbed-weibull", "power-law"
MIXTURE, COMPETING, LIMITED = STRUCTURES = ("mixture", "competing", "limited")
NAMES = (*FAMILIES, PERTURBED, POWER_LAW)


def family(name: str, others: Iterable["Family"] = ()) -> "Family":
    """Return the family of this name: one of ours, or else one of the `others`, which are the user's or SciPy's."""
    return _ours(name) if name in FAMILIES else next(each for each in others if each.name == name)


@cache
def _ours(name: str) -> "Family":
    made: Family = resolve_name(f"tracker.models.{FAMILIES[name]}")()
    return made


@cache
def extreme_of(model: str) -> str | None:
    """Return what each value of a model of extremes stands for, a block or an excess; or None for a model of lives."""
    kinds = {
        _EXTREMES.get(part) for part in re.findall(r"[^(),= ]++(?![^(),]*=)", model) if part not in STRUCTURES
    }
    if None in kinds:
        return None
    return "excess" if "excess" in kinds else "block"


def own_covariates(model: str) -> tuple[str, ...]:
    """Return the covariates that a model has by its nature, and not through --regress."""
    return ("covariate",) if model == POWER_LAW else ()


def takes_reference(model: str, components: int) -> bool:
    """Whether the model's scale can be measured at a `reference` value of its covariate."""
    return model == POWER_LAW and components == 1


def has_several_components(model: str) -> bool:
    """Whether a formula joins components anywhere within it."""
    return any(f"{structure}(" in model for structure in (MIXTURE, COMPETING))
