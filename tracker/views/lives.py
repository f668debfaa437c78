"""The two figures by which a fit's roots are set side by side: B1 and B10, or for maxima two return levels."""

from collections.abc import Sequence
from typing import NamedTuple

from tracker.fitting import figures
from tracker.models.catalog import of_maxima
from tracker.store.records import Fit, RootRecord
from tracker.store.values import finite


class Lives(NamedTuple):
    headings: Sequence[str]
    by_root: dict[int, list[float | None]]


def _levels(fit: Fit, roots: Sequence[RootRecord]) -> list[list[float | None]]:
    """They are not stored, and only these fits pay for the import."""
    import numpy as np

    from tracker.models.request import ModelRequest

    curves = ModelRequest(fit["model"], fit["components"], fit["options"]["fix"]).make().curves
    shares = np.array(figures.leading_shares(fit["model"]))
    points = np.array([list(root["params"].values()) for root in roots])
    return [list(map(finite, row)) for row in curves.quantile(points, shares).tolist()]


def of(fit: Fit) -> Lives:
    roots, model = fit["roots"], fit["model"]
    headings = [
        figures.quantile(model, share).removesuffix(" level") for share in figures.leading_shares(model)
    ]
    values = (
        _levels(fit, roots) if of_maxima(model) and roots else [[root["b1"], root["b10"]] for root in roots]
    )
    return Lives(headings, {root["root"]: own for root, own in zip(roots, values, strict=True)})
