import sys

from scripts.benchmarks import batch, bootstrap, four_groups, interior, per_start, reach

BENCHMARKS = {
    "per-start": per_start.run,
    "workers": batch.workers,
    "memory": batch.memory,
    "bootstrap": bootstrap.run,
    "reach": reach.run,
    "interior": interior.run,
    "four-groups": four_groups.run,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n== {name}", flush=True)
        BENCHMARKS[name]()
