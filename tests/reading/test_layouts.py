"""Codes, marks, dates, tables of counts, warranty charts, and the rows that are left out."""

import pandas as pd
import pytest

from tests.reading.support import advice, read, rows
from tracker import InputError
from tracker.data.needs import Covariate, Needs
from tracker.reading.dataset import load
from tracker.reading.options import Reading

WEIBULL = Needs("Weibull", above=0)
MIXED = [(None, 2, 1), (3, 5, 1), (4, 4, 1), (7, None, 1)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time\n<2\n3-5\n4\n>7", {}),
        ("time\n2-\n[3, 5]\n4\n7+", {}),
        (
            "time1,time2,event\n2,NA,2\n3,5,3\n4,NA,1\n7,NA,0",
            {"statuses": {0: "right", 1: "failed", 2: "left", 3: "interval"}},
        ),
        ("L,U\n,2\n3,5\n4,4\n7,", {}),
        ("lower_bound_days,upper_bound_days\n,2\n3,5\n4,4\n7,inf", {}),
        (
            "seen,Qz,Tila\n,2,a\n3,5,b\n4,4,b\n,7,c",
            {"lower_column": "seen", "column": "Qz", "statuses": ["a=left", "c=right", "other=failed"]},
        ),
    ],
)
def test_ways_to_write_censoring(content, options):
    assert rows(read(content, **options)) == MIXED


@pytest.mark.parametrize(
    ("failed", "statuses"),
    [("Crack", [1, 0, 0, 0, 1]), (["crack", "Wear"], [1, 1, 0, 0, 1]), ("Leak", [0, 0, 1, 0, 1])],
)
def test_failed_picks_causes_and_status_words_keep_their_meaning(failed, statuses):
    dataset = read("hours,Outcome\n1,Crack\n2,Wear\n3,Leak\n4,Suspended\n5,Failed", failed=failed)
    assert [upper is not None for _, upper, _ in rows(dataset)] == statuses
    assert "right-censored" in dataset.note


def test_a_cause_beside_a_status_can_be_fitted_alone():
    content = "hours,status,mode\n1,F,Crack\n2,F,Wear\n3,S,"
    (offer,) = advice(content, failed="Crack")
    assert rows(read(content, **offer)) == [(1, 1, 1), (2, None, 1), (3, None, 1)]


def test_censored_values_below_the_rest_are_a_question_unless_a_word_gives_the_side():
    left, right = advice("lead,censored\n2,1\n2,1\n3,0\n8,0")
    assert rows(read("lead,censored\n2,1\n2,1\n3,0\n8,0", **left))[0] == (None, 2, 2)
    assert rows(read("lead,censored\n2,1\n2,1\n3,0\n8,0", **right))[0] == (2, None, 2)
    assert rows(read("hours,state\n2,S\n2,S\n3,F\n8,F"))[0] == (2, None, 2)


def test_runouts_that_nothing_marks():
    content = "cycles\n" + "".join(f"{n}\n" for n in (120, 340, 560, 780, 810, *[1000] * 6))
    running, failed = advice(content)
    assert read(content, **running).observations.census == {"exact": 5, "right": 6, "left": 0, "interval": 0}
    assert read(content, **failed).observations.complete


@pytest.mark.parametrize(
    ("start", "end", "options"),
    [
        ("2024-02-01", "2024-03-02", {}),
        ("01/02/2024", "02/03/2024", {"date_order": "dmy"}),
        ("2/1/24", "3/2/24", {"date_order": "mdy"}),
        ("31.01.2024", "01.03.2024", {}),
        ("1-Feb-24", "March 2 2024", {}),
        ("20240201", "20240302", {}),
        ("2024-02-01 06:00", "2024-03-02T07:00:00+01:00", {}),
        ("45323", "45353", {}),
    ],
)
def test_ages_from_dates(start, end, options):
    assert rows(read(f"in,out\n{start},{end}", start_date_column="in", end_date_column="out", **options)) == [
        (30, 30, 1)
    ]


DATED = "Installed,Failed on\n01/02/2024,03/04/2024\n05/06/2024,"


def test_an_open_order_of_day_and_month_is_a_question():
    day_first, month_first = advice(DATED, as_of="2024-12-31")
    assert rows(read(DATED, **day_first)) == [(62, 62, 1), (209, None, 1)]
    assert rows(read(DATED, **month_first)) == [(62, 62, 1), (239, None, 1)]


