"""What figures are called. A model of lives has B-lives and reliabilities, and one of maxima has return levels."""

from tracker.models.catalog import of_maxima

RETURN_PERIODS = (10.0, 50.0, 100.0)  # that a model of maxima gives unasked


def leading_shares(model: str) -> tuple[float, float]:
    """Those of the two quantiles by which roots are set side by side."""
    return (0.9, 0.99) if of_maxima(model) else (0.01, 0.1)


def return_level(period: float) -> str:
    return f"{period:.6g}-block level"


def quantile(model: str, share: float) -> str:
    if not of_maxima(model):
        return f"B{100 * share:g}"
    return return_level(1 / (1 - share)) if share > 0.5 else f"{100 * share:g}% quantile"


def reliability(model: str, time: float) -> str:
    return f"P(above {time:g})" if of_maxima(model) else f"R({time:g})"


def mean(model: str) -> str:
    return "mean" if of_maxima(model) else "mean life"
