"""Timing of contestants in turns, so that a busy moment does not fall on one of them alone."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

TRACKER = Path(sys.executable).with_name("tracker")


def race(*contestants: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median seconds of each, after one round to warm up."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(rounds + 1):
        for contestant, record in zip(contestants, times, strict=True):
            began = time.perf_counter()
            contestant()
            record.append(time.perf_counter() - began)
    return [median(record[1:]) for record in times]


def command(*arguments: object) -> Callable[[], object]:
    """A contestant that is a whole process, from start to exit."""
    return partial(subprocess.run, [str(each) for each in arguments], check=True, capture_output=True)


def peak_gigabytes() -> float:
    """Of this process. On Linux, `ru_maxrss` starts from the parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
