import sys
from collections.abc import Callable
from functools import partial

from scripts.benchmarks import (
    batch,
    bootstrap,
    bounds,
    conservative,
    everyday,
    false_clear,
    forecasts,
    history,
    own_family,
    peer_solvers,
    peers,
    per_start,
    proofs,
    ratio_size,
    reach,
    reach_composed,
    reading,
    scale,
    search,
    studies,
    ties,
    verdicts,
)

BENCHMARKS: dict[str, Callable[[], None]] = {
    "per-start": per_start.run,
    **{job: partial(everyday.race_on, job) for job in everyday.JOBS},
    "many-samples": everyday.many_samples,
    "command": peers.command,
    "throughput": peers.throughput,
    "peer-solvers": peer_solvers.run,
    "own-family": own_family.run,
    "history": history.queries,
    "search": search.searching,
    "start-up": history.start_up,
    "writing": history.writing,
    "scale": scale.growth,
    "million": scale.million,
    "workbook": reading.ratio,
    "file-limits": reading.corners,
    "workers": batch.workers,
    "memory": batch.memory,
    "bootstrap": bootstrap.run,
    "bounds": bounds.run,
    "verdicts": verdicts.run,
    "false-clear": false_clear.run,
    "scan": proofs.scan,
    "proofs": proofs.soundness,
    "proof-cost": proofs.cost,
    "forecasts": forecasts.run,
    "ratio-size": ratio_size.run,
    "ties": ties.run,
    "conservative": conservative.run,
    "reach": reach.run,
    "reach-composed": reach_composed.run,
    "measures": studies.growth,
    "study-coverage": studies.coverage,
    "dry-run": studies.dry_run,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n== {name}", flush=True)
        BENCHMARKS[name]()
