"""Commands that fit one dataset."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from typer import Exit, Option, Typer

import tracker
from tracker.api.arguments import assignments
from tracker.cli.launching import (
    MODELS,
    Components,
    Data,
    ModelName,
    Regress,
    running,
    searching,
    takes,
    working,
)
from tracker.cli.options import SEARCH, Db, Format, Output, counts
from tracker.cli.output import emit_result
from tracker.cli.reading_options import reading

T = TypeVar("T")

app = Typer()
command = partial(app.command, rich_help_panel="Launch")


def _launch(work: Callable[..., T], data: str, options: dict[str, Any]) -> T:
    from tracker.cli.asking import answered
    from tracker.cli.suggesting import as_read

    def attempt() -> T:
        with working() as progress, as_read(options):
            return work(data, progress=progress, **options)

    return answered(data, options, attempt)


@command()
@takes(reading)
def read(
    data: Data,
    model: Annotated[
        str | None, Option("--model", metavar="NAME", help="Read the data as a fit of this model would.")
    ] = None,
    regress: Regress = None,
    db: Db = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Show how each column of a file is understood, and the first rows. Nothing is stored.

    Example: tracker read example:cables-simulated
    """
    from tracker.cli.asking import answered

    result = answered(
        data, options, lambda: tracker.read(data, model=model, regress=regress, db=db, **options)
    )
    emit_result(result, output)


@command()
@takes(searching, reading, running)
def fit(
    data: Data,
    model: ModelName = "weibull",
    components: Components = 1,
    start: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE,...",
            help="A start of your own; repeatable. Without --starts, only these run.",
            rich_help_panel=SEARCH,
        ),
    ] = None,
    box: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH,...",
            help="Draw the random starts from these ranges.",
            rich_help_panel=SEARCH,
        ),
    ] = None,
    sampling: Annotated[
        str, Option(metavar="NAME", help="How to fill the box: uniform or sobol.", rich_help_panel=SEARCH)
    ] = "uniform",
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Find the roots of a likelihood, choose one, and store the evidence.

    Example: tracker fit example:perera-1 --components 2
    """
    options |= {
        "start": [assignments("--start", [text]) for text in start or ()],
        "box": assignments("--box", box),
    }
    result = _launch(
        tracker.fit, data, options | {"model": model, "components": components, "sampling": sampling}
    )
    emit_result(result, output)
    if any(each["state"] == "failed" for each in (result if isinstance(result, list) else [result])):
        raise Exit(3)


@command()
@takes(searching, reading, running)
def select(
    data: Data,
    models: Annotated[
        list[str] | None, Option("--model", metavar="NAME", help=f"{MODELS} Repeatable; else weibull.")
    ] = None,
    components: Annotated[str, Option(metavar="N-M", help="Numbers of components: 2, 1-4 or 1,3.")] = "1-3",
    by: Annotated[str, Option(metavar="NAME", help="The order of the rows: aic, aicc or bic.")] = "bic",
    resamples: Annotated[
        int | None,
        Option(metavar="N", help="Test each number of components against the next, with N resamples."),
    ] = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Fit several models as one batch, and rank their chosen roots by AIC, AICc and BIC.

    Example: tracker select example:perera-1 --model weibull --model lognormal --components 1-3
    """
    options |= {"models": models or "weibull", "components": counts("--components", components), "by": by}
    rows = _launch(tracker.select, data, options | {"resamples": resamples})
    emit_result(rows, output)
    if any(row["state"] == "failed" for row in rows):
        raise Exit(3)


@command()
@takes(searching, reading, running)
def basins(
    data: Data,
    model: ModelName = "weibull",
    components: Components = 1,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="An axis of the grid; give two. Else the first two free parameters.",
        ),
    ] = None,
    points: Annotated[int, Option(metavar="N", help="Grid points along each axis.")] = 21,
    radius: Annotated[
        float, Option(metavar="R", help="How far to seek the safe radius, relative to the root.")
    ] = 0.5,
    trials: Annotated[int, Option(metavar="N", help="Starts within that radius.")] = 500,
    root: Annotated[int | None, Option(metavar="N", help="The root to map. Else the chosen one.")] = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Map each solver's domain of attraction around a root, and its largest safe radius.

    Example: tracker basins example:rockette --solver newton --solver continuation
    """
    axes = (item.partition("=") for text in vary or () for item in text.split(","))
    options |= {
        "vary": {name.strip(): ends or None for name, _, ends in axes},
        "points": points,
        "root": root,
    }
    options |= {"model": model, "components": components, "radius": radius, "trials": trials}
    result = _launch(tracker.basins, data, options)
    emit_result(result, output)
