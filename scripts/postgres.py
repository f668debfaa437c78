"""A throwaway Postgres server for tests and benchmarks, run from the programs that this machine has installed."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

OWNER = "postgres"  # the role; and the account to run as, since the server refuses to run as root


def programs() -> Path | None:
    """The folder of `initdb` and `pg_ctl`: on the PATH, or the newest where Debian keeps them."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    found = shutil.which("initdb") or next(reversed(debian), None)
    return Path(found).resolve().parent if found else None


class Server:
    """It keeps its data in the folder, and listens only on a socket there.

    One that is not `durable` never waits for the disk, and so would not outlive a crash of the machine.
    """

    def __init__(self, folder: str | Path, durable: bool = True) -> None:
        self.durable = durable
        self.folder, self.data = Path(folder), Path(folder) / "data"
        self._account: dict[str, Any] = {"user": OWNER} if os.geteuid() == 0 else {}

    def _run(self, program: str, *arguments: str) -> None:
        if (folder := programs()) is None:
            raise RuntimeError("Postgres is not installed. On Debian: apt-get install postgresql")
        command = [str(folder / program), "--pgdata", str(self.data), *arguments]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **self._account)
        if done.returncode:
            raise RuntimeError(f"{program} failed: {done.stdout}{done.stderr}")

    def start(self) -> None:
        if not self.data.exists():
            if self._account:
                shutil.chown(self.folder, OWNER)
            self._run(
                "initdb", "--auth=trust", f"--username={OWNER}", "--encoding=UTF8", "--no-locale", "--no-sync"
            )
        options = f"-c listen_addresses='' -c unix_socket_directories='{self.folder}' -c fsync={self.durable}"
        self._run("pg_ctl", "start", "--wait", "--log", str(self.folder / "log"), "--options", options)

    def stop(self, mode: str = "fast") -> None:
        """The mode `immediate` is a crash."""
        self._run("pg_ctl", "stop", "--wait", f"--mode={mode}")

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://{OWNER}@/{database}?host={quote(str(self.folder))}"

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
