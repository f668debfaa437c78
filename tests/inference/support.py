import pytest

from tracker.inference.schemes import scheme_of


def as_recorded(data, lives, rng):
    """The bounds that would have been written for these lives, one for each unit in the order of the rows."""
    scheme = scheme_of(data)
    found = scheme.records(scheme._plans(data.count, 1, rng), lives)
    return found.lower, found.upper


def with_quick(cases, *positions):
    """The cases of one parameter, with all but those at these positions marked as slow."""
    return [
        case if position in positions else pytest.param(case, marks=pytest.mark.slow)
        for position, case in enumerate(cases)
    ]
