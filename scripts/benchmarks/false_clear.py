"""How often the verdict `clear` is false, by an independent judge.

Small samples are drawn across families, structures, censoring and truncation, and each is fitted by default. Every
`clear` fit goes to `judge.py`. A loss is a fit whose chosen root the judge beats by more than MARGIN. Its data are
saved, and the command that repeats it is printed. SEED and CLEAR in the environment choose the samples, and
ONLY=variants keeps to the models with ties, slopes or recorded causes.
"""

import csv
import os
import shlex
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts.benchmarks import judge
from tracker.arrays import Floats
from tracker.batches.planning.plan import FitPlan
from tracker.data.observations import Observations, Texts
from tracker.fitting.evidence import gather
from tracker.models import formula
from tracker.models.request import make_model

SEED = int(os.environ.get("SEED", 1))
CLEAR = int(os.environ.get("CLEAR", 2000))  # verdicts to judge
MARGIN = 0.01
AT_ONCE = 100  # samples

# Each model, with a population from which its samples are drawn.
POPULATIONS = {
    "weibull": [1.8, 100],
    "exponential": [100],
    "lognormal": [4.5, 0.7],
    "loglogistic": [2.5, 100],
    "normal": [100, 20],
    "gumbel-min": [100, 12],
    "gumbel-max": [100, 25],
    "gamma": [2.5, 40],
    "birnbaum-saunders": [0.7, 100],
    "gen-gamma": [4.5, 0.6, 0.6],
    "gen-pareto": [100, -0.1],
    "gev-max": [100, 20, 0.1],
    "gev-min": [100, 20, 0.3],
    "weibull3": [2.5, 100, 50],
    "frechet3": [6, 40, 300],
    "lognormal3": [4, 0.6, 50],
    "limited(weibull)": [0.5, 2, 100],
    "limited(lognormal)": [0.6, 4.5, 0.5],
    "limited(gamma)": [0.5, 3, 30],
    "limited(gen-gamma)": [0.6, 4.5, 0.5, 0.6],
    "mixture(weibull, weibull)": [2, 30, 0.4, 4, 200, 0.6],
    "mixture(lognormal, lognormal)": [3.2, 0.4, 0.4, 5.2, 0.35, 0.6],
    "mixture(normal, normal)": [80, 12, 0.4, 160, 20, 0.6],
    "mixture(loglogistic, loglogistic)": [4, 30, 0.5, 6, 200, 0.5],
    "mixture(exponential, exponential)": [10, 0.5, 300, 0.5],
    "mixture(gamma, gamma)": [4, 6, 0.4, 9, 22, 0.6],
    "mixture(weibull, lognormal)": [2, 30, 0.4, 5.2, 0.3, 0.6],
    "competing(weibull, weibull)": [0.6, 400, 6, 150],
    "competing(lognormal, weibull)": [5.5, 2.2, 6, 150],
    "perturbed-weibull": [2.5, 100, 0.25, judge.CUTOFF],
}
FIXED = {"perturbed-weibull": {"cutoff": judge.CUTOFF}}
# SciPy's families are fitted as a user's would be. Each is drawn and judged as the family of ours that it equals.
EQUALS = {"scipy.weibull_min": "weibull", "scipy.lognorm": "lognormal", "scipy.gamma": "gamma"}


class Variant(NamedTuple):
    """A model with ties, slopes or recorded causes, as it is asked for and as the judge writes it."""

    model: str
    design: judge.Design
    equal: tuple[str, ...] = ()
    regress: str | None = None  # on the covariate x
    causes: bool = False  # whether they are recorded


