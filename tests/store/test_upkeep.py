import pytest
from sqlalchemy import make_url

import tracker
from tests.support import new_postgres_database, sql

FIT = ["fit", "example:perera-1", "--components", 2, "--seed", 1]


def test_pruning_removes_only_traces_and_says_so(db, cli):
    first, _ = cli.json(*FIT), cli.json(*FIT)
    before = cli.json("db", "info")
    ((stored,),) = sql(db, "SELECT sum(length(iterates)) FROM traces WHERE fit_id = 1")
    assert [batch["trace_bytes"] for batch in before["batches"]] == [stored, stored]
    assert max(before["tables"], key=lambda table: table["bytes"])["table"] == "traces"
    assert "no batch 9" in cli.refused("db", "prune", 2, 9)
    assert cli.json("db", "prune", 1, "--vacuum") == [
        {"batch": 1, "traces": first["search"]["attempts"], "bytes": stored}
    ]
    after = cli.json("db", "info")
    assert ([batch["batch"] for batch in after["batches"]], after["bytes"] < before["bytes"]) == ([2], True)
    assert cli.json("show", 1) == first
    assert cli.json("trace", 2, 1)
    assert "were pruned" in cli.refused("trace", 1, 1)
    assert "Pruned" in cli.text("audit", 1)
    assert cli.json("status", 1)["pruned"][0]["by"] == "tester"


def test_trace_volumes(db, cli):
    for volume in ("full", "thinned", "none"):
        cli.text(
            "fit", "example:rockette", "--start", "shape=2,scale=8", "--solver", "simplex", "--traces", volume
        )
    full, thinned = cli.json("trace", 1, 1), cli.json("trace", 2, 1)
    assert [row["iteration"] for row in thinned] == [0, 1, 2, 4, 8, 16, 32, len(full) - 1]
    assert thinned == [{**full[row["iteration"]], "thinned": True} for row in thinned]
    assert "thinned" in cli.text("trace", 2, 1)
    assert not full[0]["thinned"]
    assert "were not kept" in cli.refused("trace", 3, 1)


@pytest.mark.slow
def test_tables_in_a_schema_of_their_own(postgres, cli):
    db = new_postgres_database(postgres)
    sql(db, "CREATE TABLE fits (theirs TEXT)")
    one, other = (
        make_url(db).update_query_dict({"schema": name}).render_as_string() for name in ("lab", "other")
    )
    tracker.fit("example:rockette", db=one)
    assert sql(db, "SELECT (SELECT count(*) FROM lab.fits), (SELECT count(*) FROM public.fits)") == [(1, 0)]
    assert cli.json("db", "info", "--db", one)["bytes"] > 0
    assert "no root-tracker tables" in cli.refused("fits", "--db", other)
    with pytest.raises(tracker.InputError, match="lower-case"):
        tracker.History(f"{db}&schema=a;b").fits()
