"""How an operation is declared.

    @Operation(Effect.READS, "Infer", example="tracker forecast 1 --horizon 12", routes=["/fits/{fit}/forecast"])
    def forecast(fit: FitId, *, horizon: Annotated[float, Option("How far ahead.", "H")], db: Db = None) -> ...:

Every parameter is annotated with an `Option`. The first paragraph of the docstring is the command's help.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from functools import wraps
from typing import Annotated, Any, Literal, TypeVar, cast

from tracker import limits
from tracker.batches.where import Progress, Workers
from tracker.options import WHERE, AnyMethod, AnyModel, Argument, Option, Pairs, options_of

F = TypeVar("F", bound=Callable[..., Any])
# What a request costs a server. Requests take turns only with others of their own kind.
Cost = Literal["lookup", "table", "drawing", "inference"]
OPERATIONS: dict[str, "Operation"] = {}  # by name. `catalog.py` fills it


class Effect(Enum):
    """What an operation does to the database."""

    READS = "reads"
    APPENDS = "appends"  # it adds to the record of a fit or a batch
    LAUNCHES = "launches"  # it runs fits, which a server leaves to its agents
    MAINTAINS = "maintains"  # it works on the database as a whole, and no server offers it


@dataclass
class Operation:
    """The declaration of an operation, and the decorator that registers its function."""

    effect: Effect
    panel: str  # of `tracker --help`
    _: KW_ONLY
    name: str = ""  # the command's words, if they are not the function's name
    example: str = ""  # a command, for its help
    routes: Sequence[str] = ()  # below /api. A placeholder has the name of an option
    cost: Cost = "table"
    groups: Sequence[type] = ()  # dataclasses whose options the function takes as **options
    leaves_out: Sequence[str] = ()  # options of those groups that it does not take
    not_served: Mapping[str, str] = field(default_factory=dict)  # why its routes lack some of its options
    # For one that launches: takes the function's arguments by name, and returns the batch for a server to queue.
    plan: Callable[..., Any] | None = None
    listing: bool = False  # whether the command cuts a long table, and so takes --limit
    failed: Callable[[Any], object] = lambda result: False  # whether the command exits with 3
    # Why a front end does not offer it. Each that is missing needs a reason.
    no_command: str | None = None
    no_route: str | None = None
    no_function: str | None = None
    # These come from the function.
    function: Callable[..., Any] = field(init=False)
    arguments: dict[str, Argument] = field(init=False)
    summary: str = field(init=False)

    def __call__(self, function: F) -> F:
        """Register the function. What is returned checks the choices and limits of its options, and then calls it."""
        signature = inspect.signature(function)
        own = {each.name: _argument(each) for each in signature.parameters.values() if _is_option(each)}
        shared = {name: each for group in self.groups for name, each in options_of(group).items()}
        self.arguments = own | {
            name: each for name, each in shared.items() if name not in (*own, *self.leaves_out)
        }
        positions = [
            each.name for each in signature.parameters.values() if each.kind is each.POSITIONAL_OR_KEYWORD
        ]

        @wraps(function)
        def checked(*by_position: Any, **by_name: Any) -> Any:
            if unknown := by_name.keys() - self.arguments.keys():
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}")
            for name, value in by_name.items():
                by_name[name] = own[name].checked(value) if name in own else value  # a group checks its own
            leading = [
                own[name].checked(value) if name in own else value
                for name, value in zip(positions, by_position, strict=False)
            ]
            result = function(*leading, *by_position[len(positions) :], **by_name)
            if hasattr(result, "_given_db"):  # so that its next steps name the same database
                result._given_db = by_position[0]._given_db if self.is_query else by_name.get("db")
            return result

        self.function, self.name = checked, self.name or function.__name__
        prose = inspect.getdoc(function) or ""
        self.summary = " ".join(prose.partition("\n\n")[0].split())
        checked.__doc__ = self._with_parameters(prose)
        checked.__signature__ = self._signature(signature)  # type: ignore[attr-defined]
        OPERATIONS[self.name] = self
        return cast(F, checked)

    @property
    def is_query(self) -> bool:
        """Whether it is a method of `History`, which holds the database."""
        return "." in self.function.__qualname__

    def _with_parameters(self, prose: str) -> str:
        """Return the docstring with each option's help, before its example."""
        about, heading, example = prose.partition("Example:")
        lines = "".join(f"    {name}: {each.help}\n" for name, each in self.arguments.items())
        parameters = f"Args:\n{lines}\n" if lines else ""
        return f"{about.strip()}\n\n{parameters}{heading}{example}".strip()

    def _signature(self, declared: inspect.Signature) -> inspect.Signature:
        """Return the signature that help and notebooks show: with plain types, and each option of a group by name."""
        parameters = [each for each in declared.parameters.values() if each.name == "self"]
        for name, each in self.arguments.items():
            kind = (
                declared.parameters[name].kind
                if name in declared.parameters
                else inspect.Parameter.KEYWORD_ONLY
            )
            parameters.append(inspect.Parameter(name, kind, default=each.default, annotation=each.annotation))
        return declared.replace(parameters=parameters)


