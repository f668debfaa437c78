"""Domains of attraction, read back from a fit's attempts."""

from collections import defaultdict

from sqlalchemy import Connection, select

from tracker.errors import InputError
from tracker.store.queries import fits
from tracker.store.schema import attempts
from tracker.store.values import Record


def basins(connection: Connection, fit_id: int) -> Record:
    """`map` has a row for each value of the second axis, holding the root reached from each point, or null."""
    fit = fits.show(connection, fit_id)
    layout = (fit["search"] or {}).get("basins")
    if layout is None:
        asked = fit["options"]["basins"]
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
    solvers = []
    for solver, roots in reached.items():
        grid, trials = roots[: width * height], roots[width * height :]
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
        **{key: fit[key] for key in ("fit", "batch", "dataset", "name", "model", "components")},
        "root": layout["root"],
        "params": fit["roots"][layout["root"] - 1]["params"],
        "axes": layout["axes"],
        "radius": fit["options"]["basins"]["radius"],
        "trials": len(layout["radii"]),
        "solvers": solvers,
    }
