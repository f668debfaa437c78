"""Seals: a chain of digests over all that is stored for a fit. docs/audit.md says what they prove.

A finished fit's first link covers its results, options, batch and data. Each test, decision and annotation then
gets a link that follows the last, and the digest of the last link is the fit's seal. Two databases may each add to
the same fit; when they are merged, a link of the kind `join` follows both branches.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Self

from sqlalchemy import Connection, exists, insert, select, update

from tracker.store import bulk, digests
from tracker.store.digests import RECORDS, Head, SealedRecord
from tracker.store.records import Sealing
from tracker.store.schema import fits, seals, traces
from tracker.store.values import IDS, in_pages, now, stamp, user

Late = tuple[str, datetime] | tuple[None, None]  # who sealed something after the event, and when
IN_TIME: Late = (None, None)


class SealLink(NamedTuple):
    """One link of a fit's chain: a row of the table `seals`, which explains the fields."""

    fit_id: int
    digest: str
    kind: str
    follows: str
    record: str | None = None
    traces: str | None = None
    sealed_by: str | None = None
    sealed_at: datetime | None = None
    pruning: str | None = None
    witness: str | None = None


def links_of(connection: Connection, fit_ids: Collection[int]) -> dict[int, list[SealLink]]:
    """The stored links of these fits, by fit and in no particular order."""
    found = defaultdict(list)
    for row in digests.rows_by(connection, seals, "fit_id", fit_ids):
        found[row.fit_id].append(SealLink._make(row))
    return found


def tips(links: Sequence[SealLink]) -> list[str]:
    """The digests that no link follows. A whole chain has one, which is the fit's seal."""
    return sorted({link.digest for link in links} - {each for link in links for each in link.follows.split()})


@dataclass
class SealChain:
    """A fit's links, beside the digests of what is stored for the fit now.

    The methods that add links change only `links`, and the caller stores them. `prunings` has the ids of the
    batch's prunings by their digests.
    """

    fit_id: int
    head: Head | None  # None where only records are to be linked
    body: digests.Body | None  # None unless the fit's results were read
    records: Sequence[SealedRecord]
    links: list[SealLink] = field(default_factory=list)
    prunings: dict[str, int] = field(default_factory=dict)

    @classmethod
    def read_links(cls, connection: Connection, fit_ids: Collection[int]) -> list[Self]:
        """The chains of these fits, without their bodies."""
        heads, records = digests.heads(connection, fit_ids), digests.sealed_records(connection, fit_ids)
        links, batch_ids = links_of(connection, fit_ids), {head.batch_id for head in heads.values()}
        prunings = {batch_id: digests.pruning_ids(connection, batch_id) for batch_id in batch_ids}
        return [cls(n, heads[n], None, records[n], links[n], prunings[heads[n].batch_id]) for n in fit_ids]

    @classmethod
    def read(cls, connection: Connection, fit_id: int) -> Self:
        """The chain of one fit, with the digests of all its results and traces."""
        (chain,) = cls.read_links(connection, [fit_id])
        chain.body = digests.body(connection, fit_id)
        return chain

    def record(self, link: SealLink) -> SealedRecord | None:
        """The test, decision or annotation that a link seals, if that is stored."""
        return next(
            (each for each in self.records if (each.kind, each.uuid) == (link.kind, link.record)), None
        )

    def digest(self, link: SealLink) -> str:
        """What the link's digest must be, by what is stored now."""
        content: object = None
        if link.kind == "fit":
            assert self.head is not None and self.body is not None, "the whole fit was read"
            content = self.head.digest, self.body.results
        elif record := self.record(link):
            content = record.digest
        late = link.sealed_by, link.sealed_at and digests.moment(link.sealed_at)
        return digests.of(link.kind, link.follows, link.record, link.traces, late, content)

    def witness(self, link: SealLink) -> str:
        """What the link's witness must be: the facts that it vouches for in this database alone.

        These are the id of its record, or for the first link the time when the data were stored and the id of any
        pruning.
        """
        if link.kind == "fit":
            assert self.head is not None, "the fit's own row was read"
            if link.pruning is None:
                return self.head.data_stored
            return f"{self.head.data_stored} {self.prunings.get(link.pruning)}"
        return str(record.id) if (record := self.record(link)) else ""

    def _add(self, link: SealLink) -> None:
        self.links.append(link._replace(digest=self.digest(link), witness=self.witness(link)))

    def begin(self, late: Late = IN_TIME) -> None:
        """Add the first link, which seals the fit itself."""
        assert self.body is not None, "the whole fit was read"
        self._add(SealLink(self.fit_id, "", "fit", "", None, self.body.traces, *late))

    def loose(self) -> Iterator[SealedRecord]:
        """The records that no link seals."""
        linked = {(link.kind, link.record) for link in self.links}
        return (each for each in self.records if (each.kind, each.uuid) not in linked)

    def extend(self, uuids: Collection[str] | None = None, late: Late = IN_TIME) -> None:
        """Add a link for each record that has none, or only for those among them with these UUIDs."""
        for each in self.loose():
            if uuids is None or each.uuid in uuids:
                follows = " ".join(tips(self.links))
                self._add(SealLink(self.fit_id, "", each.kind, follows, each.uuid, None, *late))

    def join(self) -> None:
        """Close a fork. Two databases that have exchanged the same branches make the same link."""
        if len(ends := tips(self.links)) > 1:
            self._add(SealLink(self.fit_id, "", "join", " ".join(ends)))

    def adopt(self, offered: Sequence[SealLink]) -> None:
        """Take another database's links, as far as they hold for what is stored here."""
        assert self.body is not None, "the whole fit was read"
        waiting = [
            link._replace(pruning=None)
            for link in offered
            if link.digest == self.digest(link)
            and (link.traces is None or self.body.traces == link.traces or self.was_pruned)
        ]
        while True:
            known = {link.digest for link in self.links}
            ready = [
                link for link in waiting if link.digest not in known and set(link.follows.split()) <= known
            ]
            if not ready:
                return
            for link in ready:
                took_traces = link.traces is not None and self.body.traces is None
                self._add(link._replace(pruning=list(self.prunings)[-1]) if took_traces else link)

    @property
    def was_pruned(self) -> bool:
        """Whether the fit has no traces and its batch has been pruned."""
        return self.body is not None and self.body.traces is None and bool(self.prunings)


