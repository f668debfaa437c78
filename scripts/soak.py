"""A batch under a seeded storm, on each database: it must never hang, and must end as an undisturbed run does.

python -m scripts.soak [--seeds 1 2 3 4 5] [--fits 500] [--databases sqlite postgres]
"""

import argparse
import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from random import Random

import psutil

import tracker
from scripts import postgres
from scripts.outcomes import contents

SPEC = """
seed = 7
[[datasets]]
n = 30
replicates = {replicates}
simulate = {{ components = 2, params = {{ shape1 = 2, scale1 = 3, weight1 = 0.5, shape2 = 3, scale2 = 0.9 }} }}
[[fits]]
components = [1, 2]
starts = 10
probes = false
"""
# The timers are shortened, so that the storm's pauses outlast them.
PROGRAM = """
from tracker.batches import watchdog
from tracker.cli.start import main
from tracker.store import leases, outages
leases.SECONDS, outages.TRY_SECONDS, watchdog.WAKE_SECONDS = 3, 3, 2
main()
"""
BLOWS = 12
PAUSE_SECONDS = (0.2, 5.0)
HANG_SECONDS = 90


class Storm:
    def __init__(self, seed: int, folder: Path, db: str, server: postgres.Server | None) -> None:
        self.random, self.folder, self.db, self.server = Random(seed), folder, db, server
        self.dealt: Counter[str] = Counter()
        self.launch("run", "spec.toml")

    def launch(self, *command: str) -> None:
        options = ["--db", self.db, "--workers", str(self.random.choice([0, 1, 2, 2]))]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-c", PROGRAM, *command, *options],
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def pause(self) -> None:
        time.sleep(self.random.uniform(*PAUSE_SECONDS))

    def to_a_worker(self, number: int) -> bool:
        if workers := psutil.Process(self.process.pid).children():
            self.random.choice(workers).send_signal(number)
        return bool(workers)

    def kill_a_worker(self) -> bool:
        return self.to_a_worker(signal.SIGKILL)

    def suspend_a_worker(self) -> bool:
        return self.to_a_worker(signal.SIGSTOP)  # and leave it so

    def suspend(self, send: Callable[[int, int], None]) -> bool:
        send(self.process.pid, signal.SIGSTOP)
        self.pause()
        send(self.process.pid, signal.SIGCONT)
        return True

    def suspend_all(self) -> bool:
        return self.suspend(os.killpg)

    def suspend_the_coordinator(self) -> bool:
        return self.suspend(os.kill)

    def kill_the_coordinator(self) -> bool:
        self.process.kill()
        self.process.wait()
        with suppress(ProcessLookupError):  # a worker that was left suspended cannot see that it is alone
            os.killpg(self.process.pid, signal.SIGCONT)
        self.launch("resume")
        return True

    def restart_the_database(self) -> bool:
        """SQLite has no server, so another program locks it instead."""
        if self.server:
            self.server.stop(self.random.choice(["fast", "immediate"]))
            self.pause()
            self.server.start()
            return True
        with closing(sqlite3.connect(self.db, timeout=60, isolation_level=None)) as link:
            link.execute("BEGIN EXCLUSIVE")
            self.pause()
        return True

    def done(self) -> int:
        try:
            return tracker.History(self.db).status()["done"]
        except tracker.InputError:  # it is not made yet
            return 0

    def reaches(self, fits: int) -> bool:
        """Wait until so many are done. False if the batch has ended first."""
        last, since = -1, time.monotonic()
        while self.process.poll() is None and (done := self.done()) < fits:
            if done > last:
                last, since = done, time.monotonic()
            elif time.monotonic() - since > HANG_SECONDS:
                raise RuntimeError(f"it hangs at {done} fits")
            time.sleep(0.1)
        return self.process.poll() is None

    def rage(self, fits: int) -> None:
        kinds = [
            self.kill_a_worker,
            self.suspend_a_worker,
            self.suspend_all,
            self.suspend_the_coordinator,
            self.kill_the_coordinator,
            self.restart_the_database,
        ]
        blows = self.random.sample(kinds * (BLOWS // len(kinds)), BLOWS)
        for blow, due in zip(
            blows, sorted(self.random.sample(range(1, int(0.8 * fits)), BLOWS)), strict=True
        ):
            if self.reaches(due):
                time.sleep(self.random.uniform(0, 0.3))
                with suppress(psutil.NoSuchProcess):
                    self.dealt[blow.__name__.replace("_", " ")] += blow()
        self.reaches(fits + 1)
        if self.process.returncode:
            raise RuntimeError(f"it stopped with status {self.process.returncode}")


def weather(seed: int, database: str, spec: str, fits: int, expected: object) -> bool:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "spec.toml").write_text(spec)
        server = None
        if database == "postgres":
            server = stack.enter_context(postgres.Server(stack.enter_context(tempfile.TemporaryDirectory())))
        db, began = server.url() if server else str(folder / "soak.db"), time.monotonic()
        storm, fault = Storm(seed, folder, db, server), None
        try:
            storm.rage(fits)
            if contents(db) != expected:
                fault = "its results differ"
            elif problems := tracker.check(db=db)["problems"]:
                fault = f"the check finds {problems[:3]}"
            elif "Traceback" in (folder / "log").read_text():
                fault = "it printed a traceback"
        except RuntimeError as error:
            fault = str(error)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(storm.process.pid, signal.SIGKILL)
        dealt = ", ".join(f"{name} {count}" for name, count in sorted(storm.dealt.items()) if count)
        print(
            f"{database}, seed {seed}: {fault or 'as undisturbed'}, in {time.monotonic() - began:.0f} s; {dealt}"
        )
        if fault:
            print((folder / "log").read_text())
        return fault is None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument(
        "--databases", nargs="+", choices=["sqlite", "postgres"], default=["sqlite", "postgres"]
    )
    asked = parser.parse_args()
    spec = SPEC.format(replicates=asked.fits // 2)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.toml").write_text(spec)
        tracker.run(f"{folder}/spec.toml", db=f"{folder}/calm.db", workers=2)
        expected = contents(f"{folder}/calm.db")
    outcomes = [
        weather(seed, db, spec, asked.fits, expected) for seed in asked.seeds for db in asked.databases
    ]
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
