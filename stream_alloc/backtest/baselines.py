"""The core's own accounts, with windows that also note what simpler rules would have done."""

from typing import Any, Final

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.item_window import ItemWindow
from stream_alloc.core.budgets.items import ItemAccount
from stream_alloc.core.budgets.leases import LeasingAccount
from stream_alloc.core.budgets.trade_window import TradeWindow
from stream_alloc.core.budgets.venue import VenueAccount
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.guard import Guard


class ComparedTrades(TradeWindow):
    prices = 0
    price_sum = 0.0
    last = 0.0

    def see(self, price: float) -> bool:
        self.prices += 1
        self.price_sum += price
        self.last = price
        return super().see(price)

    def baselines(self) -> dict[str, float]:
        prices = {"all_at_once": self.first, "twap": self.price_sum / (self.prices or 1), "deadline": self.last}
        return {name: price * self.amount / self.per_unit for name, price in prices.items()}


class ComparedItems(ItemWindow):
    first_come_steps = 0
    first_come_value = 0.0

    def see(self, weight: float, value: float) -> int | None:
        steps = self.first_come_steps + round(weight * self.per_unit)
        if steps <= self.amount:
            self.first_come_steps = steps
            self.first_come_value += value
        return super().see(weight, value)

    def baselines(self) -> dict[str, float]:
        return {"first_come": self.first_come_value}


class UnguardedItems(ItemWindow):
    def new_guard(self) -> Guard | None:
        return None


class _Trades(VenueAccount):
    def new_window(self, terms: Budget, serial: int) -> TradeWindow:
        return ComparedTrades(terms, serial)


class _Items(ItemAccount):
    def new_window(self, terms: Budget, serial: int) -> ItemWindow:
        return ComparedItems(terms, serial)


class ReplayedAuctions(LeasingAccount):
    """Where history gives an auction's cost, OPT uses it even if we passed."""

    known_cost: int | None = None

    def new_window(self, terms: Budget, serial: int) -> ItemWindow:
        return ComparedItems(terms, serial)

    def count_refused(self, window: ItemWindow, bid: Bid, cost: int | None) -> None:
        super().count_refused(window, bid, cost or self.known_cost or None)


class _UnguardedItems(ItemAccount):
    def new_window(self, terms: Budget, serial: int) -> ItemWindow:
        return UnguardedItems(terms, serial)


class _UnguardedAuctions(ReplayedAuctions):
    def new_window(self, terms: Budget, serial: int) -> ItemWindow:
        return UnguardedItems(terms, serial)


Kinds = dict[str, type[Account[Any]]]
COMPARED: Final[Kinds] = {"sell": _Trades, "buy": _Trades, "knapsack": _Items, "auction": ReplayedAuctions}
UNGUARDED: Final[Kinds] = {"knapsack": _UnguardedItems, "auction": _UnguardedAuctions}
