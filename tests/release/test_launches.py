"""The commands that made release 0.2's stored database are run afresh, and must give the same values.

The session has each command that writes, in both formats. After it come fits of every kind of model and data.
"""

import pytest

from tests.release.recorded import lab, parsed, recorded, require_close, run

SESSION, FITS = recorded("launches")["session"], recorded("launches")["fits"]
STEPS = {"json": SESSION + FITS, "csv": SESSION}


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """For each format, what each step printed. The steps build on each other."""
    found = {}
    for output, steps in STEPS.items():
        with lab(tmp_path_factory.mktemp(output)):
            found[output] = [run(f"{step['command']} --format {output}") for step in steps]
    return found


@pytest.mark.parametrize(
    ("output", "place"),
    [
        pytest.param(output, place, id=f"{step['command']} --format {output}")
        for output, steps in STEPS.items()
        for place, step in enumerate(steps)
    ],
)
def test_a_command_gives_what_it_gave(output, place, printed):
    now, then = printed[output][place], STEPS[output][place][output]
    assert now.status == then["status"], now.err
    require_close(parsed(now.out, output), parsed(then["out"], output))
