"""The options that say how to read a file."""

from typing import Annotated, Any

from typer import Option

from tracker.cli.options import READING


def _about_the_file(help: str, metavar: str = "NAME", *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, rich_help_panel=READING)


def reading(
    column: Annotated[
        str | None, _about_the_file("The column of times or values, by name or position; or all.")
    ] = None,
    status_column: Annotated[
        str | None, _about_the_file("The column that says which units failed; or none.")
    ] = None,
    count_column: Annotated[str | None, _about_the_file("The column of units per row; or none.")] = None,
    lower_column: Annotated[
        str | None, _about_the_file("The column of intervals' lower bounds; or none.")
    ] = None,
    upper_column: Annotated[
        str | None, _about_the_file("The column of intervals' upper bounds; or none.")
    ] = None,
    covariate: Annotated[str | None, _about_the_file("The column of stresses or ages.")] = None,
    entry_column: Annotated[
        str | None,
        _about_the_file("The column of ages from which units were watched (left truncation); or none."),
    ] = None,
    truncation_column: Annotated[
        str | None,
        _about_the_file(
            "The column of ages by which units had to fail to be seen (right truncation); or none."
        ),
    ] = None,
    cause_column: Annotated[str | None, _about_the_file("The column of failure modes; or none.")] = None,
    failed: Annotated[
        list[str] | None,
        _about_the_file(
            "A status that means a failure. Other words are then right-censored. Repeatable.", "VALUE"
        ),
    ] = None,
    statuses: Annotated[
        list[str] | None,
        _about_the_file(
            "What a code means: failed, right, left or interval. CODE may be blank, other, or a column of such "
            "units. Repeatable.",
            "CODE=MEANING",
            "--status",
        ),
    ] = None,
    start_date_column: Annotated[
        str | None, _about_the_file("The column of dates of entering service.")
    ] = None,
    end_date_column: Annotated[
        str | None, _about_the_file("The column of dates of failure. A blank is still running.")
    ] = None,
    as_of: Annotated[str | None, _about_the_file("The date on which the data were taken.", "DATE")] = None,
    date_order: Annotated[
        str | None, _about_the_file("For dates such as 01/02/2024: dmy or mdy.", "WORD")
    ] = None,
    layout: Annotated[
        str | None,
        _about_the_file("A table of counts: inspections, life-table, or nevada for a warranty chart."),
    ] = None,
    ages: Annotated[
        str | None,
        _about_the_file(
            "Whether failures lie at their ages or in the periods that end there: exact or intervals.", "WORD"
        ),
    ] = None,
    drop: Annotated[
        list[str] | None, _about_the_file("Leave out rows: missing, zero or summaries. Repeatable.", "WORD")
    ] = None,
    group_by: Annotated[
        str | None, _about_the_file("Take each value of this column apart.", "COLUMN")
    ] = None,
    lines: Annotated[
        str | None,
        _about_the_file("Read only these lines, header included: 5-40, or 5- to the end.", "FIRST-LAST"),
    ] = None,
    sheet: Annotated[str | None, _about_the_file("The workbook's sheet, by name or number.")] = None,
    encoding: Annotated[str | None, _about_the_file("The text's encoding, such as cp1252.")] = None,
    decimal: Annotated[str | None, _about_the_file("The decimal mark: point or comma.", "WORD")] = None,
    only: Annotated[
        list[str] | None,
        _about_the_file(
            "Keep only the rows with this value. Repeat it for more values, or more columns.", "COLUMN=VALUE"
        ),
    ] = None,
) -> dict[str, Any]:
    return dict(locals())
