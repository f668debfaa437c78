import numpy as np
import pytest

from tracker.errors import InputError
from tracker.models import catalog
from tracker.models.formula import parse
from tracker.models.request import make_model


def test_case_and_spaces_do_not_matter():
    assert str(parse(" Competing ( LIMITED(weibull),Weibull ) ")) == "competing(limited(weibull), weibull)"


def test_a_mixture_of_one_family_keeps_its_plain_name():
    spelled, counted = make_model("mixture(weibull, weibull)"), make_model("weibull", 2)
    assert (spelled.name, spelled.components) == ("weibull", 2)
    assert spelled.parameters.names == counted.parameters.names


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "lacks a name"),
        ("mixture(weibull,)", "lacks a name"),
        ("mixture(weibull, lognormal", "ends where"),
        ("limited(weibull))", "after its end"),
        ("weibull, lognormal", "Several parts need"),
        ("competing", "lacks the parts"),
        ("weibull(2)", "--fix holds a parameter"),
        ("limted(weibull)", "Did you mean limited"),
        ("limited(weibul)", "Did you mean weibull"),
        ("limited(weibull, weibull)", "It takes one"),
        ("mixture(weibull)", "mixture of one"),
        ("limited(limited(weibull))", "Write it once"),
        ("mixture(limited(weibull), limited(normal))", "cannot be told apart"),
        ("mixture(competing(weibull), weibull)", "Only limited"),
        ("mixture(power-law, weibull)", "a part must be a family"),
        ("limited(mine:Family(k=2))", "gives mine:Family an argument"),
        ("limited(competing(mixture(competing(limited(gamma), gamma), gamma), gamma))", "more than 4 deep"),
        ("limited(" * 5000, "nested too deeply"),
        (f"competing({', '.join(['weibull'] * 13)})", "more than 12 components"),
    ],
    ids=lambda value: value[:40],
)
def test_a_malformed_model_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_a_name_alone_loads_no_code():
    with pytest.raises(InputError, match="os:system is your own code, which runs only when you name it"):
        make_model("limited(os:system)")


def test_any_jumble_is_refused_or_reads_back_as_itself():
    rng = np.random.default_rng(10)
    pieces = [*(f"{name}(" for name in catalog.STRUCTURES), "weibull", "gamma)", "normal,", ")", ",", "("]
    read = 0
    for _ in range(5000):
        try:
            formula = parse("".join(rng.choice(pieces, rng.integers(1, 7))))
        except InputError:
            continue
        read += 1
        assert parse(str(formula)) == formula
    assert read > 100