# Writing seals. The caller's transaction must have locked the rows of the fits.


_LOCK_FITS = select(fits.c.id).where(fits.c.id.in_(IDS)).order_by(fits.c.id).with_for_update(key_share=True)


def lock_fits(connection: Connection, *fit_ids: int) -> None:
    """Keep others from adding to these fits until the transaction ends, so that no chain forks."""
    connection.execute(_LOCK_FITS, {"ids": fit_ids}).all()


def _store(connection: Connection, links: Iterable[SealLink]) -> None:
    if rows := [link._asdict() for link in links]:
        connection.execute(insert(seals), rows)


def seal_finished(connection: Connection, bodies: Mapping[int, digests.Body]) -> None:
    """Seal fits that have just been stored, with their first tests and decisions."""
    heads, records = digests.heads(connection, bodies), digests.sealed_records(connection, bodies)
    links: list[SealLink] = []
    for fit_id, body in bodies.items():
        chain = SealChain(fit_id, heads[fit_id], body, records[fit_id])
        chain.begin()
        chain.extend()
        links += chain.links
    bulk.insert(connection, seals, links)


def seal_records(connection: Connection, fit_ids: Collection[int], uuids: Collection[str]) -> None:
    """Seal the records with these UUIDs, which have just been stored. Fits that have no seal are passed over."""
    records, links = digests.sealed_records(connection, fit_ids), []
    for fit_id, before in links_of(connection, fit_ids).items():
        chain = SealChain(fit_id, None, None, records[fit_id], list(before))
        chain.extend(uuids)
        links += chain.links[len(before) :]
    _store(connection, links)


def seal_late(connection: Connection, fit_id: int) -> bool:
    """Seal a fit that finished before there were seals, as it stands now. Return False for any other fit."""
    unsealed = update(fits).where(fits.c.id == fit_id, fits.c.unsealed).values(unsealed=None)
    if not connection.execute(unsealed).rowcount:
        return False
    chain, late = SealChain.read(connection, fit_id), (user(), now())
    chain.begin(late)
    chain.extend(late=late)
    _store(connection, chain.links)
    return True


def note_pruning(connection: Connection, batch_id: int, pruning_id: int) -> None:
    """Name the pruning in the seals of the fits whose traces it is about to take."""
    (digest,) = (
        key for key, number in digests.pruning_ids(connection, batch_id).items() if number == pruning_id
    )
    losing = select(fits.c.id).where(
        fits.c.batch_id == batch_id, exists().where(traces.c.fit_id == fits.c.id)
    )
    first = update(seals).where(seals.c.kind == "fit", seals.c.fit_id.in_(losing))
    connection.execute(first.values(pruning=digest, witness=seals.c.witness + f" {pruning_id}"))


