"""A set of budgets, and the routing of each event to those that read its stream."""

from collections.abc import Mapping
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.auctions import AuctionAccount
from stream_alloc.core.budgets.desk import Desk
from stream_alloc.core.budgets.items import ItemAccount
from stream_alloc.core.budgets.trades import TradeAccount
from stream_alloc.core.errors import BudgetError, EventError, quoted
from stream_alloc.core.records.definitions import Budget, check_same_ledger, check_together

_ACCOUNTS: Final[dict[str, type[Account[Any]]]] = {
    "sell": TradeAccount,
    "buy": TradeAccount,
    "knapsack": ItemAccount,
    "auction": AuctionAccount,
}
_READS: Final = {"sell": "price", "buy": "price", "knapsack": "item", "auction": "auction"}


class Book:
    def __init__(self, kinds: Mapping[str, type[Account[Any]]] = _ACCOUNTS) -> None:
        self._kinds = kinds
        self.desk = Desk()
        self.accounts: dict[str, Account[Any]] = {}
        # stream -> event type -> live accounts, in the order in which they first came
        self.readers: dict[str, dict[str, list[Account[Any]]]] = {}
        self.bidders: dict[str, list[AuctionAccount]] = {}  # deleted ones too: their wins are still billed
        self.ranks: dict[str, int] = {}
        self.redefined: set[str] = set()
        self.unread = 0  # prices and losses on streams without a budget

    def apply(self, budget: Budget) -> str | None:
        """Add or change a budget. Returns why its floor ended, if it did."""
        account = self.accounts.get(budget.name)
        if account is not None:
            check_same_ledger(account.budget, budget)
        if account is None or account.deleted:
            self._check_room(budget)
            account = account or self.open(budget)
            self.go_live(account)
        self._mark(account)
        return account.change(budget)

    def delete(self, name: str) -> None:
        account = self.accounts.get(name)
        if account is None:
            raise BudgetError(f"there is no budget {quoted(name)}")
        self._mark(account)
        if account.deleted:
            return
        account.deleted = True
        by_type, type = self.readers[account.stream], _READS[account.budget.kind]
        by_type[type].remove(account)
        if not by_type[type]:
            del by_type[type]
        if not by_type:
            del self.readers[account.stream]

    def open(self, budget: Budget) -> Account[Any]:
        account = self.accounts[budget.name] = self._kinds[budget.kind](budget, self.desk)
        self.ranks[budget.name] = len(self.ranks)
        if isinstance(account, AuctionAccount):
            self.bidders.setdefault(budget.stream, []).append(account)
        return account

    def go_live(self, account: Account[Any]) -> None:
        readers = self.readers.setdefault(account.stream, {}).setdefault(_READS[account.budget.kind], [])
        readers.append(account)
        if account.deleted:
            readers.sort(key=lambda reader: self.ranks[reader.name])

    def decide(self, event: Any, offset: int) -> None:
        """Put the decisions on the desk. Raises EventError, and then nothing has changed."""
        if event.type == "win" and event.cost is None:
            raise EventError("missing_field", "cost is missing or null")
        by_type = self.readers.get(event.stream)
        accounts = by_type.get(event.type) if by_type is not None else None
        if accounts is None:
            self._decide_without_reader(event, offset)
            return
        if event.type == "price" and not (event.bid and event.ask) and not event.has_both_sides:
            self._check_quote(event, accounts)
        for account in accounts:
            account.offer(event, offset)

    def forget_changes(self) -> None:
        """Drop what was kept for the next write. A book that is never stored must call this too."""
        for account in self.desk.changed:
            account.mark_stored()
        self.desk.changed.clear()
        self.redefined.clear()

    def status(self) -> list[dict[str, Any]]:
        return [self.accounts[name].status() for name in sorted(self.accounts)]

    def _decide_without_reader(self, event: Any, offset: int) -> None:
        bidders = self.bidders.get(event.stream)
        if bidders and event.type in ("win", "loss"):
            key = str(event.id)
            max(reversed(bidders), key=lambda bidder: (bidder.knows(key), not bidder.deleted)).offer(event, offset)
        elif event.stream in self.readers:
            reads = " and ".join(sorted(self.readers[event.stream]))
            message = f"type is {event.type}, but the budgets on stream {quoted(event.stream)} read {reads} events"
            raise EventError("wrong_kind", message)
        elif event.type == "win":
            raise EventError("no_budget", f"stream {quoted(event.stream)} has no auction budget to book a win to")
        elif event.type in ("item", "auction"):
            self.desk.decisions.append(_refusal(event, offset))
        else:
            self.unread += 1

    def _check_quote(self, event: Any, accounts: list[Account[Any]]) -> None:
        served, missing = ("sell", "ask") if event.bid else ("buy", "bid")
        if not any(account.budget.kind == served for account in accounts):
            message = f"price and {missing} are missing, and stream {quoted(event.stream)} needs one of them"
            raise EventError("missing_field", message)

    def _check_room(self, budget: Budget) -> None:
        by_type = self.readers.get(budget.stream, {})
        if budget.kind == "auction" or sum(map(len, by_type.values())) >= limits.BUDGETS_PER_STREAM:
            check_together([*(account.budget for group in by_type.values() for account in group), budget])

    def _mark(self, account: Account[Any]) -> None:
        self.redefined.add(account.name)
        account.mark_changed()


def _refusal(event: Any, offset: int) -> dict[str, Any]:
    return {
        "v": 1,
        "budget": None,
        "stream": event.stream,
        "seq": None,
        "id": event.id,
        "ts": event.ts,
        "offset": offset,
        "action": "reject" if event.type == "item" else "pass",
        "reason": "no_budget",
        "amount": "0",
        "value": event.value,
        "threshold": None,
        "spent": None,
        "remaining": None,
    }
