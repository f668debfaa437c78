"""`verify` judges the default answers of other programs as a computation with SciPy alone does.

The expected values were found without this package, from a log-likelihood written with `scipy.stats`. An answer is a
maximum if a polish by BFGS gains under 0.001 and the Hessian, by central differences, is negative definite. No answer
lay at a saddle, so each of the others is no root.
"""

from typing import NamedTuple

import pytest

import tracker
from tests.support import field


class Case(NamedTuple):
    peer: str
    file: str
    components: list[tuple[float, float, float]]  # mu, sigma and weight; or shape, scale and weight
    loglik: float
    kind: str
    spurious: bool = False


# For each file and number of components, the highest regular maximum that SciPy's BFGS reached from 40 random starts,
# or from 400 for three normals on faithful. Maxima with a component of under five failures were passed over, unless
# that component lies apart from the rest, as in galaxies and fan.
BEST = {
    ("galaxies", 2): -220.0580,
    ("galaxies", 3): -203.1792,
    ("galaxies", 4): -197.4538,
    ("acidity", 2): -184.6447,
    ("acidity", 3): -178.7544,
    ("faithful", 2): -1034.0017,
    ("faithful", 3): -1031.5402,
    ("aarset", 2): -212.9323,
    ("fan", 2): -133.9128,
    ("device-g", 2): -140.4436,
    ("glass-fibre", 2): -9.1342,
    ("ball-bearings", 2): -112.4838,
    ("shock-absorber", 2): None,
}