def _is_option(parameter: inspect.Parameter) -> bool:
    return parameter.name != "self" and parameter.kind is not parameter.VAR_KEYWORD


def _argument(parameter: inspect.Parameter) -> Argument:
    return Argument.declared(
        parameter.name,
        parameter.annotation,
        parameter.default,
        positional=parameter.kind is not parameter.KEYWORD_ONLY,
        variadic=parameter.kind is parameter.VAR_POSITIONAL,
    )


# Options that many operations share.

_FIT = "The fit's number, last, or uuid:PREFIX."
_RUNS_HERE = "A server's operator decides where work runs."
_OWN = "Your own model or family, if one was used. It is never imported unasked."
NAMES_CODE = "It names code to import."
NAMES_A_PATH = "It names a file on the server."

FitId = Annotated[int | str, Option(_FIT, "FIT")]
AnyFit = Annotated[int | str | None, Option(_FIT, "FIT")]
BatchId = Annotated[int, Option("The batch's number.", "BATCH")]
AnyBatch = Annotated[int | None, Option("The batch's number. Else the newest that is unfinished.", "BATCH")]
Db = Annotated[
    str | os.PathLike[str] | None,
    Option(
        "SQLite file or Postgres URL. Else TRACKER_DB, else ./tracker.db.",
        "PATH_OR_URL",
        not_served="A server has one database.",
    ),
]
WorkerCount = Annotated[
    Workers,
    Option(
        "Worker processes; 0 for none. Else the command gives a long batch one for each core, as auto does in Python.",
        "N",
        panel=WHERE,
        not_served=_RUNS_HERE,
    ),
]
Scheduler = Annotated[
    str | None, Option("A Dask scheduler's address or file.", "ADDRESS", panel=WHERE, not_served=_RUNS_HERE)
]
DaskClient = Annotated[Any, Option("A Dask client of yours, to run the work on.", python_only=True)]
OnProgress = Annotated[
    Progress | None,
    Option("A function to call with what is being counted, the number done and the total.", python_only=True),
]
Seed = Annotated[
    int | str | None, Option("The seed of all that is random. Else one is drawn and stored.", "N")
]
OwnModel = Annotated[AnyModel | None, Option(_OWN, "module:Class", not_served=NAMES_CODE)]
OwnModels = Annotated[
    AnyModel | Iterable[AnyModel], Option(_OWN, "module:Class", singular="model", not_served=NAMES_CODE)
]
OwnMethods = Annotated[
    AnyMethod | AnyModel | Iterable[AnyMethod | AnyModel],
    Option(
        "A solver, start scheme, rule or family of your own that was used. It is never imported unasked.",
        "module:name",
        singular="method",
        not_served=NAMES_CODE,
    ),
]
At = Annotated[
    Pairs, Option("The condition of use, for a regression: a value for each covariate.", "COLUMN=VALUE")
]
Period = Annotated[float | None, Option("Divide a forecast into periods of this length.", "LENGTH")]
Shipments = Annotated[
    int | Iterable[int],
    Option("New units that enter service as each period begins: one number, or one for each period.", "N"),
]
FitFilter = Annotated[
    str | None,
    Option(
        "Only fits for which this holds, as in \"p_value < 0.05 and (params.shape > 3 or tag = 'pumps')\".",
        "EXPRESSION",
    ),
]
Against = Annotated[str | None, Option("Give each other arm's paired difference from this one.", "ARM")]
Limit = Annotated[int | None, Option("The most rows; 0 for all.", "N", between=(0, limits.LARGEST_ID))]
Offset = Annotated[int, Option("The number of rows to pass over.", "N", between=(0, limits.LARGEST_ID))]
