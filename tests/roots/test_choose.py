import pytest

from tracker.models.support import Support
from tracker.roots.choose import Maximum, choose, rivals, verdict
from tracker.roots.spurious import Thresholds, flag


@pytest.mark.parametrize(
    ("failures", "spread", "separate", "spurious"),
    [
        (4.9, 0.9, False, True),
        (5.0, 0.05, False, False),
        (9.9, 0.049, False, True),
        (10.0, 0.001, False, False),
        (2.5, 0.001, True, False),
        (2.4, 0.9, True, True),
    ],
)
def test_the_edges_of_spurious(failures, spread, separate, spurious):
    supports = [Support(80, 1.0, False), Support(failures, spread, separate)]
    assert flag(supports, Thresholds()).spurious is spurious


def test_a_separate_group_does_not_excuse_a_spike():
    assert flag(
        [Support(3, 0.5, True), Support(2, 0.01, False), Support(80, 1, False)], Thresholds()
    ).spurious


def test_rivals_lie_inside_the_likelihood_ratio_region():
    # The 95% point of chi-squared with 5 degrees of freedom is 11.07.
    maxima = [Maximum(1, 0, False), Maximum(2, -1, True), Maximum(3, -5.53, False), Maximum(4, -5.54, False)]
    assert rivals(maxima, 5) == [3]
    assert verdict(maxima, 5)[0] == "ambiguous"
    assert verdict(maxima[:2] + maxima[3:], 5)[0] == "clear"


def test_with_only_spurious_maxima_the_default_rule_chooses_nothing():
    maxima = [Maximum(2, -1, True)]
    assert (choose(maxima, "largest-regular")[0], choose(maxima, "largest")[0]) == (None, 2)
    assert verdict(maxima, 5)[0] == "unreliable"
