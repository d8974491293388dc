"""ALG, OPT and the floor of a sale or a purchase."""

from typing import Any, ClassVar

from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.hindsight import Hindsight, NoFloor
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.optimum import PRICE_BUCKETS, Optimum
from stream_alloc.core.trading.slot_prices import Regret, SlotPrices
from stream_alloc.core.trading.twap import Twap


class TradeHindsight(Hindsight):
    """A price of 0 stands for none. `gained` is before fees. Its prices are the policy's levels, but an order's."""

    WINDOW_FORM: ClassVar[Any] = stored.Window[stored.TradeHindsight]

    def __init__(self, balance: Balance, policy: Policy) -> None:
        super().__init__(balance, policy, Optimum(PRICE_BUCKETS))
        self.sign = policy.sign
        self.best = 0.0
        self.best_unlimited_price = 0.0  # the best price at which the whole amount was to be had
        self.passed = 0.0  # the best price at which we left something that was to be had
        self.closing = 0.0  # the worst price of a trade at the deadline
        self.worst_fill = 1.0  # as a share of its quote
        self.fees = self._fee = 0.0
        self.orders = 0
        self.unfilled = 0  # steps, over all orders that ended short
        self.best_unfilled = 0.0
        self.twap = Twap()
        self.slots: SlotPrices | None = None  # once a schedule has had a price

    def make_room_for(self, row: Any) -> None:
        self.slots = None if row.slots is None else SlotPrices()

    def regret(self) -> Regret:
        return Regret(self.terms, self.policy, self.balance, self.slots or SlotPrices(), self.gained)

    def see_slot(self, price: float, to_come: int) -> None:
        self.slots = self.slots or SlotPrices()
        self.slots.add(price, to_come, self.regret())

    def configure(self, terms: Budget) -> None:
        super().configure(terms)
        self._fee = terms.fee

    def has_offers(self) -> bool:
        return self.best > 0 or self.slots is not None

    def better(self, price: float, other: float) -> float:
        return price if not other or (price and self.sign * price > self.sign * other) else other

    def see(self, price: float) -> bool:
        """A price that counts. Returns whether it is the best so far."""
        is_best = not self.best or self.sign * price > self.sign * self.best
        if is_best:
            self.best = price
        return is_best

    def see_unlimited(self, price: float) -> bool:
        """A price at which the whole amount is to be had. Returns whether anything changed."""
        is_news = self.see(price) or not self.best_unlimited_price
        if is_news:
            self.count(price, self.balance.amount)
        return is_news

    def see_limited(self, price: float, finishing: bool, is_refused: bool) -> bool:
        """Returns whether the price counts. Of the quotes that close a window, only the first that may trade does."""
        if finishing and self.closing:
            return False
        self.see(price)
        if finishing and not is_refused:
            self._close_at(self.worst_bound())
        return True

    def count(self, price: float, steps: int, former: int = 0) -> None:
        """Let that much at this price count towards OPT. The window may yet go back to a `former` amount."""
        if steps >= max(self.balance.amount, former):
            self.best_unlimited_price = self.better(price, self.best_unlimited_price)
        elif steps > 0 and price > 0:
            self.optimum.add(steps / self.balance.per_unit, steps / self.balance.per_unit * price, price)

    def count_quote(self, price: float, *, shown: int, taken: int, counted: int = 0, former: int = 0) -> None:
        """A quote that we are done with. Part fills may have `counted` some of it already."""
        if shown:
            self.count(price, shown if shown >= max(self.balance.amount, former) else shown - counted, former)
        if shown > taken:
            self.passed = self.better(price, self.passed)

    def worst_bound(self) -> float:
        return self.policy.level(self.policy.low if self.terms.kind == "sell" else self.policy.high)

    def count_order(self, price: float, finishing: bool) -> None:
        self.orders += 1
        if finishing:
            self._close_at(price)

    def count_trade(self, price: float, steps: int, notional: float, off_curve: int) -> None:
        """One that no fill will follow. Money gets the quantity that its limit gives."""
        self.gain(notional, off_curve)
        if self.policy.inverts:
            self._note_fill(self.policy.level(price), notional * self.balance.per_unit / steps)
        if self.slots is not None:
            self.slots.note_traded(steps, price, self.regret())

    def _note_fill(self, quote: float, average: float) -> None:
        if quote > 0 and average > 0:
            self.worst_fill = min(self.worst_fill, average / quote if self.sign > 0 else quote / average)

    def gain(self, notional: float, off_curve: int) -> None:
        self.gained += notional
        self.fees += notional * self._fee
        self.off_curve += off_curve

    def adjust(self, steps: int, gained: float) -> None:
        super().adjust(steps, gained)
        self.fees += gained * self._fee

    def benchmarks(self) -> dict[str, float | None]:
        return self.slots.benchmarks() if self.slots is not None and self.terms.schedule else self.twap.benchmarks()

    def count_fill(self, order: Order, more: int, average: float, former: int) -> float:
        """Returns what the order has gained in all. With no `more`, its average is corrected."""
        before, after = order.spent, order.spent + more
        notional = after / self.balance.per_unit * average
        self.gain(notional - order.value, max(0, after - max(before, order.on_curve)))
        quote = self.policy.level(order.price)
        self._note_fill(quote, average)
        if self.slots is not None and order.steps:
            self.slots.note_traded(more, order.price, self.regret())
        if not order.is_open:
            self.count(average, more, former)
            self.unfilled = max(0, self.unfilled - more)
        elif after < order.steps:
            self.count(quote, min(after, order.shown) - min(before, order.shown), former)
        else:
            self.count_quote(quote, shown=order.shown, taken=order.steps, counted=before, former=former)
        return notional

    def leave_out(self, order: Order) -> None:
        """What a venue would not fill was not to be had."""
        self.unfilled += order.steps - order.spent
        self.best_unfilled = self.better(self.policy.level(order.price), self.best_unfilled)

    def _close_at(self, price: float) -> None:
        if not self.closing or self.sign * price < self.sign * self.closing:
            self.closing = price

    def results(self, closed: bool) -> tuple[float, float]:
        balance, worst = self.balance, self.worst_bound() if self.terms.finish else 0.0
        net, opt = 1 - self.sign * self._fee, 0.0
        if self._is_scheduled():
            worst, opt = self.regret().results()
        alg = self.gained - self.sign * self.fees + self.counted_at_bound(closed) / balance.per_unit * worst * net
        if self._is_scheduled():
            return alg, self.sign * max(self.sign * opt * net, self.sign * alg)
        if not self.policy.first:
            opt = 0.0
        elif self.best_unlimited_price and not self.optimum.pages:
            opt = balance.capacity() * self.best_unlimited_price * net
        else:
            unlimited = self.better(self.best_unlimited_price, worst)
            opt = self.optimum.bounds(balance.capacity(), unlimited, self.sign)[1] * net
        # OPT leaves out later closing quotes, and a fill may beat its quote.
        return alg, self.better(opt, alg)

    def _is_scheduled(self) -> bool:
        return self.slots is not None and bool(self.terms.schedule)

    def ratio(self, alg: float, opt: float) -> float | None:
        return None if min(alg, opt) < 0 else super().ratio(alg, opt)

    def counted_at_bound(self, closed: bool) -> int:
        """What is not traded yet. A sale that has closed has secured nothing for what no order covers."""
        if not ((self.policy.first or self._is_scheduled()) and self.terms.finish):
            return 0
        left = max(0, self.balance.amount - self.balance.spent)
        return min(left, self.balance.reserved) if closed and self.sign > 0 else left

    def guarantee(self) -> float:
        balance = self.balance
        floor = self._by_schedule() if self.terms.schedule else self._by_curve()
        is_dusty = self.terms.finish and balance.spent < balance.amount and not balance.left()
        return floor * balance.utilization() if is_dusty else floor

    def _by_schedule(self) -> float:
        """Regret is within its limit, and neither result is under the amount at the lowest level."""
        policy = self.policy
        if not policy.has_bounds:
            if self.terms.range_pct and self.slots is not None:
                raise NoFloor("no price has reached limit_price yet")
            if self.terms.range_pct:
                return 1 / self.terms.plain_ratio()
            raise NoFloor("its bounds are learnt from earlier windows, and none has passed yet")
        least = self.balance.capacity() * min(policy.level(policy.low), policy.level(policy.high))
        if self.slots is not None:
            least = min(least, min(self.results(False)) / (1 - self.sign * self._fee))
            extreme = policy.level(self.slots.highest if policy.inverts else self.slots.lowest)
            least = min(least, self.balance.capacity() * extreme) if self.sign < 0 else least
        if least <= 0:
            raise NoFloor("with prices of 0 and under a ratio says nothing; see regret_limit")
        limit: float = self.regret().summary()["regret_limit"]
        return least / (least + limit)

    def _by_curve(self) -> float:
        low, high = self.terms.levels_around(self.policy.first or 1.0)
        if (
            self.best
            and self.better(self.best, self.policy.level(self.terms.limit_price or 0.0) or self.best) != self.best
        ):
            raise NoFloor("no price has reached limit_price yet")
        # A rule that finishes can do no worse than the worst bound.
        blind = min(low, self.best or low) / high if self.sign < 0 else low / max(high, self.best) * self.terms.finish
        if self.sign < 0:
            floor = max(blind, self._sized_purchase(low, high) if self.terms.uses_venue else self._purchase(low, high))
            return floor * min(1.0, high / (self.closing or high)) * self.worst_fill
        if not self.terms.finish and self.best < low:
            raise NoFloor("no price has reached low yet")
        if self.terms.uses_venue:
            floor = self._sized_sale(low)
        else:
            floor = (1 / self.policy.curve.ratio - 1 / self.balance.amount) * min(1.0, high / (self.best or high))
        return max(blind, floor) * min(1.0, (self.closing or low) / low) * self.worst_fill

    def _purchase(self, low: float, high: float) -> float:
        # Rounding leaves at most a step to be bought at the upper bound.
        return min(1.0, (self.best or low) / low) / (self.policy.curve.ratio + (high / low - 1) / self.balance.amount)

    def _sized_sale(self, low: float) -> float:
        """With λ the higher of the threshold and `passed`, OPT is at most B·λ and what our fills got above λ."""
        share = self.balance.share(self.balance.spent - self.off_curve)
        if not self.passed:
            return 1 / self.policy.curve.ratio
        if not self.terms.finish and share * self.policy.curve.ratio < 1:  # still on the flat part of the curve
            if not share:
                raise NoFloor("prices were passed and nothing has been sold yet")
            # At worst we sold at low, and hindsight sold the rest, or everything, at the price that we passed.
            hindsight = max(self.passed, share * low + (1 - share) * self.passed)
            return min(1 / self.policy.curve.ratio, share * low / hindsight)
        return min(1.0, self.policy.curve.threshold(share) / self.passed) / self.policy.curve.ratio

    def _sized_purchase(self, low: float, high: float) -> float:
        """ALG is at most R times the threshold and OPT at least the margin, each less what our fills saved on that."""
        share, ratio = self.balance.share(self.balance.spent - self.off_curve), self.policy.curve.ratio
        if not self.policy.first:
            return 1 / curves.sized_purchase_ratio(low, high)
        threshold = self.policy.threshold_at(share)
        margin = min(threshold, self.passed or threshold)
        if self.best_unlimited_price and not self.optimum.pages:
            return min(margin, self.best_unlimited_price) / threshold / ratio
        saved = share * max(0.0, margin - min(low, self.best))
        return min(1 / curves.sized_purchase_ratio(low, high), (margin - saved) / (ratio * threshold - saved))

    def assumptions(self, closed: bool) -> list[str]:
        assumptions, text = super().assumptions(closed), self.balance.step.text
        if left := self.counted_at_bound(closed):
            assumptions.append(
                f"ALG counts the {text(left)} not traded at {'low' if self.terms.kind == 'sell' else 'high'}"
            )
        if self.terms.schedule:
            return assumptions
        if unfilled := min(self.unfilled, self.balance.amount):
            at_best = f"{self.policy.level(self.best_unfilled):.10g} at best"
            assumptions.append(f"OPT leaves out {text(unfilled)} that was ordered, at {at_best}, and not filled")
        return assumptions

    def summary(self, closed: bool) -> dict[str, Any]:
        traded = (self.balance.spent - self.balance.carried) / self.balance.per_unit
        summary, level = super().summary(closed), self.policy.level
        best = float(f"{level(self.best):.15g}") if self.policy.inverts else self.best
        if self.terms.schedule:
            summary |= self.regret().summary()
        if self.policy.inverts:
            summary["quantity"] = self.terms.quantity_text(self.gained)
        return summary | {
            "average_price": level(self.gained / traded) if traded else None,
            "best_price": best or None if self.slots is None else self.slots.best(self.terms.kind == "sell"),
            "fees": traded * self._fee if self.policy.inverts else self.fees,
            "orders": self.orders,
            **self.benchmarks(),
        }


TradeWindow = Window[TradeHindsight]
