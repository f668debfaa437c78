"""Arguments and options that several commands share, each defined once."""

import re
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from tracker.errors import InputError


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


# The panels of a command's help. The common options are in none, and come first.
READING, SEARCH, WHERE = "Reading the data", "The search", "Where it runs"
PANELS = (None, READING, SEARCH, WHERE)

Db = Annotated[
    str | None,
    Option(
        "--db", metavar="PATH_OR_URL", help="SQLite file or Postgres URL. Else TRACKER_DB, else ./tracker.db."
    ),
]
Output = Annotated[Format, Option("--format", case_sensitive=False, help="How to print the result.")]
Limit = Annotated[
    int | None,
    Option(
        min=0,
        metavar="N",
        help="Most rows; 0 for all. Without it a table is cut, and JSON and CSV are whole.",
    ),
]
FIT_NAMES = "The fit's number, last, or uuid:PREFIX."
FitId = Annotated[str, Argument(metavar="FIT", help=FIT_NAMES)]
BatchId = Annotated[int, Argument(metavar="BATCH", help="The batch's number.")]
_OWN = Option(
    "--model", metavar="module:Class", help="Your own model, if one was used. It is never imported unasked."
)
OwnModel = Annotated[str | None, _OWN]
OwnModels = Annotated[list[str] | None, _OWN]
At = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE", help="The condition of use, for a regression. Give one for each covariate."
    ),
]
Period = Annotated[
    float | None, Option(metavar="LENGTH", help="Divide a forecast into periods of this length.")
]
Shipments = Annotated[
    list[int] | None,
    Option(
        metavar="N",
        help="New units that enter service as each period begins. Give it once, or for each period.",
    ),
]
Force = Annotated[bool, Option("--force", help="Replace the file if it exists.")]
OfDataset = Annotated[
    str | None, Option("--dataset", metavar="ID", help="Only fits of this dataset, or of all with this name.")
]
OfBatch = Annotated[int | None, Option("--batch", metavar="ID", help="Only fits of this batch.")]
OfModel = Annotated[str | None, Option("--model", metavar="NAME", help="Only fits of this model.")]
OfTag = Annotated[str | None, Option("--tag", metavar="TEXT", help="Only fits with this tag.")]
Where = Annotated[
    str | None,
    Option(
        metavar="EXPRESSION",
        help="Only fits for which this holds, as in \"p_value < 0.05 and (params.shape > 3 or tag = 'pumps')\".",
    ),
]
THRESHOLDS = (
    "What makes a maximum spurious: min-failures=5, narrow-failures=10, narrow-spread=0.05, "
    "separate-failures=2.5. Repeatable."
)


def counts(option: str, text: str) -> list[int]:
    """Numbers and ranges, such as 1-3,5."""
    found: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", item.strip())
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"{option} takes a number or a range such as 1-4, not {item!r}.")
        found += range(int(match[1]), int(match[2] or match[1]) + 1)
    return found
