"""What keeps a budget from spending more. Its ledger has a list of these, and what is free is the least of them."""

from typing import Any

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.posting import Posting


class Limit:
    """The window's amount. Other limits name their own key, and leave other room."""

    key: str = "amount"

    def __init__(self, calendar: Calendar[Any]) -> None:
        self.calendar = calendar

    def room(self, price: float) -> int | None:
        """In steps, for an order that may pay that price. None if it has no say."""
        return self.calendar.window.balance.free()


class Total(Limit):
    """A window's amount is cut to what the others have left of `total`, so that its curve ends there."""

    key: str = "total"

    def room(self, price: float) -> int | None:
        balance = self.calendar.window.balance
        return balance.free() if balance.amount < self.calendar.budget.steps else None


class Share(Limit):
    """A limit that other budgets spend from too. So it must hear of every move."""

    def take_over(self, hold: Hold) -> None:
        """Reserve for it in the present window."""
        raise NotImplementedError

    def reserve(self, hold: Hold, steps: int, excess: int) -> None:
        """Both are changes."""
        raise NotImplementedError

    def post(self, posting: Posting, hold: Hold | None, freed: int) -> None:
        raise NotImplementedError

    def spent_in_window(self, ts: int) -> int | None:
        """The most that can come back to it for that time. None if it had no share then."""
        raise NotImplementedError
