"""Writing seals. The caller's transaction holds the rows of the fits."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from sqlalchemy import Connection, exists, insert, select, update

from tracker.store.prepared import IDS, Statement, prepared
from tracker.store.schema import fits, seals, traces
from tracker.store.seals import contents, digests
from tracker.store.seals.chain import Chain, Link, links_of
from tracker.store.values import in_pages, now, user
from tracker.store.writing import bulk


@prepared
def _held() -> Statement:
    return select(fits.c.id).where(fits.c.id.in_(IDS)).order_by(fits.c.id).with_for_update(key_share=True)


def hold(connection: Connection, *fit_ids: int) -> None:
    """Keep others from adding to these fits until the transaction ends, so that no chain forks."""
    _held().rows(connection, ids=fit_ids)


def _store(connection: Connection, links: Iterable[Link]) -> None:
    if rows := [link._asdict() for link in links]:
        connection.execute(insert(seals), rows)


def finished(connection: Connection, bodies: Mapping[int, digests.Body]) -> None:
    """Seal fits that have just been stored, with their first tests and decisions."""
    heads, records = contents.heads(connection, bodies), contents.records(connection, bodies)
    links: list[Link] = []
    for fit_id, body in bodies.items():
        chain = Chain(fit_id, heads[fit_id], body, records[fit_id])
        chain.begin()
        chain.extend()
        links += chain.links
    bulk.insert(connection, seals, links)


def added(connection: Connection, fit_ids: Collection[int], uuids: Collection[str]) -> None:
    """Link records that have just been stored, to those of their fits that are sealed."""
    records, links = contents.records(connection, fit_ids), []
    for fit_id, before in links_of(connection, fit_ids).items():
        chain = Chain(fit_id, None, None, records[fit_id], list(before))
        chain.extend(uuids)
        links += chain.links[len(before) :]
    _store(connection, links)


def as_of_now(connection: Connection, fit_id: int) -> bool:
    """Seal a fit that is older than seals. False if it is not."""
    unsealed = update(fits).where(fits.c.id == fit_id, fits.c.unsealed).values(unsealed=None)
    if not connection.execute(unsealed).rowcount:
        return False
    chain, late = Chain.read(connection, fit_id), (user(), now())
    chain.begin(late)
    chain.extend(late=late)
    _store(connection, chain.links)
    return True


def pruning(connection: Connection, batch_id: int, pruning_id: int) -> None:
    """Name the pruning in the seals of the fits whose traces it is about to take."""
    (digest,) = (
        key for key, number in contents.prunings(connection, batch_id).items() if number == pruning_id
    )
    losing = select(fits.c.id).where(
        fits.c.batch_id == batch_id, exists().where(traces.c.fit_id == fits.c.id)
    )
    first = update(seals).where(seals.c.kind == "fit", seals.c.fit_id.in_(losing))
    connection.execute(first.values(pruning=digest, witness=seals.c.witness + f" {pruning_id}"))


def arrived(
    connection: Connection, links: Mapping[int, Sequence[Link]], brought: Mapping[int, Collection[str]]
) -> None:
    """Store the links of fits that an archive has brought. They stay as they are, whether or not they hold.

    Annotations that were made here, while a fit was pending or failed, are sealed after them.
    """
    for page in in_pages(fit_id for fit_id in links if links[fit_id]):
        chains = Chain.read_links(connection, page)
        for chain in chains:
            chain.links = [link._replace(witness=chain.witness(link)) for link in links[chain.fit_id]]
            made_here = {each.uuid for each in chain.loose()} - set(brought[chain.fit_id])
            chain.extend(made_here, late=(user(), now()))
        _store(connection, (link for chain in chains for link in chain.links))


def merged(
    connection: Connection, fit_id: int, offered: Sequence[Link] | None, brought: Collection[str]
) -> bool:
    """Join an archive's links to those of a fit that was here, and say whether they were of another result.

    `offered` is None if the fit is older than seals there. The records that it `brought` are then sealed now.
    """
    hold(connection, fit_id)
    fit = connection.execute(select(fits.c.state, fits.c.unsealed).where(fits.c.id == fit_id)).one()
    known = {link.digest for link in links_of(connection, [fit_id])[fit_id]}
    if fit.state == "pending" or not (brought or {link.digest for link in offered or ()} - known):
        return False
    chain = Chain.read(connection, fit_id)
    vouched = {link.record for link in offered or () if link.digest == chain.digest(link)}
    if offered is not None and set(brought) - vouched:
        raise ValueError("a test, decision or annotation in it does not match its seal")
    before = len(chain.links)
    chain.adopt(offered or ())
    if chain.links:
        chain.extend(None if fit.unsealed else brought, late=(user(), now()))
        chain.join()
        _store(connection, chain.links[before:])
        connection.execute(update(fits).where(fits.c.id == fit_id).values(unsealed=None))
    return bool({link.digest for link in offered or ()} - {link.digest for link in chain.links})
