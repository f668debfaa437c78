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
        ("id,start,stop,event / 1,0,5,0 / 1,5,12,1 / 2,0,7,0 / 3,0,3,0 / 3,3,9,1", (2, 1, 0, 0, 0)),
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
        ("Month,Shipped,Feb,Mar,Apr,YTD / Jan,100,1,2,3,6 / Feb,50,,4,5,9", (1, 2, 3)),
        ("Month,Shipped,Returns,Feb,Mar,Apr,Left / Jan,100,6,1,2,3,94 / Feb,50,9,,4,5,41", (1, 2, 3)),
        ("Week,Shipped,22 Jan,29 Jan,5 Feb / 15 Jan,100,1,2,3 / 22 Jan,50,,4,5", (1, 2, 3)),
        ("Day,Shipped,Jan 11,Jan 12,Jan 13 / Jan 10,100,1,2,3 / Jan 11,50,,4,5", (1, 2, 3)),
        ("Month,Shipped,Dec 15,Jan 15,Feb 15 / Nov 15,100,1,2,3 / Dec 15,50,,4,5", (1, 2, 3)),
        ("Quarter,Shipped,Jan-Mar,Apr-Jun,Jul-Sep / Jan-Mar,100,1,2,3 / Apr-Jun,50,,4,5", (1, 2, 3)),
        ("Month,Shipped,Feb-23,Mar-23,Apr-23 / Jan-22,100,1,2,3 / Feb-22,50,,4,5", (13, 14, 15)),
        ("Product,Month,Shipped,Mar,Apr,May / X1,Jan,100,1,2,3 / X1,Feb,50,0,4,5", (2, 3, 4)),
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


def test_the_end_of_a_warranty_ends_the_watch():
    content = "Month,Shipped,Feb,Mar,Apr,May\nJan,100,1,2,,\nFeb,100,,1,2,\nMar,100,,,1,2"
    assert set(rows(read(content, layout="nevada", ages="exact"))) == {(1, 1, 3), (2, 2, 6), (2, None, 291)}


def test_a_shipment_with_no_returns_for_a_year_keeps_its_age():
    months = "Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Jan,Feb,Mar"
    content = f"Month,Shipped,{months}\nJan,100,{'0,' * 13}1\nFeb,50,,2{',0' * 12}"
    assert (14, None, 99) in rows(read(content, layout="nevada", ages="exact"))


def test_the_parts_of_a_chart_share_its_clock():
    content = "Model,Month,Shipped,Jan,Feb\nA,Jan,100,1,2\nA,Feb,100,,1\nB,Jan,100,0,2\nB,Feb,100,,0"
    found = rows(read(content, layout="nevada", ages="exact", only="Model=B"))
    assert set(found) == {(2, 2, 2), (2, None, 98), (1, None, 100)}


@pytest.mark.parametrize(
    "content",
    ["Age,Survived,Failed / 1,20,2 / 2,30,10", "Age,Inspected,Passed / 1,22,20 / 2,40,30"],
)
def test_inspections_that_count_the_survivors(content):
    content, options = content.replace(" / ", "\n"), {"layout": "inspections", "column": "Age"}
    found = rows(read(content, **advice(content, **options)[0]))
    assert set(found) == {(None, 1, 2), (None, 2, 10), (1, None, 20), (2, None, 30)}


def test_percentages_are_not_counts():
    with pytest.raises(InputError, match="holds percentages"):
        read("Age,Inspected,Failed %\n1,200,2\n2,300,5", layout="inspections", column="Age")


@pytest.mark.parametrize(
    ("content", "as_of"),
    [
        ("202212,202301 / 202301,", "2023-03-01"),
        ("44896,44927 / 44927,", "2023-03-01"),
        ("44896,44927 / 44927,", "20230301"),
    ],
)
def test_dates_that_look_like_numbers(content, as_of):
    content = "In,Out\n" + content.replace(" / ", "\n")
    found = rows(read(content, start_date_column="In", end_date_column="Out", as_of=as_of))
    assert found == [(31, 31, 1), (59, None, 1)]


@pytest.mark.parametrize("statuses", [{}, {"Withdrawn": "right"}])
def test_withdrawals_are_not_the_failures_of_a_life_table(statuses):
    with pytest.raises(InputError, match="failures"):
        read("Age,At risk,Withdrawn\n1,100,2\n2,90,5\n3,70,4", layout="life-table", statuses=statuses)


def test_a_shipment_without_its_month_is_named():
    content = "Month,Shipped,Feb,Mar,Apr\nJan,100,1,2,3\nn/a,50,,4,5\nMar,50,,,6"
    with pytest.raises(InputError, match="line 3: Month names no month"):
        read(content, layout="nevada", ages="exact")
