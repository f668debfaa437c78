"""Keeping a few cases of a parametrized test in the quick tier."""

import pytest


def tiered(cases, quick):
    """The cases as pytest's parameters, marked slow unless they are in `quick`. A plain tuple is several arguments."""
    return [
        pytest.param(
            *(case if type(case) is tuple else [case]), marks=() if case in quick else pytest.mark.slow
        )
        for case in cases
    ]
