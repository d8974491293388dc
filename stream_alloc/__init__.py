"""Spend a fixed budget on a stream of offers. These names are the public API; the rest is private."""

from typing import TYPE_CHECKING

from stream_alloc.allocator import Allocator, Decision, Status
from stream_alloc.core.errors import BudgetError, EventError

__all__ = ["Allocator", "Bidder", "BudgetError", "Decision", "EventError", "Status"]

if TYPE_CHECKING:
    from stream_alloc.bidder.client import Bidder
else:

    def __getattr__(name: str) -> type:
        """Only a program that uses `Bidder` loads the Kafka client."""
        if name != "Bidder":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from stream_alloc.bidder.client import Bidder

        return Bidder
