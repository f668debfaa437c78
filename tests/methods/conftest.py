import sys
from pathlib import Path
from textwrap import dedent

import pytest


@pytest.fixture
def module(monkeypatch):
    """Writes a user's module in the current folder. Writing it again stands for a later run, after an edit."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(text, name="mine"):
        names.add(name)
        sys.modules.pop(name, None)
        Path(f"{name}.py").write_text(dedent(text))

    yield write
    for name in names:
        sys.modules.pop(name, None)
