"""A fit's chain of links, held against what is stored for the fit now."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Self

from sqlalchemy import Connection

from tracker.store.schema import seals
from tracker.store.seals import contents, digests
from tracker.store.seals.contents import Head, Record

Late = tuple[str, datetime] | tuple[None, None]  # who sealed something after the event, and when
IN_TIME: Late = (None, None)


class Link(NamedTuple):
    """A row of `seals`."""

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


def links_of(connection: Connection, fit_ids: Collection[int]) -> dict[int, list[Link]]:
    found = defaultdict(list)
    for row in contents.rows_by(connection, seals, "fit_id", fit_ids):
        found[row.fit_id].append(Link._make(row))
    return found


def tips(links: Sequence[Link]) -> list[str]:
    """The digests that no link follows. A whole chain has one, which is the fit's seal."""
    return sorted({link.digest for link in links} - {each for link in links for each in link.follows.split()})


@dataclass
class Chain:
    fit_id: int
    head: Head | None  # None where only records are to be linked,
    body: digests.Body | None  # and so is this
    records: Sequence[Record]
    links: list[Link] = field(default_factory=list)
    prunings: dict[str, int] = field(default_factory=dict)

    @classmethod
    def read_links(cls, connection: Connection, fit_ids: Collection[int]) -> list[Self]:
        """The chains of these fits, without their bodies."""
        heads, records = contents.heads(connection, fit_ids), contents.records(connection, fit_ids)
        links, batch_ids = links_of(connection, fit_ids), {head.batch_id for head in heads.values()}
        prunings = {batch_id: contents.prunings(connection, batch_id) for batch_id in batch_ids}
        return [cls(n, heads[n], None, records[n], links[n], prunings[heads[n].batch_id]) for n in fit_ids]

    @classmethod
    def read(cls, connection: Connection, fit_id: int) -> Self:
        (chain,) = cls.read_links(connection, [fit_id])
        chain.body = contents.body(connection, fit_id)
        return chain

    def record(self, link: Link) -> Record | None:
        return next(
            (each for each in self.records if (each.kind, each.uuid) == (link.kind, link.record)), None
        )

    def digest(self, link: Link) -> str:
        """What the link's digest must be, by what is stored now."""
        content: object = None
        if link.kind == "fit":
            assert self.head is not None and self.body is not None, "the whole fit was read"
            content = self.head.digest, self.body.results
        elif record := self.record(link):
            content = record.digest
        late = link.sealed_by, link.sealed_at and digests.moment(link.sealed_at)
        return digests.of(link.kind, link.follows, link.record, link.traces, late, content)

    def witness(self, link: Link) -> str:
        if link.kind == "fit":
            assert self.head is not None, "the fit's own row was read"
            return self.head.data_stored + (
                "" if link.pruning is None else f" {self.prunings.get(link.pruning)}"
            )
        return str(record.id) if (record := self.record(link)) else ""

    def _add(self, link: Link) -> None:
        self.links.append(link._replace(digest=self.digest(link), witness=self.witness(link)))

    def begin(self, late: Late = IN_TIME) -> None:
        assert self.body is not None, "the whole fit was read"
        self._add(Link(self.fit_id, "", "fit", "", None, self.body.traces, *late))

    def loose(self) -> Iterator[Record]:
        linked = {(link.kind, link.record) for link in self.links}
        return (each for each in self.records if (each.kind, each.uuid) not in linked)

    def extend(self, uuids: Collection[str] | None = None, late: Late = IN_TIME) -> None:
        """Link these records, or else all that have no link."""
        for each in self.loose():
            if uuids is None or each.uuid in uuids:
                self._add(
                    Link(self.fit_id, "", each.kind, " ".join(tips(self.links)), each.uuid, None, *late)
                )

    def join(self) -> None:
        """Close a fork. Two databases that have exchanged the same branches make the same link."""
        if len(ends := tips(self.links)) > 1:
            self._add(Link(self.fit_id, "", "join", " ".join(ends)))

    def adopt(self, offered: Sequence[Link]) -> None:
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
        return self.body is not None and self.body.traces is None and bool(self.prunings)
