"""What an audit found, and how two values are held to be the same."""

from collections import Counter
from dataclasses import dataclass, field
from math import isclose
from typing import Any

from stream_alloc.audit.checkpoint import Point
from stream_alloc.core.errors import quoted


class Difference(Exception):
    """The committed history is not what the events give. The message says where."""


@dataclass(slots=True)
class Findings:
    counts: Counter[str] = field(default_factory=Counter)
    unchecked: list[str] = field(default_factory=list)
    difference: str | None = None
    unreplayed: int = 0  # partitions of which only the sums were checked
    points: list[Point] = field(default_factory=list)  # where it ended, if it was asked to say


def first_mismatch(expected: Any, found: Any, path: str = "") -> str | None:
    """Money is text and must be equal. Floats may differ in their last bits between machines."""
    if expected == found:
        return None
    if isinstance(expected, dict) and isinstance(found, dict):
        pairs = [(key, expected[key], found.get(key)) for key in expected]
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        pairs = [(at, *pair) for at, pair in enumerate(zip(expected, found, strict=True))]
    elif isinstance(expected, float) and isinstance(found, float) and isclose(expected, found, rel_tol=1e-9):
        return None
    else:
        return f"{path or 'it'} is {quoted(found)} where the replay gives {quoted(expected)}"
    mismatches = (first_mismatch(one, other, f"{path}.{key}".lstrip(".")) for key, one, other in pairs)
    return next(filter(None, mismatches), None)
