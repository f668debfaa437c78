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
    entry_column: str | None = None  # of the ages from which units were watched
    truncation_column: str | None = None  # of the ages by which units had to fail to be seen
    cause_column: str | None = None
    failed: str | int | None = None  # the status that means a failure
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    only: tuple[str, ...] = ()  # COLUMN=VALUE, for the rows to keep

    @property
    def columns(self) -> dict[str, str]:
        """The options that name a column and were given, by the column's role."""
        options = {
            "time": self.column,
            "lower": self.lower_column,
            "upper": self.upper_column,
            "status": self.status_column,
            "count": self.count_column,
            "covariate": self.covariate,
            "entry": self.entry_column,
            "truncated_at": self.truncation_column,
            "cause": self.cause_column,
        }
        return {role: option for role, option in options.items() if option is not None}

    @property
    def names_further_column(self) -> bool:
        """Whether an option names a column of truncation, causes or groups, so that a row is more than a time."""
        options = (self.entry_column, self.truncation_column, self.cause_column)
        return bool(self.only) or any(
            str(option).strip().lower() != "none" for option in options if option is not None
        )

    @property
    def every_cell(self) -> bool:
        """Whether `--column all` says that the rows are one list of values."""
        return str(self.column).strip().lower() == "all"
