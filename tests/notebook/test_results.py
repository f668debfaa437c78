"""Results are still dicts and lists, and show themselves."""

import copy
import dataclasses
import html
import io
import json
import pickle
import re
import subprocess
import sys

import pandas as pd
import pytest

import tracker
from tests.support import FILES
from tracker.operations.results import view_of

NASTY = "<img src=x onerror=alert(1)> $a$ [red]\x1b[2J"
LIVES = {"time": [31, 46, 56, 68, 75, 90, 104, 131], "lot": ["A", "B"] * 4}
WALD = {"method": "wald"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A result of every kind, by name. The data's name, the notes and the tags are hostile."""
    folder = tmp_path_factory.mktemp("results")
    db = {"db": folder / "lab.db"}
    history, data = tracker.History(**db), {"time": LIVES["time"], "status": ["F"] * 6 + ["S"] * 2}
    sample = {"name": NASTY, "n": 12, "simulate": {"params": {"shape": 2, "scale": 3}}}
    spec = {"name": NASTY, "seed": 1, "datasets": sample, "fits": {}}
    many = {"time": [50, 80, 40, 70], "count": [60] * 4, "lot": list("AABB")}  # so many that none are drawn
    found = {
        "fit": tracker.fit("example:perera-1", components=2, seed=1, tags=NASTY, **db),
        "status": tracker.run(spec, **db),
        "size": tracker.run(spec, dry_run=True, **db),
        "again": tracker.run(spec, **db),
        "small": (small := tracker.fit(data, seed=1, **db)),
        "refit": tracker.refit(small["fit"], {**data, "status": ["F"] * 7 + ["S"]}, **db),
        "groups": tracker.fit(many, model="exponential", group_by="lot", seed=1, **db),
        "select": tracker.select(data, models=["weibull", "exponential"], components=1, **db),
        "basins": tracker.basins(data, points=3, trials=0, **db),
        "read": tracker.read(data),
        "read groups": tracker.read(LIVES, group_by="lot"),
        "gof": tracker.gof(1, **db),
        "predict": tracker.predict(1, **WALD, **db),
        "forecast": tracker.forecast(small["fit"], horizon=10, **WALD, **db),
        "memberships": tracker.memberships(1, **db),
        "tag": tracker.tag(2, NASTY, **db),
        "note": tracker.note(2, NASTY, **db),
        "choose": tracker.choose(2, 1, reason=NASTY, **db),
        "replay": tracker.replay(2, **db),
        "agent": tracker.agent(once=True, **db),
        "export": tracker.export_archive(folder / "two.gz", fits=2, **db),
        "import": tracker.import_archive(folder / "two.gz", db=folder / "other.db"),
        "check": tracker.check(db=folder / "other.db"),
        "seal": tracker.seal(db=folder / "other.db"),
        "compare batches": history.compare_batches(2, 3),
        "retract": tracker.retract(3, reason=NASTY, **db),
        "retracted": history.show(3),
        "columns": history.fits(columns="fit,name,params"),
        "audit": history.audit(2),
        "trace": history.trace(1, 1),
        "summary": history.summary(2),
    }
    found |= {name: getattr(history, name)() for name in ("datasets", "fits", "batches", "solvers", "info")}
    return found | {
        name: getattr(history, name)(1) for name in ("dataset", "roots", "attempts", "compare", "lineage")
    }


def test_every_kind_shows_itself_briefly_and_makes_a_frame(made):
    for name, result in made.items():
        text, page = repr(result), result._repr_html_()
        assert text == str(result) == f"{result}", name
        assert not text.startswith(("{", "[")) and len(text) < 3500, name
        assert "<img" not in page and "\x1b" not in text + page and "$a$" not in page, name
        assert isinstance(result.to_frame(), pd.DataFrame), name
    assert "<img src=x onerror=alert(1)>" in html.unescape(made["audit"]._repr_html_())
    assert f"The first 20 of {len(made['attempts'])} rows" in repr(made["attempts"])


def test_programs_see_plain_values(made):
    for name, result in made.items():
        plain = json.loads(json.dumps(result))
        assert isinstance(result, type(plain)) and result == plain, name
        assert b"tracker.operations" not in (pickled := pickle.dumps(result)), name
        assert pickle.loads(pickled) == plain, name
        for twin in (copy.copy(result), copy.deepcopy(result)):
            assert (twin, repr(twin)) == (result, repr(result)), name
    fit, rows = made["fit"], made["fits"]
    assert copy.deepcopy(fit)["roots"] is not fit["roots"] is copy.copy(fit)["roots"]
    pd.testing.assert_frame_equal(pd.DataFrame(rows), pd.DataFrame(list(rows)))
    holder = dataclasses.make_dataclass("Holder", ["fit", "rows"])(fit, rows)
    rebuilt = dataclasses.asdict(holder)
    assert repr(rebuilt) == repr({"fit": dict(fit), "rows": list(rows)})


def test_a_result_that_was_taken_apart_shows_what_is_left(made):
    fit, rows = copy.copy(made["fit"]), copy.copy(made["predict"])
    del fit["roots"], rows[:]
    assert (repr(fit), repr(rows)) == (repr(dict(fit)), "[]")
    assert fit._repr_html_() is rows._repr_html_() is None


def test_a_frame_has_the_rows_of_the_commands_csv(made, cli):
    frame = made["fit"].to_frame()
    db = view_of(made["fit"]).db
    printed = pd.read_csv(io.StringIO(cli.text("show", 1, "--format", "csv", "--db", db)))
    for column in ("root", "verdict", "chosen", "loglik", "params.shape1", "stderr.scale2"):
        pd.testing.assert_series_equal(frame[column], printed[column])
    assert frame.loc[frame.chosen, "params.shape1"].item() == pytest.approx(4.15415, abs=1e-5)  # Perera


def test_a_frame_without_pandas(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(tracker.TrackerError, match="pip install pandas"):
        made["fit"].to_frame()
    assert "ambiguous" in repr(made["fit"])


def banners(result):
    """The colour and the text of each that comes before the first table."""
    top = result._repr_html_().partition("<table")[0]
    found = re.findall(r"solid rgb\((.*?)\).*?>(.*?)</p>", top, re.DOTALL)
    return [(colour, html.unescape(re.sub("<.*?>", "", text))) for colour, text in found]


def test_the_verdict_comes_before_any_figure_and_once(made):
    for name in ("fit", "predict", "gof", "roots", "memberships"):
        assert banners(made[name]) == [("230,159,0", f"Verdict: ambiguous. {made['fit']['advice']}")]
        assert repr(made[name]).splitlines()[1].startswith("Verdict: ambiguous.")
        assert repr(made[name]).count("Verdict:") == 1
    assert "RETRACTED" in banners(made["retracted"])[0][1]
    assert all("Verdict: clear" in repr(each) for each in made["groups"])


def test_an_unreliable_fit_is_red():
    fit = tracker.fit(FILES / "answers" / "never-fail.csv", components=2, starts=10, seed=1)
    assert fit["verdict"] != "clear"
    advice = fit["advice"].replace(
        """`tracker fit dataset:1 --model "limited(weibull)"`""",
        "tracker.fit('dataset:1', model='limited(weibull)')",
    )
    assert banners(fit) == [("213,40,0", f"Verdict: {fit['verdict']}. {advice}")]
    assert f'rgba(213,40,0,.2)">{fit["verdict"]}<' in tracker.History().fits()._repr_html_()


def test_a_query_draws_nothing_until_it_is_shown(made):
    db = str(view_of(made["fit"]).db)
    loaded = "print(sorted({'rich', 'numpy', 'pandas'} & set(sys.modules)))"
    program = f"import sys, tracker; fit = tracker.History({db!r}).show(1); {loaded}; repr(fit); {loaded}"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n['rich']\n"
