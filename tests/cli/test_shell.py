"""Help, and completion in a real shell."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support import ROOT

SESSION = """
tracker --install-completion
source ~/.bashrc
finish() {
    COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    "$(complete -p tracker | awk '{print $(NF - 1)}')" tracker
    echo "> ${COMPREPLY[*]}"
}
finish tracker fi
finish tracker db pr
PYTHONPROFILEIMPORTTIME=1 finish tracker fit data.csv --comp
finish tracker fit data.csv --model gev
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_without_the_store_or_the_numerics(tmp_path):
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["tracker"]
    Path("tracker").write_text(f"#!{sys.executable}\nimport pkgutil\npkgutil.resolve_name({entry!r})()\n")
    Path("tracker").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.environ["PATH"]])
    environment = {"HOME": str(tmp_path), "PATH": path, "PYTHONPATH": str(ROOT)}
    shell = subprocess.run(["bash", "-c", SESSION], env=environment, capture_output=True, text=True)
    offered = [line.split()[1:] for line in shell.stdout.splitlines() if line.startswith(">")]
    assert offered == [["fit", "fits"], ["prune"], ["--components"], ["gev-min", "gev-max"]], shell.stderr
    imported = set(re.findall(r"\| +(\w+)$", shell.stderr, re.MULTILINE))
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "sqlalchemy", "distributed", "matplotlib"}


def test_the_common_options_of_fit_come_first(cli):
    first, *panels = re.split(r"╭─ (?:Reading the data|The search|Where it runs)", cli.text("fit", "--help"))
    assert len(panels) == 3
    assert re.findall(r"^│ (--[\w-]+)", first, re.MULTILINE) == [
        *(
            "--model",
            "--components",
            "--seed",
            "--tag",
            "--fix",
            "--regress",
            "--equal",
            "--format",
            "--db",
            "--help",
        )
    ]
