"""Commands that start work."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

import tracker
from tracker.cli.options import Db, Format, Output, Thresholds, assignments
from tracker.cli.output import emit, progress_bar
from tracker.views import fit as fit_view
from tracker.views import formats

app = Typer()
PANEL = "Launch"

Data = Annotated[
    str, Argument(metavar="DATA", help="A file, - for standard input, example:NAME or dataset:ID.")
]
Solvers = Annotated[
    list[str] | None,
    Option(
        "--solver", metavar="NAME", help="safeguarded (the default), newton or em. Repeat to compare them."
    ),
]
Starts = Annotated[int | None, Option(metavar="N", help="Number of random starts, shared by all solvers.")]
Start = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE,...", help="A start of your own; repeatable. Without --starts, only these run."
    ),
]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seed of the random starts. Else one is drawn and stored.")
]
Rule = Annotated[str, Option(metavar="NAME", help="How to choose a root: largest-regular or largest.")]
Tags = Annotated[
    list[str] | None, Option("--tag", metavar="TEXT", help="A label to find the fit by. Repeatable.")
]
Column = Annotated[str | None, Option(metavar="NAME", help="The column that holds the times or values.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Worker processes. Else the work runs in this process.")
]


@app.command(rich_help_panel=PANEL)
def fit(
    data: Data,
    model: Annotated[str, Option(metavar="NAME", help="weibull, lognormal or normal.")] = "weibull",
    components: Annotated[int, Option(metavar="N", help="Number of components in the mixture.")] = 1,
    solvers: Solvers = None,
    starts: Starts = None,
    start: Start = None,
    seed: Seed = None,
    rule: Rule = "largest-regular",
    thresholds: Thresholds = None,
    tags: Tags = None,
    column: Column = None,
    workers: Workers = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Find the roots of a likelihood, choose one, and store the evidence.

    Example: tracker fit example:perera-1 --components 2
    """
    with progress_bar() as progress:
        result = tracker.fit(
            data,
            model=model,
            components=components,
            solvers=solvers or (),
            starts=starts,
            start=[assignments("--start", [text]) for text in start or ()],
            seed=seed,
            rule=rule,
            thresholds=assignments("--threshold", thresholds),
            tags=tags or (),
            column=column,
            db=db,
            workers=workers,
            progress=progress,
        )
    emit(result, output, fit_view.face, formats.per_root)
    if result["state"] == "failed":
        raise Exit(3)
