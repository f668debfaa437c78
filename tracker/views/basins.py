"""Domains of attraction, drawn in characters."""

from rich.columns import Columns
from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import Basins, SolverBasin
from tracker.views.terminal import line, page, table

WIDEST = 37  # points along an axis that are drawn; a finer grid is thinned


def _map(basins: Basins, solver: SolverBasin) -> RenderableType:
    stride = -(-len(solver["map"]) // WIDEST)
    rows = (
        "".join("#" if root == basins["root"] else "o" if root else "." for root in row[::stride])
        for row in solver["map"][::stride][::-1]
    )
    return page(line(solver["solver"], "bold"), *rows, "")


def radius(basins: Basins, solver: SolverBasin) -> str:
    if not basins["trials"]:
        return words.NONE
    return f"over {basins['radius']:g}" if solver["safe_radius"] is None else f"{solver['safe_radius']:.3g}"


def maps(basins: Basins) -> RenderableType:
    across, up = (
        f"{name} from {words.figure(axis[0], 3)} to {words.figure(axis[-1], 3)}"
        for name, axis in basins["axes"].items()
    )
    rows = ((each["solver"], f"{each['share']:.0%}", radius(basins, each)) for each in basins["solvers"])
    return page(
        line(
            f"Fit {basins['fit']}: around root {basins['root']} of {words.model(basins)} on {basins['name']}",
            "bold",
        ),
        f"Across: {across}. Up: {up}.",
        "A start reaches this root (#), another root (o) or none (.).",
        "",
        Columns([_map(basins, each) for each in basins["solvers"]], padding=(0, 3)),
        table(["<solver", "share of the grid", "safe radius"], rows),
        f"The safe radius is the distance of the nearest of {basins['trials']:,} trial starts that missed the root, "
        "relative to its parameters.",
    )