def test_a_failure_after_the_date_of_the_data_had_not_yet_happened():
    dataset = read("in,out\n2024-01-01,2024-01-11\n2024-01-01,2024-03-01", as_of="2024-01-31")
    assert rows(dataset) == [(10, 10, 1), (30, None, 1)]
    assert "so were those that end later, on 1 of the rows" in dataset.note


def test_a_failure_on_the_first_day_is_kept_by_the_first_advice():
    content = "in,out\n2024-01-01,2024-01-01\n2024-01-01,2024-01-11"
    assert rows(read(content, WEIBULL, **advice(content, WEIBULL)[0])) == [(0, 1, 1), (10, 11, 1)]


def test_dates_in_a_data_frame():
    frame = pd.DataFrame(
        {"sold": pd.to_datetime(["2024-01-01"] * 2), "back": pd.to_datetime(["2024-01-11", None])}
    )
    assert rows(load(frame, reading=Reading(as_of="2024-01-31"))) == [(10, 10, 1), (30, None, 1)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("in,out\n2024-03-01,2024-02-01", {}, "line 2: out is before in"),
        ("in,out\n2024-02-30,2024-03-01\n2024-01-01,2024-03-01\n2024-01-02,", {}, "line 2.*not a date"),
        ("in,out\n2024-03-01,", {"as_of": "2024-01-01"}, "line 2: in is after --as-of"),
        ("in,out\n2024-03-01,", {"as_of": "05/06/2024"}, "such as 2024-01-31"),
    ],
)
def test_faults_in_dates(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, start_date_column="in", end_date_column="out", **options)


LIFE_TABLE = [(0, 10, 3), (10, 20, 5), (10, None, 7), (20, None, 35)]


@pytest.mark.parametrize(
    "content",
    [
        "time,at risk,failed\n10,50,3\n20,40,5",
        "b,a,hours\n5,40,20\n3,50,10",
        "from,to,n,deaths,withdrawn\n0,10,50,3,7\n10,20,40,5,0",
    ],
)
def test_a_life_table(content):
    assert rows(read(content, layout="life-table")) == LIFE_TABLE


def test_a_life_table_for_each_condition():
    content = "time,n,failed,volts\n10,50,3,5\n20,40,5,5\n10,9,2,8"
    with pytest.raises(InputError, match="comes twice"):
        read(content, layout="life-table")
    needs = Needs("regression", covariates=(Covariate("volts", "linear"),))
    found = rows(read(content, needs, layout="life-table"))
    assert [row[:3] for row in found if row[3] == 5] == LIFE_TABLE
    assert [row[:3] for row in found if row[3] == 8] == [(0, 10, 2), (10, None, 7)]


def test_units_that_grow_are_no_life_table():
    with pytest.raises(InputError, match=r"line 2.*--layout inspections"):
        read("time,n,failed\n10,50,3\n20,49,5", layout="life-table")


@pytest.mark.parametrize(
    "content",
    [
        "Month,Shipped,Feb,Mar,Apr\nJanuary,100,1,0,3\nFebruary,200,,4,5\nMarch,50,,,6",
        "Month,Shipped,Feb,Mar,Apr\nJanuary,100,1,,3\nFebruary,200,0,4,5\nMarch,50,0,0,6",
        "Lot,Qty,P1,P2,P3,Total\na,100,1,0,3,4\nb,200,,4,5,9\nc,50,,,6,6",
        "Month,Shipped,1,2,3\n2024-01,100,1,0,3\n2024-02,200,4,5,\n2024-03,50,6,,",
        "Month,Shipped,Jan,Feb,Mar\nJan,100,1,0,3\nFeb,200,,4,5\nMar,50,,,6",
    ],
)
def test_warranty_charts(content):
    survivors = [(1, None, 44), (2, None, 191), (3, None, 96)]
    assert set(rows(read(content, layout="nevada", ages="exact"))) == {
        (1, 1, 11),
        (2, 2, 5),
        (3, 3, 3),
        *survivors,
    }
    assert set(rows(read(content, layout="nevada", ages="intervals"))) == {
        (0, 1, 11),
        (1, 2, 5),
        (2, 3, 3),
        *survivors,
    }
    assert {each["ages"] for each in advice(content, layout="nevada")} == {"exact", "intervals"}


@pytest.mark.parametrize("months", ["Feb,Mar,Apr", "ReturnsFeb,ReturnsMar,ReturnsApr", "Feb.,Mär.,Apr."])
def test_a_month_without_shipments(months):
    content = f"Month,Shipped,{months}\nJan,100,1,0,3\nMar,50,,,6"
    assert rows(read(content, layout="nevada", ages="exact")) == [
        (1, 1, 7),
        (1, None, 44),
        (3, 3, 3),
        (3, None, 96),
    ]


