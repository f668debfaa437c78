"""One parameter of a model. It stands alone so that queries can use it without NumPy."""

from typing import Literal, NamedTuple

# A "unit" parameter lies between 0 and 1. The "weight" parameters of one mixture are positive and sum to 1.
Domain = Literal["real", "positive", "unit", "weight"]


class Parameter(NamedTuple):
    stem: str  # the name without its component's number
    domain: Domain
    component: tuple[int, ...] = ()  # (1, 2) is the second component of the first; () belongs to them all

    @property
    def name(self) -> str:
        return self.stem + "_".join(map(str, self.component))

    def within(self, number: int) -> "Parameter":
        """The same parameter, once its distribution is this component of another."""
        return self._replace(component=(number, *self.component))
