"""What each route costs. Requests take turns only with those of their own kind, so heavy ones delay no light one."""

from typing import NamedTuple

from fastapi import Request

# Requests at work at once. Threads share one interpreter, so more would only slow them all.
WIDTHS = {"lookup": 8, "table": 2, "drawing": 2, "inference": 2, "upload": 2, "writing": 2}
SHORT_LIST = 1_000  # rows


class Cost(NamedTuple):
    lane: str
    command: str  # which does the same without limits


_LISTS = {
    "/api/datasets": Cost("table", "tracker datasets"),
    "/api/batches": Cost("table", "tracker batches"),
    "/api/fits": Cost("table", "tracker fits"),
    "/api/fits/{fit}/attempts": Cost("table", "tracker attempts {fit}"),
}
_PREDICT = "/api/fits/{fit}/predict"
COSTS = _LISTS | {
    _PREDICT: Cost("inference", "tracker predict {fit}"),
    "/api/datasets/{dataset}": Cost("table", "tracker datasets {dataset}"),
    "/api/batches/{batch}": Cost("lookup", "tracker status {batch}"),
    "/api/batches/{batch}/summary": Cost("table", "tracker summary {batch}"),
    "/api/fits/{fit}": Cost("lookup", "tracker show {fit}"),
    "/api/fits/{fit}/audit": Cost("lookup", "tracker audit {fit}"),
    "/api/fits/{fit}/roots": Cost("lookup", "tracker roots {fit}"),
    "/api/fits/{fit}/attempts/{attempt}/trace": Cost("lookup", "tracker trace {fit} {attempt}"),
    "/api/fits/{fit}/basins": Cost("table", "tracker plot {fit} --kind basins"),
    "/api/fits/{fit}/lineage": Cost("table", "tracker lineage {fit}"),
    "/api/compare": Cost("table", "tracker compare"),
    "/api/compare/batches": Cost("table", "tracker compare --batch A --batch B"),
    "/api/solvers": Cost("table", "tracker solvers"),
    "/api/db": Cost("table", "tracker db info"),  # it counts the rows of every table
    "/": Cost("lookup", "tracker fits"),
    "/fits/{fit}": Cost("drawing", "tracker report {fit}"),
    "/fits/{fit}/report": Cost("inference", "tracker report {fit}"),
    "/fits/{fit}/lineage": Cost("drawing", "tracker lineage {fit}"),
    "/fits/{fit}/report/at": Cost("inference", "tracker report {fit} --at COLUMN=VALUE"),
    "/fits/{fit}/attempts": Cost("lookup", "tracker attempts {fit}"),
    "/fits/{fit}/attempts/{attempt}": Cost("lookup", "tracker trace {fit} {attempt}"),
    "/fits/{fit}/plots/{kind}.svg": Cost("drawing", "tracker plot {fit} --kind {kind}"),
    "/compare": Cost("table", "tracker compare"),
    "/solvers": Cost("table", "tracker solvers"),
    "/batches": Cost("lookup", "tracker batches"),
    "/batches/{batch}": Cost("drawing", "tracker report --batch {batch}"),
    "/batches/{batch}/report": Cost("inference", "tracker report --batch {batch}"),
    "/batches/{batch}/progress": Cost("lookup", "tracker status {batch}"),
    "/uploads": Cost("lookup", "tracker fit"),
    "/uploads/{key}": Cost("upload", "tracker read"),
}
_ACTIONS = {
    "/fits/{fit}/notes": Cost("writing", "tracker note {fit}"),
    "/fits/{fit}/decisions": Cost("writing", "tracker choose {fit}"),
    "/batches/{batch}/cancel": Cost("writing", "tracker cancel {batch}"),
}
POSTS = {
    **_ACTIONS,
    **{f"/api{path}": each for path, each in _ACTIONS.items()},
    "/api/read": Cost("upload", "tracker read"),
    "/api/fits": Cost("upload", "tracker fit"),
    "/api/batches": Cost("upload", "tracker run"),
    "/uploads": Cost("lookup", "tracker fit"),
    "/uploads/{key}": Cost("upload", "tracker fit"),
}


def of(method: str) -> dict[str, Cost]:
    return POSTS if method == "POST" else COSTS


def cost(path: str, request: Request) -> Cost:
    """`path` is the route's, with its placeholders."""
    lane, command = of(request.method)[path]
    limit = request.query_params.get("limit", "")
    is_list = request.method == "GET" and path in _LISTS
    if is_list and limit.isdecimal() and len(limit) < 10 and 0 < int(limit) <= SHORT_LIST:
        lane = "lookup"
    if path == _PREDICT and request.query_params.get("method", "").lower() == "wald":
        lane = "table"
    return Cost(lane, command.format(**request.path_params))
