"""How often the default search of a composed model reaches the best regular maximum of a much longer one."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from scripts.benchmarks.reach import account, best_regular
from tracker.data.observations import Observations
from tracker.models.request import make_model
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions

SAMPLES = int(os.environ.get("SAMPLES", 100))
SEED = 1998
# The fit to each published dataset, its number of units, and the range of the ages at which they are censored.
POPULATIONS = {
    "device-g": ("competing(weibull, weibull)", [0.742606, 346.718, 6.79534, 338.686], 30, (300, 300)),
    "ic-lfp": ("limited(weibull)", [0.00674445, 0.495976, 28.3672], 4156, (1370, 1370)),
    "armature-bars": (
        "mixture(weibull, lognormal)",
        [4.43501, 325.466, 0.771804, 3.36992, 1.52658, 0.228196],
        58,
        (0, 1100),
    ),
}


def best_of_each(population: str, sample: int) -> tuple[float, float]:
    """The best regular log-likelihood of the default search, and of one with twenty times as many starts."""
    name, params, n, ends = POPULATIONS[population]
    draw, short, long = np.random.SeedSequence([SEED, list(POPULATIONS).index(population), sample]).spawn(3)
    model, rng = make_model(name), np.random.default_rng(draw)
    lives, watched = model.curves.sample(np.array(params), n, rng), rng.uniform(*ends, n)
    data = Observations.of(np.minimum(lives, watched), np.where(lives > watched, np.inf, lives))
    default = search(model, data, SearchOptions(), short)
    longer = search(model, data, SearchOptions(starts=20 * len(default.attempts)), long)
    return best_regular(default), best_regular(longer)


def run() -> None:
    with ProcessPoolExecutor() as pool:
        for population in POPULATIONS:
            bests = list(pool.map(best_of_each, [population] * SAMPLES, range(SAMPLES)))
            print(f"{population}: {account(*np.transpose(bests))}", flush=True)
