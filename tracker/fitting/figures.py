"""The figures that a model gives, and what they are called.

A model of lives has B-lives and reliabilities, and a model of extremes has return levels. Callers ask `of(model)`
for what they need, and never test a model's name.
"""

from dataclasses import dataclass

from tracker.models import catalog


class Figures:
    """The figures of a model of lives."""

    has_lives = True  # whether units fail, so that B-lives, ages and forecasts have a meaning
    title = "B-lives"
    value = "failure"  # what one exact observation is
    observed = "failed"  # the heading of a count of such observations
    leading_shares = (0.01, 0.1)  # of the two quantiles by which roots are set side by side
    return_periods: tuple[float, ...] = ()  # that are given unasked
    block = "block"  # what a return period counts
    mean = "mean life"

    def quantile(self, share: float) -> str:
        """Name the value below which this share lies, as in B10."""
        return f"B{100 * share:g}"

    def reliability(self, time: float) -> str:
        """Name the chance of exceeding a value."""
        return f"R({time:g})"

    def return_level(self, period: float) -> str:
        """Name the value that is exceeded once in so many blocks."""
        return f"{period:.6g}-{self.block} level"

    @property
    def about_return_levels(self) -> str:
        """A sentence that says what a return level is."""
        if self.block == "excess":
            return "An N-excess level is passed by one in N excesses. For levels in years, give --events-per-year."
        return "An N-block level is exceeded once in N of the data's blocks, on average: years, for annual maxima."


@dataclass
class FiguresOfExtremes(Figures):
    """The figures of a model of block maxima, or of excesses over a threshold."""

    block: str
    has_lives = False
    title = "Return levels"
    value = "value"
    observed = "values"
    leading_shares = (0.9, 0.99)
    return_periods = (10.0, 50.0, 100.0)
    mean = "mean"

    def quantile(self, share: float) -> str:
        return self.return_level(1 / (1 - share)) if share > 0.5 else f"{100 * share:g}% quantile"

    def reliability(self, time: float) -> str:
        return f"P(above {time:g})"


def of(model: str) -> Figures:
    """Return the figures of the model that has this name or formula."""
    block = catalog.extreme_of(model)
    return Figures() if block is None else FiguresOfExtremes(block)
