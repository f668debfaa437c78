"""The JSON API. Each route returns what the command of its name prints."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_origin, get_type_hints

from fastapi import APIRouter, Query
from fastapi.routing import APIRoute

from tracker.answers import predictions
from tracker.answers.questions import PredictionRequest
from tracker.api.history import History
from tracker.api.inference import read
from tracker.batches.planning.plan import bound_request
from tracker.errors import pick
from tracker.inference.fitted import spread_here
from tracker.results import FitResult, Result
from tracker.store.address import Target
from tracker.store.lookup import FitRef
from tracker.store.records import ComparedRoot, Generation, Prediction
from tracker.store.search import Keys
from tracker.views.web import sizes


def _with_plain_keys(query: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    """Keys as repeatable texts. FastAPI would look in the body for an argument that takes any iterable."""

    @wraps(query)
    def plain(**given: Any) -> list[Any]:
        return query(**given)

    signature = inspect.signature(query)
    texts = Annotated[list[str] | None, Query(description="Keys, with commas between; repeatable")]
    parameters = [
        each.replace(annotation=texts) if each.annotation == Keys else each
        for each in signature.parameters.values()
    ]
    plain.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return plain


def routes(db: Target, route_class: type[APIRoute] = APIRoute) -> APIRouter:
    router, history = APIRouter(prefix="/api", route_class=route_class), History(db)

    def compare(
        root: Annotated[list[str], Query(description="FIT or FIT:ROOT; repeatable")],
    ) -> list[ComparedRoot]:
        return history.compare(*root)

    def lineage(
        fit: FitRef, at: Annotated[list[str] | None, Query(description="COLUMN=VALUE; repeatable")] = None
    ) -> list[Generation]:
        return history.lineage(fit, at=at)

    def predict(
        fit: FitRef,
        quantile: Annotated[list[float] | None, Query()] = None,
        time: Annotated[list[float] | None, Query()] = None,
        covariate: float | None = None,
        level: float = 0.95,
        side: str = "both",
        method: str = "calibrated",
        root: int | None = None,
        at: Annotated[list[str] | None, Query(description="COLUMN=VALUE; repeatable")] = None,
        parameters: bool = False,
        mean: bool = False,
        return_period: Annotated[list[float] | None, Query()] = None,
        given: float | None = None,
    ) -> list[Prediction]:
        """Predictions by calibrated, profile or wald. The server draws any resamples itself."""
        question = PredictionRequest.checked(
            quantile or (), time or (), parameters, covariate, at, mean, return_period or (), given
        )
        request = bound_request(pick("method", method, ("calibrated", "wald", "profile")), level, side)
        return predictions.answer(read(db, fit, None), question, request, root, None, spread_here)

    # The queries' own signatures describe the routes, so the API cannot drift from the commands.
    endpoints: dict[str, Any] = {
        "/datasets": sizes.listing(history.datasets, "tracker datasets"),
        "/datasets/{dataset}": sizes.dataset(history.dataset, db),
        "/batches": sizes.listing(history.batches, "tracker batches"),
        "/batches/{batch}": history.status,
        "/batches/{batch}/summary": history.summary,
        "/fits": sizes.listing(_with_plain_keys(history.fits), "tracker fits"),
        "/fits/{fit}": history.show,
        "/fits/{fit}/audit": history.audit,
        "/fits/{fit}/roots": history.roots,
        "/fits/{fit}/attempts": sizes.listing(history.attempts, "tracker attempts {fit}"),
        "/fits/{fit}/attempts/{attempt}/trace": history.trace,
        "/fits/{fit}/basins": history.basins,
        "/fits/{fit}/predict": predict,
        "/fits/{fit}/lineage": lineage,
        "/compare": compare,
        "/compare/batches": history.compare_batches,
        "/solvers": history.solvers,
        "/db": history.info,
    }
    for path, endpoint in endpoints.items():
        # Given a record's type, FastAPI would coerce its values and drop any key that it does not declare.
        returned = get_type_hints(endpoint)["return"]
        is_one = (get_origin(returned) or returned) in (dict, Result, FitResult)
        unchanged = dict[str, Any] if is_one else list[dict[str, Any]]
        router.add_api_route(
            path, endpoint, methods=["GET"], operation_id=endpoint.__name__, response_model=unchanged
        )
    return router