# The answers, to eight digits, of scikit-learn 1.9.1 (GaussianMixture with random_state=0), SurPyval 0.32
# (MixtureModel.fit) and reliability 0.9.0 (Fit_Weibull_Mixture), with NumPy 2.4.6 and SciPy 1.17.1.
CASES = [
    # A polish gains 0.00104 here, which is only just over the allowance.
    Case(
        "GaussianMixture",
        "galaxies",
        [(21.363846, 1.8989247, 0.74777081), (19.240083, 8.2161573, 0.25222919)],
        -220.24432,
        "none",
    ),
    Case(
        "GaussianMixture",
        "galaxies",
        [
            (21.400099, 2.1945459, 0.8780511),
            (9.7101396, 0.42251038, 0.085365338),
            (33.044377, 0.92171766, 0.036583566),
        ],
        -203.17923,
        "maximum",
    ),
    Case(
        "GaussianMixture",
        "galaxies",
        [
            (23.217406, 1.5697108, 0.39898271),
            (9.7101429, 0.42251185, 0.085365854),
            (33.044334, 0.92171826, 0.036585353),
            (19.886555, 1.316439, 0.47906609),
        ],
        -202.20343,
        "none",
    ),
    Case(
        "GaussianMixture",
        "acidity",
        [(4.3467535, 0.38908374, 0.60770458), (6.279845, 0.49351145, 0.39229542)],
        -184.77246,
        "none",
    ),
    Case(
        "GaussianMixture",
        "acidity",
        [
            (4.2292473, 0.30290986, 0.49267904),
            (6.3524076, 0.43728371, 0.36202601),
            (4.9671247, 0.37132757, 0.14529494),
        ],
        -183.09774,
        "none",
    ),
    Case(
        "GaussianMixture",
        "faithful",
        [(54.699843, 5.9428654, 0.36345767), (80.145466, 5.8129352, 0.63654233)],
        -1034.01939,
        "none",
    ),
    Case(
        "GaussianMixture",
        "faithful",
        [
            (54.87775, 6.063965, 0.36947729),
            (76.966882, 4.241302, 0.32834785),
            (83.888733, 4.7217527, 0.30217486),
        ],
        -1034.39642,
        "none",
    ),
    Case(
        "SurPyval",
        "aarset",
        [(0.75735847, 18.624308, 0.56321887), (11.088817, 80.952756, 0.43678113)],
        -217.51543,
        "maximum",
    ),
    Case(
        "reliability",
        "aarset",
        [(0.7573587, 18.624344, 0.56321937), (11.088845, 80.952767, 0.43678063)],
        -217.51543,
        "maximum",
    ),
    Case(
        "SurPyval",
        "fan",
        [(2.1663415, 2150.6774, 0.11777047), (1.9125537, 23003.097, 0.88222953)],
        -133.91283,
        "maximum",
    ),
    Case(
        "reliability",
        "fan",
        [(2.1663516, 2150.6671, 0.11776959), (1.9125393, 23003.186, 0.88223041)],
        -133.91283,
        "maximum",
    ),
    Case(
        "SurPyval",
        "device-g",
        [(1.0483709, 43.358526, 0.33891273), (2.9075851, 311.35451, 0.66108727)],
        -140.67915,
        "maximum",
    ),
    Case(
        "reliability",
        "device-g",
        [(1.0483727, 43.35828, 0.33891141), (2.9075718, 311.35442, 0.66108859)],
        -140.67915,
        "maximum",
    ),
    Case(
        "SurPyval",
        "glass-fibre",
        [(3.6899747, 1.5344701, 0.44945403), (14.063477, 1.6681516, 0.55054597)],
        -9.13418,
        "maximum",
    ),
    # The first component rests on 4.7 failures.
    Case(
        "reliability",
        "glass-fibre",
        [(8.6835049, 0.79895647, 0.075313793), (7.0805701, 1.6699086, 0.92468621)],
        -11.56598,
        "maximum",
        spurious=True,
    ),
    Case(
        "SurPyval",
        "ball-bearings",
        [(3.9477277, 53.32104, 0.41670762), (2.501544, 100.70676, 0.58329238)],
        -112.48379,
        "maximum",
    ),
    # The second component sits on the largest value. The likelihood rises without bound with its shape.
    Case(
        "reliability",
        "ball-bearings",
        [(2.3968609, 76.546764, 0.95678806), (137.67242, 173.39826, 0.043211935)],
        -110.66992,
        "none",
    ),
    # The first component rests on 4.3 failures, and no maximum that SciPy found is regular.
    Case(
        "SurPyval",
        "shock-absorber",
        [(4.45801, 12502.458, 0.14149386), (5.7109198, 27997.912, 0.85850614)],
        -123.44680,
        "maximum",
        spurious=True,
    ),
    Case(
        "reliability",
        "shock-absorber",
        [(4.4580378, 12502.378, 0.1414905), (5.7107438, 27997.983, 0.8585095)],
        -123.44680,
        "maximum",
        spurious=True,
    ),
]


def verified(case: Case) -> dict:
    if case.peer == "GaussianMixture":
        model, names = "normal", ("mu", "sigma", "weight")
    else:
        model, names = "weibull", ("shape", "scale", "weight")
    claim = {}
    for number, component in enumerate(case.components, start=1):
        for name, value in zip(names, component, strict=True):
            claim[f"{name}{number}"] = value
    return tracker.verify(
        field(case.file),
        model=model,
        components=len(case.components),
        claims=[claim],
        source=case.peer,
        cause_column="none",  # the peers were not told device-g's causes
        seed=1,
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.peer}-{case.file}-{len(case.components)}")
def test_a_peers_answer_is_judged_as_scipy_judges_it(case: Case) -> None:
    fit = verified(case)
    (claim,) = fit["claims"]
    assert (claim["source"], claim["kind"]) == (case.peer, case.kind)
    assert claim["loglik"] == pytest.approx(case.loglik, abs=1e-5)

    best = BEST[case.file, len(case.components)]
    if best is None:
        assert claim["gap"] is None
    else:
        assert claim["gap"] == pytest.approx(best - case.loglik, abs=1e-4)

    if case.kind == "none":
        assert claim["root"] is None
    else:
        (root,) = [root for root in fit["roots"] if root["root"] == claim["root"]]
        assert root["loglik"] == pytest.approx(case.loglik, abs=1e-5)
        assert root["spurious"] == case.spurious
