"""Whether a fit is as it was sealed."""

from collections.abc import Iterator

from sqlalchemy import Connection, select

from tracker.store.records.fits import Sealing
from tracker.store.schema import fits
from tracker.store.seals.chain import Chain, Link, links_of, tips
from tracker.store.seals.contents import RECORDS
from tracker.store.values import stamp


def _traces(chain: Chain, link: Link) -> Iterator[str]:
    assert chain.body is not None, "the whole fit was read"
    if link.pruning is not None and link.pruning not in chain.prunings:
        yield "the record of the pruning of its traces is gone or altered"
    elif chain.body.traces != (link.traces if link.pruning is None else None) and (
        link.traces
        or link.sealed_at is None  # a late seal cannot speak for traces that were pruned before it
    ):
        yield "its traces do not match its seal"


def _link(chain: Chain, link: Link) -> Iterator[str]:
    record = chain.record(link)
    if link.kind in RECORDS and record is None:
        yield f"{'an' if link.kind == 'annotation' else 'a'} {link.kind} that was sealed is gone"
    elif link.digest != chain.digest(link):
        if record:
            yield f"the {record.kind} of {stamp(record.made)} does not match its seal"
        elif link.kind == "fit":
            yield "its results, options, batch or data do not match its seal"
        else:
            yield "a link of its seal is altered"
    elif link.kind == "fit" and (wrong := list(_traces(chain, link))):
        yield from wrong
    elif link.witness != chain.witness(link) or (link.kind != "fit" and link.pruning is not None):
        yield "an id, or the time at which its data were stored, does not match its seal"


def _problems(chain: Chain) -> Iterator[str]:
    for link in chain.links:
        yield from _link(chain, link)
    followed = {each for link in chain.links for each in link.follows.split()}
    if followed - {link.digest for link in chain.links} or len(tips(chain.links)) != 1:
        yield "a link of its seal is gone"
    for record in chain.loose():
        yield f"the {record.kind} of {stamp(record.made)} has no seal"


def _held(connection: Connection, fit_id: int) -> tuple[list[Link], list[str]]:
    state, unsealed = connection.execute(
        select(fits.c.state, fits.c.unsealed).where(fits.c.id == fit_id)
    ).one()
    if state == "pending" or unsealed is not None:
        links = links_of(connection, [fit_id])[fit_id]
        if state == "pending":
            return links, ["it is pending, but has finished before"] * bool(links or unsealed is not None)
        return links, ["it is marked as older than seals, but is not"] * bool(links or not unsealed)
    chain = Chain.read(connection, fit_id)
    if not any(link.kind == "fit" for link in chain.links):
        return chain.links, ["its seal is gone"]
    return chain.links, list(dict.fromkeys(_problems(chain)))


def verify(connection: Connection, fit_id: int) -> tuple[Sealing, set[str]]:
    """A fit's seal as it stands, and every seal that the fit has had. The observations are not read."""
    try:
        links, problems = _held(connection, fit_id)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        links, problems = [], [f"what was sealed cannot be read back ({type(error).__name__}: {error})"]
    late = [] if problems else [(link.sealed_at, link.sealed_by) for link in links if link.sealed_at]
    whole = any(link.kind == "fit" and link.sealed_at for link in links)
    sealing: Sealing = {
        "seal": tips(links)[0] if links and not problems else None,
        "sealed_late": {"at": stamp(max(late)[0]), "by": str(max(late)[1]), "whole": whole} if late else None,
        "alterations": problems,
    }
    return sealing, {link.digest for link in links}
