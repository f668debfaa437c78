from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.reading.support import read, rows
from tracker import InputError
from tracker.data.needs import Covariate, Needs
from tracker.data.observations import Observations
from tracker.documents.formats import as_csv
from tracker.reading.dataset import Dataset, load, require_met


def linear(*columns, above=None):
    relation = "linear" if above is None else "power"
    return Needs("regression", covariates=tuple(Covariate(column, relation, above) for column in columns))


def groups(column):
    return Needs("regression", covariates=(Covariate(column, "groups", grouping=True),))


@pytest.mark.parametrize(
    "content",
    [
        "life,status,Volts\n5,F,10\n6,S,20",
        "lower,upper,Volts\n5,5,10\n6,,20",
        "time,failures,suspensions,Volts\n5,1,0,10\n6,0,1,20\n7,0,0,",
        "failures,suspensions,Volts\n5,,10\n,6,20",
    ],
)
def test_layouts(content):
    dataset = read(content, linear("VOLTS"))
    assert rows(dataset) == [(5, 5, 1, 10), (6, None, 1, 20)]
    assert list(dataset.observations.covariates) == ["Volts"]


@pytest.mark.parametrize(
    "title", ["hours", "kV", "count", "n", "status", "upper", "entry", "truncation", "mode"]
)
def test_a_named_column_has_no_other_role_and_raises_no_question(title):
    data = read(f"strength,{title}\n5,1\n6,0", linear(title)).observations
    assert data.hash == Observations.of([5, 6], covariates={title: [1, 0]}).hash


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "1.0", "2.5"], [1.0, 1.0, 2.5]),
        (["0.5", ".5", "2"], [0.5, 0.5, 2.0]),
        (["1.1", "1.10", "2"], ["1.1", "1.10", "2"]),
        (["01", "1", "2"], ["01", "1", "2"]),
        ([" Old  one", "None", "2.0"], ["Old one", "None", "2"]),
        (["Aa", "AA", "a\u2028a"], ["Aa", "AA", "a a"]),
    ],
)
def test_groups(cells, expected):
    content = "time,lot\n" + "".join(f"{time},{cell}\n" for time, cell in enumerate(cells, 1))
    assert read(content, groups("lot")).observations.covariates["lot"].tolist() == expected


def test_groups_that_are_nearly_alike_are_noted():
    assert "'Old' and 'old' are different groups" in read("time,lot\n5,Old\n6,old", groups("lot")).note


@pytest.mark.parametrize(
    ("lot", "expected"),
    [([2, 1], [2, 1]), (pd.Categorical(["b", "a"]), ["b", "a"]), ([True, False], ["True", "False"])],
)
def test_groups_in_a_data_frame(lot, expected):
    data = load(pd.DataFrame({"time": [5, 6], "lot": lot}), [groups("lot")]).observations
    assert data.covariates["lot"].tolist() == expected


@pytest.mark.parametrize("needs", [linear("covariate"), groups("COVARIATE"), Needs("Weibull")])
def test_the_column_titled_covariate_keeps_its_name_and_its_hash(needs):
    data = read("time,Covariate\n5,1\n6,2", needs).observations
    assert data.hash == Observations.of([5, 6], covariate=[1, 2]).hash


@pytest.mark.parametrize(
    ("content", "needs", "options", "message"),
    [
        ("time,volts\n5,1", linear("volt"), {}, "Did you mean volts"),
        ("time,volts\n5,1\n6,", linear("volts"), {}, "line 3: volts is missing"),
        ("time,volts\n5,1\n6,inf", linear("volts"), {}, "line 3: volts is missing or infinite"),
        ("time,volts\n5,1\n6,high", linear("volts"), {}, "line 3: volts is 'high'"),
        ("time,volts\n5,1\n6,0", linear("volts", above=0), {}, "line 3: volts is 0.*power.*above 0"),
        ("time,lot\n5,a\n6,", groups("lot"), {}, "line 3: lot is missing"),
        ("time,lot\n5,1\n6,None", groups("lot"), {}, "line 3: lot is missing"),
        (
            "time,volts\n5,1",
            linear("volts"),
            {"count_column": "2"},
            "both as a covariate and by --count-column",
        ),
        ("time,volts,Volts\n5,1,2", linear("volts"), {}, "several columns are titled volts"),
        ("failures,suspensions,volts\n5,6,1", linear("volts"), {}, "line 2.*several times"),
    ],
)
def test_refusals(content, needs, options, message):
    with pytest.raises(InputError, match=message):
        read(content, needs, **options)


