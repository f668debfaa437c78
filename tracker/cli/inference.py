"""Commands that test a fit or predict from it."""

from functools import partial
from typing import Annotated, Any

from typer import Option, Typer

import tracker
from tracker.cli.launching import Resamples, Seed, running, takes, working
from tracker.cli.options import At, FitId, Format, Limit, Output, OwnModel, Period, Shipments
from tracker.cli.output import emit_result, emit_rows, say
from tracker.errors import InputError
from tracker.fitting.figures import RETURN_PERIODS
from tracker.models.catalog import of_maxima

app = Typer()
command = partial(app.command, rich_help_panel="Infer")

Level = Annotated[float, Option(metavar="P", help="The confidence level.")]
Side = Annotated[str, Option(metavar="WORD", help="Which bounds: both, lower or upper.")]
Method = Annotated[str, Option(metavar="NAME", help="calibrated, profile, wald or bootstrap.")]
Root = Annotated[int | None, Option(metavar="N", help="This root alone. Else the chosen one and its rivals.")]


@command()
@takes(running)
def gof(
    fit: FitId,
    root: Annotated[int | None, Option(metavar="N", help="The root to test. Else the chosen one.")] = None,
    statistics: Annotated[
        list[str] | None,
        Option(
            "--statistic",
            metavar="NAME",
            help="cvm, ad, watson, ks, kuiper, dplus or dminus. Repeatable; else all.",
        ),
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help="asymptotic or bootstrap. Else the first, where it is valid.")
    ] = None,
    information: Annotated[
        str, Option(metavar="WORD", help="For the asymptotic method: observed or expected.")
    ] = "observed",
    resamples: Resamples = 999,
    seed: Seed = None,
    model: OwnModel = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Test the goodness of fit at a root, and store the tests.

    Example: tracker gof 1 --method bootstrap
    """
    options |= {
        "method": method,
        "information": information,
        "resamples": resamples,
        "seed": seed,
        "model": model,
    }
    with working() as progress:
        rows = tracker.gof(fit, root=root, statistics=statistics or (), progress=progress, **options)
    emit_result(rows, output)


@command()
@takes(running)
def predict(
    fit: FitId,
    quantiles: Annotated[
        list[float] | None,
        Option("--quantile", metavar="P", help="A share failed: 0.1 is B10. Repeatable; else B1 and B10."),
    ] = None,
    times: Annotated[
        list[float] | None, Option("--time", metavar="T", help="A time for the reliability. Repeatable.")
    ] = None,
    mean: Annotated[bool, Option("--mean", help="The mean life.")] = False,
    given: Annotated[
        float | None,
        Option(metavar="AGE", help="For a unit that has survived to this age. Lives are then what remains."),
    ] = None,
    return_periods: Annotated[
        list[float] | None,
        Option(
            "--return-period",
            metavar="N",
            help="The level exceeded once in N blocks, such as years. Repeatable.",
        ),
    ] = None,
    parameters: Annotated[
        bool, Option("--parameters", help="Instead, bounds on the model's parameters.")
    ] = False,
    covariate: Annotated[
        float | None, Option(metavar="VALUE", help="The stress or age, for a power-law.")
    ] = None,
    at: At = None,
    level: Level = 0.95,
    side: Side = "both",
    method: Method = "calibrated",
    root: Root = None,
    resamples: Resamples = 999,
    seed: Seed = None,
    memberships: Annotated[
        bool,
        Option("--memberships", help="Instead, each observation's chance of coming from each component."),
    ] = False,
    save: Annotated[
        bool, Option("--save", help="Add the figures and their method to the audit trail, to quote them.")
    ] = False,
    model: OwnModel = None,
    limit: Limit = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Give B-lives, reliabilities, means or return levels with bounds, at the chosen root and its rivals.

    Example: tracker predict 1 --quantile 0.1 --level 0.9 --side lower
    """
    from tracker.api.names import fit_number

    if memberships and save:
        raise InputError("--save keeps predictions, and does not go with --memberships.")
    number = fit_number(options["db"], fit)
    if memberships:
        emit_rows(
            lambda _: tracker.memberships(number, root=root, db=options["db"]),
            limit,
            output,
        )
        return
    unasked = output is Format.TABLE and not (quantiles or times or mean or return_periods or parameters)
    if unasked and given is None and of_maxima(tracker.History(options["db"]).show(number)["model"]):
        return_periods = list(RETURN_PERIODS)  # only programs expect B-lives of maxima
    options |= {
        "quantiles": quantiles or (),
        "times": times or (),
        "mean": mean,
        "given": given,
        "return_periods": return_periods or (),
        "parameters": parameters,
        "covariate": covariate,
        "at": at,
        "root": root,
        "model": model,
    }
    options |= {"level": level, "side": side, "method": method, "resamples": resamples, "seed": seed}
    with working() as progress:
        rows = tracker.predict(number, save=save, progress=progress, **options)
    emit_rows(lambda _: rows, limit, output)
    if save and output is Format.TABLE:
        say(f"Saved. `tracker audit {number}` and the report list these figures.")


@command()
@takes(running)
def forecast(
    fit: FitId,
    horizon: Annotated[float, Option(metavar="H", help="How far ahead, in the data's unit of age.")],
    period: Period = None,
    shipments: Shipments = None,
    at: At = None,
    level: Level = 0.95,
    side: Side = "both",
    method: Method = "calibrated",
    root: Root = None,
    resamples: Resamples = 999,
    seed: Seed = None,
    model: OwnModel = None,
    output: Output = Format.TABLE,
    **options: Any,
) -> None:
    """Forecast the failures among the units that are still running, with a prediction interval.

    Example: tracker forecast 1 --horizon 12 --period 3
    """
    options |= {"horizon": horizon, "period": period, "shipments": shipments or (), "at": at, "root": root}
    options |= {"level": level, "side": side, "method": method, "resamples": resamples, "seed": seed}
    with working() as progress:
        rows = tracker.forecast(fit, model=model, progress=progress, **options)
    emit_result(rows, output)
