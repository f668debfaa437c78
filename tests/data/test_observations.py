import hashlib
import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tracker.data.observations import Observations

rows = st.lists(st.tuples(st.integers(-3, 9), st.sampled_from([0, 1, np.inf]), st.integers(1, 3)), min_size=1)


@given(rows, st.randoms())
def test_order_and_repetition_do_not_change_the_hash(table, random):
    lower, width, count = np.array(table).T
    repeated = [(a, a + w) for a, w, n in table for _ in range(n)]
    random.shuffle(repeated)
    assert Observations.of(lower, lower + width, count).hash == Observations.of(*np.array(repeated).T).hash


def test_hash_follows_the_documented_recipe():
    data = Observations.of([2.0, -0.0, 7.0], [np.inf, -0.0, 7.0], [3, 1, 0])
    assert data.hash == "v1:" + hashlib.sha256(struct.pack("<4d2q", 0, 2, 0, np.inf, 1, 3)).hexdigest()


def test_a_lower_bound_of_zero_is_open_only_on_the_log_scale():
    data = Observations.of([0.0], [5.0], [2])
    assert (data.census["interval"], data.logged.census["left"]) == (2, 2)


def test_a_covariate_and_columns_that_say_nothing_keep_the_first_recipe():
    data = Observations.of(
        [7.0, 2.0], covariate=[0.5, 3], entry=[-np.inf] * 2, truncated_at=[np.inf] * 2, cause=["", ""]
    )
    content = struct.pack("<4d2q", 2, 7, 2, 7, 1, 1) + b"covariate" + struct.pack("<2d", 3, 0.5)
    assert data.hash == "v1:" + hashlib.sha256(content).hexdigest()


def test_further_columns_follow_the_second_recipe():
    data = Observations.of(
        [7.0, 2.0],
        [np.inf, 2.0],
        [3, 1],
        [0.5, 4.0],
        covariates={"lot": ["b", "é"], "Volts": [10, 20]},
        entry=[1.0, -np.inf],
        truncated_at=[np.inf, 9.0],
        cause=["", "wear | 10|2"],
    )
    parts = [
        struct.pack("<4d2q", 2, 7, 2, np.inf, 1, 3),
        b"covariate" + struct.pack("<2d", 4, 0.5),
        b'"covariate Volts"' + struct.pack("<2d", 20, 10),
        b'"covariate lot"["\\u00e9", "b"]',
        b'"entry"' + struct.pack("<2d", -np.inf, 1),
        b'"truncated_at"' + struct.pack("<2d", 9, np.inf),
        b'"cause"["2|10|wear", ""]',
    ]
    assert data.hash == "v2:" + hashlib.sha256(b"".join(parts)).hexdigest()


further_rows = st.tuples(
    st.integers(3, 4),
    st.sampled_from([-np.inf, 0, 2]),
    st.sampled_from([5, np.inf]),
    st.sampled_from(["", "a", "b|a", "a|b"]),
    st.sampled_from(["x", "y"]),
    st.integers(1, 3),
)


@given(st.lists(further_rows, min_size=1), st.randoms())
def test_order_and_repetition_do_not_change_the_second_hash(table, random):
    def hashed(rows):
        time, entry, end, cause, lot, count = zip(*rows, strict=True)
        further = {"entry": entry, "truncated_at": end, "cause": cause, "covariates": {"lot": lot}}
        return Observations.of(time, count=count, **further).hash

    repeated = [(*row, 1) for *row, count in table for _ in range(count)]
    random.shuffle(repeated)
    assert hashed(table) == hashed(repeated)


def test_the_same_values_in_another_role_are_another_dataset():
    roles = [{"entry": [5]}, {"truncated_at": [5]}, {"covariate": [5]}, {"covariates": {"entry": [5]}}, {}]
    assert len({Observations.of([5], **role).hash for role in roles}) == len(roles)


def test_keeping_merges_the_rows_that_no_longer_differ():
    named = {"lot": ["a", "b"], "volts": [1, 1]}
    data = Observations.of([5, 5], covariate=[2, 2], covariates=named, cause=["x", "y"])
    assert data.keeping(["lot", "volts"], causes=True) is data
    assert data.keeping([], causes=True).causes == ("x", "y")
    bare = data.keeping([], causes=False)
    assert (bare.hash, bare.causes) == (Observations.of([5], count=[2], covariate=[2]).hash, ())
    assert list(data.keeping(["volts"], causes=False).covariates) == ["covariate", "volts"]


def test_rows_are_cut_to_their_windows():
    data = Observations.of([-np.inf, 1, 6], [5, 9, np.inf], entry=[2, 3, 4], truncated_at=[np.inf, 8, np.inf])
    assert (data.lower.tolist(), data.upper.tolist()) == ([2, 3, 6], [5, 8, np.inf])
    assert data.census == {"exact": 0, "right": 1, "left": 0, "interval": 2}


def test_windows_are_intervals_with_the_counts_and_covariates_of_their_rows():
    data = Observations.of(
        [5, 6, 7, 8],
        count=[1, 2, 4, 8],
        covariates={"volts": [1, 1, 2, 1]},
        entry=[2, 2, 2, -np.inf],
        truncated_at=[np.inf, np.inf, np.inf, 9],
    )
    assert not data.windows.truncated
    assert [tuple(row.values()) for row in data.windows.records()] == [
        (None, 9, 8, 1),
        (2, None, 3, 1),
        (2, None, 4, 2),
    ]


def test_a_survivor_has_no_cause_and_an_unknown_cause_may_be_any():
    data = Observations.of([1, 2, 3, 4, 5], [1, 2, 3, 4, np.inf], cause=["b", "c|a", "", "a", "z"])
    assert data.causes == ("a", "b", "c")
    assert data.suspects.tolist()[:4] == [0b010, 0b101, 0b111, 0b001]
