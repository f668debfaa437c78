"""Made-up tables whose meaning is known: varied titles and codes, any order of columns, and some that distract."""

from dataclasses import dataclass, field

import numpy as np

from tracker.data.observations import Observations

UNKNOWN = [
    "Qz",
    "V2",
    "col_b",
    "Kestoikä",
    "Élettartam",
    "пробег",
    "값",
    "Xyz (abc)",
    "field 7",
    "Tila",
    "Jumlah",
    "zz",
]
TIMES = [
    "time",
    "Hours",
    "Life (h)",
    "cycles_to_failure",
    "TTF",
    "Lebensdauer",
    "Durée",
    "Miles",
    "Run length",
    "Age",
]
STATUSES = ["status", "State", "F/S", "Zustand", "Estado", "outcome", "flag", "Result", "cens", "Censor"]
COUNTS = [
    "count",
    "n_units",
    "Qty",
    "Frequencies",
    "Anzahl",
    "weight",
    "How many",
    "Lot size",
    "No. of parts",
    "w",
]
ENTRIES = ["entry", "Age at entry", "Truncation", "Start hours", "Eintritt", "t0", "Watched from"]
BOUNDS = [
    ("lower", "upper"),
    ("L", "U"),
    ("Hours Lower", "Hours Upper"),
    ("von", "bis"),
    ("lower_bound_days", "upper_bound_days"),
    ("Start", "End"),
    ("last good", "first bad"),
    ("t1", "t2"),
]
TALLIES = [("failures", "suspensions"), ("Failed", "Survivors"), ("Ausfälle", "Intakt"), ("dead", "alive")]
INSPECTIONS = [("inspected", "failed"), ("n", "cracked"), ("Tested", "Failures"), ("geprüft", "defekt")]
RISKS = [("at risk", "failed"), ("n.risk", "n.event"), ("Entering", "Deaths"), ("Bestand", "Abgang")]
# A failure's code, and a survivor's.
CODES = [("F", "S"), ("failed", "censored"), ("1", "0"), ("0", "1"), ("2", "1"), ("TRUE", "FALSE"), ("no", "yes"),
         ("kaputt", "läuft"), ("rikki", "ehjä"), ("x", ""), ("", "*runout*"), ("Fail", "OK")]  # fmt: skip
TITLED_CODES = [
    ("event", ("1", "0")),
    ("Censored", ("0", "1")),
    ("failed", ("yes", "no")),
    ("runout", ("N", "Y")),
]
MODES = ["crack", "wear", "Leck", "murtuma"]


@dataclass
class Made:
    rng: np.random.Generator
    rows: int
    columns: dict = field(default_factory=dict)

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def chance(self, share):
        return self.rng.random() < share

    def add(self, title, cells, unknown=0.25):
        while title in self.columns or self.chance(unknown):
            title, unknown = self.pick(UNKNOWN), 0
        self.columns[title] = [cell if isinstance(cell, str) else _written(cell) for cell in cells]

    def lives(self):
        scale, digits = self.pick([(40, 1), (900, 0), (900, 1), (60_000, 0)])
        return np.round(scale * (0.05 + self.rng.weibull(self.pick([0.9, 2, 4]), self.rows)), digits)

    def survivors(self):
        alive = self.rng.random(self.rows) < self.pick([0.2, 0.5])
        alive[self.rng.choice(self.rows, 2, replace=False)] = True, False
        return alive

    def counts(self, share=0.4):
        if not self.chance(share):
            return None
        count = self.rng.geometric(self.pick([0.05, 0.3, 0.6]), self.rows)
        self.add(self.pick(COUNTS), count)
        return count

    def statuses(self, alive):
        if self.chance(0.2):
            title, codes = self.pick(TITLED_CODES)
            return self.add(title, np.where(alive, codes[1], codes[0]).tolist(), unknown=0)
        if self.chance(0.15):
            cells = [self.pick(MODES) for _ in alive]
            return self.add(
                "Failure mode", np.where(alive, self.pick(["Censored", "", "none"]), cells).tolist()
            )
        codes = self.pick(CODES)
        return self.add(self.pick(STATUSES), np.where(alive, codes[1], codes[0]).tolist())

    def text(self):
        titles = self.rng.permutation(list(self.columns)).tolist()
        lines = [titles, *zip(*(self.columns[title] for title in titles), strict=True)]
        return "".join(self.separator.join(line) + "\n" for line in lines)

    separator: str = ","


