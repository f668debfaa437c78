"""A fit through time: its two leading figures over the generations, with rivals and moves of branch."""

import shlex
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.answers.lineage import generations
from tracker.documents import words
from tracker.documents.lineage import known_figures, lacking_condition, standing, title
from tracker.documents.plots import style
from tracker.documents.plots.style import COLOURS, GREY, INK, Look
from tracker.documents.plots.subjects import FitSubject
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.store.records import Generation

MOST_LABELS = 8

_STEPS: dict[bool | None, Look] = {
    False: {"color": COLOURS[0], "label": "same branch"},
    True: {"color": COLOURS[1], "linestyle": "--", "linewidth": 2.2, "label": "moved to another branch"},
    None: {"color": GREY, "linestyle": ":", "label": "cannot tell if the same branch"},
}
_CHOSEN: Look = {"marker": "o", "color": COLOURS[0], "label": "chosen root"}
_OVERRIDDEN: Look = {"marker": "D", "color": COLOURS[3], "label": "root chosen by a later decision"}
_EDGE: Look = {"marker": "s", "color": INK, "label": "edge that wins"}
_RIVAL: Look = {"marker": "o", "color": GREY, "markerfacecolor": "none", "label": "rival root"}
_RIVAL_EDGE: Look = {**_RIVAL, "marker": "s", "label": "rival edge or simpler model"}
_BRANCH: Look = {"color": "#BBBBBB", "linewidth": 0.8, "zorder": 1, "label": "a rival's branch"}
_ABSENT: Look = {"color": "#EEEEEE", "zorder": 0, "label": "retracted or unfinished"}
_VALUE: Look = {
    "xytext": (7, 5),
    "textcoords": "offset points",
    "fontsize": 8,
    "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
}


def _at_roots(row: Generation, name: str) -> dict[int | None, float | None]:
    by_root = {each["root"]: each["figures"] for each in row["rivals"]} | {row["chosen"]: row["figures"]}
    return {root: each[name] for root, each in by_root.items() if root}


def _join(axes: Axes, places: tuple[int, int], values: tuple[float | None, float | None], look: Look) -> None:
    """A line that passes other generations is bowed, lest it seem to be theirs."""
    if values[0] is None or values[1] is None:
        return
    way = np.linspace(0, 1, 25)
    bow = 0.4 * np.ptp(axes.get_ylim()) * way * (1 - way) * (places[1] - places[0] > 1)
    x, y = np.interp(way, (0, 1), places), np.interp(way, (0, 1), (values[0], values[1]))
    axes.plot(x, y - bow, scaley=False, **look)


def _points(axes: Axes, rows: Sequence[Generation], name: str) -> None:
    for place, row in enumerate(rows):
        if standing(row):
            axes.axvspan(place - 0.3, place + 0.3, **_ABSENT)
        for rival in row["rivals"]:
            if (value := rival["figures"][name]) is not None:
                axes.plot(place, value, linestyle="", **(_RIVAL if rival["root"] else _RIVAL_EDGE))
        if (value := row["figures"][name]) is not None:
            look = _EDGE if row["edge"] else _OVERRIDDEN if row["overridden"] else _CHOSEN
            axes.plot(place, value, linestyle="", markersize=7, zorder=3, **look)
            if len(rows) <= MOST_LABELS:
                axes.annotate(words.figure(value), (place, value), **_VALUE)
    axes.margins(y=0.15)
    if axes.dataLim.y0 > 0 and figures.of(rows[0]["model"]).has_lives:
        axes.set_ylim(0, 1.15 * axes.dataLim.y1)  # else a slight change looks like a leap


def _lines(axes: Axes, rows: Sequence[Generation], name: str) -> None:
    places = {row["fit"]: place for place, row in enumerate(rows)}
    for place, row in enumerate(rows):
        if row["since"] is None:
            continue
        span, earlier = (places[row["since"]], place), rows[places[row["since"]]]
        _join(axes, span, (earlier["figures"][name], row["figures"][name]), _STEPS[row["moved"]])
        before, after = _at_roots(earlier, name), _at_roots(row, name)
        for path in row["continuations"] if place == span[0] + 1 else ():
            if (path["parent_root"], path["root"]) != (earlier["chosen"], row["chosen"]):
                _join(axes, span, (before.get(path["parent_root"]), after.get(path["root"])), _BRANCH)


def _label(rows: Sequence[Generation], place: int) -> str:
    row = rows[place]
    forks = place > 0 and row["parent"] not in (None, rows[place - 1]["fit"])
    name = f"fit {row['fit']}, from {row['parent']}" if forks else f"fit {row['fit']}"
    known = figures.of(row["model"])
    noun, count = known.value, row["failures"] if known.has_lives else row["units"]
    day = words.day(row["created"])
    return f"{name}\n{day}\n{standing(row) or words.counted(count or 0, noun)}"


def drawn_generations(subject: FitSubject) -> list[Generation]:
    """Return the generations that the lineage plot of a fit shows."""
    with subject.reading() as connection:
        return generations(connection, subject.number, subject.at)


def lineage(subject: FitSubject) -> Figure:
    """Draw the leading figures of each generation, with its rivals and any move to another branch."""
    rows = drawn_generations(subject)
    if len(rows) == 1:
        raise InputError(
            f"Fit {rows[0]['fit']} has no other generation here. Make one with `tracker refit {rows[0]['fit']} DATA`."
        )
    if not (names := known_figures(rows)[::-1]):
        if columns := lacking_condition(rows):
            options = shlex.join(word for column in columns for word in ("--at", f"{column}=VALUE"))
            raise InputError(f"B-lives depend on the condition of use. To compare them, add {options}.")
        raise InputError("No generation has an estimate to draw.")
    at = next((f", at {words.condition(row['at'])}" for row in rows if row["at"]), "")
    unit = next((f": {row['quantity']}" for row in rows[::-1] if row["quantity"]), "")
    figure, panels = style.canvas(
        f"{words.listed(names)} as the data grew",
        f"{title(rows)}{at}",
        len(names),
        height=5.6,
        sharex=True,
    )
    for axes, name in zip(panels, names, strict=True):
        _points(axes, rows, name)
        _lines(axes, rows, name)
        axes.set_ylabel(style.plain(f"{name}{unit}", 34))
    labelled = range(len(rows) - 1, -1, -1 - (len(rows) - 1) // MOST_LABELS)
    panels[-1].set_xticks(labelled, [_label(rows, place) for place in labelled], fontsize=8)
    panels[-1].set_xlim(-0.4, len(rows) - 0.45)
    drawn = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    looks = (_CHOSEN, _OVERRIDDEN, _EDGE, _RIVAL, _RIVAL_EDGE, *_STEPS.values(), _BRANCH, _ABSENT)
    style.legend_of(figure, {look["label"]: drawn[look["label"]] for look in looks if look["label"] in drawn})
    return figure
