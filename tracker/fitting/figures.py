"""What figures are called. A model of lives has B-lives and reliabilities, and one of maxima has return levels."""

from tracker.models.catalog import of_excesses, of_maxima

RETURN_PERIODS = (10.0, 50.0, 100.0)  # that a model of maxima gives unasked


def leading_shares(model: str) -> tuple[float, float]:
    """Those of the two quantiles by which roots are set side by side."""
    return (0.9, 0.99) if of_maxima(model) else (0.01, 0.1)


def block(model: str) -> str:
    """What each value stands for, and so what a return period counts."""
    return "excess" if of_excesses(model) else "block"


def return_level(model: str, period: float) -> str:
    return f"{period:.6g}-{block(model)} level"


def of_return_levels(model: str) -> str:
    if of_excesses(model):
        return (
            "An N-excess level is passed by one in N excesses. With 3 a year, the 100-year level has N = 300."
        )
    return (
        "An N-block level is exceeded once in N of the data's blocks, on average: years, for annual maxima."
    )


def quantile(model: str, share: float) -> str:
    if not of_maxima(model):
        return f"B{100 * share:g}"
    return return_level(model, 1 / (1 - share)) if share > 0.5 else f"{100 * share:g}% quantile"


def reliability(model: str, time: float) -> str:
    return f"P(above {time:g})" if of_maxima(model) else f"R({time:g})"


def mean(model: str) -> str:
    return "mean" if of_maxima(model) else "mean life"
