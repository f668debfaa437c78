"""What the user can say about a file when it does not speak for itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """Each field is a command's option, a key of a spec and a Python argument, all of the same name."""

    column: str | None = None  # of times or values
    status_column: str | None = None
    count_column: str | None = None
    lower_column: str | None = None
    upper_column: str | None = None
    covariate: str | None = None
    failed: str | int | None = None  # the status that means a failure
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"

    @property
    def every_cell(self) -> bool:
        """Whether `--column all` says that the rows are one list of values."""
        return str(self.column).strip().lower() == "all"
