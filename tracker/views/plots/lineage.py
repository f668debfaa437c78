"""A fit through time: its two leading figures over the generations, with rivals and moves of branch."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracker.errors import InputError
from tracker.store.records.lineage import Generation
from tracker.views import lineage as view
from tracker.views import words
from tracker.views.plots import style
from tracker.views.plots.style import COLOURS, GREY, INK, Look
from tracker.views.plots.subjects import FitSubject

MOST_LABELS = 7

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
_ABSENT: Look = {"color": "#EEEEEE", "zorder": 0, "label": "no evidence"}


def _panel(axes: Axes, rows: Sequence[Generation], name: str) -> None:
    places = {row["fit"]: place for place, row in enumerate(rows)}
    for place, row in enumerate(rows):
        if view.standing(row):
            axes.axvspan(place - 0.3, place + 0.3, **_ABSENT)
        for rival in row["rivals"]:
            if (value := rival["figures"][name]) is not None:
                axes.plot(place, value, linestyle="", **(_RIVAL if rival["root"] else _RIVAL_EDGE))
        if (value := row["figures"].get(name)) is None:
            continue
        look = _EDGE if row["edge"] else _OVERRIDDEN if row["overridden"] else _CHOSEN
        axes.plot(place, value, linestyle="", markersize=7, zorder=3, **look)
        if len(rows) <= 2 * MOST_LABELS:
            offset: Look = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            axes.annotate(words.figure(value), (place, value), fontsize=8, **offset)
        if row["since"] and (before := rows[places[row["since"]]]["figures"].get(name)) is not None:
            axes.plot([places[row["since"]], place], [before, value], **_STEPS[row["moved"]])
    axes.set_ylabel(name)
    axes.margins(y=0.18)
    axes.grid(axis="y", color="#EEEEEE")


def _label(row: Generation) -> str:
    noun, count = ("value", row["units"]) if words.of_maxima(row["model"]) else ("failure", row["failures"])
    day = words.moment(row["created"]).partition(" ")[0]
    return f"fit {row['fit']}\n{day}\n{view.standing(row) or words.counted(count or 0, noun)}"


def lineage(subject: FitSubject) -> Figure:
    rows = subject.history.lineage(subject.number, at=subject.at)
    if len(rows) == 1:
        raise InputError(
            f"Fit {rows[0]['fit']} has no other generation here. Make one with `tracker refit {rows[0]['fit']} DATA`."
        )
    if not (names := view.known_figures(rows)[::-1]):
        raise InputError(view.asking_for_use(rows) or "No generation has an estimate to draw.")
    at = next((f", at {words.condition(row['at'])}" for row in rows if row["at"]), "")
    unit = next((f"; {row['quantity']}" for row in rows[::-1] if row["quantity"]), "")
    figure, panels = style.canvas(
        f"{words.listed(names)} as the data grew",
        f"{view.title(rows)}{at}{unit}",
        len(names),
        height=5.6,
        sharex=True,
    )
    for axes, name in zip(panels, names, strict=True):
        _panel(axes, rows, name)
    labelled = range(len(rows) - 1, -1, -1 - (len(rows) - 1) // MOST_LABELS)
    panels[-1].set_xticks(labelled, [_label(rows[place]) for place in labelled], fontsize=8)
    panels[-1].set_xlim(-0.4, len(rows) - 0.6)
    drawn = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    looks = (_CHOSEN, _OVERRIDDEN, _EDGE, _RIVAL, _RIVAL_EDGE, *_STEPS.values(), _ABSENT)
    style.legend_of(figure, {look["label"]: drawn[look["label"]] for look in looks if look["label"] in drawn})
    return figure
