"""Large input, by way of small limits and small batches."""

import numpy as np
import pytest

from tests.reading.test_text_forms import columns, table
from tracker import InputError, limits
from tracker.reading import table as packed
from tracker.reading.cells import ABSENT
from tracker.reading.formats import decoding, text
from tracker.reading.options import Reading


@pytest.mark.parametrize("separator", [",", " ", "     "])
@pytest.mark.parametrize(("limit", "size"), [("ROWS", 3), ("COLUMNS", 2), ("CELLS", 6)])
def test_a_table_at_a_limit_is_read_and_one_past_it_is_refused(limit, size, separator, monkeypatch):
    content = "Pumps\ntime,status\n5,F\n6,F\n7,S\n".replace(",", separator)
    monkeypatch.setattr(limits, limit, size)
    assert columns(content)["time"] == ["5", "6", "7"]
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(InputError, match=f"more than {size - 1} {limit.lower()}"):
        table(content)


def test_a_line_that_is_too_long(monkeypatch):
    monkeypatch.setattr(decoding, "PIECE", 8)
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 20)
    assert len(table("time\n" + "5.5 " * 5).lines) == 5
    with pytest.raises(InputError, match="line 2: more than 20 characters"):
        table("time\n" + "5.5 " * 6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("size", [1, 3, 7])
def test_the_size_of_a_batch_does_not_matter(size, encoding, monkeypatch):
    for module, name in ((decoding, "PIECE"), (packed, "BATCH"), (text, "BATCH")):
        monkeypatch.setattr(module, name, size)
    long = "\U0001f527" * 100
    content = f'time,note\r\n5,"a\r\nb" \r\n\r\n# late\r\n6,{long}\r\n7\r\n'.encode(encoding)
    found = text.parse(content, "data", Reading(), set())
    assert dict(found.columns) == {"time": ["5", "6", "7"], "note": ["a\nb", long, ""]}
    assert list(found.lines) == [2, 6, 7]
    assert found.columns["note"][2] is ABSENT


def test_a_sample_unpacks_only_its_own_cells(monkeypatch):
    found = table("time,status\n" + "".join(f"{n},F\n" for n in range(1000)))
    unpacked, at = [], packed.Cells.at
    monkeypatch.setattr(
        packed.Cells, "at", lambda cells, places: unpacked.append(len(places)) or at(cells, places)
    )
    part = found.taking(np.array([900, 7, 7]), ["time"])
    assert found.texts("time", 2) == ["0", "1"]
    assert part.texts("time") == ["900", "7", "7"]
    assert list(part.taking(np.array([1])).lines) == [9]
    assert "status" in found.columns
    assert sum(unpacked) == 5
