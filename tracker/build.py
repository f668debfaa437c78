"""Which software this is, exactly."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGES = ("root-tracker", "numpy", "scipy", "distributed", "sqlalchemy")


def _fingerprint() -> str:
    """Of the source, since two commits can share a version number."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(package.glob("[!_]*/**/*.py")) + sorted(package.glob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of the packages on which results depend, and of this build."""
    return {
        "python": platform.python_version(),
        **{name: version(name) for name in PACKAGES},
        "build": _fingerprint(),
    }
