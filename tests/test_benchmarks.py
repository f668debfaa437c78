import numpy as np

from scripts.benchmarks import reach


def test_a_sample_in_which_neither_search_finds_a_maximum_is_no_success():
    default, longer = np.array([[-5, -np.inf, -np.inf, -6, -5], [-5, -np.inf, -5, -5, -np.inf]])
    assert reach.account(default, longer) == (
        "reached in 2 of 4; missed samples: [2, 3]; neither search found a regular maximum in 1 more"
    )
