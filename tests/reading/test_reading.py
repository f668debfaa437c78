import io
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from tests.support import FILES
from tracker import InputError, limits
from tracker.data.needs import Needs
from tracker.reading.dataset import load
from tracker.reading.formats.decoding import decode
from tracker.reading.options import Reading

CLEAN = FILES / "layouts" / "clean.csv"


def read(content, **options):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load("data.csv", **options)


@pytest.mark.slow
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
    dataset = read("cost,b\n1,2\n3,4\n", reading=Reading(column="B"))
    assert dataset.observations.lower.tolist() == [2, 4]
    assert dataset.note == "from column b; cost not used"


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
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(content, needs=[Needs("Weibull", above=0)])


@pytest.mark.parametrize(
    "data", [[], 5.0, [[1, 2], [3, 4]], [[1], [2, 3]], {"time": [1], "count": [1, 2]}, [1, "x"]]
)
def test_bad_arrays(data):
    with pytest.raises(InputError):
        load(data)


INF = np.inf
ELEVEN = [
    *[(time, time, 1) for time in (152.5, 310, 427.5, 598, 731, 864.5, 1120)],
    (400, INF, 1),
    (1200, INF, 3),
]
FIVE_FAILS_SIX_SURVIVES = [(5, 5, 1), (6, INF, 1)]


def rows(dataset):
    data = dataset.observations
    return list(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


def exact(*times):
    return [(time, time, 1) for time in times]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((FILES / "layouts").iterdir()), ids=lambda path: path.name)
def test_every_layout_holds_the_eleven_units(path):
    dataset = load(path, reading=Reading(failed=1 if path.name == "bare-flag.csv" else None))
    assert rows(dataset) == sorted(ELEVEN)
    assert dataset.observations.hash == load(CLEAN).observations.hash


