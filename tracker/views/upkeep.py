"""The database's size, upgrades, prunings and archives, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import DatabaseInfo, Exported, Imported, Pruned, Upgraded
from tracker.views.terminal import Parts, facts, line, page, table


def database(info: DatabaseInfo) -> RenderableType:
    about = [
        ("Database", info["database"]),
        ("Server", info["server"]),
        ("Revision", info["revision"] or words.NONE),
    ]
    tables = ((t["table"], f"{t['rows']:,}", words.size(t["bytes"])) for t in info["tables"])
    batches = [(b["batch"], b["name"], words.size(b["trace_bytes"])) for b in info["batches"]]
    largest: Parts = [
        "",
        table(["batch", "~name", "traces"], batches),
        "`tracker db prune BATCH` removes traces.",
    ]
    return page(
        facts([*about, ("Size", words.size(info["bytes"]))]),
        "",
        table(["<table", "rows", "size"], tables),
        *(largest if batches else []),
    )


def pruned(rows: Sequence[Pruned]) -> RenderableType:
    return page(
        *(
            f"Batch {r['batch']}: removed {words.counted(r['traces'], 'trace')} ({words.size(r['bytes'])})."
            for r in rows
        )
    )


def upgraded(result: Upgraded) -> RenderableType:
    name, before, after = result["database"], result["previous"], result["revision"]
    if before == after:
        return line(f"{name} is up to date (schema {after}).")
    copy = f" The old file is kept as {result['backup']}." if result["backup"] else ""
    return line(
        f"Upgraded {name} from schema {before} to {after}.{copy}"
        if before
        else f"Set up {name} with schema {after}."
    )


def exported(result: Exported) -> RenderableType:
    left = result["pending_left_out"]
    return page(
        f"Wrote {words.counted(result['fits'], 'fit')} to {result['file']} ({words.size(result['bytes'])}).",
        f"Left out {words.counted(left, 'pending fit')}." if left else None,
    )


def imported(result: Imported) -> RenderableType:
    nouns = {"batches": "batch"}
    added = [
        words.counted(count, nouns.get(name, name[:-1])) for name, count in result["added"].items() if count
    ]
    moved = ", ".join(f"{each['was']} is {each['fit']}" for each in result["fits"][:10])
    differing = (
        f"The archive has another result for {words.counted(len(result['differing']), 'fit')} "
        f"({', '.join(map(str, result['differing'][:10]))}): each copy ran it, or one was altered. "
        "The result here was kept, and the archive's seals do not hold for it."
    )
    more = ", and so on" if len(result["fits"]) > 10 else ""
    gone = result["removed_here"]
    left = f"Left out, as removed here for good: {words.counted(len(gone), 'fit')} ({', '.join(map(str, gone[:10]))})."
    return page(
        f"Added {words.listed(added)}." if added else None if gone else "Everything was here already.",
        left if gone else None,
        f"Here, fit {moved}{more}.",
        differing if result["differing"] else None,
    )
