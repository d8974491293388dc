"""The core's own accounts, with hindsight that also notes what simpler rules would have done."""

from typing import Any, Final

from stream_alloc.backtest.lots import Lots, Traded
from stream_alloc.backtest.multiplier import Multipliers
from stream_alloc.backtest.on_target import room_on_average
from stream_alloc.backtest.slices import Slices
from stream_alloc.backtest.slots import Slot, as_the_bid_rises, slot_won, upgrades
from stream_alloc.core.bidding.auctions import REFUSALS, Campaign
from stream_alloc.core.bidding.held_back import POOL
from stream_alloc.core.bidding.hindsight import ItemHindsight
from stream_alloc.core.bidding.items import Knapsack, Pool
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Auction
from stream_alloc.core.rules.guard import Guard
from stream_alloc.core.rules.optimum import ITEM_BUCKETS, Optimum
from stream_alloc.core.rules.threshold import highest_cost
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.tick import Tick
from stream_alloc.core.trading.trader import Trader

_MULTIPLIER_BUCKETS: Final = 128  # to an octave


class ComparedTrades(TradeHindsight):
    def __init__(self, balance: Balance, policy: Policy) -> None:
        super().__init__(balance, policy)
        self.prices = 0
        self.price_sum = self.first = self.last = 0.0
        self.lots: Lots | None = None
        self.slices = Slices()
        self.earlier: Slices | None = None  # of the window before
        self.closed_late = 0  # steps
        self.left_bounds = False

    def configure(self, terms: Budget) -> None:
        super().configure(terms)
        self.lots = self.lots or (Lots() if terms.uses_venue and not terms.schedule else None)

    def see(self, price: float) -> bool:
        self._count(price)
        return TradeHindsight.see(self, price)

    def see_slot(self, price: float, to_come: int) -> None:
        self._count(self.policy.level(price))
        TradeHindsight.see_slot(self, price, to_come)

    def _count(self, level: float) -> None:
        self.first = self.first if self.prices else level
        self.prices += 1
        self.price_sum += level
        self.last = level

    def schedules(self) -> dict[str, Traded]:
        amount, lots = self.balance.amount, self.lots
        if lots is not None:
            return {"all_at_once": lots.earliest(), "twap": lots.equal_slices(amount), "deadline": lots.latest(amount)}
        steps = amount if self.prices else 0
        return {
            "all_at_once": Traded(steps, steps * self.first, min(steps, 1)),
            "twap": Traded(steps, steps * self.price_sum / (self.prices or 1), min(steps, self.prices)),
            "deadline": Traded(steps, steps * self.last, min(steps, 1)),
        }

    def worth(self, traded: Traded, closed: bool) -> float:
        """As ALG is counted: after fees, and with `finish` the rest at the worst price, until a sale has closed."""
        worst = self.worst_bound() if self.terms.finish and not (closed and self.sign > 0) else 0.0
        notional = traded.notional + max(0.0, self.balance.amount - traded.steps) * worst
        return notional / self.balance.per_unit * (1 - self.sign * self.terms.fee)


class ComparedItems(ItemHindsight):
    def __init__(self, balance: Balance, policy: Policy) -> None:
        super().__init__(balance, policy)
        self.first_come_steps = 0
        self.first_come_value = 0.0
        self.by_prices: Optimum | None = None  # the offers as they really were, where the budget could not see that
        self.all_offers = Optimum(ITEM_BUCKETS)  # with a target, since OPT then leaves some out

    def note_for_target(self, weight: float, value: float) -> None:
        if self.target and weight and value:
            self.all_offers.add(weight, value, value / weight)

    def best_on_target(self) -> float | None:
        """The most that hindsight earns if the window as a whole returns the target."""
        if self.by_prices is None and (self.unknown_costs or self.terms.max_lease or self.terms.click_rate):
            return None
        offers = self.by_prices or self.all_offers
        pairs = [(weight, value) for _, weight, value, _, _ in reversed(offers.buckets())]
        room = room_on_average(pairs, self.target, self.free_value)
        return max(self.gained, offers.bounds(min(room, self.balance.capacity()))[0] + self.free_value)

    def alg_with(self, share: float) -> float | None:
        """With that share of the money, if it did as well against hindsight. None if prices are missing."""
        is_blind = self.by_prices is None and (self.unknown_costs or self.unlimited_density)
        if is_blind or POOL in self.held_back_sums:  # OPT lacks what the pool did not allow
            return None
        offers, capacity = self.by_prices or self.optimum, self.balance.capacity()
        room = sum([weight for _, weight, _, _, highest in offers.buckets() if highest >= self.terms.least])
        best = offers.bounds(min(room, capacity))[0] + self.free_value
        other = offers.bounds(min(room, capacity * share))[0] + self.free_value
        return self.gained * other / best if best else self.gained

    def most_by(self, prices: Optimum) -> float:
        """OPT, which under a target takes only the offers that meet it by themselves."""
        room = sum([weight for _, weight, _, _, highest in prices.buckets() if highest >= self.target])
        return prices.bounds(min(room, self.balance.capacity()) if self.target else self.balance.capacity())[1]

    def see(self, weight: float, value: float) -> int | None:
        self.note_for_target(weight, value)
        steps = self.first_come_steps + round(weight * self.balance.per_unit)
        if steps <= self.balance.amount:
            self.first_come_steps = steps
            self.first_come_value += value
        return ItemHindsight.see(self, weight, value)

    def baselines(self) -> dict[str, float | None]:
        return {"first_come": self.first_come_value}


