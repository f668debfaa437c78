"""Each renderer keeps a user's text as text. An independent reader of each format is the judge."""

import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from tracker.documents.renderers import as_html, as_latex, as_markdown, as_terminal_text
from tracker.documents.tree import (
    GAP,
    Caution,
    CharacterMaps,
    Facts,
    Heading,
    MarkedCell,
    Paragraph,
    Table,
    document,
    prose,
    sentence,
    short,
    step,
)
from tracker.operations.steps import as_command

PIECES = [
    *"\\`*_{}[]()<>#+-.!|~$&%^\"'=:@ a1",
    "\n",
    "<b>",
    "&amp;",
    "http://a.b",
    "[red]",
    "1. ",
    "--",
    "\\input{x}",
]
texts = st.lists(st.sampled_from(PIECES), min_size=1, max_size=8).map("".join).filter(str.strip)
OURS = {
    "h1",
    "h2",
    "p",
    "b",
    "strong",
    "blockquote",
    "ul",
    "li",
    "dl",
    "dt",
    "dd",
    "div",
    "span",
    "br",
    "code",
}
OURS |= {"table", "thead", "tbody", "tr", "th", "td", "h4"}


def everywhere(text):
    """A document with the text in each of the ten places that can hold any."""
    table = Table([prose(text), short("w"), "n"], [[text, MarkedCell(text, "doubt"), text]])
    blocks = [
        Heading(text),
        text,
        Paragraph([text], strong=True),
        Caution("danger", sentence(text)),
        Facts([(text, text)]),
        table,
    ]
    return document(blocks)


class Read(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def squeezed(text):
    return "".join(text.split())


def letters(text):
    """All that a reader should see of `everywhere`, without white space."""
    own = squeezed(text)
    return f"{own * 7}wn{own * 3}"


@given(texts)
def test_html(text):
    for notebook in (False, True):
        read = Read(as_html(everywhere(text), as_command, notebook))
        assert set(read.tags) <= OURS and squeezed(read.text) == letters(text)


@settings(max_examples=300)
@given(texts)
@example("1. a")
@example("    a")
@example("a #")
def test_markdown(text):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    read = Read(parser.render(as_markdown(everywhere(text), as_command)))
    own = squeezed(text)
    assert squeezed(read.text) == f"{own * 5}:{own * 2}wn{own * 3}"
    assert set(read.tags) <= OURS and (
        read.tags.count("td"),
        read.tags.count("li"),
        read.tags.count("strong"),
    ) == (3, 1, 2)


def test_a_step_is_code_in_markdown_whatever_it_holds():
    noted = step("note", fit=1, text="a `b` <c>")
    read = Read(MarkdownIt().render(as_markdown([sentence("Run ", noted, ".")], as_command)))
    assert (read.tags, read.text) == (["p", "code"], "Run tracker note 1 'a `b` <c>'.\n")


def test_the_terminal_takes_no_markup_or_control_code():
    shown = as_terminal_text(everywhere("[red]a[/red]\x1b[2J"), as_command)
    assert shown.count(r"[red]a[/red]\x1b[2J") == 10 and "\x1b" not in shown


def test_a_terminal_shows_one_empty_line_between_groups_and_none_at_the_ends():
    assert as_terminal_text(document(GAP, "a", GAP, None, [GAP, ""], "b", GAP), as_command) == "a\n\nb\n"


def test_a_table_in_each_format():
    table = [Table(["root", short("kind"), "loglik"], [[1, "maximum", "-1.5"], [2, None, "-2.5\n-3.5"]])]
    assert as_markdown(table, as_command).splitlines() == [
        "| root | kind | loglik |",
        "| ---: | --- | ---: |",
        "| 1 | maximum | -1.5 |",
        "| 2 | - | -2.5<br>-3.5 |",
    ]
    lines = as_latex(table, as_command).splitlines()
    assert (lines[1], lines[5]) == (r"\begin{tabular}{rlr}", r"1 & maximum & $-$1.5 \\")


def test_latex_compiles_without_packages_and_prints_what_it_was_given():
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        assert not os.environ.get("TRACKER_REQUIRE_LATEX"), "pdflatex and pdftotext are required here"
        pytest.skip("pdflatex or pdftotext is not on PATH")
    hostile = [
        *(piece for piece in PIECES if piece.strip()),
        "[1]\n[2]",
        "*\n*",
        "\na\n\n\nb",
        "\u03a9-\u03b1\u03bb \u22655 \u22121",
        "Cram\u00e9r W\u00b2 40 \u00b0C",
    ]
    shown = document(
        [everywhere(text) for text in hostile],
        r"\input{secret} 50% & $5 #1 <a> --fix",
        CharacterMaps({"a_b": "#.o"}),
    )
    long = Table(["n"], [[f"row{number}."] for number in range(150)])  # far more than a page
    body = as_latex([*shown, long], as_command)
    Path("t.tex").write_text(f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\\end{{document}}\n")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"],
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-1500:].decode(errors="replace")
    printed = subprocess.run(["pdftotext", "t.pdf", "-"], capture_output=True, text=True).stdout
    assert r"\input{secret} 50% & $5 #1 <a> --fix" in printed
    assert [number for number in range(150) if f"row{number}." not in printed] == []
