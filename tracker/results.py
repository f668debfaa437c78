"""What the Python API returns: dicts and lists that know how to show themselves.

They stand beside the layers. The API makes them, and they ask the views for help only when someone looks.
"""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

from tracker.keys import Keyed

if TYPE_CHECKING:
    import pandas

    from tracker.answers.distributions import FittedDistribution
    from tracker.api.arguments import AnyModel, At
    from tracker.store.address import Target
    from tracker.store.records import Fit

Record = TypeVar("Record", covariant=True)
FitRecord = TypeVar("FitRecord", bound="Fit", covariant=True)
T = TypeVar("T")
F = TypeVar("F", bound="Fit")


class Origin(NamedTuple):
    """What a result is, beyond its contents."""

    kind: str  # its name in `views.results.catalog`
    fit: "Fit | None" = None  # the one that it is about, whose verdict is shown with it
    context: Mapping[str, object] = {}  # further arguments of its view
    db: "Target" = None


class Shown:
    """Without an origin, as when a library rebuilds it from its items, it shows as any dict or list does."""

    _origin: Origin | None = None

    def __repr__(self) -> str:
        from tracker.views.results import display

        return display.as_text(self, self._origin) or super().__repr__()

    def _repr_html_(self) -> str | None:
        from tracker.views.results import display

        return display.as_html(self, self._origin)

    def to_frame(self) -> "pandas.DataFrame":
        """The rows that the command prints as CSV, such as one for each root of a fit. It needs pandas."""
        from tracker.views.results import display

        return display.as_frame(self, self._origin)

    def _plain(self) -> object:
        raise NotImplementedError

    def _like_this(self, contents: object) -> Self:
        made = cast(Any, type(self))(contents)
        made._origin = self._origin
        return cast(Self, made)

    def __copy__(self) -> Self:
        return self._like_this(self)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._like_this(deepcopy(self._plain(), memo))

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[object]]:
        """A pickle is of plain values: it loads without this package, and holds no database's password."""
        return type(contents := self._plain()), (contents,)


class Result(Shown, Keyed[Record]):
    """A dict with the keys of a record."""

    def _plain(self) -> dict[str, Any]:
        return dict(self)


class Rows(Shown, list[T]):
    """A list of records."""

    def _plain(self) -> list[T]:
        return list(self)


class FitResult(Result[FitRecord]):
    """A dict with the keys of a stored fit."""

    def distribution(
        self,
        root: int | None = None,
        *,
        at: "At" = None,
        covariate: float | None = None,
        model: "AnyModel | None" = None,
    ) -> "FittedDistribution":
        """The distribution at a root, by default the one that is chosen now. See `tracker.distribution`."""
        from tracker.answers.distributions import stored_distribution

        db = self._origin.db if self._origin else None
        return stored_distribution(f"uuid:{self['uuid']}", root, at, covariate, model, db)


def one(kind: str, record: T) -> Result[T]:
    made: Result[T] = Result(cast(Any, record))
    made._origin = Origin(kind)
    return made


def of_fit(kind: str, record: F, db: "Target") -> FitResult[F]:
    from tracker.store.address import anchored  # it brings SQLAlchemy, which shell completion does without

    made: FitResult[F] = FitResult(record)
    made._origin = Origin(kind, record, db=anchored(db))
    return made


def rows(kind: str, records: Iterable[T], about: "Fit | None" = None, **context: object) -> Rows[T]:
    made = Rows(records)
    made._origin = Origin(kind, about, context)
    return made


def plain(result: Result[T]) -> T:
    """The same dict, under the type of its record."""
    return cast(T, result)


def origin_of(result: Shown) -> Origin:
    assert result._origin is not None, "the API made it"
    return result._origin
