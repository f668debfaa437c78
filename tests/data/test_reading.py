from pathlib import Path

import numpy as np
import pytest

from tests.support import FILES
from tracker import InputError
from tracker.data.dataset import load
from tracker.data.needs import Needs
from tracker.data.reading import Reading

CLEAN = FILES / "layouts" / "clean.csv"


def read(content, **options):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load("data.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_ways_of_saving(encoding, separator, newline):
    text = CLEAN.read_text().upper().replace(",", f"{separator} ").replace("\n", newline)
    assert read(text.encode(encoding)).observations.hash == load(CLEAN).observations.hash


def test_the_layouts_agree():
    status = read("time,status,count\n5,left,2\n7,failed,1\n9,right,3\n")
    bounds = read("lower,upper,count\n9,,3\n,5,2\n7,7,1\n")
    arrays = load({"lower": [np.nan, 7, 9], "upper": [5, 7, np.inf], "count": [2, 1, 3]})
    assert status.observations.census == {"exact": 1, "right": 3, "left": 2, "interval": 0}
    assert status.observations.hash == bounds.observations.hash == arrays.observations.hash


def test_a_first_line_of_numbers_is_data():
    assert read("3\n1\n2\n").observations.lower.tolist() == [1, 2, 3]


def test_a_named_column_says_what_it_left_out():
    dataset = read("a,b\n1,2\n3,4\n", reading=Reading(column="B"))
    assert dataset.observations.lower.tolist() == [2, 4]
    assert dataset.note == "from column b; a not used"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time\n", "no observations"),
        ("time,count\n1,0\n", "no observations"),
        ("time\n1\n\nabc\n", "line 4.*'abc'.*not a number"),
        ("time\n1\n1_0\n", "line 3.*not a number"),
        ("time\n1\nnan\n", "line 3.*missing"),
        ("time\n1\n-2\n", "line 3.*must be positive"),
        ("time,status\n1,gone\n", "line 2.*'gone'"),
        ("time,count\n1,1.5\n", "line 2.*whole number"),
        ("time,count\n1,-1\n", "line 2.*whole number"),
        ("lower,upper\n3,2\n", "line 2.*above"),
        ("lower,upper\nNA,NA\n", "line 2.*both bounds are open"),
        ("time,status\n1,failed,2\n", "line 2.*3 cells"),
        ("a,b\n1,2\n", "--column"),
        (b"\x89PNG\x00\x00\xff", "not .*text"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content, needs=[Needs("Weibull", above=0)])


@pytest.mark.parametrize(
    "data", [[], 5.0, [[1, 2], [3, 4]], [[1], [2, 3]], {"time": [1], "count": [1, 2]}, [1, "x"]]
)
def test_bad_arrays(data):
    with pytest.raises(InputError):
        load(data)
