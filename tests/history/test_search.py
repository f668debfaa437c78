"""Searches, against the same done in Python on what `audit` says of each fit."""

import csv
import io
import operator
import re
import shutil
from datetime import date, datetime, timedelta
from random import Random

import pytest

import tracker
from tests.support import PUMPS, sql
from tracker.batches.planning import spec as specs
from tracker.store import filter_syntax, search
from tracker.store.database import open_database
from tracker.store.values import acting_as

TEXTS = [
    "it's",
    'say "x"',
    "'; DROP TABLE fits; --",
    "100%",
    "a_b",
    "a\\",
    "Zürich β",
    "=1+1",
    "[bold]<i>",
    "B",
    "a",
]
FEW = {"starts": 4, "seed": 1}
LOTS = {"time": [3.0, 5, 6, 8, 9, 12, 4, 7], "lot": ["a", "a", "a", "a", "b, c", "b, c", "b, c", "b, c"]}
SIMULATED = {"n": 8, "replicates": 6, "simulate": {"params": {"shape": 2, "scale": 3}}}
SIGNS = {
    **{"=": operator.eq, "==": operator.eq, "!=": operator.ne, "<>": operator.ne},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
LISTS = ("tags", "concerns", "causes", "regress")


class Broken(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        raise RuntimeError("it's broken")


def flat(fit):
    root = fit["roots"][fit["chosen"] - 1] if fit["chosen"] else {"params": {}, "stderr": {}}
    data = fit["data"]
    return {
        **{key: fit[key] for key in search.KEYS if key in fit and key != "retracted"},
        **{key: root.get(key) for key in ("loglik", "b1", "b10", "p_value")},
        **{f"{which}.{name}": value for which in ("params", "stderr") for name, value in root[which].items()},
        "regress": list(fit["regress"]),
        "user": fit["by"],
        "units": data["units"],
        "failures": data["units"] and data["exact"] + data["left_censored"] + data["interval_censored"],
        "rivals": sum(each["rival"] for each in fit["roots"]) if fit["state"] == "done" else None,
    }


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    db = tmp_path_factory.mktemp("searched") / "made.db"
    tracker.fit("example:perera-1", components=2, starts=20, seed=1, traces="none", tags=TEXTS[:3], db=db)
    with acting_as("Zürich β"):
        plans = {"model": ["weibull", "lognormal"], "starts": 1, "probes": False}
        tracker.run({"seed": 1, "tags": TEXTS[2:5], "datasets": SIMULATED, "fits": plans}, db=db)
        tracker.fit(LOTS, regress={"lot": "groups"}, **FEW, db=db)
    lots = db.with_name("lots (2).csv")
    lots.write_text("time,lot\n3,a\n5,a\n6,a\n9,B\n12,B\n4,B\n")
    tracker.run({"seed": 1, "datasets": {"file": str(lots), "group_by": "lot"}, "fits": {"starts": 2}}, db=db)
    tracker.fit({"time": LOTS["time"], "cause": TEXTS[:2] * 4}, model="competing(weibull)", **FEW, db=db)
    tracker.fit(PUMPS, **FEW, db=db)
    tracker.fit({"time": [5.0, 6], "status": ["right"] * 2}, **FEW, db=db)
    tracker.fit("example:rockette", model=Broken, db=db)
    history, random = tracker.History(db), Random(14)
    tracker.choose(
        1, next(root["root"] for root in history.roots(1) if root["rival"]), reason="teardown", db=db
    )
    tracker.gof(2, method="bootstrap", resamples=9, seed=1, db=db)
    for _ in range(16):
        fit, text = random.randint(1, 4), random.choice(TEXTS)
        tracker.tag(fit, text, remove=text in history.show(fit)["tags"], db=db)
    tracker.retract(5, reason="a slip", db=db)
    return db


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)], scope="module")
def module_db(module_db):
    return module_db


@pytest.fixture(scope="module")
def known(made, module_db):
    """Every fit that is not retracted, newest first."""
    if "://" in module_db:
        tracker.import_archive(tracker.export_archive(made.with_suffix(".gz"), db=made)["file"], db=module_db)
        sql(
            module_db, 'ALTER TABLE batches ALTER launched_by TYPE text COLLATE "und-x-icu"'
        )  # as in most locales
    else:
        shutil.copy(made, module_db)
    with open_database(module_db) as database:
        specs.load({"datasets": SIMULATED, "fits": {}}, None, 1, 1, None).register(database)
    history = tracker.History(module_db)
    return [flat(history.audit(fit)) for fit in range(21, 0, -1) if fit != 5]


