"""What the commands that start work share: their options, and the way that they run."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from tracker.api.arguments import assignments
from tracker.cli.options import Db, Thresholds
from tracker.cli.output import progress_bar, warn
from tracker.errors import TrackerError
from tracker.models.catalog import NAMES

MODELS = (
    f"{', '.join(NAMES)}; mixture(A, B), competing(A, B), competing(A) for recorded causes, or limited(A), "
    "which nest; or your own as module:Class."
)
SOLVERS = (
    "safeguarded (the default), shifted, newton, simplex, bfgs, em, kaylan-harris-1, -2 or -3, "
    "naive-continuation, predictor-corrector, continuation, gumbel-continuation, profile-grid, or a chain "
    "such as simplex+newton. Repeat to compare them."
)
TRACES = "How much of each trace to keep: full, thinned or none."

Data = Annotated[
    str,
    Argument(
        metavar="DATA", help="A file, - for standard input, example:NAME, or dataset: and a number or name."
    ),
]
ModelName = Annotated[str, Option("--model", metavar="NAME", help=MODELS)]
Components = Annotated[int, Option(metavar="N", help="Number of components in the mixture.")]
Regress = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=RELATION",
        help="Let life depend on a column: linear, power, arrhenius (in \u00b0C), "
        "arrhenius-kelvin or groups. Repeatable.",
    ),
]
Resamples = Annotated[int, Option(metavar="N", help="Number of resamples, for the bootstrap.")]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seed of all that is random. Else one is drawn and stored.")
]
TimeLimit = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Store a fit that runs longer as failed. It uses worker processes."),
]


def running(
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Worker processes; 0 for none. Else a long batch gets one for each core.",
            rich_help_panel="Where",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler's address or file.", rich_help_panel="Where"),
    ] = None,
    db: Db = None,
) -> dict[str, Any]:
    unsaid = workers is None and scheduler is None
    return {"workers": "auto" if unsaid else workers, "scheduler": scheduler, "db": db}


def searching(
    fix: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Hold a parameter at a known value: shape2 in that component, shape in all. Repeatable.",
        ),
    ] = None,
    regress: Regress = None,
    solvers: Annotated[list[str] | None, Option("--solver", metavar="NAME", help=SOLVERS)] = None,
    starts: Annotated[
        int | None, Option(metavar="N", help="Number of random starts, shared by all solvers.")
    ] = None,
    seed: Seed = None,
    rule: Annotated[
        str, Option(metavar="NAME", help="How to choose a root: largest-regular or largest.")
    ] = "largest-regular",
    thresholds: Thresholds = None,
    traces: Annotated[str, Option(metavar="WORD", help=TRACES)] = "full",
    tags: Annotated[
        list[str] | None, Option("--tag", metavar="TEXT", help="A label to find it by. Repeatable.")
    ] = None,
    time_limit: TimeLimit = None,
) -> dict[str, Any]:
    return {
        "fix": assignments("--fix", fix),
        "regress": regress,
        "solvers": solvers or (),
        "starts": starts,
        "seed": seed,
        "rule": rule,
        "thresholds": assignments("--threshold", thresholds),
        "traces": traces,
        "tags": tags or (),
        "time_limit": time_limit,
    }


def _about_the_file(help: str, metavar: str = "NAME", *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, rich_help_panel="Reading the data")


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


def takes(*groups: Callable[..., dict[str, Any]]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of these groups. It gets what they return as its `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        wanted = {group: inspect.signature(group).parameters for group in groups}
        own = list(inspect.signature(command).parameters.values())[:-1]
        parameters = [*own, *(parameter for each in wanted.values() for parameter in each.values())]

        @wraps(command)
        def gathered(**given: Any) -> None:
            options = [group(**{name: given.pop(name) for name in names}) for group, names in wanted.items()]
            command(**given, **{key: value for each in options for key, value in each.items()})

        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathered

    return decorate


@contextmanager
def working() -> Iterator[Callable[[str, int, int], None]]:
    """A progress bar; warnings as plain lines; and on Ctrl-C, how to go on."""
    try:
        with progress_bar() as progress, warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
            yield progress
    except KeyboardInterrupt as stop:
        raise TrackerError(" ".join(["Interrupted.", *getattr(stop, "__notes__", [])])) from None