class ComparedAuctions(ComparedItems):
    """Where prices are hidden from the budget, OPT and the baselines still go by them, but the guard does not."""

    def __init__(self, balance: Balance, policy: Policy, account: "ReplayedAuctions") -> None:
        super().__init__(balance, policy)
        self.account = account
        self.multipliers = Multipliers()

    def see(self, weight: float, value: float) -> int | None:
        account, steps = self.account, round(weight * self.balance.per_unit)
        if account.hides_prices and account.price is not None:
            steps = account.price
            self.by_prices = self.by_prices or Optimum(ITEM_BUCKETS)
        if steps <= self.policy.max_item_steps:
            self._compare(steps, value)
        self.note_for_target(weight, value)
        return ItemHindsight.see(self, weight, value)

    def _compare(self, price: int, value: float) -> None:
        left, paid = self.balance.amount - self.first_come_steps, price
        if self.policy.pays_bid:
            paid = min(highest_cost(self.policy.low, value, self.balance.per_unit), self.policy.max_item_steps, left)
            if value:
                self.multipliers.see(max(1, price), value)
        if price <= paid <= left:
            self.first_come_steps += paid
            self.first_come_value += value
        if self.by_prices is not None and price and value:
            self.by_prices.add(price / self.balance.per_unit, value, value * self.balance.per_unit / price)

    def results(self, closed: bool) -> tuple[float, float]:
        if self.by_prices is None:
            return super().results(closed)
        return self.gained, max(self.gained, self.most_by(self.by_prices) + self.free_value)

    def likely(self, opt: float) -> float:
        return super().likely(opt) if self.by_prices is None else opt

    def summary(self, closed: bool) -> dict[str, Any]:
        unknown = self.unknown_costs
        self.unknown_costs = unknown if self.by_prices is None else 0
        summary = super().summary(closed)
        self.unknown_costs = unknown
        return summary

    def baselines(self) -> dict[str, float | None]:
        multiplied: float | None = None
        if self.by_prices is not None or not (self.unknown_costs or self.terms.max_lease):
            if self.policy.pays_bid:
                multiplied = self.multipliers.best_value(self.balance.amount, self.policy.max_item_steps)
            else:  # a multiplier then wins just the densest auctions, as OPT does
                multiplied = (self.by_prices or self.optimum).bounds(self.balance.capacity())[0] + self.free_value
        return {"first_come": self.first_come_value, "fixed_multiplier": multiplied}


class ComparedKeywords(ComparedAuctions):
    """With clicks or slots, the budget's own weights are estimates. OPT and the baselines go by what each row held."""

    def __init__(self, balance: Balance, policy: Policy, account: "ReplayedAuctions") -> None:
        super().__init__(balance, policy, account)
        self.by_multiplier = Optimum(_MULTIPLIER_BUCKETS)
        self.free_in_rows = 0.0

    def see(self, weight: float, value: float) -> int | None:
        return ItemHindsight.see(self, weight, value)

    def compare(self, value: float, slots: list[Slot]) -> None:
        """With no `slots`, an auction that no ad would have had a click from."""
        per_unit, max_item_steps = self.balance.per_unit, self.policy.max_item_steps
        best = self.by_prices = self.by_prices or Optimum(ITEM_BUCKETS)
        slots = [slot for slot in slots if slot.price <= max_item_steps and value]
        if self.policy.pays_bid:
            for slot in slots:
                self._compare(slot.price, value)
            return
        for cost, share in upgrades(slots):
            if cost:
                best.add(cost / per_unit, share * value, share * value * per_unit / cost)
            else:
                self.free_in_rows += share * value
        for price, cost, share in as_the_bid_rises(slots):
            if price:
                self.by_multiplier.add(cost / per_unit, share * value, value * per_unit / price)
        if won := slot_won(slots, self.balance.amount - self.first_come_steps):
            self.first_come_steps += round(won.share * won.price)
            self.first_come_value += won.share * value

    def results(self, closed: bool) -> tuple[float, float]:
        if self.by_prices is None:
            return super().results(closed)
        return self.gained, max(self.gained, self.most_by(self.by_prices) + self.free_in_rows)

    def assumptions(self, closed: bool) -> list[str]:
        if self.by_prices is None:
            return super().assumptions(closed)
        drawn = ["clicks are drawn by their rates, alike for OPT and every rule"] if self.terms.click_rate else []
        return [each for each in super().assumptions(closed) if "expectation" not in each] + drawn

    def baselines(self) -> dict[str, float | None]:
        if self.by_prices is None:
            return {"first_come": None, "fixed_multiplier": None}
        if self.policy.pays_bid:
            return super().baselines()
        multiplied = self.by_multiplier.bounds(self.balance.capacity())[0] + self.free_in_rows
        return {"first_come": self.first_come_value, "fixed_multiplier": multiplied}


