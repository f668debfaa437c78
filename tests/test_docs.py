import re
import shlex

import pytest

from scripts import command_reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def without_counts(text):
    """How many attempts and spikes a seed gives can differ between processors."""
    return re.sub(r"\d+ (attempts|maxima|spurious)", r"\1", text).split()


def test_the_command_reference_is_current():
    assert command_reference.PAGE.read_text() == command_reference.reference()


def test_the_readme_shows_real_output(cli):
    (block,) = blocks(PAGES[0], "console")
    command, shown = block.split("\n", 1)
    assert without_counts(cli.text(*shlex.split(command)[2:])) == without_counts(shown)


@pytest.mark.parametrize(
    ("page", "printed"), [("python", "clear {'shape': "), ("models", "{'shape': 12.621")]
)
def test_the_python_examples_run(page, printed, capsys):
    scope = {"__name__": "__main__"}
    for block in blocks(ROOT / "docs" / f"{page}.md", "python"):
        exec(block, scope)
    assert capsys.readouterr().out.startswith(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
