"""A topic's replicas and settings: what safety needs, what is only preferred, and what is weak."""

from collections.abc import Iterator
from itertools import product
from typing import Final, NamedTuple

from stream_alloc.core.errors import counted

APPEND_TIME: Final = {"message.timestamp.type": "LogAppendTime"}
COMPACTED: Final = {"cleanup.policy": "compact"}
FOR_EVER: Final = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
MOST_REPLICAS: Final = 3

_IN_SYNC: Final = "min.insync.replicas"
_UNCLEAN: Final = "unclean.leader.election.enable"
# Small segments and eager cleaning keep a restore short, however many events have passed.
_QUICK_RESTORE: Final = {
    "segment.ms": ["600000"],
    "segment.bytes": [str(8 << 20), str(50 << 20)],  # the second is Confluent Cloud's least
    "delete.retention.ms": ["3600000"],
    "min.cleanable.dirty.ratio": ["0.3"],
}


class Layout(NamedTuple):
    replicas: int | None  # None for a topic that exists
    settings: dict[str, str]


def layouts(needed: dict[str, str], replicas: int | None) -> list[Layout]:
    """Every layout that has the needed settings, best first. Tuning is given up before durability."""
    preferred = {_IN_SYNC: [str(max(1, replicas - 1))], _UNCLEAN: ["false"]} if replicas else {}
    if COMPACTED.items() <= needed.items():
        preferred |= _QUICK_RESTORE
    return [
        Layout(replicas, {key: value for key, value in zip(preferred, values, strict=True) if value} | needed)
        for values in product(*([*choices, ""] for choices in preferred.values()))
    ]


def weaknesses(layout: Layout, brokers: int) -> Iterator[str]:
    replicas, in_sync = layout.replicas or 1, int(layout.settings.get(_IN_SYNC) or 0)
    if replicas < min(MOST_REPLICAS, brokers):
        yield f"only {counted(replicas, 'replica')} on {brokers} brokers. Add more with kafka-reassign-partitions.sh"
    if replicas == 1:
        return
    if in_sync >= replicas:
        yield f"{_IN_SYNC} is {in_sync} of {replicas}, so losing one broker stops all writes. Set it to {replicas - 1}"
    elif in_sync == 1:
        advice = "Set it to 2" if replicas >= MOST_REPLICAS else "With a third replica, set it to 2"
        yield f"{_IN_SYNC} is 1 of {replicas}, so while a broker is down a commit may be on one disk only. {advice}"
    if layout.settings.get(_UNCLEAN) == "true":
        yield f"{_UNCLEAN} is true, so a failover can forget what was spent. Set it to false"


def spelt(settings: dict[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())