def _written(number):
    return f"{number:.10g}" if np.isfinite(number) else ""


def _complete(made):
    made.add(made.pick(TIMES), time := made.lives())
    return Observations.of(time, time, made.counts())


def _censored(made):
    time, alive = made.lives(), made.survivors()
    if made.chance(0.4):
        time[alive] = time.max()
    made.add(made.pick(TIMES), time)
    made.statuses(alive)
    entry = np.round(time * made.rng.uniform(0, 0.9, made.rows), 1) if made.chance(0.3) else None
    if entry is not None:
        made.add(made.pick(ENTRIES), entry)
    return Observations.of(time, np.where(alive, np.inf, time), made.counts(), entry=entry)


def _bounded(made):
    lower = made.lives()
    upper = np.where(made.survivors(), np.inf, np.round(lower * made.rng.uniform(1.1, 2, made.rows), 1))
    titles = made.pick(BOUNDS) if made.chance(0.8) else made.rng.choice(UNKNOWN, 2, replace=False).tolist()
    for title, cells in zip(titles, (lower, upper), strict=True):
        made.add(title, cells, unknown=0)
    return Observations.of(lower, upper, made.counts())


def _paired(made, titles, first, second):
    time = np.cumsum(made.rng.integers(1, 5, made.rows)) * made.pick([24.0, 250.0])
    made.add(made.pick(TIMES[:4]), time, unknown=0.1)
    for title, cells in zip(made.pick(titles), (first, second), strict=True):
        made.add(title, cells, unknown=0.1)
    return time, np.full(made.rows, np.inf)


def _tallied(made):
    failed, alive = made.rng.poisson(3, made.rows), made.rng.poisson(8, made.rows)
    time, never = _paired(made, TALLIES, failed, alive)
    return Observations.of(np.r_[time, time], np.r_[time, never], np.r_[failed, alive])


def _inspected(made):
    seen = made.rng.integers(15, 60, made.rows)
    failed = made.rng.binomial(seen, np.linspace(0.02, 0.6, made.rows))
    time, never = _paired(made, INSPECTIONS, seen, failed)
    return Observations.of(np.r_[-never, time], np.r_[time, never], np.r_[failed, seen - failed])


def _life_table(made):
    failed, left = made.rng.poisson(4, made.rows), made.rng.poisson(2, made.rows)
    left[-1] += 30
    time, never = _paired(made, RISKS, np.cumsum((failed + left)[::-1])[::-1], failed)
    return Observations.of(np.r_[0, time[:-1], time], np.r_[time, never], np.r_[failed, left])


def _distract(made):
    rng, rows = made.rng, made.rows
    kinds = [
        ("Serial", [f"SN{each}" for each in rng.integers(1000, 9999, rows)], 0.2),
        ("id", np.arange(1, rows + 1), 0.1),
        ("Lot", rng.choice(["A1", "A2", "A3"], rows).tolist(), 0.2),
        ("Supplier", rng.choice(["Acme", "Bolt"], rows).tolist(), 0.2),
        ("Temperature", rng.choice([85, 105, 125], rows), 0.2),
        ("Cost", np.round(rng.uniform(5, 500, rows), 2), 0.2),
        ("Install date", [f"2021-0{month}-1{month}" for month in rng.integers(1, 9, rows)], 0.2),
        ("Notes", rng.choice(["", "see log", "retested"], rows).tolist(), 0),
        ("Cure time", rng.integers(20, 90, rows), 0),
        ("Belt Age", rng.integers(1, 9, rows), 0),
    ]
    for place in rng.choice(len(kinds), rng.integers(4), replace=False):
        made.add(*kinds[place])


def table(seed):
    """The text of a file, and what it holds."""
    rng = np.random.default_rng(seed)
    made = Made(rng, int(rng.choice([6, 9, 15, 40])), separator=str(rng.choice([",", ",", ";", "\t"])))
    truth = made.pick([_complete, *[_censored] * 5, _bounded, _bounded, _tallied, _inspected, _life_table])(
        made
    )
    _distract(made)
    return made.text(), truth
