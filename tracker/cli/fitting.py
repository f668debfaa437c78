"""Commands that fit one dataset."""

from functools import partial
from typing import Annotated, Any

from typer import Exit, Option, Typer

import tracker
from tracker.cli.launching import (
    MODELS,
    Components,
    Data,
    ModelName,
    reading,
    running,
    searching,
    takes,
    working,
)
from tracker.cli.options import Format, Output, assignments, counts
from tracker.cli.output import emit, emit_list
from tracker.cli.suggesting import as_read
from tracker.views import basins as basins_view
from tracker.views import fit as fit_view
from tracker.views import formats, selection

app = Typer()
command = partial(app.command, rich_help_panel="Launch")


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
        ),
    ] = None,
    box: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH,...", help="Draw the random starts from these ranges."),
    ] = None,
    sampling: Annotated[
        str, Option(metavar="NAME", help="How to fill the box: uniform or sobol.")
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
    with working() as progress, as_read(options):
        result = tracker.fit(
            data, model=model, components=components, sampling=sampling, progress=progress, **options
        )
    emit(result, output, fit_view.overview, formats.per_root)
    if result["state"] == "failed":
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
    with working() as progress, as_read(options):
        rows = tracker.select(data, resamples=resamples, progress=progress, **options)
    emit_list(rows, output, selection.ranking)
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
    with working() as progress, as_read(options):
        result = tracker.basins(
            data,
            model=model,
            components=components,
            radius=radius,
            trials=trials,
            progress=progress,
            **options,
        )
    emit(result, output, basins_view.maps, lambda found: found["solvers"])
