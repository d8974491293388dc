"""Spend a fixed budget on a stream of offers. These names are the public API; the rest is private."""

from stream_alloc.allocator import Allocator, Decision, Status
from stream_alloc.core.errors import BudgetError, EventError

__all__ = ["Allocator", "BudgetError", "Decision", "EventError", "Status"]
