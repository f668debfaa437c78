"""The look of every plot. Colours are Okabe and Ito's, and each comes with its own marker or dash."""

import io
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tracker.arrays import Floats
from tracker.documents import words
from tracker.store.records import FitName, RootRole

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
MARKERS = ["o", "s", "^", "D", "v", "P"]
GREY, INK = "#999999", "#222222"
LEGEND_INCHES = 1.0  # a taller legend makes the figure taller, and not the plot smaller
FORMATS = ("png", "svg", "pdf")

Look = dict[str, Any]  # Matplotlib's keyword arguments for a line or a marker

DRAWING = threading.RLock()  # Matplotlib's font cache is not safe across threads


class SelfShowing(Figure):
    """A notebook shows it unasked. Pyplot never hears of it, so it shows once and needs no closing."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return rendered(self, "png"), {"width": round(100 * self.get_figwidth())}


def plain(text: str, most: int = 70) -> str:
    """A user's text, short enough to fit and never taken for mathematics."""
    text = re.sub("^_", " _", " ".join(words.harmless(text).split()))  # a legend skips a label that starts so
    return (text if len(text) <= most else text[: most - 1] + "\u2026").replace("$", r"\$")


def nth(position: int) -> Look:
    """Return the colour and the dashes of the line of the n-th root."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def series(position: int) -> tuple[str, str]:
    """A colour and a marker, in a pairing that does not repeat for many series. Black is kept for others."""
    colours = len(COLOURS) - 1
    return COLOURS[position % colours], MARKERS[(position + position // colours) % len(MARKERS)]


def series_line(position: int) -> Look:
    """The line of a series: in its colour, and dashed once the colours repeat."""
    return {"color": series(position)[0], "linestyle": DASHES[position // (len(COLOURS) - 1) % len(DASHES)]}


def cause_look(position: int) -> Look:
    """Thin and never solid, so that a cause is not taken for the whole."""
    dashes = DASHES[1 + position % (len(DASHES) - 1)]
    return {"color": series(position)[0], "linestyle": dashes, "linewidth": 1.2}


def canvas(
    title: str, subtitle: str, rows: int = 1, columns: int = 1, height: float = 4.8, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with its titles, and its axes row by row."""
    figure = SelfShowing(figsize=(7.2, height), layout="constrained")
    figure.suptitle(f"{title}\n{plain(subtitle, 85)}", fontsize=10.5)
    axes = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
        each.set_axisbelow(True)
    return figure, axes


def grid(axes: Axes, axis: Literal["both", "x", "y"] = "both") -> None:
    """Draw a faint grid."""
    axes.grid(axis=axis, color="#e4e4e4", linewidth=0.6)


@contextmanager
def _any_script() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield


def legend(figure: Figure, axes: Axes, columns: int = 3, lines: Mapping[str, Look] | None = None) -> None:
    """The legend of all that is labelled. `lines` are drawn through the markers that have those labels."""
    entries: dict[str, Any] = {
        label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    for label, look in (lines or {}).items():
        entries[label] = (Line2D([], [], **look), entries[label])
    legend_of(figure, entries, columns)


def legend_of(figure: Figure, entries: Mapping[str, Any], columns: int = 3) -> None:
    """Put a legend below the plot, where it covers nothing, in as many of these columns as fit."""
    if not entries:
        return
    for count, size in [*((count, 9) for count in range(columns, 0, -1)), (1, 7)]:
        figure.legends.clear()
        made = figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=count,
            frameon=False,
            fontsize=size,
            handlelength=3,
        )
        with _any_script():
            box = made.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + max(0.0, box.height / figure.dpi - LEGEND_INCHES))


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a log axis, whether it spans many decades or part of one."""
    decades = np.log10(high / low)
    steps = [1.0] if decades > 3.5 else [1.0, 2.0, 5.0]
    axis.set_major_locator(LogLocator(subs=steps) if decades > 0.9 else MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: re.sub(r"e\+0?", "e", f"{value:.6g}")))
    axis.set_minor_formatter(NullFormatter())


def padded(values: Floats | Sequence[float], share: float = 0.06) -> tuple[float, float]:
    """Return limits for an axis that leave a margin around these values."""
    low, high = float(np.min(values)), float(np.max(values))
    margin = (high - low) * share or abs(high) * share or 1.0
    return low - margin, high + margin


def about(fit: FitName) -> str:
    """Name a fit in a plot's subtitle."""
    return f"Fit {fit['fit']}: {words.model(fit)} on {fit['name']}"


def edge_look(position: int) -> Look:
    """Edges are in ink, so that no colour of a root is theirs."""
    return {"color": INK if position == 0 else GREY, "linestyle": (0, (6, 2, 1, 2)), "linewidth": 1.4}


def root_label(root: RootRole) -> str:
    """Name a root in a legend."""
    return f"root {root['root']}, {words.role(root)}"


def rendered(figure: Figure, file_format: str) -> bytes:
    """Return a figure as a file, without the date, so that the same figure gives the same bytes."""
    out = io.BytesIO()
    undated = {
        "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
        "pdf": {"CreationDate": None},
    }
    with DRAWING, _any_script():
        figure.savefig(out, format=file_format, dpi=150, metadata=undated.get(file_format))
    return out.getvalue()
