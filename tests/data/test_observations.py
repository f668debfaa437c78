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
