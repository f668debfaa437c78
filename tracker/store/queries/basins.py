"""Domains of attraction, read back from a fit's attempts."""

from collections import defaultdict

from sqlalchemy import Connection, select

from tracker.errors import InputError
from tracker.store.lookup import FitRef
from tracker.store.queries.fits import name_of, show
from tracker.store.records.search import Basins, SolverBasin
from tracker.store.schema import attempts


def basins(connection: Connection, fit_id: FitRef) -> Basins:
    fit = show(connection, fit_id)
    asked, layout = fit["options"]["basins"], fit["search"].get("basins") if fit["search"] else None
    if asked is None or layout is None:
        lacking = (
            f"it has no root {asked['root']}"
            if asked and asked["root"]
            else f"it has no chosen root. {fit['advice']}"
        )
        why = (fit["error"] or lacking) if asked else "`tracker basins` makes them"
        raise InputError(f"Fit {fit['fit']} has no domains of attraction: {why.rstrip('.')}.")
    a, reached = attempts.c, defaultdict(list)
    mapped = (
        select(a.solver, a.root).where(a.fit_id == fit["fit"], a.start >= layout["first"]).order_by(a.number)
    )
    for solver, root in connection.execute(mapped):
        reached[solver].append(root)
    width, height = map(len, layout["axes"].values())
    solvers: list[SolverBasin] = []
    for solver, ends in reached.items():
        grid, trials = ends[: width * height], ends[width * height :]
        failures = (
            radius for radius, root in zip(layout["radii"], trials, strict=True) if root != layout["root"]
        )
        solvers.append(
            {
                "solver": solver,
                "share": grid.count(layout["root"]) / len(grid),
                "safe_radius": min(failures, default=None),
                "map": [grid[row * width : (row + 1) * width] for row in range(height)],
            }
        )
    return {
        **name_of(fit),
        "root": layout["root"],
        "params": fit["roots"][layout["root"] - 1]["params"],
        "axes": layout["axes"],
        "radius": asked["radius"],
        "trials": len(layout["radii"]),
        "solvers": solvers,
    }
