"""A window of a sale or a purchase. `sign` turns a purchase into a sale at negated prices."""

from typing import Any

from stream_alloc.core.budgets.ledger import Ledger, NoFloor
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.rules import curves


class TradeLedger(Ledger):
    __slots__ = ("best", "closing", "curve", "finished", "first", "sign")

    def __init__(self, budget: Budget, serial: int) -> None:
        super().__init__(budget, serial)
        self.sign = -1.0 if budget.kind == "buy" else 1.0
        self.first = 0.0
        self.best = 0.0
        self.closing = 0.0  # the price of the trade at the deadline, if anything was left
        self.finished = False
        self.curve = curves.sale_curve(1.0, 1.0, False)

    def configure(self, budget: Budget) -> None:
        super().configure(budget)
        self.low, self.high = budget.bounds_around(self.first)
        if budget.forecast:
            wrong = budget.worst_ratio()
            self.curve, _ = curves.forecast_curve(self.low, self.high, budget.finish, budget.forecast, wrong)
        else:
            self.curve = budget.plain_curve(*budget.bounds_around(self.first or 1.0))
        self._reprice()

    def see(self, price: float) -> bool:
        """Let a price count towards OPT. Returns whether it is the best so far."""
        if not self.touched:
            self.touched = True
            self.first = self.best = price
            self.configure(self.budget)
        elif self.sign * price > self.sign * self.best:
            self.best = price
        else:
            return False
        return True

    def wanted(self, price: float) -> int:
        """The steps between what is traded and the curve's target at this price."""
        share = self.curve.target(self.sign * price)
        target = self.total if share >= 1 else min(self.total, int(share * self.total))
        return max(0, target - self.spent)

    def trade(self, steps: int, price: float, ts: int) -> None:
        self.spent += steps
        self.spent_at = ts
        self.gained += steps / self.step.per_unit * price
        self._reprice()

    def results(self) -> tuple[float, float]:
        if not self.touched:
            return 0.0, 0.0
        alg = self.gained
        if self.budget.finish:
            alg += self.free() / self.step.per_unit * (self.low if self.sign > 0 else self.high)
        return alg, max(self.total, self.spent) / self.step.per_unit * self.best

    def ratio(self, alg: float, opt: float) -> float | None:
        return super().ratio(alg, opt) if self.sign > 0 else super().ratio(opt, alg)

    def guarantee(self) -> float:
        low, high = self.budget.bounds_around(self.first or 1.0)
        if self.sign < 0:
            # Rounding leaves at most a step to be bought at the upper bound.
            floor = 1 / (self.curve.ratio + (high / low - 1) / self.total)
            if self.touched:
                floor *= min(1.0, self.best / low) * min(1.0, high / (self.closing or high))
            return floor
        if not self.budget.finish and self.best < low:
            raise NoFloor("no price has reached low yet")
        floor = 1 / self.curve.ratio - 1 / self.total
        if self.touched:
            floor *= min(1.0, high / self.best) * min(1.0, (self.closing or low) / low)
        return floor

    def dump(self) -> list[Any]:
        return [*super().dump(), self.first, self.best, self.closing, self.finished]

    def load(self, row: list[Any]) -> None:
        super().load(row)
        self.first, self.best, self.closing, self.finished = row[11:]

    def _reprice(self) -> None:
        self.threshold = self.sign * self.curve.threshold(min(1.0, self.spent / self.total)) if self.high else 0.0
        self._show_money()
