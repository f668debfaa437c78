"""No spelling of an address prints a password."""

from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tracker
from tracker.store import address
from tracker.store.backends import sqlite

MISSPELLED = [
    "pw:SECRET@host/db",
    "pw:SECRET@host",
    "//pw:SECRET@host/db",
    "postgresql:/pw:SECRET@host/db",
    "postgresql:pw:SECRET@host/db",
    "postgresql//pw:SECRET@host/db",
    "postgresql:///pw:SECRET@host/db",
    "postgresql:\\\\pw:SECRET@host\\db",
    "postgresql://pw:SECRET/db",
    "postgresql://pw:a@SECRET@host/db",
    "postgresql://pw:a@SECRET?b@host/db",
    "postgresql://host/db;password=SECRET",
    "postgresql://host/db&password=SECRET",
    "postgresql://host/db?sslmode=require;password=SECRET",
    "postgresql://host/db?password=a&SECRET=b",
    "postgresql://pw%3ASECRET@host/db",
    "jdbc:postgresql://host/db?user=pw&password=SECRET",
    "mysql://pw:SECRET@host/db",
    "sqlite:///pw:SECRET@host/db",
    "host=host password = SECRET",
    "Server=host;Pwd=SECRET",
]


@pytest.mark.parametrize("text", MISSPELLED)
def test_a_misspelled_address_is_refused_and_not_repeated(text, cli):
    assert "SECRET" not in cli.refused("db", "upgrade", "--db", text)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("words", [["fits"], ["fit"], ["show"], ["import"]])
def test_an_address_in_the_place_of_an_argument(words, cli):
    assert "SECRET" not in cli.refused(*words, "postgresql://pw:SECRET@host/db")


def test_other_addresses_out_of_their_place(cli):
    assert "SECRET" not in cli.refused("fits", "--db", "host=host", "user=pw", "password=SECRET")
    assert "SECRET" not in cli.refused("db", "info", "jdbc:postgresql://pw:SECRET@host/db")


@settings(max_examples=1000)
@given(
    st.sampled_from(
        ["postgresql://", "postgres://", "postgresql:/", "postgresql:", "postgresql+psycopg://", ""]
    ),
    st.lists(st.sampled_from(["SECRET", *"@:/?#&=%; "]), max_size=5),
    st.sampled_from(["me:{}@host/db", "me:{}@host:5432/db?sslmode=require", "me:{}@/db?host=/run"]),
)
@pytest.mark.slow
def test_no_part_of_a_password_is_in_a_name_or_a_message(scheme, pieces, form):
    try:
        said = address.label(address.resolve(scheme + form.format("".join(pieces) + "SECRET")))
    except tracker.InputError as error:
        said = str(error)
    assert "SECRET" not in said


def test_honest_addresses_are_kept():
    Path("run:1@lab").mkdir()
    for path in ("me@lab.db", "run:1@lab/fits.db", "./12:30@lab.db", "C:/users/me@lab/fits.db"):
        assert address.resolve(path).database == str(Path(path))
    url = "postgresql://me@server:p%40ss@host/db?application_name=me@lab&passfile=pg&pwd=x"
    assert (
        address.label(address.resolve(url))
        == "postgresql://me%40server@host/db?application_name=me%40lab&passfile=pg"
    )


@pytest.mark.parametrize(
    ("path", "uri"),
    [  # as section 3.1 of SQLite's "Uniform Resource Identifiers" asks: the authority is empty
        (PureWindowsPath(r"\\server\share\fits.db"), "file:////server/share/fits.db?mode=rw"),
        (PureWindowsPath(r"C:\My fits\a.db"), "file:///C:/My%20fits/a.db?mode=rw"),
        (PurePosixPath("/data/50%?#.db"), "file:///data/50%25%3F%23.db?mode=rw"),
    ],
)
def test_the_uri_of_a_file(path, uri):
    assert sqlite.uri(path, create=False) == uri
