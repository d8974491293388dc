"""Errors, split by whose fault they are."""

from collections.abc import Collection


class StreamAllocError(Exception):
    """A failure whose message is enough for the user. Commands exit 1."""


class UsageError(StreamAllocError, ValueError):
    """Wrong flags, settings or file. Commands exit 2."""


class BudgetError(UsageError):
    """A budget's definition is wrong; the message names the budget and the key."""


class EventError(StreamAllocError, ValueError):
    """An event can't be decided. `reason` is one word; the message names the field at fault."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class UnsafeError(StreamAllocError):
    """Going on could spend a budget twice, so an operator must act. Never retried."""


class NewerFormat(UnsafeError):
    """A later release wrote the state, and only such a one can go on with it."""


def quoted(value: object, limit: int = 60) -> str:
    """A user's value for a message: short, with control characters escaped."""
    if isinstance(value, (list, dict)):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[: limit + 1] if isinstance(value, (str, bytes)) else value)
    return text if len(text) <= limit else text[:limit] + "…"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Collection[str], most: int = 5) -> str:
    """The first few of a user's names, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in sorted(names)[:most]) + more


def printable(text: str) -> str:
    """Text that a terminal shows and doesn't obey."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
