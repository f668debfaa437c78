"""Commands that start work."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

import tracker
from tracker.cli.options import Db, Format, Output, Thresholds, assignments, counts
from tracker.cli.output import emit, progress_bar
from tracker.views import fit as fit_view
from tracker.views import formats, selection

app = Typer()
PANEL = "Launch"

MODELS = (
    "weibull, lognormal, normal, weibull3, frechet3, gumbel-min, gumbel-max, gev-min, gev-max, "
    "perturbed-weibull, power-law, or your own as module:Class."
)

Fix = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter at a known value. Repeatable.")
]
Covariate = Annotated[str | None, Option(metavar="NAME", help="The column that holds the stress or age.")]
Data = Annotated[
    str, Argument(metavar="DATA", help="A file, - for standard input, example:NAME or dataset:ID.")
]
Solvers = Annotated[
    list[str] | None,
    Option(
        "--solver",
        metavar="NAME",
        help="safeguarded (the default), shifted, newton, simplex, bfgs, em, kaylan-harris-1, -2 or -3, "
        "naive-continuation, continuation, gumbel-continuation, profile-grid, or a chain such as "
        "simplex+newton. Repeat to compare them.",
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
    model: Annotated[str, Option(metavar="NAME", help=MODELS)] = "weibull",
    components: Annotated[int, Option(metavar="N", help="Number of components in the mixture.")] = 1,
    fix: Fix = None,
    solvers: Solvers = None,
    starts: Starts = None,
    start: Start = None,
    box: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH,...", help="Draw the random starts from these ranges."),
    ] = None,
    sampling: Annotated[
        str, Option(metavar="NAME", help="How to fill the box: uniform or sobol.")
    ] = "uniform",
    seed: Seed = None,
    rule: Rule = "largest-regular",
    thresholds: Thresholds = None,
    tags: Tags = None,
    column: Column = None,
    covariate: Covariate = None,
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
            fix=assignments("--fix", fix),
            box=assignments("--box", box),
            sampling=sampling,
            covariate=covariate,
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


@app.command(rich_help_panel=PANEL)
def select(
    data: Data,
    models: Annotated[
        list[str] | None, Option("--model", metavar="NAME", help=f"{MODELS} Repeatable; else weibull.")
    ] = None,
    components: Annotated[str, Option(metavar="N-M", help="Numbers of components: 2, 1-4 or 1,3.")] = "1-3",
    by: Annotated[str, Option(metavar="NAME", help="The order of the rows: aic, aicc or bic.")] = "bic",
    fix: Fix = None,
    solvers: Solvers = None,
    starts: Starts = None,
    seed: Seed = None,
    rule: Rule = "largest-regular",
    thresholds: Thresholds = None,
    tags: Tags = None,
    column: Column = None,
    covariate: Covariate = None,
    workers: Workers = None,
    db: Db = None,
    output: Output = Format.TABLE,
) -> None:
    """Fit several models as one batch, and rank their chosen roots by AIC, AICc and BIC.

    Example: tracker select example:perera-1 --model weibull --model lognormal --components 1-3
    """
    with progress_bar() as progress:
        rows = tracker.select(
            data,
            models=models or "weibull",
            components=counts("--components", components),
            by=by,
            fix=assignments("--fix", fix),
            solvers=solvers or (),
            starts=starts,
            seed=seed,
            rule=rule,
            thresholds=assignments("--threshold", thresholds),
            tags=tags or (),
            column=column,
            covariate=covariate,
            db=db,
            workers=workers,
            progress=progress,
        )
    emit(rows, output, selection.ranking)
    if any(row["state"] == "failed" for row in rows):
        raise Exit(3)
