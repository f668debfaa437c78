"""Whatever shows a fit's figures shows its cautions first, in every view and every format for people."""

import html
import re
import shutil

import pytest
from matplotlib.text import Text

import tracker
from tests.audit.tampering import tamper
from tests.operations.samples import CALLS, command, in_python, over_http
from tests.service.service_support import in_process
from tracker.documents import pages
from tracker.documents.plots.catalog import FIT_PLOTS
from tracker.operations.catalog import OPERATIONS
from tracker.service import api

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Every operation that is given a fit, and the listings that can hold a retracted one.
ABOUT_A_FIT = {
    name: CALLS[name] for name, each in OPERATIONS.items() if each.arguments.keys() & {"fit", "roots"}
}
LISTINGS = [
    {"retracted": True},
    {"retracted": True, "columns": ["b10"]},
    {"where": "retracted = true or b10 > 0", "sort": ["b10"]},
]
ELSEWHERE = {
    "retract": "it is the retraction",
    "refit": "it shows the new fit, and has a test below",
    "distribution": "it has a test below",
    "plot": "it has a test below",
    "report": "it is among the pages",
}
VIEWS = [(name, arguments) for name, arguments in ABOUT_A_FIT.items() if name not in ELSEWHERE]
VIEWS += [("fits", arguments) for arguments in LISTINGS]
FIGURE = r"\d\.\d{3}|\d{3}\.\d"
PAGES = [
    "/fits/1",
    "/fits/1/attempts",
    "/fits/1/attempts/1",
    "/fits/1/lineage",
    "/fits/1/report",
    "/api/fits/1/report",
    "/compare?root=1",
    "/solvers?fit=1",
]


@pytest.fixture
def without_slow_parts(monkeypatch):
    monkeypatch.setattr(pages, "pictures", lambda *_: {})
    monkeypatch.setattr(pages, "_bounded", lambda *_: ([], "Not asked for."))


@pytest.fixture
def retracted(afresh):
    for fit in (1, 2):
        tracker.retract(fit, reason="wrong unit")
    shutil.copy("tracker.db", "retracted.db")


def text_of(page):
    body = page.partition("<main>")[2] or page
    return html.unescape(re.sub("<[^>]*>", " ", body))


def before_any_figure(text):
    """With one space between words, since a terminal wraps its lines."""
    return " ".join(re.split(FIGURE, text)[0].split())


def shown_everywhere(name, arguments, cli, again):
    """By front end and format, the text that people read. `again` restores the database."""
    result = in_python(name, arguments)
    found = {"repr": repr(result), "notebook": text_of(result._repr_html_())}
    found |= {"to_markdown": result.to_markdown(), "to_latex": result.to_latex()}
    for text_format in ("table", "markdown", "latex") if (words := command(name, arguments)) else ():
        again()
        found[f"--format {text_format}"] = cli(*words, "--format", text_format).out
    method = next(api.methods_of(OPERATIONS[name]))
    if "format" in api.fields_of(OPERATIONS[name], OPERATIONS[name].routes[0], method):
        with in_process("tracker.db") as client:
            for text_format in ("markdown", "latex"):
                again()
                found[f"format={text_format}"] = over_http(
                    client, name, arguments, method, format=text_format
                ).text
    return found


@pytest.mark.parametrize(("name", "arguments"), VIEWS, ids=[name for name, _ in VIEWS])
def test_a_retraction_comes_before_any_figure(name, arguments, retracted, cli):
    shown = shown_everywhere(name, arguments, cli, lambda: shutil.copy("retracted.db", "tracker.db"))
    for where, text in shown.items():
        assert re.search("RETRACTED by first engineer .*: wrong unit", before_any_figure(text)), (where, text)


def test_no_view_says_so_of_a_fit_that_stands(afresh, cli):
    for name, arguments in VIEWS:
        if not OPERATIONS[name].arguments.keys() & {"text", "reason", "resamples"}:
            assert "RETRACTED" not in repr(in_python(name, arguments)), name


@pytest.mark.parametrize("path", [*PAGES, "/?retracted=yes", "/?retracted=yes&columns=verdict,b10"])
def test_a_page_leads_with_a_retraction(path, retracted, without_slow_parts):
    with in_process("tracker.db") as client:
        page = client.get(path).raise_for_status().text
    assert re.search("RETRACTED by first engineer .*: wrong unit", before_any_figure(text_of(page)))


