"""The likelihood-ratio test of one fit against another that contains it, by the chi-squared law or the bootstrap."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from tracker.errors import InputError
from tracker.inference import gof
from tracker.inference.fitted import Fitted
from tracker.inference.gof import HypothesisTest
from tracker.inference.options import RESAMPLES
from tracker.models.nesting import nesting
from tracker.roots.rounds import Spread
from tracker.roots.rules import HIGHER

# With fewer failures than these, the chi-squared law rejects too often.
FOR_EACH_PARAMETER = 15
IN_EACH_COMPONENT = 75


def _on_the_same_data(small: Fitted, large: Fitted) -> Fitted:
    """Return the small fit with the large one's data, which may have more covariates, or raise an `InputError`."""
    if small.model.causes != large.model.causes:
        raise InputError(
            "One fit explains the recorded causes and the other does not, so their likelihoods cannot be compared."
        )
    if unused := small.data.covariates.keys() - large.data.covariates.keys():
        raise InputError(
            f"The small fit depends on {min(unused)} and the large one does not, so they are not nested."
        )
    if small.model.view(large.data).hash != small.data.hash:
        raise InputError("The two fits are not of the same data, so their likelihoods cannot be compared.")
    return replace(small, data=large.data)


def _why_not_chi_squared(small: Fitted, large: Fitted, place: str) -> str | None:
    """Say in a clause why the chi-squared law cannot be trusted, or return None if it can."""
    if place == "boundary":
        return "the small model lies on a boundary of the large one"
    for name, fitted in (("small", small), ("large", large)):
        if fitted.verdict != "clear" or fitted.chosen is None:
            return f"the verdict of the {name} fit is {fitted.verdict}"
        if why := fitted.model.geometry.irregularity(fitted.params[fitted.chosen]):
            return f"in the {name} fit {why}"
        if any(each.failures < IN_EACH_COMPONENT for each in fitted.root(fitted.chosen).supports):
            return f"a component has fewer than {IN_EACH_COMPONENT} failures"
    if large.data.failures < FOR_EACH_PARAMETER * large.model.parameters.free:
        return f"there are fewer than {FOR_EACH_PARAMETER} failures for each parameter"
    return None


@np.errstate(all="ignore")
def test(
    small: Fitted, large: Fitted, resamples: int | None, seed: np.random.SeedSequence, spread: Spread
) -> HypothesisTest:
    """Test the `small` fit against the `large` one, by twice the difference of their tops.

    The p-value comes from the chi-squared law where that holds and no `resamples` are asked for, and otherwise from the
    bootstrap. Raises an `InputError` if the fits are not of the same data, or are not nested.
    """
    freedom = large.model.parameters.free - small.model.parameters.free
    if freedom < 1:
        raise InputError(
            f"The first fit has {small.model.parameters.free} free parameters and the second has "
            f"{large.model.parameters.free}, so the first is not nested in the second. Give the smaller model first, "
            "or rank models that are not nested with `tracker select`."
        )
    small = _on_the_same_data(small, large)
    if not (small.model.has_cdf and large.model.has_cdf):
        raise InputError("Both models need a cdf method, by which it is checked that they are nested.")
    if (null := small.landscape) is None or (other := large.landscape) is None:
        raise InputError(
            "One of the two fits has neither a regular maximum nor an edge, so there is no ratio."
        )
    # At an edge the small model has become a simpler one, which may be nested where the model itself is not.
    usual = small.working.starts.random(small.data, 1, np.random.default_rng(0))
    near = small.points([small.chosen]) if small.chosen else usual
    place = nesting(small.model, near[0], large.model, other.optima[0].params, large.data)
    if place is None:
        raise InputError(
            "The first model is not nested in the second: no parameters of the second were found that give its "
            "distribution. Rank models that are not nested with `tracker select`."
        )
    if other.top.loglik < null.top.loglik - 10 * HIGHER:
        raise InputError(
            "The larger model fits worse than the smaller one within it, so its search has missed its best point, or "
            "has set that point aside. Fit it again with more --starts."
        )
    why = _why_not_chi_squared(small, large, place)
    if resamples is None and why is None:
        value = max(0.0, 2 * (other.top.loglik - null.top.loglik))
        settings = {**gof.named_as_null(small.model, large.model), "df": freedom}
        p_value = float(chdtrc(freedom, value))
        return HypothesisTest(large.chosen, "lr", "chi-square", None, value, p_value, settings=settings)
    found = gof.likelihood_ratio(small, large, resamples or RESAMPLES, seed, spread)
    notes = [why and f"The chi-squared law does not hold here, since {why}.", found.note]
    return replace(
        found, note=" ".join(filter(None, notes)) or None, settings={**found.settings, "df": freedom}
    )
