import re
import shlex
from itertools import zip_longest
from pathlib import Path

import pytest

import tracker
from scripts import generate
from tests.support import ROOT, sql

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their commands are run by tests/roots/test_proof.py and tests/methods/test_walkthrough.py.
TESTED_APART = {"proofs.md", "own-solver.md"}
NUMBER = r"\d+(?:\.\d+)?"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def words_of(text):
    """How many attempts and spikes a seed gives can differ between processors, and so can a table's width."""
    return re.findall(rf"{NUMBER}|[^\s\d─]+", re.sub(r"\d+ (attempts|maxima|spurious)", r"\1", text))


def differences(printed, shown):
    """A figure may be off by 2 in its last digit, and by 2% where it comes from resamples."""
    slack = 0.02 * ("resamples" in shown or "bootstrap test" in shown)

    def agree(found, stated):
        if not (re.fullmatch(NUMBER, found) and re.fullmatch(NUMBER, stated) and "." in stated):
            return found == stated
        last_digit = 10.0 ** -len(stated.partition(".")[2])
        return abs(float(found) - float(stated)) <= max(2.01 * last_digit, slack * abs(float(stated)))

    return [
        pair for pair in zip_longest(words_of(printed), words_of(shown), fillvalue="") if not agree(*pair)
    ]


def test_a_wrong_figure_would_be_found():
    assert differences("p 0.118, B10 304.1", "p 0.119, B10 304.1") == []
    assert differences("p 0.118, B10 304.1", "p 0.218, B10 305.1") == [("0.118", "0.218"), ("304.1", "305.1")]
    assert differences("p 0.71 from 99 resamples", "p 0.61 from 99 resamples") == [("0.71", "0.61")]


def sessions(page):
    """Each command on a page, with the output that the page shows for it."""
    for block in blocks(page, "console"):
        for session in block.split("$ tracker ")[1:]:
            command, _, shown = session.partition("\n")
            yield shlex.split(command), shown


@pytest.mark.parametrize("path", generate.FILES)
def test_what_is_generated_is_current(path):
    assert (ROOT / path).read_text() == generate.FILES[path](), "Run `python -m scripts.generate`."


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console") and page.name not in TESTED_APART],
    ids=lambda page: page.name,
)
def test_the_output_shown_is_real(page, cli):
    for name, content in zip(re.findall(r"as `(\S+)`:", page.read_text()), blocks(page, "text"), strict=True):
        Path(name).write_text(content)
    assert list(sessions(page))
    for command, shown in sessions(page):
        assert not differences(cli.text(*command), shown), command


def test_the_sql_examples_run(db):
    tracker.fit("example:perera-1", components=2)
    tracker.choose(1, 3, reason="to move the decision")
    samples = {"n": 9, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"datasets": samples, "fits": {"name": "a", "starts": 1}})
    in_force, biases, shapes = (sql(db, query) for query in blocks(ROOT / "docs" / "database.md", "sql"))
    assert len(in_force) == 3 and min(in_force) == pytest.approx((1, -137.35778, 0.46421), abs=1e-5)
    bias = tracker.History().measures(2, estimands="b10", measures="bias")[0]["value"]
    assert biases == [(2, 1, "simulated weibull, n=9", "a", pytest.approx(bias), 2)]
    assert [row[2] for row in shapes[:2]] == pytest.approx([4.15415, 2.41417], abs=1e-5)


def test_the_pandas_example_runs(capsys):
    tracker.fit("example:perera-1", components=2)
    exec(*blocks(ROOT / "docs" / "database.md", "python"), {})
    assert capsys.readouterr().out.count("-136.522076") == 2


@pytest.mark.slow
def test_the_walk_through_of_a_study_runs_at_a_small_size(cli):
    page = ROOT / "docs" / "studies.md"
    (spec,) = blocks(page, "toml")
    assert len(spec.splitlines()) < 25
    Path("modes.toml").write_text(spec.replace("replicates = 50", "replicates = 2"))
    commands = "".join(blocks(page, "sh")).replace("--replicates 200", "--replicates 3").splitlines()
    printed = [cli.text(*shlex.split(command)[1:]) for command in commands]
    assert "24 done" in printed[2] and printed[4].count(r"\\") == 1 + 24 and Path("bias.pdf").stat().st_size


def test_the_example_spec_is_valid(cli):
    Path("study.toml").write_text(*blocks(ROOT / "docs" / "batches.md", "toml"))
    assert cli.json("run", "study.toml", "--dry-run")["fits"] == 2002


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("python", "clear {'shape': "),
        ("methods", "['__main__:nelder', 'newton(steps=20)', 'scipy.powell']\n{'shape': 12.621"),
    ],
)
def test_the_python_examples_run(page, printed, capsys):
    scope = {"__name__": "__main__"}
    for block in blocks(ROOT / "docs" / f"{page}.md", "python"):
        exec(block, scope)
    assert capsys.readouterr().out.startswith(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
