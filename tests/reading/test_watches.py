"""Columns that may be the two ends of a watch."""

import pytest

from tests.reading.support import advice, read, rows
from tracker import InputError


def refusal(content, **options):
    with pytest.raises(InputError) as refused:
        read(content, **options)
    return str(refused.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "failed", "running"),
    [
        ("start,stop,event", 1, 0),
        ("From (h),To (h),status", "F", "S"),
        ("start,stop,mode", "seal", "Still running"),
        ("Start age,Life (years),Status", "failed", "running"),
        ("Hours at installation,Hours at removal,Status", "failed", "running"),
        ("start,hours,event", 1, 0),
    ],
)
def test_the_first_advice_keeps_the_entries_and_the_survivors(header, failed, running):
    content = f"{header}\n2,8,{failed}\n5,40,{running}"
    options = advice(content)[0]
    assert rows(read(content, **options)) == [(8, 8, 1, 2), (40, None, 1, 5)]


def test_any_column_that_never_exceeds_the_other_is_offered_as_the_entry():
    assert "--entry-column bought --column sold" in refusal("sold,bought\n8,2\n40,5")


@pytest.mark.parametrize(
    "content",
    ["lower,upper,event\n2,8,1\n5,40,0", "start,stop,event\n2,,1\n5,40,0", "Start age,Life\n9,8\n5,40"],
)
def test_no_watch_is_offered_where_there_can_be_none(content):
    assert "--entry-column" not in refusal(content)
