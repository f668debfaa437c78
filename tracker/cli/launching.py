"""What the commands that start work share: their options, and the way that they run."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from tracker.api.arguments import assignments
from tracker.cli.options import PANELS, SEARCH, THRESHOLDS, WHERE, Db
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
ModelName = Annotated[str, Option("--model", metavar="NAME", help=MODELS, autocompletion=lambda: NAMES)]
Components = Annotated[int, Option(metavar="N", help="Number of components in the mixture.")]
Regress = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=RELATION",
        help="Let life depend on a column: linear, power, arrhenius (in \u00b0C), "
        "arrhenius-kelvin or groups. Repeatable.",
    ),
]
Tags = Annotated[list[str] | None, Option("--tag", metavar="TEXT", help="A label to find it by. Repeatable.")]
Resamples = Annotated[int, Option(metavar="N", help="Number of resamples, for the bootstrap.")]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seed of all that is random. Else one is drawn and stored.")
]
TimeLimit = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="Store a fit that runs longer as failed. It uses worker processes.",
        rich_help_panel=WHERE,
    ),
]


def running(
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Worker processes; 0 for none. Else a long batch gets one for each core.",
            rich_help_panel=WHERE,
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler's address or file.", rich_help_panel=WHERE),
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
    solvers: Annotated[
        list[str] | None, Option("--solver", metavar="NAME", help=SOLVERS, rich_help_panel=SEARCH)
    ] = None,
    starts: Annotated[
        int | None,
        Option(metavar="N", help="Number of random starts, shared by all solvers.", rich_help_panel=SEARCH),
    ] = None,
    seed: Seed = None,
    rule: Annotated[
        str,
        Option(
            metavar="NAME", help="How to choose a root: largest-regular or largest.", rich_help_panel=SEARCH
        ),
    ] = "largest-regular",
    thresholds: Annotated[
        list[str] | None, Option("--threshold", metavar="NAME=VALUE", help=THRESHOLDS, rich_help_panel=SEARCH)
    ] = None,
    traces: Annotated[str, Option(metavar="WORD", help=TRACES, rich_help_panel=SEARCH)] = "full",
    tags: Tags = None,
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


def _panel(parameter: inspect.Parameter) -> int:
    return PANELS.index(parameter.annotation.__metadata__[0].rich_help_panel)


def takes(*groups: Callable[..., dict[str, Any]]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of these groups. It gets what they return as its `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        wanted = {group: inspect.signature(group).parameters for group in groups}
        own = list(inspect.signature(command).parameters.values())[:-1]
        parameters = [*own, *(parameter for each in wanted.values() for parameter in each.values())]
        parameters.sort(key=_panel)  # help shows its panels in the order in which it meets them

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
