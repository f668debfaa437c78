"""What a fit lumps together: the groups, stresses and causes that its model does not use."""

from collections.abc import Sequence
from shlex import quote

import numpy as np

from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.reading import temperatures
from tracker.reading.columns.contents import Contents
from tracker.reading.columns.search import Search
from tracker.reading.notation import cause_statuses, headers, vocabulary
from tracker.reading.notation.cause_statuses import Mark
from tracker.reading.table import listed

FEW = 12  # levels of a column with an unknown title, up to which it looks like a group
MOST = 3  # columns that get a sentence each


def over_stress(title: str, levels: int, lowest: float) -> str:
    scale = temperatures.stated(title)
    if (scale != "f" and headers.has(title, vocabulary.TEMPERATURES)) or (
        "°" in title and scale in temperatures.RELATIONS
    ):
        relation = temperatures.RELATIONS[scale or "c"]
    else:
        relation = "power" if lowest > 0 and scale is None else "linear"
    option = f"--regress {quote(f'{title}={relation}')}"
    return f"The data are pooled over {levels:,} levels of {title}. To let life depend on it, give {option}."


def over_groups(title: str, levels: int, grouped: bool = False) -> str:
    option = f"--regress {quote(f'{title}=groups')}" if grouped else f"--group-by {quote(title)}"
    return f"The data are pooled over {levels:,} values of {title}. To tell them apart, give {option}."


def over_causes(title: str, causes: Sequence[str]) -> str:
    named = f"{len(causes):,} causes in {title} ({listed(causes, 4)})"
    column = "" if headers.key(title) in vocabulary.CAUSE else f" --cause-column {quote(title)}"
    return f'The failures are pooled over {named}. To tell them apart, give --model "competing(weibull)"{column}.'


def _causes(column: Contents) -> list[str]:
    names = {cell.strip()[:40] for cell in column.filled if cause_statuses.mark(cell) is Mark.CAUSE}
    return sorted({name.lower(): name for name in sorted(names)}.values())


def _only_failures_have(search: Search, title: str) -> bool:
    """Whether the column is blank just where the status has one value, as one of causes is."""
    if "status" not in search.roles or not (blank := search.of(title).blank).any():
        return False
    codes = search.of(search.roles["status"]).codes
    return len(set(codes[blank])) == 1 and (codes == codes[blank][0]).sum() == blank.sum()


def _sentence(search: Search, title: str) -> str | None:
    column, rows = search.of(title), len(search.sample.lines)
    if headers.key(title) in vocabulary.CAUSE or (_only_failures_have(search, title) and not column.dates):
        causes = _causes(column)
        return over_causes(title, causes) if 1 < len(causes) <= max(FEW, rows / 10) else None
    if column.levels < 2 or column.dates or (search.labels_rows(title) and column.numeric):
        return None
    if headers.has(title, vocabulary.REMARKS) and column.blank.any():
        return None
    stress = headers.has(title, vocabulary.STRESSES | {"covariate"}) or temperatures.stated(title)
    if stress and column.numeric:
        return over_stress(title, column.levels, float(np.min(column.numbers, initial=1)))
    if headers.has(title, vocabulary.GROUPS | vocabulary.STRESSES):
        repeats = column.levels < rows
    else:
        repeats = column.levels <= min(FEW, rows / 2) and not headers.has(title, vocabulary.STATUS_HINTS)
    return over_groups(title, column.levels, search.reading.group_by is not None) if repeats else None


def found(search: Search, needs: Sequence[Needs]) -> dict[str, str]:
    """A sentence for each column that the kept rows are pooled over, by title."""
    titles = search.free()
    if "covariate" in search.roles and not any(each.covariate or each.covariates for each in needs):
        titles.append(search.roles["covariate"])
    told = search.reading.failed or search.reading.statuses
    if "cause" in search.roles and not any(each.causes for each in needs) and not told:
        titles.append(search.roles["cause"])
    sentences = {title: _sentence(search, title) for title in titles}
    return {title: sentence for title, sentence in sentences.items() if sentence}


def in_short(sentences: dict[str, str]) -> list[str]:
    titles = list(sentences)
    if len(titles) <= MOST:
        return list(sentences.values())
    return [
        *(sentences[title] for title in titles[: MOST - 1]),
        f"They are pooled over {listed(titles[MOST - 1 :])} too.",
    ]


def in_stored(stored: Observations, kept: Observations, uses_covariates: bool) -> list[str]:
    """A sentence for each thing in a stored dataset that a model does not use."""
    sentences = []
    for name, values in stored.covariates.items():
        if (name in kept.covariates and uses_covariates) or (levels := len(set(values.tolist()))) < 2:
            continue
        numeric = values.dtype.kind == "f"
        sentences.append(over_stress(name, levels, values.min()) if numeric else over_groups(name, levels))
    if len(stored.causes) > 1 and kept.cause is None:
        sentences.append(over_causes("cause", stored.causes))
    return sentences