def test_the_eleven_units_give_the_reference_weibull():
    data = load(CLEAN).observations
    time, count, logs = data.lower, data.count, np.log(data.lower[data.kinds["exact"]])
    shape = optimize.brentq(
        lambda k: 1 / k + logs.mean() - (count * time**k) @ np.log(time) / (count @ time**k), 0.1, 10
    )
    scale = (count @ time**shape / len(logs)) ** (1 / shape)
    assert (shape, scale) == pytest.approx((1.58501, 1066.16), rel=5e-6)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("letters.csv", ["from columns Hours and F/S; Serial not used"]),
        ("event-flag.csv", ["event 1 is a failure"]),
        ("censored-flag.tsv", ["Censored 1 is right-censored"]),
        ("plus-signs.txt", ["+ is right-censored"]),
        ("spreadsheet.csv", ["cp1252", "title on line 1 skipped", "decimal commas"]),
    ],
)
def test_the_note_tells_what_was_assumed(name, parts):
    note = load(FILES / "layouts" / name).note
    assert [part for part in parts if part not in note] == []


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("5,F\n6,S", {}),
        ("A1,5,F\nA2,6,C", {}),
        ("5 6+", {}),
        ("Test of 2 pumps\n\nTime (h)  State\n5  F\n6  S", {}),
        ("Units tested:,2\nSerial,Hours,Result\na,5,Failure\nb,6,Survived", {}),
        ("# made in 2024, by Al\ntime,status\nh,-\n5,F\n\n# late\n6,S\n,\n", {}),
        ("# time status\n5 F\n6 S", {}),
        ("#,Hours,State\n#1,5,F\n#A2,6,S", {}),
        ("sep=;\n;time;status;\n;5,0;F;\n;6;S;", {}),
        ("| time | status |\n|---|---|\n| 5 | F |\n| 6 | S |", {}),
        ('"time" "event"\n"1" 5 1\n"2" 6 0', {}),
        ("time,event\n5,T\n6,F", {}),
        ("time,Censored\n5,no\n6,yes", {}),
        ("Failure time,Censored\n5,0\n6,1", {}),
        ("failures,suspensions\n5\n,6", {}),
        ("Hours,Failures,Suspensions\n5,1,0\n6,,1", {}),
        ("Start,End\n5,5\n6,inf", {}),
        ("Hours,Censor\n5,0\n6,1", {"failed": 0}),
        ("time,status\n5,2\n6,1", {"failed": "2"}),
        ("Zeit;Zustand\n5;Ausfall\n6;intakt", {"status_column": "zustand", "failed": "Ausfall"}),
        ("5,1,1\n6,0,1", {"column": "1", "status_column": "2", "count_column": "3", "failed": 1}),
        ("a,b\n5,5\n6,NA", {"lower_column": "a", "upper_column": "b"}),
        ("Срок,status\n5,F\n6,S".encode("cp1251"), {"encoding": "cp1251", "column": "срок"}),
        ("Наработка до отказа,status\n5,F\n6,S".encode("cp1251"), {}),
        ("time,status\n5,F\n6,S".encode("utf-16-le"), {}),
    ],
)
def test_ordinary_forms(content, options):
    assert rows(read(content, reading=Reading(**options))) == FIVE_FAILS_SIX_SURVIVES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,c,n\n5,0,2\n6,1,1\n7,-1,1", [(-INF, 7, 1), (5, 5, 2), (6, INF, 1)]),
        ("xl,xr,c\n1,2,2\n3,3,1", [(1, 2, 1), (3, INF, 1)]),
        (
            "Number in State,Last Inspected,State F or S,State End Time\n2,0,F,5\n3,5,S,5",
            [(0, 5, 2), (5, INF, 3)],
        ),
        ("time\n152,5\n310", exact(152.5, 310)),
        ("voltage\n24,54\n28,00", exact(24.54, 28)),
        ('time\n152.5\n"1,120"', exact(152.5, 1120)),
        ("time;id\n152,5;a\n1.120;b", exact(152.5, 1120)),
        ("velocity\n9.172\n19.349", exact(9.172, 19.349)),
        ("```\ntime\n-\n5\n```", exact(5)),
        ("1 2 3 4\n5 6", exact(1, 2, 3, 4, 5, 6)),
    ],
)
def test_conventions(content, expected):
    assert rows(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("time,status\n5,1\n6,0", "line 2.*--failed 1", {"failed": 1}, FIVE_FAILS_SIX_SURVIVES),
        ("time,Censor\n5,0\n6,1", "line 2.*JMP", {"failed": 0}, FIVE_FAILS_SIX_SURVIVES),
        ("time\n1,234", "line 2.*--decimal", {"decimal": "point"}, exact(1234)),
        ("time\n1,234", "line 2.*--decimal", {"decimal": "comma"}, exact(1.234)),
        ("time;id\n1.120;a", "line 2.*--decimal", {"decimal": "comma"}, exact(1120)),
        ("152,5\n310,2", "line 1.*--decimal", {"decimal": "comma"}, exact(152.5, 310.2)),
        ("Life, kh\n1,5\n2,5", "line 2.*--decimal", {"decimal": "comma"}, exact(1.5, 2.5)),
        ("time\n310\n1 200", "line 3.*--decimal", {"decimal": "point"}, exact(310, 1200)),
        ("1 2 3\n4 5 6", "--column all", {"column": "all"}, exact(1, 2, 3, 4, 5, 6)),
        ("time,flag\n5,1\n6,0", "line 1.*--status-column", {"status_column": "none"}, exact(5, 6)),
        ("Start,End,Hours\n3,8,5", "line 1.*--column", {"column": "Hours"}, exact(5)),
        ("time,n\n5,1\n6,2\n7,3\n8,4", "--count-column", {"count_column": "none"}, exact(5, 6, 7, 8)),
        ("100h\n5", "line 1.*--column", {"column": "100h"}, exact(5)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, options, expected):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(content)
    assert rows(read(content, reading=Reading(**options))) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,Hours\na,5\nb,6\nTotal,11", {}, "line 4.*summary"),
        ("time\n5\n#N/A", {}, "line 3.*not a number"),
        ("time\nabc\n5", {}, "line 2.*not a number"),
        ("Pumps\nlost\n5", {}, "line 2.*header or data"),
        ("2024\n\n5\n6", {}, "line 1.*title or data"),
        ("2024\ntime\n5", {}, "line 2.*not a number"),
        ("lost,failed\n5,failed", {}, "line 1.*like data"),
        ("time,status\nNA,failed\n5,failed", {}, "line 2.*missing"),
        ("time;id\n1,5;a\n2.5;b", {}, "line 3.*decimal comma"),
        ("time\n2024-01-05", {}, "line 2.*date"),
        ('time,note\n5,"\n6,"\n7,x', {}, "line 2.*quote"),
        ("time,status\n5+,F", {}, "line 2.*marked as censored"),
        ("lower,upper\n1,2\n3", {}, "line 3.*short"),
        ("start,stop,event\n0,5,1\n0,6,0", {}, "line 1.*ends of a watch"),
        ("lower,upper,event\n0,5,1\n0,6,0", {}, "line 3.*disagrees"),
        ("Failure times,Still running\n5,7\n6,", {}, "Still running might say"),
        ("time,Frequency (Hz)\n5,50", {}, "--count-column none"),
        ("x,c,truncation\n5,0,1", {}, "truncation"),
        ("x,c,truncation\n5,0,1", {"column": "x"}, "truncation"),
        ("time,time\n5,6", {}, "--column"),
        ("time,status\n5,1\n6,0\n7,2", {"failed": 1}, "line 3.*three or more codes"),
        ("time,status\n5,F\n6,S", {"failed": "X"}, "no cell"),
        ("time\n5", {"failed": 1}, "--status-column"),
        ("time\n5", {"sheet": 1}, "not a workbook"),
        ("time\n5", {"encoding": "hex"}, "Unknown encoding"),
        ("time\n5", {"decimal": "dot"}, "point, comma"),
    ],
)
def test_no_row_is_lost_or_reinterpreted(content, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(content, reading=Reading(**options))


def test_covariates():
    needs = [Needs("power law", covariate=True)]
    assert read("id,time,kV\n1,5,26\n2,6,30", needs=needs).observations.covariate.tolist() == [26, 30]
    assert read("time,covariate\n5,1\n6,0").observations.covariate.tolist() == [1, 0]
    with pytest.raises(InputError, match="--covariate"):
        read("time,kV,heat\n5,26,80", needs=needs)


def test_endless_standard_input(monkeypatch):
    class Endless(io.RawIOBase):
        def read(self, size):
            return b"1" * size

    monkeypatch.setattr(limits, "FILE_BYTES", 3_000_000)
    monkeypatch.setattr(sys, "stdin", type("Pipe", (), {"buffer": Endless()}))
    with pytest.raises(InputError, match="larger than 3,000,000 bytes"):
        load("-")


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS"])
def test_limits(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"more than 2 {limit.lower()}"):
        read("time,status,count\n" + "5,F,1\n" * 3)


def test_a_spec_is_not_told_to_become_csv():
    assert decode("a = 'é'".encode("utf-16"), "spec.toml") == "a = 'é'"
    with pytest.raises(InputError, match=r"Save it in UTF-8\.$"):
        decode(b"a = '\xe9'", "spec.toml")
