"""From an operation to its command. `run` does the work of nearly all, and `VARIANTS` has the few that do more."""

import inspect
import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from tracker import limits
from tracker.cli import terminal
from tracker.documents.tree import document
from tracker.documents.words import harmless
from tracker.errors import InputError
from tracker.fitting import figures
from tracker.operations import catalog, results
from tracker.operations.catalog import OPERATIONS
from tracker.operations.declaration import Db, Operation
from tracker.operations.history import History
from tracker.options import PANELS, REQUIRED, Argument, Option
from tracker.waiting import log

Given = dict[str, Any]  # a command's arguments, by their Python names
TABLE_ROWS = 40

DB = Argument.declared("db", Db, None)
FORMAT = Argument(
    "format",
    str,
    Option("How to print the result.", "WORD", choices=("table", "json", "csv", "markdown", "latex")),
    "table",
)
LIMIT = Argument(
    "limit",
    int | None,
    Option(
        "The most rows; 0 for all. Without it a table is cut, and other formats are whole.",
        "N",
        between=(0, limits.LARGEST_ID - 1),
    ),
    None,
)


def call(operation: Operation, given: Given) -> Any:
    """Run an operation with a progress bar, and on a terminal ask about a file that is in doubt."""
    arguments = {name: value for name, value in given.items() if name in operation.arguments and name != "db"}
    if "scheduler" in operation.arguments and not arguments.keys() & {"workers", "scheduler"}:
        arguments["workers"] = "auto"

    def work() -> Any:
        with terminal.warnings_as_lines(), ExitStack() as stack:
            if "progress" in operation.arguments:
                arguments["progress"] = stack.enter_context(terminal.progress_bar())
            return catalog.call(operation, given.get("db"), arguments)

    return terminal.answered(arguments, work) if "data" in arguments else work()


def run(operation: Operation, given: Given, listing: bool | None = None) -> None:
    """Run an operation, print its result, and exit with 3 if the result is a failure."""
    is_table = given["format"] == "table"
    is_cut = operation.listing if listing is None else listing
    most = given.get("limit", TABLE_ROWS if is_table else 0) if is_cut else 0
    result = call(operation, given | {"limit": most and most + 1})  # one more shows whether rows are left
    shown, count = results.first_rows(result, most) if most else (result, 0)
    if is_table:
        cut = f"Cut after {most} rows. Give --limit 0 for all." if count > most else None
        terminal.show(document(results.document_of(shown), cut), given.get("db"))
    else:
        terminal.write(results.as_text(shown, given["format"], given.get("db")))
    if operation.failed(result):
        raise typer.Exit(3)


def _datasets(operation: Operation, given: Given) -> None:
    if "dataset" in given and given["offset"]:
        raise InputError("--offset is for the list of datasets, and does not go with the ID of one.")
    run(OPERATIONS["dataset"] if "dataset" in given else operation, given, listing=True)


def _compare(operation: Operation, given: Given) -> None:
    roots, batches = given.get("roots"), given.get("batches", ())
    if roots and not batches:
        run(operation, given)
    elif len(batches) == 2 and not roots:
        run(OPERATIONS["compare_batches"], given | {"a": batches[0], "b": batches[1]})
    else:
        raise InputError(
            "Name either fits, as in `tracker compare 1:3 2`, or two batches: --batch 1 --batch 2."
        )


def _predict(operation: Operation, given: Given) -> None:
    if given["memberships"]:
        if given["save"]:
            raise InputError("--save keeps predictions, and does not go with --memberships.")
        memberships = OPERATIONS["memberships"]
        for name, each in operation.arguments.items():
            if name not in memberships.arguments and given.get(name, each.default) != each.default:
                terminal.warn(f"Warning: {each.flag} has no effect on --memberships.")
        run(memberships, given, listing=True)
        return
    asked = (
        given.keys() & {"quantiles", "times", "return_periods", "given"}
        or given["mean"]
        or given["parameters"]
    )
    if given["format"] == "table" and not asked:  # only programs expect the B-lives of a model of extremes
        fit = History(given.get("db")).show(given["fit"])
        given = given | {"fit": fit["fit"], "return_periods": figures.of(fit["model"]).return_periods}
    run(operation, given)


@contextmanager
def _as_service(endless: bool) -> Iterator[None]:
    """Let SIGTERM do as Ctrl-C does. An endless agent logs each batch, and either signal is its normal end."""
    ctrl_c = signal.getsignal(signal.SIGINT)
    before = signal.signal(signal.SIGTERM, ctrl_c if callable(ctrl_c) else signal.default_int_handler)
    log.setLevel(logging.INFO if endless else logging.NOTSET)
    try:
        yield
    except (terminal.Interrupted, KeyboardInterrupt):
        if not endless:
            raise
        log.info("Stopped. Finished fits are kept, and the next agent goes on from there.")
    finally:
        signal.signal(signal.SIGTERM, before)


