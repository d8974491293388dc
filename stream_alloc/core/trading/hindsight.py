"""A window of a sale or a purchase. `sign` turns a purchase into a sale at negated prices."""

from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.window import NoFloor, Window
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.optimum import PRICE_BUCKETS, Optimum

_NO_CURVE: Final = curves.sale_curve(1.0, 1.0, False)


class TradeWindow(Window):
    """A price of 0 stands for none. `gained` is before fees."""

    def __init__(self, terms: Budget, serial: int) -> None:
        super().__init__(terms, serial, Optimum(PRICE_BUCKETS))
        self.sign = -1.0 if terms.kind == "buy" else 1.0
        self.first = self.best = 0.0
        self.endless = 0.0  # the best price at which the whole amount was to be had
        self.passed = 0.0  # the best price at which we left something that was to be had
        self.closing = 0.0  # the worst price of a trade at the deadline
        self.off_curve = 0  # spent at the deadline, beyond what the curve asked for
        self.worst_fill = 1.0  # as a share of its quote
        self.fees = 0.0
        self.orders = 0
        self.curve = _NO_CURVE

    def configure(self) -> None:
        terms = self.terms
        self.low, self.high = terms.bounds_around(self.first)
        if terms.forecast:
            self.curve, _ = curves.forecast_curve(
                self.low, self.high, terms.finish, terms.forecast, terms.worst_ratio()
            )
        else:
            self.curve = terms.plain_curve(self.first or 1.0)
        super().configure()

    def threshold_at(self, share: float) -> float:
        return self.sign * self.curve.threshold(share) if self.high else 0.0

    def has_offers(self) -> bool:
        return self.first > 0

    def deadline(self) -> int:
        return self.end - self.terms.finish_before

    def better(self, price: float, other: float) -> float:
        return price if not other or (price and self.sign * price > self.sign * other) else other

    def see(self, price: float) -> bool:
        """A price that counts. Returns whether it is the best so far."""
        if not self.first:
            self.first = self.best = price
            self.configure()
        elif self.sign * price > self.sign * self.best:
            self.best = price
        else:
            return False
        return True

    def count(self, price: float, steps: int) -> None:
        """Let that much at this price count towards OPT."""
        if steps >= self.amount:
            self.endless = self.better(price, self.endless)
        elif steps > 0:
            self.optimum.add(steps / self.per_unit, steps / self.per_unit * price, price)

    def count_quote(self, price: float, *, shown: int, taken: int, counted: int = 0) -> None:
        """A quote that we are done with. Part fills may have `counted` some of it already."""
        self.count(price, shown if shown >= self.amount else shown - counted)
        if shown > taken:
            self.passed = self.better(price, self.passed)

    def worst_bound(self) -> float:
        return self.low if self.sign > 0 else self.high

    def close_at(self, price: float) -> None:
        if not self.closing or self.sign * price < self.sign * self.closing:
            self.closing = price

    def results(self) -> tuple[float, float]:
        if not self.first:
            return 0.0, 0.0
        worst = self.worst_bound() if self.terms.finish else 0.0
        # A sale that has closed has secured nothing for what it left.
        unsold = 0 if self.phase == life.CLOSED and self.sign > 0 else max(0, self.amount - self.spent)
        net = 1 - self.sign * self.terms.fee
        alg = self.gained - self.sign * self.fees + unsold / self.per_unit * worst * net
        if self.endless and not self.optimum.pages:
            return alg, self.capacity() * self.endless * net
        return alg, self.optimum.bounds(self.capacity(), self.better(self.endless, worst), self.sign)[1] * net

    def ratio(self, alg: float, opt: float) -> float | None:
        return super().ratio(alg, opt) if self.sign > 0 else super().ratio(opt, alg)

    def guarantee(self) -> float:
        low, high = self.terms.bounds_around(self.first or 1.0)
        if self.sign < 0:
            floor = self._sized_purchase(low, high) if self.terms.uses_venue else self._purchase(low, high)
            return floor * min(1.0, high / (self.closing or high)) * self.worst_fill
        if not self.terms.finish and self.best < low:
            raise NoFloor("no price has reached low yet")
        if self.terms.uses_venue:
            floor = self._sized_sale(low)
        else:
            floor = (1 / self.curve.ratio - 1 / self.amount) * min(1.0, high / (self.best or high))
        return floor * min(1.0, (self.closing or low) / low) * self.worst_fill

    def _purchase(self, low: float, high: float) -> float:
        # Rounding leaves at most a step to be bought at the upper bound.
        return min(1.0, (self.best or low) / low) / (self.curve.ratio + (high / low - 1) / self.amount)

    def _sized_sale(self, low: float) -> float:
        """With λ the higher of the threshold and `passed`, OPT is at most B·λ and what our fills got above λ."""
        share = self.share(self.spent - self.off_curve)
        if not self.passed:
            return 1 / self.curve.ratio
        if not self.terms.finish and share * self.curve.ratio < 1:  # still on the flat part of the curve
            if not share:
                raise NoFloor("prices were passed and nothing has been sold yet")
            # At worst we sold at low, and hindsight sold the rest, or everything, at the price that we passed.
            hindsight = max(self.passed, share * low + (1 - share) * self.passed)
            return min(1 / self.curve.ratio, share * low / hindsight)
        return min(1.0, self.curve.threshold(share) / self.passed) / self.curve.ratio

    def _sized_purchase(self, low: float, high: float) -> float:
        """ALG is at most R times the threshold and OPT at least the margin, each less what our fills saved on that."""
        share, ratio = self.share(self.spent - self.off_curve), self.curve.ratio
        if not self.first:
            return 1 / curves.sized_purchase_ratio(low, high)
        threshold = self.threshold_at(share)
        margin = min(threshold, self.passed or threshold)
        if self.endless and not self.optimum.pages:
            return min(margin, self.endless) / threshold / ratio
        saved = share * max(0.0, margin - min(low, self.best))
        return min(1 / curves.sized_purchase_ratio(low, high), (margin - saved) / (ratio * threshold - saved))

    def assumptions(self) -> list[str]:
        assumptions, left = super().assumptions(), self.amount - self.spent
        if self.first and self.terms.finish and left > 0 and (self.phase != life.CLOSED or self.sign < 0):
            bound = "low" if self.sign > 0 else "high"
            assumptions.append(f"ALG counts the {self.step.text(left)} not traded at {bound}")
        return assumptions

    def summary(self) -> dict[str, Any]:
        traded = (self.spent - self.carried) / self.per_unit
        return super().summary() | {
            "average_price": self.gained / traded if traded else None,
            "best_price": self.best or None,
            "fees": self.fees,
            "orders": self.orders,
        }
