"""What a partition publishes besides its state. Each kind is taken as it is made, so none piles up in memory."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Final

from stream_alloc.core.partition.machine import Forward, Partition
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.encoding import encode, encode_decisions, encode_each
from stream_alloc.core.records.notices import Notice
from stream_alloc.kafka.log import Outgoing
from stream_alloc.kafka.settings import Names
from stream_alloc.monitoring.stats import Stats

_ENCODED_AT_ONCE: Final = 1024  # one event can have far more outputs


class Outputs:
    """Those of one transaction."""

    def __init__(self, partition: Partition, names: Names, stats: Stats) -> None:
        self.first_dead_letter: dict[str, Any] | None = None
        self._router, self._number, self._names, self._stats = partition.router, partition.number, names, stats
        self._actions, self._reasons = Counter[str](), stats.reasons.draft()
        self._dead_letters = Counter[str]()
        self._forwards = 0
        # Not bound methods, whose cycle would keep this until a garbage collection.
        self._kinds: list[tuple[list[Any], Callable[[Outputs, list[Any]], Iterator[Outgoing]]]] = [
            (partition.router.context.decisions, Outputs._encode_decisions),
            (partition.router.context.notices, Outputs._encode_notices),
            (partition.router.context.postings, Outputs._encode_postings),
            (partition.dead_letters, Outputs._encode_dead_letters),
            (partition.forwards, Outputs._encode_forwards),
        ]

    def take(self) -> Iterator[Outgoing]:
        """All that waits in the partition, a little at a time."""
        for waiting, encoded in self._kinds:
            for at in range(0, len(waiting), _ENCODED_AT_ONCE):
                yield from encoded(self, waiting[at : at + _ENCODED_AT_ONCE])
            waiting.clear()

    def count(self) -> None:
        """Once they are committed."""
        stats = self._stats
        stats.decisions.update(self._actions)
        stats.reasons.add(self._reasons)
        stats.dead_letters.update(self._dead_letters)
        stats.forwards += self._forwards
        stats.unread += self._router.unread
        self._router.unread = 0

    def _encode_decisions(self, decisions: list[Decision]) -> Iterator[Outgoing]:
        self._reasons.note(decisions)
        yield Outgoing(self._names.decisions, self._number, encode_decisions(decisions, self._actions))

    def _encode_notices(self, notices: list[Notice]) -> Iterator[Outgoing]:
        keyed = [(each["budget"].encode() if "budget" in each else None, encode(each)) for each in notices]
        yield Outgoing(self._names.notices, self._number, keyed)

    def _encode_postings(self, postings: list[dict[str, Any]]) -> Iterator[Outgoing]:
        yield Outgoing(self._names.ledger, self._number, [(each["budget"].encode(), encode(each)) for each in postings])

    def _encode_dead_letters(self, letters: list[dict[str, Any]]) -> Iterator[Outgoing]:
        self.first_dead_letter = self.first_dead_letter or letters[0]
        self._dead_letters.update(letter["reason"] for letter in letters)
        yield Outgoing(self._names.dead_letters, self._number, [(None, each) for each in encode_each(letters)])

    def _encode_forwards(self, forwards: list[Forward]) -> Iterator[Outgoing]:
        self._forwards += len(forwards)
        by_home = defaultdict(list)
        for forward in forwards:
            by_home[forward.home].append(forward)
        for home, group in by_home.items():
            records = [(each.key, each.value) for each in group]
            yield Outgoing(self._names.events, home, records, [each.headers for each in group])
