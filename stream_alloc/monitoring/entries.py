"""How a metric is declared."""

from typing import NamedTuple


class Entry(NamedTuple):
    name: str
    type: str
    labels: tuple[str, ...]
    help: str


def entries(type: str, labels: tuple[str, ...], **helps: str) -> dict[str, Entry]:
    return {name: Entry(f"stream_alloc_{name}", type, labels, text) for name, text in helps.items()}