class UnguardedItems(ItemHindsight):
    def new_guard(self) -> Guard | None:
        return None


class _Trades(Trader):
    def new_hindsight(self, balance: Balance, policy: Policy) -> TradeHindsight:
        return ComparedTrades(balance, policy)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        earlier = self.window.hindsight
        Trader.open_window(self, start, end, now)
        if isinstance(earlier, ComparedTrades) and isinstance(compared := self.window.hindsight, ComparedTrades):
            compared.earlier = earlier.slices

    def note_checked(self, tick: Tick, reason: str | None) -> None:
        Trader.note_checked(self, tick, reason)
        if reason == "finished" and isinstance(compared := self.window.hindsight, ComparedTrades):
            compared.slices.see(self.window, tick.ts, tick.price)

    def act(self, tick: Tick) -> str | None:
        reason = Trader.act(self, tick)
        window, sizes, compared = self.window, self.orders.sizes, self.window.hindsight
        if not isinstance(compared, ComparedTrades):
            return reason
        compared.slices.see(window, tick.ts, tick.price)
        if tick.ts >= window.end:
            compared.closed_late += tick.steps
        elif window.policy.has_bounds and not window.policy.holds(tick.price):
            compared.left_bounds = True
        if compared.lots and tick.liquidity is not None and tick.counts:
            least, most, stands = sizes.least_at(tick.price), sizes.most(window), tick.liquidity.number > 0
            compared.lots.show(
                window.policy.level(tick.price),
                stands,
                tick.available,
                least=least,
                most=most,
                amount=window.balance.amount,
            )
        return reason


class _Items(Knapsack):
    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return ComparedItems(balance, policy)


class _Pool(Pool):
    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return ComparedItems(balance, policy)


class ReplayedAuctions(Campaign):
    """Where history gives an auction's price, OPT uses it even if we passed."""

    price: int | None = None  # the least bid that wins the auction in hand
    slots: list[Slot] | None = None  # of that auction
    draw = 0.0  # it is clicked if its rate is above this
    hides_prices = False

    def __init__(self, budget: Budget, context: Context) -> None:
        self.is_for_keywords = budget.click_rate is not None or budget.pricing == "slots"
        super().__init__(budget, context)

    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return (ComparedKeywords if self.is_for_keywords else ComparedAuctions)(balance, policy, self)

    def place(self, event: Auction, bid: Bid) -> None:
        super().place(event, bid)
        self._compare(bid)

    def stand_down(self, event: Auction, bid: Bid, sibling: str | None) -> None:
        if sibling is None and bid.reason in REFUSALS:
            self._compare(bid)
        super().stand_down(event, bid, sibling)

    def is_clicked(self, rate: float) -> bool:
        return not rate or self.draw < rate

    def _compare(self, bid: Bid) -> None:
        if self.slots is not None and isinstance(hindsight := self.window.hindsight, ComparedKeywords):
            hindsight.compare(bid.value, self.slots if self.is_clicked(bid.rate) else [])

    def price_of_pass(self) -> int | None:
        return None if self.hides_prices else self.price or None


class _UnguardedItems(Knapsack):
    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return UnguardedItems(balance, policy)


class _UnguardedAuctions(ReplayedAuctions):
    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return UnguardedItems(balance, policy)


class _UnguardedPool(Pool):
    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return UnguardedItems(balance, policy)


Kinds = dict[str, type[Account[Any]]]
COMPARED: Final[Kinds] = {
    "sell": _Trades,
    "buy": _Trades,
    "knapsack": _Items,
    "auction": ReplayedAuctions,
    "pool": _Pool,
}
UNGUARDED: Final[Kinds] = {"knapsack": _UnguardedItems, "auction": _UnguardedAuctions, "pool": _UnguardedPool}
