"""Whether the changes to a budget came in time for a window. Time is the events' time, and a change has none.

| State       | Entered by                         | An event inside the window | An event past its end       |
|-------------|------------------------------------|----------------------------|-----------------------------|
| provisional | a change that reaches the window   | keeps the change           | puts the fallback in force  |
| interrupted | a pause, a delete, a new calendar  | shows that it runs again   | closes it without a trade   |

A window may be in both states. It is certain in neither.
"""

from stream_alloc.core.records.stored import Fallback


class PendingChange:
    def __init__(self) -> None:
        self.live = False  # it runs in real time, so a record's time of arrival says how far it has got
        self.interrupted = False
        self.fallback: Fallback | None = None

    def begin(self, *, live: bool, interrupted: bool) -> None:
        self.live, self.interrupted = live, interrupted

    def latest(self, clock: int, arrived: int | None) -> int:
        """How far the window is known to have got."""
        return max(clock, arrived) if self.live and arrived is not None else clock

    def is_certain(self) -> bool:
        return self.fallback is None and not self.interrupted

    def interrupt(self) -> None:
        self.interrupted = True

    def defer(self, fallback: Fallback) -> None:
        """Changes since the last event count as one, so the first fallback stands."""
        self.fallback = self.fallback or fallback

    def confirm(self, *, idle: bool) -> None:
        self.fallback, self.interrupted = None, idle

    def withdraw(self) -> Fallback | None:
        fallback, self.fallback = self.fallback, None
        return fallback