def _agent(operation: Operation, given: Given) -> None:
    from tracker.batches.agent import through_outages

    with _as_service(endless=not given["once"]):
        if given["once"]:
            run(operation, given)
        else:  # the database or the scheduler may be away as the agent starts
            through_outages(lambda: run(operation, given))


def _suffix(path: Path, allowed: Sequence[str]) -> str:
    """Insisting on the suffix also keeps a slip from overwriting the data or the database."""
    if (suffix := path.suffix[1:].lower()) not in allowed:
        raise InputError(f"{path}: the name must end in {' or '.join('.' + each for each in allowed)}.")
    return suffix


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    terminal.write(f"Wrote {harmless(str(path))}\n")


def _plot(operation: Operation, given: Given) -> None:
    from tracker.documents.plots import style  # Matplotlib is slow to import

    suffix = _suffix(given["output"], style.FORMATS) if "output" in given else "png"
    figure = call(operation, given)
    _save(given.get("output", Path(f"{figure.get_label()}.png")), style.rendered(figure, suffix))


def _report(operation: Operation, given: Given) -> None:
    from tracker.answers.loading import fit_number

    if "fit" in given:
        given = given | {"fit": fit_number(given.get("db"), given["fit"])}
    path = given.get(
        "output", Path(f"batch-{given['batch']}.html" if "batch" in given else f"fit-{given.get('fit')}.html")
    )
    _suffix(path, ("html", "htm"))
    _save(path, call(operation, given).encode())


class Variant(NamedTuple):
    """A command that does more than print one operation's result, with the further options that only it has."""

    run: Callable[[Operation, Given], object]
    options: Sequence[Argument] = (FORMAT,)


def _output(help: str) -> Argument:
    return Argument("output", Path | None, Option(help, "FILE"), None)


VARIANTS = {
    "datasets": Variant(
        _datasets,
        [
            Argument(
                "dataset",
                str,
                Option("One dataset, to see its source and rows. As CSV it is a data file again.", "ID"),
                None,
                True,
            ),
            FORMAT,
        ],
    ),
    "compare": Variant(
        _compare,
        [
            Argument(
                "batches",
                list[int],
                Option("Instead, say where two batches on the same data differ.", "ID", singular="batch"),
                (),
            ),
            FORMAT,
        ],
    ),
    "predict": Variant(
        _predict,
        [
            Argument(
                "memberships",
                bool,
                Option("Instead, each observation's chance of coming from each component."),
                False,
            ),
            FORMAT,
        ],
    ),
    "agent": Variant(_agent),
    "plot": Variant(_plot, [_output("A .png, .svg or .pdf. Else fit-N-KIND.png.")]),
    "report": Variant(_report, [_output("The .html file. Else fit-N.html.")]),
    "serve": Variant(call, ()),
}


def arguments_of(operation: Operation) -> dict[str, Argument]:
    """Return by name what an operation's command takes, in the order of its help."""
    found = {
        name: each
        for name, each in operation.arguments.items()
        if not each.option.python_only and name != "db"
    }
    if operation.listing:
        found["limit"] = LIMIT
    found |= {each.name: each for each in (*VARIANTS.get(operation.name, Variant(run)).options, DB)}
    return dict(sorted(found.items(), key=lambda item: PANELS.index(item[1].option.panel)))


def _parameter(argument: Argument) -> inspect.Parameter:
    """Return the parameter from which Typer makes an argument or an option."""
    option, kind, default = argument.option, argument.kind, argument.typed_default
    if argument.is_command_argument:
        metavar = f"{option.metavar}..." if argument.repeats else option.metavar
        is_optional = default is not REQUIRED and not argument.repeats
        about: Any = typer.Argument(metavar=f"[{metavar}]" if is_optional else metavar, help=argument.help)
    else:
        words = list(option.choices or option.suggestions)
        about = typer.Option(
            *([argument.flag, f"--{argument.name}"] if option.may_be_file else [argument.flag]),
            metavar=option.metavar,
            help=f"{argument.help} Repeatable." if argument.repeats else argument.help,
            envvar=option.envvar,
            rich_help_panel=option.panel,
            autocompletion=(lambda: words) if words else None,
        )
    annotation = list[kind] if argument.repeats else kind  # type: ignore[valid-type]
    return inspect.Parameter(
        argument.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[annotation, about],
    )


def command(operation: Operation, with_options: bool = True) -> Callable[..., None]:
    """Return the function from which Typer makes an operation's command. A list of commands needs no options."""
    arguments = arguments_of(operation) if with_options else {}

    def invoke(**typed: Any) -> None:
        given = {
            name: arguments[name].checked(arguments[name].from_text(value))
            for name, value in typed.items()
            if value is not None
        }
        VARIANTS.get(operation.name, Variant(run)).run(operation, given)

    parameters = list(map(_parameter, arguments.values()))
    invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    invoke.__annotations__ = {each.name: each.annotation for each in parameters}
    invoke.__doc__ = f"{operation.summary}\n\nExample: {operation.example}"
    return invoke