def test_usgs_codes():
    dataset = read(
        "site_no\tpeak_dt\tpeak_va\tpeak_cd\n1\t2001-04-04\t50\t2,4\n1\t2002-04-04\t70\t7\n1\t2003-04-04\t90\t8"
    )
    assert rows(dataset) == [(None, 50, 1), (70, 70, 1), (90, None, 1)]
    assert "historic" in dataset.note


@pytest.mark.parametrize(
    ("content", "drop", "said"),
    [
        ("speed,site\n4,a\nNA,a\n7,a\n,a", ["missing"], "2 rows with a missing value, as on line 3"),
        ("speed\n4\n0\n7", ["zero"], "1 row with a value of 0"),
        ("speed\n4\n0\nNA\n7", ["missing", "zero"], "1 row with a missing value"),
        ("part,speed\na,4\nb,7\nTotal,11", ["summaries"], "1 row of summaries"),
    ],
)
def test_rows_are_left_out_only_on_request(content, drop, said):
    assert advice(content, WEIBULL) == [{"drop": drop}]
    dataset = read(content, WEIBULL, drop=drop)
    assert (rows(dataset), said in dataset.note) == ([(4, 4, 1), (7, 7, 1)], True)


def test_survivors_without_an_age_are_not_offered_for_dropping():
    assert advice("time,status\n5,F\n,S\n,S") == []


def test_a_message_names_the_column_and_shows_the_whole_count():
    with pytest.raises(InputError, match=r"line 2: Qty is 1234567\.5, but"):
        read("time,Qty\n5,1234567.5")
    with pytest.raises(InputError, match="line 3: Miles is missing"):
        read("id,Miles\na,5\nb,")


@pytest.mark.parametrize(
    "content",
    [
        "% note\n@relation r\n@attribute 'hours' numeric\n@attribute failed {0,1}\n@data\n5,1\n6,1\n7,0",
        "FATIGUE TEST\nPUMP SEALS\nDATE--1977\nUNITS = 3 (ALL NEW)\nSKIP 25\n\nhours failed\n------\n5 1\n6 1\n7 0",
        "[Station]\n17\n[End]\n[Values]\n5,F\n6,F\n7,S\n[End]",
    ],
)
def test_a_table_among_other_lines(content):
    options = advice(content)[0] if content.startswith("[") else {}
    assert rows(read(content, **options)) == [(5, 5, 1), (6, 6, 1), (7, None, 1)]


def test_a_faulty_row_is_no_reason_to_leave_out_those_above_it():
    assert advice("time,status\n1,F\n2,F\n3,F\n4,F,x\n5,F\n6,F\n7,F\n8,F") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Serial", [48213, 10022, 77301, 5]),
        ("Lot", [7, 7, 8, 9]),
        ("Temp (C)", [85, 85, 125, 125]),
        ("Cost", [12, 250, 31, 9]),
        ("Year", [2019, 2020, 2020, 2021]),
        ("Sex", ["F", "M", "M", "F"]),
        ("Comments", ["", "see log", "", "cracked housing"]),
        ("Qz", [0.013, 0.027, 0.041, 0.008]),
        ("Built", ["2020-01-05", "2020-02-05", "2020-03-05", "2020-04-05"]),
    ],
)
@pytest.mark.parametrize("status", ["", ",status"])
def test_a_column_that_cannot_matter_stops_nothing(title, cells, status):
    lines = [
        f"{time},{cell}{',F' * bool(status)}" for time, cell in zip((120, 340, 90, 560), cells, strict=True)
    ]
    assert (
        read("\n".join([f"Hours,{title}{status}", *lines])).observations.hash
        == load([90, 120, 340, 560]).observations.hash
    )


@pytest.mark.slow
def test_a_rare_status_far_down_a_long_file_is_seen():
    content = "hours,Tila\n" + "".join(f"{n},{'rikki' if n == 4321 else 'ehjä'}\n" for n in range(1, 9000))
    assert {"status_column": "Tila", "failed": ["rikki"]} in advice(content)


@pytest.mark.parametrize("dates", ["25/03/2021,14/04/2021", "03/25/2021,04/14/2021"])
def test_the_earlier_dates_are_the_starts_in_the_one_order_that_reads_them(dates):
    assert rows(read(f"Installed,Removed\n{dates}\n{dates}", as_of="2023-01-01")) == [(20, 20, 2)]