def written(value, random):
    if not isinstance(value, str):
        return str(value).lower()
    quote = random.choice("'\"")
    return quote + value.replace(quote, 2 * quote) + quote


def spelled(key):
    which, _, name = key.partition(".")
    return f"{which}.`{name}`" if name and "," in name else key


def like(text, pattern):
    parts = (".*" if each == "%" else "." if each == "_" else re.escape(each) for each in pattern)
    return bool(re.fullmatch("".join(parts), text, re.IGNORECASE | re.ASCII | re.DOTALL))


def comparison(known, random):
    """The text, and the same as a function of a fit."""
    key = random.choice(sorted({key for fit in known for key in fit}))
    seen = [
        each
        for fit in known
        if fit.get(key) is not None
        for each in (fit[key] if key in LISTS else [fit[key]])
    ]
    value, other = random.choice(seen), random.choice(seen)
    sign = random.choice(list(SIGNS)[:4] if key in (*LISTS, "overridden") else list(SIGNS))
    if key == "created":
        day = date.today() + timedelta(days=random.randint(-1, 1))
        launched = {fit["fit"]: datetime.fromisoformat(fit[key]).astimezone().date() for fit in known}
        return f"created {sign} '{day}'", lambda fit: SIGNS[sign](launched[fit["fit"]], day)
    name, given = spelled(key), written(value, random)
    if key in LISTS:
        return f"{name} {sign} {given}", lambda fit: SIGNS[sign](value in fit[key], True)
    form, no = random.random(), random.choice(["", "NOT "])

    def where_present(holds):
        return lambda fit: fit.get(key) is not None and holds(fit[key])

    if form < 0.1 and key != "overridden":
        return f"{name} is {no}null", lambda fit: (fit.get(key) is None) != bool(no)
    if form < 0.25:
        text = f"{name} {no}in ({given}, {written(other, random)})"
        return text, where_present(lambda found: (found in (value, other)) != bool(no))
    if form < 0.5 and isinstance(value, str):
        pattern = random.choice(["%" + value[1:].upper(), "_" + value[1:4] + "%", "%\\"])
        text = f"{name} {no}like {written(pattern, random)}"
        return text, where_present(lambda found: like(found, pattern) != bool(no))
    return f"{name}{sign}{given}", where_present(lambda found: SIGNS[sign](found, value))


def expression(known, random, depth):
    """And how tightly it binds, so that parentheses are left out where the precedence allows."""
    form = random.random()
    if depth == 0 or form < 0.2:
        return *comparison(known, random), 3
    word, binding = ("not", 2) if form < 0.4 else ("and", 1) if form < 0.7 else ("or", 0)
    parts = [
        expression(known, random, depth - 1) for _ in range(1 if word == "not" else random.randint(2, 3))
    ]
    texts = [f"({text})" if inner < binding else text for text, _, inner in parts]
    if word == "not":
        return f"not {texts[0]}", lambda fit: not parts[0][1](fit), binding
    join = all if word == "and" else any
    return f" {word} ".join(texts), lambda fit: join(holds(fit) for _, holds, _ in parts), binding


def numbers(rows):
    return [row["fit"] for row in rows]


@pytest.mark.parametrize("turns", [40, pytest.param(240, marks=pytest.mark.slow)])
def test_random_filters_find_what_python_finds(turns, known, module_db):
    history, random, telling = tracker.History(module_db), Random(14), 0
    for turn in range(turns):
        text, holds, _ = expression(known, random, turn % 4)
        expected = numbers(filter(holds, known))
        assert numbers(history.fits(where=text)) == expected, text
        telling += 0 < len(expected) < len(known)
    assert telling > turns / 2


def test_every_key_sorts_and_lists_as_in_python(known, module_db):
    history, every = tracker.History(module_db), sorted({key for fit in known for key in fit})
    listed = history.fits(columns=list(map(spelled, every)))
    for row in listed:
        row["regress"] = list(row["regress"])
    assert listed == [{key: fit.get(key) for key in every} for fit in known]
    for turn, key in enumerate(key for key in every if key not in (*LISTS, "created")):
        having = [fit for fit in known if fit.get(key) is not None]
        expected = sorted(having, key=lambda fit: fit[key], reverse=bool(turn % 2))
        expected += [fit for fit in known if fit not in having]
        assert numbers(history.fits(sort="-" * (turn % 2) + spelled(key))) == numbers(expected), key
    in_order = numbers(history.fits(sort="model, -b10"))
    assert numbers(history.fits(sort=["model", "-b10"], limit=3, offset=2)) == in_order[2:5]