def store_imported(
    connection: Connection, links: Mapping[int, Sequence[SealLink]], brought: Mapping[int, Collection[str]]
) -> None:
    """Store the links of fits that an archive has added. The links stay as they are, even if they do not hold.

    `brought` has the UUIDs of the records that came with each fit. Annotations that were made here, while the fit
    was pending or failed, are sealed after the archive's links.
    """
    for page in in_pages(fit_id for fit_id in links if links[fit_id]):
        chains = SealChain.read_links(connection, page)
        for chain in chains:
            chain.links = [link._replace(witness=chain.witness(link)) for link in links[chain.fit_id]]
            made_here = {each.uuid for each in chain.loose()} - set(brought[chain.fit_id])
            chain.extend(made_here, late=(user(), now()))
        _store(connection, (link for chain in chains for link in chain.links))


def join_imported(
    connection: Connection, fit_id: int, offered: Sequence[SealLink] | None, brought: Collection[str]
) -> bool:
    """Join an archive's links to the chain of a fit that was here already. Say whether any was of another result.

    `brought` has the UUIDs of the records that the archive added to the fit. `offered` is None if the fit is older
    than seals in the archive, and those records are then sealed now. Otherwise a record that does not match its
    link raises ValueError.
    """
    lock_fits(connection, fit_id)
    fit = connection.execute(select(fits.c.state, fits.c.unsealed).where(fits.c.id == fit_id)).one()
    known = {link.digest for link in links_of(connection, [fit_id])[fit_id]}
    if fit.state == "pending" or not (brought or {link.digest for link in offered or ()} - known):
        return False
    chain = SealChain.read(connection, fit_id)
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


# Verifying seals.


def _trace_problems(chain: SealChain, link: SealLink) -> Iterator[str]:
    assert chain.body is not None, "the whole fit was read"
    if link.pruning is not None and link.pruning not in chain.prunings:
        yield "the record of the pruning of its traces is gone or altered"
        return
    expected = link.traces if link.pruning is None else None
    # A late seal cannot speak for traces that were pruned before it.
    speaks_for_traces = link.traces or link.sealed_at is None
    if speaks_for_traces and chain.body.traces != expected:
        yield "its traces do not match its seal"


def _link_problems(chain: SealChain, link: SealLink) -> Iterator[str]:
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
    elif link.kind == "fit" and (wrong := list(_trace_problems(chain, link))):
        yield from wrong
    elif link.witness != chain.witness(link) or (link.kind != "fit" and link.pruning is not None):
        yield "an id, or the time at which its data were stored, does not match its seal"


def _problems(chain: SealChain) -> Iterator[str]:
    for link in chain.links:
        yield from _link_problems(chain, link)
    followed = {each for link in chain.links for each in link.follows.split()}
    if followed - {link.digest for link in chain.links} or len(tips(chain.links)) != 1:
        yield "a link of its seal is gone"
    for record in chain.loose():
        yield f"the {record.kind} of {stamp(record.made)} has no seal"


def _links_and_problems(connection: Connection, fit_id: int) -> tuple[list[SealLink], list[str]]:
    state, unsealed = connection.execute(
        select(fits.c.state, fits.c.unsealed).where(fits.c.id == fit_id)
    ).one()
    if state == "pending" or unsealed is not None:
        links = links_of(connection, [fit_id])[fit_id]
        if state == "pending" and (links or unsealed is not None):
            return links, ["it is pending, but has finished before"]
        if state != "pending" and (links or not unsealed):
            return links, ["it is marked as older than seals, but is not"]
        return links, []
    chain = SealChain.read(connection, fit_id)
    if not any(link.kind == "fit" for link in chain.links):
        return chain.links, ["its seal is gone"]
    return chain.links, list(dict.fromkeys(_problems(chain)))


def verify(connection: Connection, fit_id: int) -> tuple[Sealing, set[str]]:
    """Hold a fit against its chain. Return its seal or its alterations, and every seal that the fit has had.

    The dataset's hash is covered, but the observations themselves are not read.
    """
    try:
        links, problems = _links_and_problems(connection, fit_id)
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
