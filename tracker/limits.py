"""Sizes past which input is refused, all well above real use."""

import math
import operator
from typing import Any

from tracker.errors import InputError

COMPONENTS = 12
NESTING = 4  # structures within one another
TERMS = 40  # slopes in a regression
GROUPS = 200  # of --group-by
PERIODS = 400  # in a forecast
FITS = 2_000_000  # in a batch
SCENARIOS = 2_000  # combinations of the levels of factors, in a spec that has factors other than n
ARM_CHARACTERS = 80
TAG_CHARACTERS = 200
NAME_BYTES = 2_500  # of a model or a parameter, whose name must fit into an entry of a Postgres index
ROWS = 5_000_000  # in a dataset
FILE_BYTES = 250 * 10**6  # of a data file, a spec or standard input
LINE_CHARACTERS = 20 * 10**6  # a million values typed along one line, to full precision
COLUMNS = 1_000
CELLS = 30_000_000  # in a file, empty ones too
SHEET_ROWS = 1_048_576  # as in Excel
WORKBOOK_BYTES = 500 * 10**6  # unpacked
WORKBOOK_MEMORY = 1_500 * 10**6  # bytes, for the process that reads a workbook's values
RESAMPLES = 1_000_000
RESAMPLED_UNITS = ROWS  # distinct exact values in a resample
ARCHIVE_BYTES = 200 * 10**9  # unpacked
ARCHIVE_LINE = 64 * 10**6
ARCHIVE_RATIO = 200  # of unpacked to packed size; real archives stay under 20
LINKS = 10  # solvers in a chain
STEPS = 100_000  # of one attempt, and so the most that any count among our solvers' settings may be
CLAIMS = 1_000  # judged with one fit
STARTS = 1_000_000
COUNT = 10**12  # units in one row
WORKERS = 256
LARGEST_ID = 2**31 - 1  # of a row, and so the most rows that a query can pass over
WEB_FIGURES = 2_000  # quantiles, times and return periods in one request
WEB_COMPARED = 1_000  # fits and roots named in one request
WEB_ROWS = 250_000  # in one answer, which is built in memory
# What `serve --accept` takes. The commands take more.
UPLOAD_BYTES = 20 * 10**6  # of one request, with all its files
UPLOAD_FILES = 50
UPLOAD_FIELDS = 500
FIELD_CHARACTERS = 10_000
HELD_UPLOADS = 10  # for each person, between the steps in a browser
HELD_BYTES = 400 * 10**6  # for all people
HELD_SECONDS = 3600  # since an upload was last looked at
QUEUE_BATCHES = 200
QUEUE_FITS = 100_000
REQUEST_FITS = 10_000
REQUEST_CELLS = 500  # kinds of dataset, times planned fits. Each is checked while the request waits
REQUEST_STARTS = 10_000  # in one fit, counted once for each solver
REQUEST_RESAMPLES = 10_000  # in one fit, over its tests and bounds
REQUEST_ROWS = 2_000_000  # in all its datasets, read or simulated
REQUEST_FIT_SECONDS = 600
JOBS = 20  # long operations that wait or run, other than batches
JOBS_KEPT = 200  # the last that have ended, whose results can still be fetched
JOB_SECONDS = 3600
REPEATS_KEPT = 2_000  # the last POSTs with a key, whose repetition gets the same answer


def whole(what: str, value: Any, least: int, most: int) -> int:
    """`value` as an integer within its limits."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not least <= number <= most:
        given = "an array" if getattr(value, "ndim", 0) else repr(value)
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {given}.")
    return int(number)


def real(what: str, value: Any) -> float:
    """`value` as a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a number, not {value!r}.")
    return number