VARIANTS = {
    "two Weibulls, equal shape": Variant("mixture(weibull, weibull)", judge.Design((1, 3)), ("shape",)),
    "two normals, equal sigma": Variant("mixture(normal, normal)", judge.Design((1, 3)), ("sigma",)),
    "two lognormals, equal mu": Variant("mixture(lognormal, lognormal)", judge.Design((0, 2)), ("mu",)),
    "weibull by x": Variant("weibull", judge.Design(slopes=(0,)), regress="linear"),
    "weibull, scale and shape by x": Variant(
        "weibull", judge.Design(slopes=(0, 1)), regress="linear:scale,shape"
    ),
    "gamma by x": Variant("gamma", judge.Design(slopes=(0,)), regress="linear"),
    "gev-max by x": Variant("gev-max", judge.Design(slopes=(0,)), regress="linear"),
    "gev-max, loc and scale by x": Variant(
        "gev-max", judge.Design(slopes=(0, 1)), regress="linear:loc,scale"
    ),
    "limited, share by x": Variant("limited(weibull)", judge.Design(slopes=(0,)), regress="linear:share"),
    "limited by x": Variant("limited(lognormal)", judge.Design(slopes=(1,)), regress="linear"),
    "two normals by x": Variant("mixture(normal, normal)", judge.Design(slopes=(0, 2)), regress="linear"),
    "two Weibulls by x, equal shape": Variant(
        "mixture(weibull, weibull)", judge.Design((1, 3), (0, 2)), ("shape",), "linear"
    ),
    "two lognormals, weight by x": Variant(
        "mixture(lognormal, lognormal)", judge.Design(slopes=(4,)), regress="linear:weight"
    ),
    "a lognormal and a Weibull cause": Variant("competing(lognormal, weibull)", judge.PLAIN, causes=True),
    "two Weibull causes by x": Variant(
        "competing(weibull, weibull)", judge.Design(slopes=(0, 2)), regress="linear", causes=True
    ),
    "two Weibull causes, equal shape": Variant(
        "competing(weibull, weibull)", judge.Design((1, 3)), ("shape",), causes=True
    ),
}
LEVELS = np.array([-1.0, -0.4, 0.3, 1.0])  # of x
MODELS = list(VARIANTS) if os.environ.get("ONLY") == "variants" else [*POPULATIONS, *EQUALS, *VARIANTS]
CENSORING = ("none", "at one age", "at random", "left", "intervals")
EXACT_FAILURES = CENSORING[:3]  # which the judge needs where causes are recorded
MASKED = 0.3  # the share of recorded causes that may be either
TRUNCATION = ("none", "none", "late entry", "right", "both")


class Sample(NamedTuple):
    number: int
    model: str
    censoring: str
    truncation: str
    data: Observations


