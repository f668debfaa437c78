"""Files of annual peak flows, as the US Geological Survey gives them."""

import numpy as np

from tracker.arrays import Ints
from tracker.reading.columns.search import RoleSearch
from tracker.reading.statuses import Status

FLOW, CODES, SITE = "peak_va", "peak_cd", "site_no"
CENSORED = {"4": Status.LEFT, "8": Status.RIGHT}  # less than the flow given, and greater
CAUTIONS = {
    "7": "historic peaks, which were recorded because they were large, so they bias a fit of annual maxima",
    "6": "regulated or diverted flows",
}


def reserve(search: RoleSearch) -> None:
    """Give the flows and their codes their roles, if this is such a file, and put the other columns aside."""
    titles = {title.lower(): title for title in search.free()}
    if not {FLOW, "peak_dt"} <= {title.lower() for title in search.table.columns}:
        return
    if search.is_open("time") and FLOW in titles:
        search.give("time", titles[FLOW], "it holds the peak flows of a USGS file")
    if search.roles.get("time", "").lower() == FLOW and CODES in titles and search.is_open("status"):
        search.give("peak codes", titles[CODES], "its codes 4 and 8 mark flows that were less or more")
    for title in search.unexplained():
        if title.lower() != SITE:
            search.put_aside(title, "a USGS file has it beside the flows")
    search.told |= {"status", "count"}


def statuses(search: RoleSearch) -> Ints:
    """Return each row's `Status` from its qualification codes, and note the codes that censor or may bias a fit."""
    title = search.roles["peak codes"]
    cells, rows = search.table.coded(title)
    status = np.full(len(rows), Status.FAILED, dtype=np.int64)
    for code in (*CENSORED, *CAUTIONS):
        # A code is one character, so it does not matter how a cell separates or quotes its codes.
        if (having := np.array([code in cell for cell in cells])[rows]).any():
            status[having] = CENSORED.get(code, status[having])
            meaning = CAUTIONS.get(code) or f"{CENSORED[code].name.lower()}-censored flows"
            search.table.note(f"{title} {code}, on {having.sum():,} of the rows, marks {meaning}")
    return status
