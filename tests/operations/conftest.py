import shutil
from contextlib import chdir

import pytest

from tests.operations import samples


@pytest.fixture(scope="session")
def sample_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.delenv("TRACKER_DB", raising=False)
        patch.setenv("TRACKER_USER", "first engineer")
        samples.make_database()
    return folder


@pytest.fixture
def afresh(sample_folder, monkeypatch):
    """Put the sample database and its files in the present folder, and give a function that does so again."""
    monkeypatch.setenv("TRACKER_USER", "first engineer")

    def copy():
        shutil.copytree(sample_folder, ".", dirs_exist_ok=True)

    copy()
    return copy
