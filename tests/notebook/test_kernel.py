"""A notebook, run in a real kernel."""

import base64

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

pytestmark = pytest.mark.slow

CELLS = {
    "start": f"import sys; sys.path.insert(0, {str(ROOT)!r}); import tracker",
    "fit": "fit = tracker.fit('example:rockette'); fit",
    "within a list": "[fit]",
    "printed": "print(fit)",
    "figure": "tracker.plot(1)",
    "kept": "figure = tracker.plot(1); assert 'matplotlib.pyplot' not in sys.modules",
    "with pyplot": "%matplotlib inline\ntracker.plot(1)",
}


def test_results_and_figures_show_once(tmp_path, monkeypatch):
    for name in ("HOME", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    NotebookClient(book, timeout=300, startup_timeout=300).execute()
    shown = {name: cell.outputs for name, cell in zip(CELLS, book.cells, strict=True)}
    (fit,), (within,), (printed,) = shown["fit"], shown["within a list"], shown["printed"]
    assert "Verdict: clear" in fit.data["text/html"]
    assert fit.data["text/plain"] == printed.text.strip()
    assert "Verdict: clear" in within.data["text/plain"] and len(within.data["text/plain"]) < 1000
    for (figure,) in (shown["figure"], shown["with pyplot"]):
        assert base64.b64decode(figure.data["image/png"]).startswith(b"\x89PNG")
    assert shown["kept"] == []