def _censored(lives: Floats, kind: str, ages: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The bounds within which each life is seen. `ages` are lives from the same population."""
    end = np.full(len(lives), np.quantile(ages, 0.75) if kind == "at one age" else 3 * ages.max())
    if kind == "at random":
        end = rng.uniform(np.quantile(ages, 0.1), 1.5 * ages.max(), len(lives))
    lower, upper = lives.copy(), lives.copy()
    if kind == "left":
        early = lives < np.quantile(ages, 0.2)
        lower[early], upper[early] = -np.inf, np.quantile(ages, 0.2)
    if kind == "intervals":
        edges = np.r_[-np.inf, np.quantile(ages, np.linspace(0.03, 0.97, 12)), np.inf]
        cell = np.searchsorted(edges, lives).clip(1, len(edges) - 1)
        lower, upper = edges[cell - 1], edges[cell]
    return np.where(lives > end, np.minimum(end, lower), lower), np.where(lives > end, np.inf, upper)


def _causes(name: str, lives: Floats, rng: np.random.Generator) -> Texts:
    """Draw the cause of each of these lives, in the population of two competing risks. Some are masked."""
    data, params = Observations.of(lives), np.array([POPULATIONS[name]], dtype=float)
    mixing = make_model(name).mixing
    assert mixing is not None
    by_first = mixing.memberships(params, data)[0, np.searchsorted(data.lower, lives), 0]
    causes = np.where(rng.random(len(lives)) < by_first, *judge.CAUSES)
    return np.where(rng.random(len(lives)) < MASKED, "|".join(judge.CAUSES), causes).astype(object)


def draw(name: str, seed: int, number: int) -> Sample:
    rng = np.random.default_rng([seed, number])
    variant = VARIANTS.get(name)
    has_causes = variant is not None and variant.causes
    censoring = str(rng.choice(EXACT_FAILURES if has_causes else CENSORING))
    truncation = str(rng.choice(TRUNCATION))
    ours = variant.model if variant else EQUALS.get(name, name)
    model = make_model(ours, fix=FIXED.get(ours))
    n = int(rng.integers(8, 31) if model.parameters.free < 3 else rng.integers(15, 81))
    lives = model.curves.sample(np.array(POPULATIONS[ours], dtype=float), 30 * n, rng)
    lives, covariates = lives[lives > 0], {}
    causes = _causes(ours, lives, rng) if has_causes else None
    if variant and variant.regress:
        covariates = {"x": np.resize(LEVELS, len(lives))}
        lives = lives * np.exp(rng.uniform(0, 0.3) * covariates["x"])
    ages = lives[np.isfinite(lives)][-200:]
    entry, truncated_at = np.full(len(lives), -np.inf), np.full(len(lives), np.inf)
    if truncation in ("late entry", "both"):
        entry = rng.uniform(np.quantile(ages, 0.05), np.quantile(ages, 0.45), len(lives))
    if truncation in ("right", "both"):
        truncated_at = rng.uniform(np.quantile(ages, 0.55), np.quantile(ages, 0.98), len(lives))
    lower, upper = _censored(lives, censoring, ages, rng)
    seen = np.flatnonzero((lives > entry) & (lives <= truncated_at))[:n]
    covariates = {name: column[seen] for name, column in covariates.items()}
    data = Observations.of(
        lower[seen],
        upper[seen],
        covariates=covariates,
        entry=entry[seen],
        truncated_at=truncated_at[seen],
        cause=None if causes is None else causes[seen],
    )
    return Sample(number, name, censoring, truncation, data)


class Trial(NamedTuple):
    sample: Sample
    chosen: float | None  # the log-likelihood of the chosen root, if the verdict is clear
    judged: judge.Top | None


def plan_of(name: str) -> FitPlan:
    """Return the default fit of one of the MODELS, without its test."""
    if variant := VARIANTS.get(name):
        regress = {"x": variant.regress} if variant.regress else {}
        model = variant.model
        if variant.causes:
            pairs = zip(judge.CAUSES, formula.parse(model).parts, strict=True)
            model = f"competing({', '.join(f'{cause}={part}' for cause, part in pairs)})"
        return FitPlan(model, regress=regress, equal=variant.equal, tests=())
    return FitPlan(name, fix=FIXED.get(name, {}), tests=())


def trial(seed: int, number: int) -> Trial:
    with np.errstate(all="ignore"):
        name = MODELS[number % len(MODELS)]
        sample = draw(name, seed, number)
        if sample.data.cause is not None and len(sample.data.causes) < 2:
            return Trial(sample, None, None)
        plan = plan_of(name).for_data(sample.data, drawn=True)
        fit = gather(plan.checked().problem(sample.data, 1, 0))
    if fit.verdict != "clear" or fit.chosen is None:
        return Trial(sample, None, None)
    design = VARIANTS[name].design if name in VARIANTS else judge.PLAIN
    top = judge.best(formula.parse(EQUALS.get(name, plan.model)), sample.data, [seed, number], design)
    return Trial(sample, fit.findings.roots[fit.chosen - 1].loglik, top)


def command_for(sample: Sample, folder: Path) -> str:
    """Save a sample, and return the command that fits it as the benchmark did."""
    path, data = folder / f"{sample.number}.csv", sample.data
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count, **data.covariates}
    windows = {"entry": data.entry, "truncated_at": data.truncated_at}
    columns |= {name: ends for name, ends in windows.items() if ends is not None}
    cells = {name: [v if np.isfinite(v) else "" for v in column.tolist()] for name, column in columns.items()}
    if data.cause is not None:
        cells["cause"] = data.cause.tolist()
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([cells, *zip(*cells.values(), strict=True)])
    plan = plan_of(sample.model)
    options = [f"--fix={name}={value}" for name, value in plan.fix.items()]
    options += [f"--regress={column}={relation}" for column, relation in plan.regress.items()]
    options += [f"--equal={tie}" for tie in plan.equal]
    return shlex.join(["tracker", "fit", str(path), "--model", plan.model, *options, "--seed", "1"])


def run() -> None:
    folder = Path(tempfile.mkdtemp(prefix="false-clear-"))
    fitted, clear, lost, matched = (Counter[str]() for _ in range(4))
    with ProcessPoolExecutor() as pool:
        for first in count(0, AT_ONCE):
            for sample, chosen, top in pool.map(trial, [SEED] * AT_ONCE, range(first, first + AT_ONCE)):
                if clear.total() == CLEAR:
                    break
                fitted[sample.model] += 1
                if chosen is None or top is None:
                    continue
                clear[sample.model] += 1
                matched[sample.model] += int(abs(top.loglik - chosen) <= MARGIN)
                if top.loglik > chosen + MARGIN:
                    lost[sample.model] += 1
                    print(
                        f"Clear at {chosen:.4f}, beaten by {top.loglik:.4f} ({top.where}; "
                        f"censoring {sample.censoring}; truncation {sample.truncation}):",
                        command_for(sample, folder),
                        sep="\n    ",
                        flush=True,
                    )
            if clear.total() == CLEAR:
                break
    print(f"{'model':36}{'fits':>6}{'clear':>7}{'judge found the same':>22}{'beaten':>8}")
    for name in MODELS:
        print(f"{name:36}{fitted[name]:6}{clear[name]:7}{matched[name]:22}{lost[name]:8}")
    print(
        f"With seed {SEED}, {lost.total()} of {CLEAR:,} clear verdicts were beaten, among {fitted.total():,} fits. "
        f"The judge found the chosen root's height in {matched.total():,}."
    )
