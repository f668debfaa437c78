"""Advice and headings that a slip would make untrue."""

import shlex

import pytest

import tracker
from tests.support import sql
from tracker.documents import batches, words
from tracker.documents.renderers import as_html
from tracker.documents.tree import Table, prose
from tracker.operations.steps import as_command


def test_the_advice_on_failed_fits_retries_that_batch_and_not_the_newest(cli):
    for _ in range(2):
        tracker.run({"datasets": {"example": "rockette"}, "fits": {"starts": 1}}, detach=True)
    sql("tracker.db", "UPDATE fits SET state = 'failed', error = 'a lost worker'")
    sql("tracker.db", "UPDATE batches SET queued_at = NULL")
    history = tracker.History()
    cli.text(*shlex.split(as_command(batches.next_step(history.status(1)).parts[3]).text)[1:])
    assert [history.status(batch)["failed"] for batch in (1, 2)] == [0, 1]


def test_a_heading_is_text_whatever_it_starts_with():
    page = as_html([Table([prose("<5 V"), "~B10"], [])], as_command)
    assert '<th class="prose">&lt;5 V</th><th class="numbers">~B10</th>' in page


@pytest.mark.parametrize(
    ("seconds", "said"),
    [(0.0123, "12.3 ms"), (2.34, "2.3 s"), (10, "10 s"), (59.7, "60 s"), (600, "10 min"), (9000, "2.5 h")],
)
def test_durations(seconds, said):
    assert words.duration(seconds) == said
