"""A small database, and one call of each operation on it."""

import shlex
from pathlib import Path

import tracker
from tracker.documents.tree import NextStep
from tracker.operations.catalog import OPERATIONS
from tracker.operations.steps import as_command

# Two components can share three clusters in two ways, so fit 1 has a second maximum to choose.
HOURS = [centre + step for centre in (100, 200, 310) for step in (-15, -6, 0, 5, 14)]
FLEET = "hours,status,count\n" + "".join(f"{each},failed,700\n" for each in HOURS) + "330,right,40\n"
SPEC = "seed = 1\n[[datasets]]\nexample = 'rockette'\n[[fits]]\nstarts = 2\n"
SAMPLES = {"n": 10, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 3}}}
QUICK = {"starts": 2, "seed": 1}

# By operation, the arguments of one call. Fit 1 is a mixture, fit 2 has basins, batches 3 and 4 are alike,
# batch 5 is queued, batch 6 is a study, and fit 8 is nested in fit 2.
CALLS = {
    "read": {"data": "fleet.csv"},
    "fit": {"data": "fleet.csv", "fix": {"shape": "2"}, "tags": ["a", "b"], **QUICK},
    "verify": {"data": "fleet.csv", "claims": ["shape=2,scale=200"], "source": ["a handbook"], **QUICK},
    "select": {"data": "fleet.csv", "models": ["weibull", "normal"], "components": "1", **QUICK},
    "basins": {"data": "fleet.csv", "points": 2, "trials": 0, **QUICK},
    "refit": {"fit": 1, "data": "later.csv", "seed": 1},
    "run": {"spec": "study.toml"},
    "resume": {"batch": 5},
    "cancel": {"batch": 5},
    "agent": {"once": True},
    "datasets": {},
    "dataset": {"dataset": 1},
    "fits": {"columns": ["fit", "b10"]},
    "show": {"fit": 1},
    "roots": {"fit": 1},
    "attempts": {"fit": 1, "limit": 3},
    "trace": {"fit": 1, "attempt": 1},
    "compare": {"roots": ["1:1", "1:2"]},
    "compare_batches": {"a": 3, "b": 4},
    "ranking": {"batch": 1, "by": "aic"},
    "lineage": {"fit": 1},
    "solvers": {"fit": 1},
    "audit": {"fit": 1},
    "batches": {},
    "status": {"batch": 1},
    "summary": {"batch": 3},
    "results": {"batch": 6},
    "measures": {"batch": 6, "by": ["n"], "estimands": ["shape"]},
    "extend": {"batch": 6, "replicates": 3},
    "traces": {"fit": 1, "limit": 3},
    "stored basins": {"fit": 2},
    "db info": {},
    "gof": {"fit": 1, "statistics": ["cvm"], "method": "bootstrap", "resamples": 9, "seed": 1},
    "lrt": {"small": 8, "large": 2, "resamples": 19, "seed": 1},
    "prove": {"fit": 1, "root": 2, "spread_ratio": 0.05},
    "predict": {"fit": 1, "quantiles": [0.1], "method": "wald"},
    "forecast": {"fit": 1, "horizon": 5.0, "method": "wald"},
    "memberships": {"fit": 1},
    "distribution": {"fit": 1},
    "choose": {"fit": 1, "root": 2, "reason": "a teardown"},
    "tag": {"fit": 1, "text": "kept"},
    "note": {"fit": 1, "text": "a remark"},
    "retract": {"fit": 2, "reason": "a slip"},
    "replay": {"fit": 2},
    "plot": {"fit": 1, "kind": "pp"},
    "report": {"fit": 2},
    "export": {"file": "out.jsonl.gz"},
    "import": {"file": "one.jsonl.gz"},
    "db upgrade": {},
    "db prune": {"batches": [3]},
    "db check": {},
    "db seal": {},
    "serve": {},
}
# The commands that run an operation which has none of its own.
SHARED_COMMANDS = {
    "dataset": "datasets 1",
    "compare_batches": "compare --batch 3 --batch 4",
    "memberships": "predict 1 --memberships",
}


def write_files():
    Path("fleet.csv").write_text(FLEET)
    Path("later.csv").write_text(FLEET.replace("330,right", "340,right"))
    Path("study.toml").write_text(SPEC)


def make_database():
    """Make tracker.db and the files in the present folder."""
    write_files()
    tracker.fit("fleet.csv", model="normal", components=2, starts=10, seed=1)
    tracker.basins("example:rockette", points=2, trials=0, **QUICK)
    for detach in (False, False, True):
        tracker.run("study.toml", detach=detach)
    tracker.run({"datasets": SAMPLES, "fits": {"name": "one start", "starts": 1}}, seed=1)
    tracker.fit("example:rockette", model="exponential", **QUICK)
    tracker.export_archive("one.jsonl.gz", fits=2)


def in_python(name, arguments):
    """Call an operation by its public name."""
    operation = OPERATIONS[name]
    function = getattr(tracker.History() if operation.is_query else tracker, operation.function.__name__)
    given = dict(arguments)
    if "components" in given:
        given["components"] = int(given["components"])
    return function(*given.pop("roots", ()), **given)


def command(name, arguments):
    """The words of an operation's command, or None if it has none."""
    if OPERATIONS[name].no_command:
        return SHARED_COMMANDS[name].split() if name in SHARED_COMMANDS else None
    return shlex.split(as_command(NextStep(name, arguments)).text)[1:]


def over_http(client, name, arguments, method, **more):
    """Send an operation to its first route."""
    path = OPERATIONS[name].routes[0]
    fields = {key: value for key, value in arguments.items() if f"{{{key}}}" not in path} | more
    fields = {
        key: [f"{a}={b}" for a, b in value.items()] if isinstance(value, dict) else value
        for key, value in fields.items()
    }
    address = "/api" + path.format(**arguments)
    if method == "GET":
        return client.get(address, params=fields)
    files = {
        key: (arguments[key], Path(fields.pop(key)).read_bytes()) for key in ("data", "spec") if key in fields
    }
    return client.post(address, data=fields, files=files or None)
