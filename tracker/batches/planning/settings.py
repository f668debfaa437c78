"""The settings of a fit, each declared once. `plan.py` checks them against a model and turns them into a search.

A field that has an `Option` is an option of `fit`, `select` and `basins` in every front end, and a key of a spec's
`[[fits]]`. It is stored with each fit, and a fit that is older than the field gets its default.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Annotated, Any, Self

from tracker import limits
from tracker.errors import InputError, pick
from tracker.options import SEARCH, WHERE, AnyMethod, Option, Pairs, assignments, by_column, many, options_of
from tracker.roots.rules import DEFAULT_RULE, RULES, Thresholds

SAMPLINGS = ("uniform", "sobol")
VOLUMES = ("full", "thinned", "none")
PlannedBounds = str | Mapping[str, Any]  # a method's name, or a table with the keys of a spec

SOLVERS = (
    "safeguarded (the default), shifted, newton, simplex, bfgs, em, kaylan-harris-1, -2 or -3, "
    "naive-continuation, predictor-corrector, continuation, gumbel-continuation, profile-grid; one of SciPy's, such as "
    "scipy.powell; your own as module:name; or a chain such as simplex+newton. Settings follow in brackets, as in "
    "em(tol=1e-4). Several are compared."
)
REGRESS = Option(
    "Let life depend on a column: linear, power, arrhenius (in \u00b0C), arrhenius-kelvin or groups. It moves each "
    "location, or else the parameters that follow, as in year=linear:loc,scale.",
    "COLUMN=RELATION",
    in_python=Pairs,
)
THRESHOLDS = Option(
    "What makes a maximum spurious: min-failures=5, narrow-failures=10, narrow-spread=0.05, separate-failures=2.5.",
    "NAME=VALUE",
    singular="threshold",
    panel=SEARCH,
    from_text=assignments,
    in_python=Mapping[str, Any],
)
RULES_HELP = f"{', '.join(RULES)}, or your own as module:name."
RULE = Option(
    f"The rule that chooses a root: {RULES_HELP}",
    panel=SEARCH,
    suggestions=RULES,
    in_python=AnyMethod,
    names_method="rule",
)
TRACES = Option("How much of each trace to keep.", "WORD", panel=SEARCH, choices=VOLUMES, noun="trace volume")
TimeLimit = Annotated[
    float | None,
    Option("Store a fit that runs longer as failed. It uses worker processes.", "SECONDS", panel=WHERE),
]


def checked_thresholds(given: Mapping[str, Any], before: Thresholds | None = None) -> dict[str, float]:
    """Return every threshold of a spurious root. Any that is not given is as `before`, or else has its default."""
    known = [each.name for each in fields(Thresholds)]
    chosen = {
        pick("threshold", key.replace("-", "_"), known): limits.real(key, v) for key, v in given.items()
    }
    if negative := [name for name, value in chosen.items() if value < 0]:
        raise InputError(f"The threshold {negative[0]} cannot be negative.")
    return asdict((before or Thresholds()).changed(chosen))


def _points(option: str, texts: Sequence[str]) -> list[dict[str, str]]:
    return [assignments(option, [text]) for text in texts]


@dataclass(frozen=True)
class FitSettings:
    """A model and how to fit it, in plain values, since they are stored as JSON."""

    model: str = "weibull"
    components: int = 1
    fix: Annotated[
        Mapping[str, float],
        Option(
            "Hold a parameter at a known value: shape2 in that component, shape in all.",
            "NAME=VALUE",
            from_text=assignments,
            in_python=Mapping[str, Any],
        ),
    ] = field(default_factory=dict)
    solvers: Annotated[
        Sequence[str],
        Option(
            SOLVERS,
            singular="solver",
            panel=SEARCH,
            in_python=AnyMethod | Iterable[AnyMethod],
            names_method="solvers",
        ),
    ] = ()
    starts: Annotated[
        int | None,
        Option(
            "The number of random starts, shared by all solvers.",
            "N",
            panel=SEARCH,
            noun="number of starts",
            between=(0, limits.STARTS),
        ),
    ] = None
    start: Annotated[
        Sequence[Mapping[str, float]],
        Option(
            "A start of your own. Without a number of random starts, only these run.",
            "NAME=VALUE,...",
            panel=SEARCH,
            from_text=_points,
            in_python=Mapping[str, Any] | Sequence[Mapping[str, Any]],
        ),
    ] = ()
    box: Annotated[
        Mapping[str, Any],
        Option(
            "Draw the random starts from these ranges.",
            "NAME=LOW:HIGH,...",
            panel=SEARCH,
            from_text=assignments,
        ),
    ] = field(default_factory=dict)
    sampling: Annotated[
        str,
        Option(
            "The start scheme: uniform or sobol, which fill the box, or your own as module:name.",
            panel=SEARCH,
            suggestions=SAMPLINGS,
            in_python=AnyMethod,
            names_method="sampling",
        ),
    ] = SAMPLINGS[0]
    rule: Annotated[str, RULE] = DEFAULT_RULE
    thresholds: Annotated[Mapping[str, float], THRESHOLDS] = field(default_factory=dict)
    probes: bool = True
    tests: Sequence[Any] = ("cvm",)  # names, or mappings with the keys of a spec
    bounds: Sequence[PlannedBounds] = ()
    traces: Annotated[str, TRACES] = VOLUMES[0]
    basins: Mapping[str, Any] | None = None
    regress: Annotated[Mapping[str, str], REGRESS] = field(default_factory=dict)
    time_limit: TimeLimit = None
    equal: Annotated[
        Sequence[str],
        Option(
            "Give components one value of a parameter: shape for all, or shape1,shape3 for those.",
            "NAME[,NAME...]",
            in_python=str | Iterable[str],
        ),
    ] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any], **others: Any) -> Self:
        """Make the settings from an operation's `options`, and from `others` that are no options.

        An option that is None keeps its default, and keys that are no settings are passed over.
        """
        given: dict[str, Any] = {}
        for name, argument in options_of(FitSettings).items():
            if (value := options.get(name)) is not None:
                given[name] = many(value) if argument.repeats and not argument.is_mapping else value
        given["regress"] = by_column("--regress", "RELATION", given.get("regress"))
        return cls(**given, **others)
