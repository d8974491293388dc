"""The first usable price of each slot of one window: what a schedule's guard, OPT and regret go by."""

from math import floor
from typing import Any, Final

from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.regret import EXACT_SLOTS, GRID_CELLS, Cheapest, Threat, with_slot

_FLOAT_MARGIN: Final = 1 - 1e-9


class SlotPrices:
    def __init__(self) -> None:
        # As the market quotes them.
        self.count = 0
        self.total = self.first = self.lowest = self.highest = 0.0
        # As the guard has them.
        self.cheapest: Cheapest = []
        self.to_come = 0  # open slots
        self.unseen_cost = 0.0  # of our trades, by which their prices differed from those that it saw

    def add(self, price: float, to_come: int, regret: "Regret") -> None:
        if not self.count:
            self.first = self.lowest = self.highest = price
        self.count, self.total, self.to_come = self.count + 1, self.total + price, to_come
        self.lowest, self.highest = min(self.lowest, price), max(self.highest, price)
        self.cheapest = with_slot(self.cheapest, regret.on_grid(price), regret.slots)

    def note_traded(self, steps: int, price: float, regret: "Regret") -> None:
        self.unseen_cost += steps * (regret.cost(price) - regret.seen(price))

    def best(self, sells: bool) -> float:
        return self.highest if sells else self.lowest

    def benchmarks(self) -> dict[str, float | None]:
        return {"twap": self.total / self.count, "arrival_price": self.first}


class Regret:
    """A window as it stands, seen as a purchase. Money is in steps times cost, before fees.

    The guard sees each price within the bounds, so that one beyond them can't make it trade everything.
    """

    def __init__(self, terms: Budget, policy: Policy, balance: Balance, prices: SlotPrices, gained: float) -> None:
        self._policy, self._balance, self._prices = policy, balance, prices
        bounds = (policy.low, policy.high) if policy.has_bounds else (prices.lowest, prices.highest)
        self._low, self._high = sorted([self.cost(bounds[0]), self.cost(bounds[1])])
        self._paid = -policy.sign * gained * balance.per_unit
        self._amount = max(1, max(balance.amount, balance.spent) - balance.carried)
        self.rate = min(self._amount, terms.most_in(1))
        self.slots = -(-self._amount // self.rate)
        is_gridded = policy.has_bounds and self.slots > EXACT_SLOTS
        self._cell = (self._high - self._low) / GRID_CELLS if is_gridded else 0.0
        self._promise = terms.max_regret * self._amount * (self._high - self._low)
        self._aim = self._promise - self._amount * self._cell  # which leaves room for what the grid hides
        self._binds = policy.has_bounds and terms.max_regret < 1 and self._high > self._low

    def cost(self, price: float) -> float:
        return -self._policy.sign * self._policy.level(price)

    def on_grid(self, price: float) -> float:
        cost = self.cost(price)
        return self._low + floor((cost - self._low) / self._cell) * self._cell if self._cell else cost

    def seen(self, price: float) -> float:
        return max(self._low, min(self._high, self.on_grid(price)))

    def allowed(self, proposal: int, price: float, least: int, most: int, ordered: float) -> int:
        """`ordered` is what the open orders cost, as it sees them."""
        if not self._binds or least == most:
            return proposal
        room = self._aim * _FLOAT_MARGIN - (self._paid - self._prices.unseen_cost + ordered)
        return self._threat(True).nearest_safe(proposal, self.seen(price), self._balance.free(), least, most, room)

    def results(self) -> tuple[float, float]:
        """In the units of ALG: the worst bound, and OPT."""
        sign = self._policy.sign
        return -sign * self._high, -sign * self._threat(False).optimum / self._balance.per_unit

    def limit(self) -> float:
        """Where it has been kept from its amount, or prices have left the bounds, that may be more than promised."""
        exposure = self._paid + self._threat(False).exposure(self._rest())
        as_seen = self._paid - self._prices.unseen_cost + self._threat(True).exposure(self._rest())
        limit = max(exposure, self._aim + (exposure - as_seen), self._so_far())
        return (limit if limit * _FLOAT_MARGIN > self._promise else self._promise) / self._balance.per_unit

    def summary(self) -> dict[str, Any]:
        regret = max(0.0, self._so_far()) / self._balance.per_unit if self._prices.count else 0.0
        if not self._policy.has_bounds:
            return {"regret": regret, "regret_limit": None}
        limit = self.limit() if self._prices.count else self._promise / self._balance.per_unit
        return {"regret": min(regret, limit), "regret_limit": limit}  # the two differ only by float error

    def _so_far(self) -> float:
        return self._paid + self._rest() * self._high - self._threat(False).optimum

    def _rest(self) -> int:
        """With the open orders, which may fill nothing."""
        return max(0, self._balance.amount - self._balance.spent)

    def _threat(self, as_seen: bool) -> Threat:
        low, high, cheapest = self._low, self._high, self._prices.cheapest
        if as_seen:
            cheapest = [(max(low, min(high, price)), slots) for price, slots in cheapest]
        return Threat(cheapest, low, high, self._amount, self.rate, self._prices.to_come)