def test_a_file_stands_for_its_groups_and_a_minute_for_all_of_it(known, module_db):
    history = tracker.History(module_db)
    assert numbers(history.fits(dataset="lots (2)")) == numbers(fit for fit in known if fit["group"]) != []
    minute = known[-1]["created"][:16]
    assert numbers(history.fits(where=f"created = '{minute}Z'")) == [
        fit["fit"] for fit in known if fit["created"].startswith(minute)
    ]


def test_solvers_and_export_take_the_same_filter(known, module_db, cli):
    where, db = "model = 'lognormal' and b10 > 0", ("--db", module_db)
    wanted = [fit for fit in known if fit["model"] == "lognormal"]
    assert cli.json("solvers", "--where", where, *db)[0]["attempts"] == len(wanted) == 5  # a start each
    cli.text("export", "some.gz", "--where", where, *db)
    cli.text("import", "some.gz")
    assert cli.json("fits", "--columns", "uuid") == [{"uuid": fit["uuid"]} for fit in wanted]
    assert "No finished fit matches" in cli.refused("export", "none.gz", "--fit", 1, "--where", where, *db)


def test_the_command_shows_the_figures_that_it_searched_by(known, module_db, cli):
    search = ("fits", "--db", module_db, "--where", "params.shape1 > 2 and overridden", "--sort=-b10")
    head, _, row, *_ = cli.text(*search).splitlines()
    assert (head.split()[-2:], row.split()[-2:]) == (["b10", "params.shape1"], ["0.4642", "2.414"])
    (estimates,) = csv.DictReader(io.StringIO(cli.text(*search, "--columns", "params", "--format", "csv")))
    assert list(estimates) == [key for key in known[-1] if key.startswith("params.")]
    assert "2.414" in cli.text(*search, "--columns", "name,params,stderr")  # too wide, and yet whole


@pytest.mark.parametrize(
    ("where", "place", "said"),
    [
        ("b10 > 1 and pvalue < 0.05", 13, "Did you mean p_value?"),
        ("params.shap1 > 3", 1, "Did you mean params.shape1?"),
        ("shape > 3", 1, "Did you mean params.shape?"),
        ("verdict = 'ambigous'", 11, "Did you mean ambiguous?"),
        ("concern in ('edge', 'rivl')", 21, "Did you mean rival?"),
        ("verdict = clear", 11, "text in quotes"),
        ("b10 > '1'", 7, "a number"),
        ("tag < 'a'", 5, "takes only"),
        ("created > 2026-01-31", 11, "goes in quotes"),
        ("created > '31/01/2026'", 11, "not a date"),
        ("created = '2026-01-31+02:00'", 11, "not a date"),
        ("model = 'weibul'", 9, "Did you mean weibull?"),
        ("(b10 > 1", 9, "ends too soon"),
        ("name = 'x", 8, "never closed"),
        ("b10 > 1; DELETE FROM fits", 8, "cannot be read"),
        ("b10 > 1e999", 7, "too large"),
        ("(" * 1500 + "overridden" + ")" * 1500, 11, "nest 10 deep"),
        ("not " * 900 + "overridden", 41, "nest 10 deep"),
        ("b1>1 or " * 200 + "b1>1", 1604, "200 comparisons"),
        (" " * 5000, 4001, "4,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_names_its_place(where, place, said, known, module_db, cli):
    message = cli.refused("fits", "--where", where, "--db", module_db)
    assert f"at character {place}:" in message
    assert said in message


def summed_in_any_order(rows):
    """A database adds several fits' seconds in the order of its plan, which shows in the last bit."""
    return [
        {
            key: pytest.approx(value, rel=1e-12) if "seconds" in key and value else value
            for key, value in row.items()
        }
        for row in rows
    ]


@pytest.mark.slow
def test_a_filter_at_its_limits_runs_everywhere(known, module_db):
    deep = "tag != 'none'"
    for _ in range(filter_syntax.DEPTH):
        deep = f"tag = 'none' or fit > 0 and ({deep})"
    long = " or ".join(["tag != 'none'"] * filter_syntax.COMPARISONS)
    wide = " or ".join(f"params.shape{n} is null" for n in range(search.MOST_ESTIMATES))
    history, finished = tracker.History(module_db), sum(fit["state"] != "pending" for fit in known)
    for where in (deep, long, wide):
        assert numbers(history.fits(where=where)) == numbers(known)
        assert history.solvers(where=where, by="cell") == summed_in_any_order(history.solvers(by="cell"))
        assert tracker.export_archive("all.gz", where=where, force=True, db=module_db)["fits"] == finished
