"""The core's own accounts, with ledgers that also note what simpler rules would have done."""

from typing import Any, Final

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.auctions import AuctionAccount
from stream_alloc.core.budgets.item_ledger import ItemLedger
from stream_alloc.core.budgets.items import ItemAccount
from stream_alloc.core.budgets.trade_ledger import TradeLedger
from stream_alloc.core.budgets.trades import TradeAccount
from stream_alloc.core.records.definitions import Budget


class ComparedTrades(TradeLedger):
    count = 0
    price_sum = 0.0
    last = 0.0

    def see(self, price: float) -> bool:
        self.count += 1
        self.price_sum += price
        self.last = price
        return super().see(price)

    def baselines(self) -> dict[str, float]:
        prices = {"all_at_once": self.first, "twap": self.price_sum / (self.count or 1), "deadline": self.last}
        return {name: price * self.amount() for name, price in prices.items()}


class ComparedItems(ItemLedger):
    first_come_steps = 0
    first_come_value = 0.0

    def see(self, weight: float, value: float) -> None:
        steps = self.first_come_steps + round(weight * self.per_unit)
        if steps <= self.total:
            self.first_come_steps = steps
            self.first_come_value += value
        super().see(weight, value)

    def baselines(self) -> dict[str, float]:
        return {"first_come": self.first_come_value}


class UnguardedItems(ItemLedger):
    def configure(self, budget: Budget) -> None:
        super().configure(budget)
        self.guard = None


class _Trades(TradeAccount):
    def new_ledger(self, serial: int) -> TradeLedger:
        return ComparedTrades(self.budget, serial)


class _Items(ItemAccount):
    def new_ledger(self, serial: int) -> ItemLedger:
        return ComparedItems(self.budget, serial)


class ReplayedAuctions(AuctionAccount):
    """Where history gives an auction's cost, OPT uses it even if we passed."""

    known_cost: int | None = None

    def new_ledger(self, serial: int) -> ItemLedger:
        return ComparedItems(self.budget, serial)

    def count_refused(self, ledger: ItemLedger, value: float, bid: int, cost: int | None, on_credit: bool) -> None:
        super().count_refused(ledger, value, bid, cost or self.known_cost or None, on_credit)


class _UnguardedItems(ItemAccount):
    def new_ledger(self, serial: int) -> ItemLedger:
        return UnguardedItems(self.budget, serial)


class _UnguardedAuctions(ReplayedAuctions):
    def new_ledger(self, serial: int) -> ItemLedger:
        return UnguardedItems(self.budget, serial)


Kinds = dict[str, type[Account[Any]]]
COMPARED: Final[Kinds] = {"sell": _Trades, "buy": _Trades, "knapsack": _Items, "auction": ReplayedAuctions}
UNGUARDED: Final[Kinds] = {"knapsack": _UnguardedItems, "auction": _UnguardedAuctions}
