"""The fits of a batch that --group-by made, side by side: with their bounds, and a test of whether they differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracker.answers import predictions
from tracker.answers.questions import PredictionRequest
from tracker.batches.stored import StoredFit
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.fitting.assessment import assess
from tracker.inference import homogeneity
from tracker.inference.bounds import BoundRequest
from tracker.inference.fitted import Fitted
from tracker.methods import OwnCode
from tracker.roots.rounds import Spread, run_here
from tracker.roots.search import search
from tracker.store import fits
from tracker.store.address import Target
from tracker.store.database import open_database
from tracker.store.records import Fit, GroupFit, GroupTest, Prediction
from tracker.store.search import Filter


def members(db: Target, batch: int) -> list[Fit]:
    """Return a batch's fits in order, if each is another group of one file, with the same model; else none."""
    with open_database(db) as database, database.reading() as connection:
        if not any(row["group"] for row in fits.listing(connection, Filter(batch=batch), 1)):
            return []
        rows = fits.listing(connection, Filter(batch=batch))[::-1]
        if len({row["group"] for row in rows} - {None}) < len(rows):
            return []
        found = [fits.show(connection, row["fit"]) for row in rows]
    kinds = {
        (each["data"]["source"], each["data"]["group_by"], each["model"], each["components"])
        for each in found
    }
    return found if len(kinds) == 1 else []


def _loaded(db: Target, found: Sequence[Fit], own: OwnCode) -> dict[int, StoredFit]:
    """Return by number the fits that are done, each with its model and data."""
    with open_database(db) as database, database.reading() as connection:
        done = {
            each["fit"]: StoredFit.load(connection, each["fit"], own)
            for each in found
            if each["state"] == "done"
        }
    for stored in done.values():
        stored.require_same_likelihood()
    return done


def _together(groups: Sequence[StoredFit], own: OwnCode) -> Fitted:
    """The same fit of all their units. It is made for the test alone, and is not stored."""
    data, job = Observations.joined([each.fitted.data for each in groups]), groups[0].job
    components = 1 if job.plan.causes else job.plan.components  # the data give those
    # The test is of the groups, and must be possible later without the code of a user's solver or rule.
    plan = (
        replace(job.plan.with_our_methods(), components=components, causes=(), factors=())
        .for_data(data, own)
        .checked(own)
    )
    problem = plan.problem(data, job.seed, len(groups), own)
    findings = search(problem.model, problem.data, problem.options, problem.seed)
    return assess(problem.model, problem.data, findings, problem.options, problem.seed, run_here).fitted


def _untested(why: str) -> GroupTest:
    note = f"No test of whether the groups differ is possible: {why}."
    return {
        "statistic": None,
        "df": None,
        "p_value": None,
        "method": None,
        "asymptotic_p_value": None,
        "resamples": None,
        "note": note,
    }


@np.errstate(all="ignore")
def _test(groups: Sequence[StoredFit], own: OwnCode, spread: Spread) -> GroupTest:
    if len(groups) < 2:
        return _untested("there is only one")
    if len({each.fitted.model.causes for each in groups}) > 1:
        return _untested("they have different causes of failure")
    try:
        seed = np.random.SeedSequence(groups[0].job.seed)
        found = homogeneity.compare(_together(groups, own), [each.fitted for each in groups], seed, spread)
    except InputError as error:
        return _untested(str(error).rstrip("."))
    return {
        "statistic": found.statistic,
        "df": found.freedom,
        "p_value": found.asymptotic if found.bootstrap is None else found.bootstrap,
        "method": "asymptotic" if found.bootstrap is None else "bootstrap",
        "asymptotic_p_value": found.asymptotic,
        "resamples": found.resamples,
        "note": None,
    }


def _bounded(stored: StoredFit | None, method: str, spread: Spread) -> list[Prediction]:
    """A regression's lives need a condition of use, so its parameters are bounded in their place."""
    if stored is None:
        return []
    question = PredictionRequest.usual(stored.fitted.model.name, bool(stored.fitted.model.factors))
    try:
        return predictions.answer(stored, question, BoundRequest(method), None, None, spread, rivals=False)
    except InputError:  # its verdict says why there is no estimate
        return []


def compared(
    db: Target,
    found: Sequence[Fit],
    own: OwnCode,
    spread: Spread,
    method: str = "calibrated",
    tested: bool = True,
) -> list[GroupFit]:
    """Return the fits that `members` found, each with its bounds and, if `tested`, the test of whether they differ."""
    done = _loaded(db, found, own)
    if not tested:
        test: GroupTest = {**_untested(""), "note": None}
    elif len(done) == len(found):
        test = _test(list(done.values()), own, spread)
    else:
        test = _untested("not every fit is done")
    return [
        {**each, "predictions": _bounded(done.get(each["fit"]), method, spread), "group_test": test}
        for each in found
    ]