def test_our_layout_reads_back_to_the_same_hash():
    data = Observations.of(
        [-np.inf, 4, 5.125, 7],
        [3, 4, 6, np.inf],
        [1, 2, 3, 4],
        [0.5, 1, 1, 2],
        covariates={"Hours": [1, 2, 3, 4], "count": [0, 1, 0, 1], "-lot": ["-a", "b, c", "1", "=d"]},
        entry=[1, 2, 3, 4],
        truncated_at=[20240105, np.inf, 20240105, np.inf],
        cause=["1|-x", "", "1", ""],
    )
    needs = [linear("hours", "count"), groups("-lot"), Needs("competing", causes=True)]
    Path("data.csv").write_text(as_csv(list(data.records())))
    assert load("data.csv", needs).observations.hash == data.hash


STORED = Dataset(
    Observations.of([5, 6], covariates={"Volts": [1, -2], "lot": ["a", "b"]}, truncated_at=[7, 8]),
    "",
    "dataset:1",
    "",
)


def test_stored_data_that_meet_the_needs():
    require_met(STORED, [linear("volts"), groups("LOT"), groups("volts"), Needs("Weibull", above=0)])
    require_met(Dataset(Observations.of([5], cause=["A"]), "", "", ""), [Needs("competing", causes=True)])


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        (linear("volt"), "Did you mean Volts"),
        (linear("volts", above=0), "dataset:1, row 2: Volts is -2.*power"),
        (linear("lot"), "lot holds words"),
        (Needs("competing", causes=True), "needs the causes"),
        (Needs("Mine", allows_truncation=False), "handles_truncation"),
        (Needs("Weibull", above=5), "row 1.*not above the fixed origin"),
        (Needs("power law", covariate=True), "needs a covariate"),
    ],
)
def test_stored_data_that_do_not(needs, message):
    with pytest.raises(InputError, match=message):
        require_met(STORED, [needs])


def test_stored_data_without_covariates():
    with pytest.raises(InputError, match="needs the covariate volts"):
        require_met(load([5, 6]), [linear("volts")])


def heat(column, relation):
    return Needs("regression", covariates=(Covariate(column, relation, 0),))


TITLES = {
    "arrhenius": ["Temp (°C)", "celsius", "degC", "TempC", "T [℃]", "oven_c", "Temp (ºC)", "deg. C oven"],
    "arrhenius-kelvin": ["Temp (K)", "kelvin", "temp_K", "T/K", "Zone C (K)", "tempk", "Kelvins"],
    None: ["Temp (°F)", "Fahrenheit", "deg F", "temp_degF", "Temperature in F"],
}


@pytest.mark.parametrize("relation", ["arrhenius", pytest.param("arrhenius-kelvin", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("right", "title"), [(right, title) for right in TITLES for title in TITLES[right]])
def test_a_temperature_must_be_on_the_scale_of_its_relation(right, title, relation):
    content = f"hours,{title}\n5,300\n6,350"
    if relation == right:
        assert "to be in" not in read(content, heat(title, relation)).note
        return
    remedy = rf"--regress .*={right}'?\.$" if right else r"\(F - 32\) / 1.8"
    with pytest.raises(InputError, match=remedy):
        read(content, heat(title, relation))
    with pytest.raises(InputError, match=remedy):
        require_met(read(content, linear(title)), [heat(title, relation)])


@pytest.mark.parametrize("title", ["temp", "Stack", "Zone F", "F", "T ref"])
@pytest.mark.parametrize(
    ("relation", "scale"), [("arrhenius", "degrees Celsius"), ("arrhenius-kelvin", "kelvins")]
)
def test_an_assumed_scale_is_noted(title, relation, scale):
    assert f"{title} to be in {scale}" in read(f"hours,{title}\n5,300\n6,350", heat(title, relation)).note


def test_a_group_that_is_spelled_as_a_missing_value_is_told_so():
    with pytest.raises(InputError, match=r"line 3: region is 'NA', which is taken for a missing.*rename it"):
        read("hours,region\n5,EU\n6,NA", groups("region"))
