"""A lineage with forks and with generations that are no evidence."""

import csv

import numpy as np
import pytest

import tracker
from tests.lineage.fleets import write
from tracker.documents import lineage, renderers
from tracker.service.places import as_link

LIVES = np.random.default_rng(4).exponential(500, 50).round(1)


def b10(units):
    return pytest.approx(-np.log(0.9) * LIVES[:units].mean())


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """An archive of fits 1, 2 and 3 in a line, and 4 from 1."""
    folder = tmp_path_factory.mktemp("family")
    tracker.fit(LIVES[:20], model="exponential", db=folder / "family.db")
    for parent, units in ((1, 30), (2, 40), (1, 50)):
        tracker.refit(parent, write(folder / "<b>[red]now.csv", time=LIVES[:units]), db=folder / "family.db")
    tracker.export_archive(folder / "family.jsonl.gz", db=folder / "family.db")
    return folder / "family.jsonl.gz"


def test_every_member_gives_the_whole_family_oldest_first(db, cli, family):
    tracker.import_archive(family)
    rows = cli.json("lineage", 3)
    assert rows == tracker.History().lineage("last")
    assert [(row["fit"], row["parent"], row["moved"], row["units"], row["b10"]) for row in rows] == [
        (1, None, None, 20, b10(20)),
        (2, 1, False, 30, b10(30)),
        (3, 2, False, 40, b10(40)),
        (4, 1, False, 50, b10(50)),
    ]
    assert rows[3]["changes"][1] == {"figure": "B10", "before": b10(20), "after": b10(50)}
    table = csv.DictReader(cli.text("lineage", 1, "--format", "csv").splitlines())
    assert [row["moved"] for row in table] == ["", "false", "false", "false"]
    page = renderers.as_html(lineage.lineage(rows), as_link)
    assert "&lt;b&gt;[red]now.csv" in page and 'href="/fits/4"' in page
    assert "Fits 2 and 4 each repeat fit 1" in page

    tracker.export_archive("forks.jsonl.gz", fits=[2, 4])
    tracker.import_archive("forks.jsonl.gz", db="other.db")
    assert "each repeat the same absent fit" in cli.text("lineage", 1, "--db", "other.db")


def test_a_generation_that_was_retracted_or_removed_is_no_evidence(db, cli, family):
    tracker.import_archive(family)
    cli.text("retract", 2, "--reason", "wrong file")
    for state in ("done", "removed"):
        _, gone, child, _ = cli.json("lineage", 3)
        assert (gone["state"], gone["retracted"]["reason"], gone["b10"], gone["moved"]) == (
            state,
            "wrong file",
            None,
            None,
        )
        assert (child["moved"], child["since"], child["changes"][1]["before"]) == (None, 1, b10(20))
        if state == "done":
            cli.text("db", "prune", "--retracted")
    assert "Fit 2 is no evidence" in cli.text("lineage", 3)
    assert "Fit 2 is removed" in cli.refused("refit", 2, "example:perera-1")


def test_the_plot_says_which_generations_are_not_clear():
    """Under ten failures cannot give each of two components the five that it needs."""
    tracker.fit(LIVES[:8], components=2, seed=1, starts=5, rule="largest")
    tracker.refit(1, LIVES[:9], seed=1)
    assert "Caution: of 2 fits, 2 unreliable" in tracker.plot(2, "lineage").get_suptitle()


def test_the_plot_has_each_generations_figures(cli, family):
    tracker.import_archive(family)
    axes = tracker.plot(2, "lineage").axes[0]
    points = [line.get_xydata()[0].tolist() for line in axes.lines if line.get_label() == "chosen root"]
    assert points == [[place, b10(units)] for place, units in enumerate((20, 30, 40, 50))]
    assert "Caution" not in axes.figure.get_suptitle()
    tracker.fit(LIVES)
    assert "tracker refit 5 DATA" in cli.refused("plot", 5, "--kind", "lineage")
    assert "tracker refit 5 DATA" in cli.text("lineage", 5)
