import pytest

from tracker.models.vocabulary import Support
from tracker.roots.rules import Level, Maximum, Thresholds, choose, flag, judge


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


def test_a_narrow_component_must_gain_more_in_a_larger_sample():
    def spurious(others, gain, spread=0.09):
        return flag(
            [Support(others, 1.0, False), Support(20, spread, False, gain=gain)], Thresholds()
        ).spurious

    # 5 + log n is 9.6 among 100 failures, and 13.0 among 3,000.
    assert [spurious(80, 9.5), spurious(80, 9.7), spurious(2980, 12.9), spurious(2980, 13.1)] == [
        True,
        False,
    ] * 2
    assert not spurious(2980, 1.0, spread=0.11)


def test_rivals_lie_inside_the_likelihood_ratio_region():
    # The 95% point of chi-squared with 5 degrees of freedom is 11.07.
    maxima = [Maximum(1, 0, False), Maximum(2, -1, True), Maximum(3, -5.53, False), Maximum(4, -5.54, False)]
    assert judge(maxima, [], 5)[:3] == ("ambiguous", ["rival"], [3])
    assert judge(maxima[:2] + maxima[3:], [], 5).verdict == "clear"


def test_with_only_spurious_maxima_the_default_rule_chooses_nothing():
    maxima = [Maximum(2, -1, True)]
    assert (choose(maxima, [], "largest-regular")[0], choose(maxima, [], "largest")[0]) == (None, 2)
    assert judge(maxima, [], 5).verdict == "unreliable"


@pytest.mark.parametrize(
    ("loglik", "lacks", "contends", "verdict", "concerns", "chosen"),
    [
        (-5.53, "fewer", True, "ambiguous", ["fewer"], 1),
        (-5.54, "fewer", True, "clear", [], 1),
        (-1.34, "share", True, "ambiguous", ["fewer"], 1),
        (-1.36, "share", True, "clear", [], 1),
        (-5.53, None, True, "ambiguous", ["rival"], 1),
        (-5.54, None, True, "clear", [], 1),
        (0.0009, None, True, "ambiguous", ["rival"], 1),
        (0.0011, None, True, "unreliable", ["edge", "rival"], None),
        (6, None, True, "unreliable", ["edge"], None),
        (6, "fewer", True, "unreliable", ["fewer", "edge"], None),
        (6, None, False, "clear", [], 1),
    ],
)
def test_an_edge_beside_a_maximum(loglik, lacks, contends, verdict, concerns, chosen):
    maxima, edges = [Maximum(1, 0, False)], [Level(1, loglik, 2, lacks, contends)]
    assert judge(maxima, edges, 5)[:2] == (verdict, concerns)
    assert (choose(maxima, edges, "largest-regular")[0], choose(maxima, edges, "largest")[0]) == (chosen, 1)


def test_an_edge_is_held_against_regular_maxima_alone():
    maxima, edges = [Maximum(1, 20, True), Maximum(2, -9, False)], [Level(1, 0, 3, None, True)]
    assert judge(maxima, edges, 5)[:2] == ("unreliable", ["edge", "spike"])
    assert judge([], edges, 5)[:2] == ("no-maximum", ["edge"])


@pytest.mark.parametrize(("free", "drop", "favoured"), [(3, 1.3, 2), (3, 1.4, 1), (4, 3, 2), (4, 6, 1)])
def test_the_simpler_edge_answers_unless_the_data_show_more(free, drop, favoured):
    assert (
        judge([], [Level(1, 0, free, None, True), Level(2, -drop, 2, "fewer", True)], 5).favoured == favoured
    )


def test_a_spike_above_the_regular_maximum_makes_the_verdict_unreliable():
    judgement = judge([Maximum(1, -10.0, True), Maximum(2, -20.0, False)], [], 5)
    assert (judgement.verdict, judgement.concerns) == ("unreliable", ["spike"])
