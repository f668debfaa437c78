"""Tags, notes, saved predictions, retractions and tombstones, in words."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import predictions, words
from tracker.store.records import Audit, FitRow, Removed, Retracted, SavedPrediction, Signed
from tracker.views.terminal import Parts, facts, line, page


def _signed(event: Signed) -> str:
    return f"by {event['by']} on {words.moment(event['at'], zone=True)}"


def retraction(fit: FitRow) -> str | None:
    return f"RETRACTED {_signed(gone)}: {gone['reason']}" if (gone := fit["retracted"]) else None


def tombstone(fit: Audit) -> list[tuple[str, str]]:
    if (left := fit["removed"]) is None:
        return []
    had = f"Its seal was {left['seal']}." if left["seal"] else "It had no seal."
    data = f" Its data had the hash {left['hash']}." if left["hash"] else ""
    return [("Removed", f"For good, {_signed(left)}. {had}{data}")]


def remarks(fit: Audit, zone: bool = False) -> list[tuple[str, str]]:
    """Notes and later tags, oldest first."""
    said = [(each["at"], f"{each['by']} noted: {each['text']}") for each in fit["notes"]]
    said += [
        (each["at"], f"{each['by']} {'removed' if each['removed'] else 'added'} the tag {each['tag']}")
        for each in fit["taggings"]
    ]
    return [(words.moment(at, zone), text) for at, text in sorted(said, key=lambda pair: pair[0])]


def saved_title(fit: Audit, saved: SavedPrediction) -> str:
    title = f"Figures saved {_signed(saved)}, with root-tracker {saved['versions'].get('root-tracker')}."
    if saved["chosen"] == fit["chosen"]:
        return title
    then, now = (f"root {root}" if root else "no root" for root in (saved["chosen"], fit["chosen"]))
    return f"{title} The choice has changed since: it was {then}, and is {now}."


def trail(fit: Audit) -> Parts:
    parts: Parts = [facts(said), ""] if (said := remarks(fit)) else []
    for saved in fit["saved_predictions"]:
        parts += [saved_title(fit, saved), predictions.predictions(saved["rows"]), ""]
    return parts


def _named(fit: FitRow) -> str:
    return f"Fit {fit['fit']} ({words.model(fit)} on {fit['name']})"


def tagged(fit: Audit) -> RenderableType:
    return line(f"{_named(fit)} has {'the tags: ' + ', '.join(fit['tags']) if fit['tags'] else 'no tags.'}")


def noted(fit: Audit) -> RenderableType:
    count = words.counted(len(fit["notes"]), "note")
    return line(f"{_named(fit)} has {count}. `tracker audit {fit['fit']}` has the text.")


def retracted(result: Retracted) -> RenderableType:
    what = (
        f"fit {result['fit']}"
        if result["fit"]
        else f"{words.counted(result['fits'], 'fit')} of batch {result['batch']}"
    )
    return page(
        f"Retracted {what} ({result['name']}).",
        f"Of those, {result['not_run']:,} had not run, and now never will." if result["not_run"] else None,
        f"Retracted before: {result['before']:,}." if result["before"] else None,
        "`tracker fits --retracted` lists such fits, and `tracker db prune --retracted` removes them for good.",
    )


def _removal(row: Removed) -> str:
    gone = f"{words.counted(row['fits'], 'fit')} and {words.counted(row['datasets'], 'dataset')}"
    kept = row["datasets_kept"]
    more = f" and {len(kept) - 5:,} more" * (len(kept) > 5)
    staying = f" Still stored, since other fits use them: the data of dataset {', '.join(map(str, kept[:5]))}{more}."
    return f"Batch {row['batch']}: removed {gone} for good.{staying * bool(kept)}"


def removed(rows: Sequence[Removed]) -> RenderableType:
    return page(*map(_removal, rows)) if rows else line("No retracted fit is left to remove.")
