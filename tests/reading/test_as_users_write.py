"""Small files as people make them, each of which gives its right reading at once or by the first advice."""

from pathlib import Path

import pandas as pd
import pytest

import tracker
from tests.reading.support import advice, read, rows
from tests.reading.test_misread import CENSUS, by_first_advice
from tracker import InputError

LIVES = "2020-01-01,2021-03-04,{} / 2020-02-01,2021-01-01,{} / 2020-03-15,2022-01-01,{}"


@pytest.mark.parametrize(
    ("content", "census"),
    [
        ("Month,Failures,Suspensions / 1,2,3 / 2,5,1 / 3,7,2 / 4,3,40", (17, 46, 0, 0, 0)),
        ("Year,At risk,Failed / 1,100,5 / 2,95,8 / 3,87,10 / 4,77,12", (0, 65, 0, 35, 0)),
        ("Hours,Failures,Survivors / 100,2,48 / 200,5,43 / 300,10,33 / 400,20,13", (0, 13, 0, 37, 0)),
        ("Hours,Survivors / 0,100 / 100,95 / 200,80 / 300,55 / 400,20", (0, 20, 0, 80, 0)),
        ("Hours,Cumulative failures / 100,2 / 200,5 / 300,11 / 400,20", (20, 0, 0, 0, 0)),
        ("Age,Passed,Failed / 5,48,2 / 10,45,5 / 15,30,10 / 20,20,20", (0, 143, 37, 0, 0)),
        ("Interval,Failures / 0-100,2 / 100-200,5 / 200-300,3 / >300,20", (0, 20, 0, 10, 0)),
        ("Hours,Status,No. / 100,F,1 / 200,F,2 / 300,F,3 / 500,S,40", (6, 40, 0, 0, 0)),
        ("S,N / 300,12000 / 300,15000 / 250,90000 / 200,1000000 / 200,800000", (5, 0, 0, 0, 0)),
        ("Installed,Removed,Result / " + LIVES.format("Fail", "Pass", "Fail"), (2, 1, 0, 0, 0)),
        ("Installed,Removed,Outcome / " + LIVES.format(2, 1, 2), (2, 1, 0, 0, 0)),
        (
            "In,Out / 2020-01-01,2021-01-01 / 2020-01-01,9999-12-31 / 2020-03-01,still running",
            (1, 2, 0, 0, 0),
        ),
        (
            "In,Out / 2020-01-01,2021-01-01 / " + " / ".join(f"2020-0{n}-01,2022-01-01" for n in (1, 2, 3)),
            (1, 3, 0, 0, 0),
        ),
        ("Install year,Failure year / 1960,2001 / 1972, / 1980,2015 / 1955,1999 / 1990,", (3, 2, 0, 0, 0)),
        ("Hours,Comment / 1200, / 2500,cracked / 3100, / 4000,still in service", (3, 1, 0, 0, 0)),
        (
            "Install date,Failure date,Hours / 44206,44441,2100 / 44228,,9000 / 44270,44742,5200",
            (2, 1, 0, 0, 0),
        ),
        ("Install date,Failure date / 44206,44441 / 44228, / 44270,44742", (2, 1, 0, 0, 0)),
        ("Wind speed / NaN / 4.2 / 7.9", (2, 0, 0, 0, 0)),
        ("Hours,In service / 5,0 / 9,1 / 7,0", (2, 1, 0, 0, 0)),
        ("Failure hours,Current hours / 100, / ,400 / 250, / ,500", (2, 2, 0, 0, 0)),
        ("Result,Remark / 0.5,ND / 1.2, / 0.5,below LOD / 3.4, / 0.8,E", (3, 0, 2, 0, 0)),
        ("Result,Qualifier / 0.5,U / 1.2, / 0.5,U / 3.4, / 2.2,", (3, 0, 2, 0, 0)),
        ("Miles,Axle / 100,F / 200,R / 300,F / 500,R", (4, 0, 0, 0, 0)),
        ("Age at purchase,Age at failure,Status / 2,9,F / 5,7,F / 1,12,S", (2, 1, 0, 0, 3)),
        ("id,start,stop,event / 1,0,5,0 / 1,5,12,1 / 2,0,7,0 / 3,0,3,0 / 3,3,9,1", (2, 3, 0, 0, 5)),
        ("Month,Shipped,1,2,3 / Jan,100,3,3,5 / Feb,140,2,4, / Mar,150,4,,", (0, 369, 0, 21, 0)),
    ],
)
def test_the_first_reading_is_right(content, census):
    Path("data.csv").write_text(content.replace(" / ", "\n"))
    found, _ = by_first_advice("data.csv")
    assert tuple(found[key] for key in CENSUS) == census


@pytest.mark.parametrize(
    ("content", "ages"),
    [
        ("Month,Shipped,Feb,Mar,Apr,May / Jan,100,1,2,3, / Feb,50,,4,5,", (1, 2, 3)),
        ("Month,Shipped,Apr,Mar,Feb / Jan,100,3,2,1 / Feb,50,5,4,", (1, 2, 3)),
        ("Year,Month,Shipped,Dec,Jan,Feb / 2020,Dec,50,,4,5 / 2020,Nov,100,1,2,3", (1, 2, 3)),
        ("Lot,Shipped,Cum 1,Cum 2,Cum 3 / a,100,1,3,6 / b,50,4,9,", (1, 2, 3)),
        ("Month,Shipped,MIS 3,MIS 6,MIS 12 / 2020-01,100,1,2,3 / 2020-07,50,4,5,", (3, 6, 12)),
        ("Month,Shipped,2020-03,2020-04,2020-05 / 2020-01,100,1,2,3 / 2020-02,50,,4,5", (2, 3, 4)),
    ],
)
def test_a_warranty_chart_takes_its_ages_from_its_titles(content, ages):
    first, second, third = ages
    failures = {(first, first, 5), (second, second, 7), (third, third, 3)}
    found = rows(read(content.replace(" / ", "\n"), layout="nevada", ages="exact"))
    assert set(found) == {*failures, (second, None, 41), (third, None, 94)}


def test_an_index_that_holds_times_or_statuses_is_read():
    frame = pd.DataFrame({"Hours": [5, 5, 7], "Status": list("FFS")})
    for data in (frame.set_index("Status"), frame.groupby(["Hours", "Status"]).size()):
        assert tracker.read(data)["hash"] == tracker.read(frame)["hash"]
    assert tracker.read(frame.Hours.value_counts())["hash"] == tracker.read(frame.Hours)["hash"]


def test_times_in_several_units_are_refused():
    with pytest.raises(InputError, match=r"several units \(days and hours\)"):
        read("Life,Unit\n100,hours\n15,days")


def test_failures_without_a_count_are_not_offered_for_dropping():
    assert advice("Hours,Status,Qty\n100,F,\n200,F,\n500,S,140") == []


def test_a_column_that_only_failures_have_is_pooled_as_causes():
    (sentence,) = read("Hours,Status,Defect\n1,F,Wear\n2,F,Crack\n3,S,\n4,F,Wear").pooled
    assert sentence.endswith('--model "competing(weibull)" --cause-column Defect.')
