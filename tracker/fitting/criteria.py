"""Information criteria. Queries use them, so they need no NumPy."""

from math import log

CRITERIA = ("aic", "aicc", "bic")


def criteria(loglik: float | None, free: int, units: int) -> dict[str, float | None]:
    if loglik is None:
        return dict.fromkeys(CRITERIA)
    aic = 2 * free - 2 * loglik
    correction = 2 * free * (free + 1) / (units - free - 1) if units > free + 1 else None
    return {
        "aic": aic,
        "aicc": None if correction is None else aic + correction,
        "bic": free * log(units) - 2 * loglik,
    }