def test_a_page_about_particular_fits_leads_with_a_broken_seal(afresh, without_slow_parts):
    def say_so():
        with in_process("tracker.db") as client:
            return [
                path for path in PAGES if "is BROKEN" in before_any_figure(text_of(client.get(path).text))
            ]

    assert say_so() == []
    tamper("tracker.db", "UPDATE roots SET b10 = 2 * b10 WHERE fit_id = 1")
    assert say_so() == PAGES


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in FIT_PLOTS if kind != "life-stress"])
def test_every_plot_shows_a_retraction(kind, retracted):
    tracker.refit(1, "fleet.csv", seed=1)
    figure = tracker.plot(2 if kind == "basins" else 1, kind, horizon=5 if kind == "forecast" else None)
    texts = [each.get_text() for each in figure.findobj(Text)]
    assert any("retracted" in text.lower() for text in texts)


def test_a_distribution_and_a_refit_tell_of_a_retraction(retracted):
    with pytest.warns(UserWarning, match="Fit 1 is retracted: wrong unit"):
        assert "retracted" in repr(tracker.distribution(1))
    assert "repeats fit 2, which was retracted" in " ".join(
        repr(tracker.refit(2, "example:rockette")).split()
    )


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    """Perera's first sample, whose two maxima fit almost equally well, with the lower one chosen."""
    path = tmp_path_factory.mktemp("doubtful") / "doubtful.db"
    tracker.fit("example:perera-1", components=2, seed=1, db=path)
    tracker.choose(1, 3, reason="a teardown", db=path)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "show",
        "roots",
        "attempts",
        "trace",
        "compare",
        "solvers",
        "audit",
        "predict",
        "memberships",
        "fits",
        "ranking",
    ],
)
def test_a_doubtful_verdict_and_an_override_come_before_any_figure(name, doubtful, cli):
    def again():
        shutil.copy(doubtful, "tracker.db")

    again()
    for where, text in shown_everywhere(name, CALLS[name], cli, again).items():
        assert "ambiguous" in before_any_figure(text), (where, text)
        # A whole verdict quotes the figures at which its roots part, and the override follows it.
        lead = (
            " ".join(text.split()).partition("0.1728).")[2]
            if where in ("repr", "notebook") and "Verdict:" in text
            else text
        )
        assert "was overridden" in before_any_figure(lead), (where, text)


def test_a_plot_carries_the_verdict_and_an_override(doubtful):
    assert tracker.plot(1, "pp", db=doubtful).get_suptitle().endswith("Caution: ambiguous, overridden")
    tracker.fit("example:rockette", starts=1)
    assert "Caution" not in tracker.plot(1, "pp").get_suptitle()


@pytest.mark.parametrize("few_fits", [50, 0])
def test_a_batch_tells_of_an_override_and_a_small_one_of_a_broken_seal(
    few_fits, doubtful, without_slow_parts, monkeypatch
):
    monkeypatch.setattr(pages, "FEW_FITS", few_fits)
    tamper(shutil.copy(doubtful, "tracker.db"), "UPDATE roots SET b10 = 999")
    assert "was overridden in fit 1" in before_any_figure(repr(tracker.History().summary(1)))
    with in_process("tracker.db") as client:
        for path in ("/batches/1", "/batches/1/report"):
            lead = before_any_figure(text_of(client.get(path).text))
            assert ("was overridden in fit 1" in lead, "is BROKEN" in lead) == (True, few_fits > 0)


def test_a_caution_stands_above_every_group_and_not_within_the_first(cli):
    lots = {"time": [3, 4, 6, 7, 5, 6, 8, 11], "lot": list("AAAABBBB")}
    tracker.select(lots, models=["weibull", "exponential"], components=1, group_by="lot", starts=1)
    tracker.retract(4, reason="a slip")
    first, second = cli.text("ranking", 1).splitlines()[:2]
    assert "Fit 4 was RETRACTED" in first and second == "The ranking leaves out what is retracted: fit 4."


def test_a_batchs_plot_counts_the_cautions_on_its_fits():
    samples = {"n": 8, "replicates": 4, "simulate": {"params": {"shape": 2, "scale": 3}}}
    tracker.run({"datasets": samples, "fits": {"starts": 1}}, seed=1)
    assert "Caution" not in tracker.plot(batch=1, kind="estimates").get_suptitle()
    tracker.choose(1, 1, reason="by hand")
    tracker.retract(2, reason="a slip")
    for kind in ("estimates", "p-values"):
        title = tracker.plot(batch=1, kind=kind, cell=1).get_suptitle()
        assert title.endswith("Caution: of 4 fits, 1 retracted and left out, 1 overridden")
