"""What a budget remembers of its adjustments, in rings of its own: no other traffic pushes an id out."""

from stream_alloc.core import limits
from stream_alloc.core.budgets.recent_ids import RecentIds
from stream_alloc.core.budgets.snapshot import Saved, Snapshot
from stream_alloc.core.errors import EventError
from stream_alloc.core.records import stored
from stream_alloc.core.records.events import Adjustment
from stream_alloc.core.records.stored import Remembered


class Adjusted:
    def __init__(self, name: str, stream: str) -> None:
        self._name, self._stream = name, stream
        self._ids = RecentIds(limits.ADJUSTMENTS, {name: stream})  # each `at` the time that it was issued
        self._refs = RecentIds(limits.ADJUSTMENTS, {name: stream})  # each with the `steps` of all its adjustments
        self.forgotten_until = 0  # no forgotten one was issued later

    @property
    def id_count(self) -> int:
        return self._ids.count

    @property
    def ref_count(self) -> int:
        return self._refs.count

    def has_seen(self, event: Adjustment) -> bool:
        """Raises EventError for a signed one that may have been seen and forgotten."""
        if self._ids.find(self._stream, str(event.id), (self._name,)) is not None:
            return True
        if event.is_signed and self._ids.count > self._ids.size and event.issued <= self.forgotten_until:
            message = "issued is missing, or no later than that of an adjustment whose id is forgotten; sign it anew"
            raise EventError("replayed_command", message)
        return False

    def steps_of(self, ref: str) -> int | None:
        """None if it is not known to have been adjusted."""
        entry = self._refs.find(self._stream, ref, (self._name,))
        return None if entry is None else entry.steps

    def add(self, event: Adjustment, steps: int) -> None:
        if self._ids.count >= self._ids.size:
            self.forgotten_until = max(self.forgotten_until, next(self._ids.entries()).at)
        self._ids.add(Remembered(str(event.id), self._name, at=event.issued if event.is_signed else 0))
        if event.ref is not None:
            self._refs.add(Remembered(event.ref, self._name, steps=steps + (self.steps_of(event.ref) or 0)))

    def store(self, snapshot: Snapshot) -> None:
        for kind, ring in ((b"a", self._ids), (b"r", self._refs)):
            for number, page in ring.changes(snapshot.everything):
                snapshot.put(b"%b/%d" % (kind, number), page)

    def restore(self, row: stored.Adjusted, saved: Saved) -> None:
        self.forgotten_until = row.forgotten_until
        for kind, ring, count in ((b"a", self._ids, row.id_count), (b"r", self._refs, row.ref_count)):
            ring.load(count, [saved.take(b"%b/%d" % (kind, number)) for number in range(ring.page_count(count))])
