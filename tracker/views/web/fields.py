"""The fields of each form. They have the names of the Python arguments, and the texts that the commands take."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, WithJsonSchema

from tracker.reading.dataset import Upload
from tracker.reading.options import DROPS, Reading

File = Annotated[InstanceOf[Upload], WithJsonSchema({"type": "string", "format": "binary"})]


def _about(description: str, *words: str) -> Any:
    """An optional field. Its `words` are offered; whatever takes the value checks it."""
    return Field(None, description=description, examples=list(words) or None)


def _several(description: str, *words: str) -> Any:
    return Field([], description=description, examples=[[word] for word in words] or None)


class Form(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ReadingFields(Form):
    """One for each field of `Reading`, in the order in which a page asks for them."""

    sheet: str | None = _about("The workbook's sheet, by name or number.")
    lines: str | None = _about("Read only these lines, header included: 5-40, or 5- to the end.")
    column: str | None = _about("The column of times or values, by name or position; or all.")
    status_column: str | None = _about("The column that says which units failed; or none.")
    failed: list[str] = _several("A status that means a failure. Other words are then right-censored.")
    statuses: list[str] = _several("CODE=MEANING, which is failed, right, left or interval.")
    count_column: str | None = _about("The column of units per row; or none.")
    lower_column: str | None = _about("The column of intervals' lower bounds; or none.")
    upper_column: str | None = _about("The column of intervals' upper bounds; or none.")
    cause_column: str | None = _about("The column of failure modes; or none.")
    covariate: str | None = _about("The column of stresses or ages, for a power-law.")
    entry_column: str | None = _about("The column of ages from which units were watched; or none.")
    truncation_column: str | None = _about(
        "The column of ages by which units had to fail to be seen; or none."
    )
    start_date_column: str | None = _about("The column of dates of entering service.")
    end_date_column: str | None = _about("The column of dates of failure. A blank is still running.")
    as_of: str | None = _about("The date on which the data were taken.")
    date_order: str | None = _about("For dates such as 01/02/2024.", "dmy", "mdy")
    layout: str | None = _about(
        "For a table of counts or a warranty chart.", "inspections", "life-table", "nevada"
    )
    ages: str | None = _about("Whether failures lie at their ages, or in periods.", "exact", "intervals")
    only: list[str] = _several("COLUMN=VALUE: keep only the rows with this value.")
    drop: list[str] = _several("Leave out such rows.", *DROPS)
    decimal: str | None = _about("The decimal mark.", "point", "comma")
    encoding: str | None = _about("The text's encoding, such as cp1252.")
    group_by: str | None = _about("Take each value of this column apart.")

    def reading(self) -> Reading:
        return Reading.of(vars(self))


class DataFields(ReadingFields):
    """A file, and all that decides how it is read."""

    data: File = Field(description="A CSV file, another table of text, or a workbook.")
    model: str | None = _about("A name, or a formula such as limited(weibull).", "weibull")
    regress: list[str] = _several("COLUMN=RELATION: linear, power, arrhenius, arrhenius-kelvin or groups.")


class SearchFields(Form):
    fix: list[str] = _several("NAME=VALUE: hold a parameter at a known value.")
    starts: int | None = _about("The number of random starts.")
    seed: str | None = _about("The seed of all that is random. Else one is drawn and stored.")
    tags: list[str] = _several("A label to find it by.")


class FitFields(SearchFields, DataFields):
    components: int = Field(1, description="The number of components in the mixture.")
    solvers: list[str] = _several("A solver, or a chain such as simplex+newton.", "safeguarded")
    start: list[str] = _several("NAME=VALUE,...: a start of your own.")
    box: list[str] = _several("NAME=LOW:HIGH: draw the random starts from this range.")
    sampling: str = Field("uniform", description="How to fill the box: uniform or sobol.")
    rule: str | None = _about("How to choose a root.", "largest-regular", "largest")
    thresholds: list[str] = _several("NAME=VALUE: what makes a maximum spurious.")
    traces: str | None = _about("How much of each trace to keep.", "full", "thinned", "none")
    time_limit: float | None = _about(
        "Seconds after which a fit is stored as failed. Else the server's limit."
    )


class BatchFields(Form):
    spec: File = Field(description="The spec, in TOML.")
    files: list[File] = _several("Each file that the spec names, under just that name.")
    seed: str | None = _about("In place of the spec's.")
    replicates: int | None = _about("In place of each simulation's.")
    traces: str | None = _about("In place of the spec's.", "full", "thinned", "none")
    time_limit: float | None = _about("In place of the spec's.")


class NoteFields(Form):
    text: str


class DecisionFields(Form):
    root: int = Field(description="The number of a maximum.")
    reason: str = Field(description="Why. It is kept for good.")
