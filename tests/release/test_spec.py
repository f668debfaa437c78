"""A spec with every key of release 0.1."""

from pathlib import Path

from openpyxl import Workbook

import tracker

SPEC = """
name = "every key"
seed = 1
tags = ["released"]
traces = "thinned"

[[datasets]]
name = "a text"
file = "lives.csv"
column = "Größe"
status_column = "end"
count_column = "many"
failed = "x"
encoding = "cp1252"
decimal = "comma"

[[datasets]]
file = "lives.xlsx"
sheet = "second"
lower_column = "a"
upper_column = "b"

[[datasets]]
example = "rockette"

[[datasets]]
dataset = 1

[[datasets]]
n = [20, 30]
replicates = 3
simulate = { model = "weibull", fix = { location = 1 }, params = { shape = 2, scale = 3 } }
censor = { time = 6, failures = 15, uniform = [2, 9] }
group = { width = 0.5 }

[[datasets]]
n = 20
group = { edges = [5, 10, 15, 20] }

[datasets.simulate]
model = "power-law"
components = 2
params = { shape = 5, t0 = 2.5, v0 = 30, m1 = 0.3, weight1 = 0.45, m2 = 0.85 }
covariate = [4, 10, 25]

[[fits]]
model = ["weibull", "lognormal"]
components = [1, 2]
starts = [2, 4]
tests = ["cvm", "ad"]

[[fits]]
model = "weibull"
components = 1
starts = 4
fix = { location = 0.5 }
solvers = ["safeguarded", "simplex+newton"]
start = [{ shape = 2, scale = 3 }]
box = { shape = [1, 5] }
sampling = "sobol"
probes = false
rule = "largest"
thresholds = { min_failures = 4, narrow_failures = 8, narrow_spread = 0.1, separate_failures = 2 }
traces = "none"
bounds = ["wald", "profile", "bootstrap"]
tests = [
    { statistic = ["ks", "kuiper", "dplus", "dminus"], method = "bootstrap", resamples = 19 },
    { statistic = "watson", method = "asymptotic", information = "expected" },
]
"""


def test_a_spec_with_every_key_is_still_valid(cli):
    tracker.fit("example:rockette", starts=1)
    rows = ["Größe;other;end;many", "1,5;7;x;2", "2,5;8;x;1", "3,5;9;x;3", "4,5;6;y;4"]
    Path("lives.csv").write_text("\n".join(rows), encoding="cp1252")
    book = Workbook()
    sheet = book.create_sheet("second")
    for row in [("a", "b"), (1, 2), (2, 3), (2, 4), (3, 5)]:
        sheet.append(row)
    book.save("lives.xlsx")
    Path("study.toml").write_text(SPEC, encoding="utf-8")
    size = cli.json("run", "study.toml", "--dry-run")
    assert (size["datasets"], size["fits"]) == (11, 11 * 9)


def test_a_spec_still_names_a_covariate():
    spec = {"datasets": {"example": "cables-simulated", "covariate": "years"}, "fits": {"model": "power-law"}}
    assert tracker.run(spec, dry_run=True)["fits"] == 1
