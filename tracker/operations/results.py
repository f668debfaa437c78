"""What operations return: dicts and lists that carry their `View`, and so can show themselves in any format."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast

from tracker.documents import cautions, fits, formats, renderers
from tracker.documents.cautions import Standing
from tracker.documents.tree import Caution, Document, Heading, document
from tracker.errors import TrackerError
from tracker.operations.keys import Keyed
from tracker.operations.steps import as_call, as_command
from tracker.store.records import Fit

if TYPE_CHECKING:
    import pandas

Record = TypeVar("Record", covariant=True)
T = TypeVar("T")
TextFormat = Literal["json", "csv", "markdown", "latex"]
SHOWN_ROWS = 20  # of a long result, in Python


def _alone(record: Any) -> list[Any]:
    return record if isinstance(record, list) else [record]


@dataclass(frozen=True)
class View:
    """How a result is shown."""

    document: Callable[[Any], Document]  # from the result's contents
    about: Sequence[Standing]  # the fits whose figures it shows. Their cautions lead it in every format
    rows: Callable[[Any], Sequence[formats.CsvRow]] = _alone  # its flat rows, for CSV and data frames
    last: Sequence[str] = ()  # the columns that end its CSV
    long: bool | str = (
        False  # whether it may be cut without changing what it concludes; for a dict, under which key
    )
    of_rows: bool = False  # whether `about` has a fit for each row, and so is cut with the rows
    verdicts: bool = True  # whether it needs the cautions on verdicts and overrides, as well as the gravest
    cautions: Sequence[Caution] = ()  # on the fits taken together
    db: str | None = None  # where its fit is, for what can be asked of that later


class Shown:
    """What every result can do, beyond being a dict or a list."""

    _view: View | None = None  # None if a library has rebuilt it from its items. It then shows as they do
    _given_db: Any = None  # the database that the user named, if any

    def to_frame(self) -> "pandas.DataFrame":
        """Return the rows that the command prints as CSV, such as one for each root of a fit. It needs pandas."""
        try:
            import pandas
        except ImportError:
            raise TrackerError("to_frame() needs pandas. Install it with: pip install pandas") from None
        return pandas.json_normalize(cast(Any, self._view.rows(self) if self._view else self))

    def to_markdown(self) -> str:
        """Return the whole result as Markdown, with its cautions first."""
        return as_text(self, "markdown", self._given_db)

    def to_latex(self) -> str:
        """Return the whole result as a part of a LaTeX file, with its cautions first."""
        return as_text(self, "latex", self._given_db)

    def _for_python(self) -> Document:
        """Return the document that a prompt or a notebook shows: brief, and led by the whole verdict of its one fit.

        It is empty if the result's owner has changed the result so that its view cannot read it.
        """
        if self._view is None:
            return []
        try:
            shown, count = first_rows(self, SHOWN_ROWS) if self._view.long else (self, 0)
            rest = f"The first {SHOWN_ROWS} of {count:,} rows are shown." if count > SHOWN_ROWS else None
            if len(self._view.about) != 1 or "advice" not in self._view.about[0]:
                return document(document_of(shown), rest)
            fit = cast(Fit, self._view.about[0])
            lead = document(Heading(fits.title(fit)), cautions.in_full(fit))
            return document(lead, [block for block in self._view.document(shown) if block not in lead], rest)
        except (LookupError, TypeError, ValueError, AttributeError, AssertionError, TrackerError):
            return []

    def __repr__(self) -> str:
        return (
            renderers.as_terminal_text(self._for_python(), partial(as_call, db=self._given_db)).rstrip()
            or super().__repr__()
        )

    def _repr_html_(self) -> str | None:
        shown = self._for_python()
        return renderers.as_html(shown, partial(as_call, db=self._given_db), notebook=True) if shown else None

    def _plain(self) -> Any:
        return dict(self) if isinstance(self, dict) else list(cast(list[Any], self))

    def _like_this(self, contents: object) -> Self:
        made: Self = cast(Any, type(self))(contents)
        made._view, made._given_db = self._view, self._given_db
        return made

    def __copy__(self) -> Self:
        return self._like_this(self)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._like_this(deepcopy(self._plain(), memo))

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[object]]:
        """A pickle is of plain values: it loads without this package, and holds no database's password."""
        return type(contents := self._plain()), (contents,)


class Result(Shown, Keyed[Record]):
    """A dict with the keys that the command prints as JSON. It shows itself as the command's table."""


class Rows(Shown, list[T]):
    """A list of the records that the command prints as JSON. It shows itself as the command's table."""


S = TypeVar("S", bound=Shown)


def _viewed(result: S, view: View | None) -> S:
    result._view = view
    return result


def one(record: T, view: View) -> Result[T]:
    """Return a record as a result."""
    return _viewed(Result(cast(Any, record)), view)


def rows(records: Iterable[T], view: View) -> Rows[T]:
    """Return records as a result."""
    return _viewed(Rows(records), view)


def plain(result: Result[T]) -> T:
    """Return the same dict, under the type of its record."""
    return cast(T, result)


def view_of(result: Shown) -> View:
    """Return the view of a result that an operation made."""
    assert result._view is not None, "an operation made it"
    return result._view


def first_rows(result: S, most: int) -> tuple[S, int]:
    """Return a result with at most so many rows, and the number of rows that it had."""
    view, contents = view_of(result), result._plain()
    listed = contents[view.long] if isinstance(view.long, str) else contents
    cut = {**contents, view.long: listed[:most]} if isinstance(view.long, str) else listed[:most]
    about = view.about[:most] if view.of_rows else view.about
    return _viewed(result._like_this(cut), replace(view, about=about)), len(listed)


def document_of(result: Shown) -> Document:
    """Return a result's document, led by the cautions on the fits that it is about."""
    view = view_of(result)
    return cautions.with_cautions(view.document(result), view.about, view.verdicts, view.cautions)


def as_text(result: Shown, text_format: TextFormat, db: Any = None) -> str:
    """Return a whole result in one of the formats of files. Its commands name any `db` that the user named."""
    view = view_of(result)
    if text_format == "json":
        return formats.as_json(result)
    if text_format == "csv":
        return formats.as_csv(view.rows(result), view.last)
    renderer = renderers.as_markdown if text_format == "markdown" else renderers.as_latex
    return renderer(document_of(result), partial(as_command, db=db))
