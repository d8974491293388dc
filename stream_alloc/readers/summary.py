"""What was read, in two lines, so that a wrong choice of column or order shows."""

import unicodedata
from collections.abc import Iterable

from stream_alloc.core.errors import counted, quoted
from stream_alloc.core.times import format_rfc3339
from stream_alloc.readers.order import Steps
from stream_alloc.readers.reading import listed

_STREAMS = 5


def summary(count: int, source: str, steps: Steps, order: str, zone: str = "UTC") -> list[str]:
    if not count:
        return []
    names = sorted(steps.latest)
    streams = listed([quoted(name, 40) for name in names[:_STREAMS]], len(names))
    streams = f"stream {streams}" if len(names) == 1 else f"{len(names):,} streams ({streams})"
    if steps.first_time is None:
        times = "no times"
    else:
        times = f"from {format_rfc3339(steps.first_time, zone)} to {format_rfc3339(steps.last_time, zone)}"
        times += f", {steps.untimed:,} with no time" if steps.untimed else ""
    return [f"read {counted(count, 'event')} from {source}", f"{streams}; {times}; {order}"]


def look_alikes(streams: Iterable[str]) -> list[str]:
    """Names are compared exactly, so one typed in another way parts a series."""
    seen: dict[str, str] = {}
    for name in streams:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" ."), name)
        if other != name:
            return [f"{other!a} and {name!a} are two streams; if they are one, mend the file"]
    return []
