"""A window of a knapsack or an auction."""

from typing import Any

from stream_alloc.core.budgets.ledger import Ledger, NoFloor
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.guard import Guard
from stream_alloc.core.rules.optimum import Optimum


class ItemLedger(Ledger):
    __slots__ = (
        *("curve", "free_value", "guard", "heaviest", "largest", "optimum", "per_unit", "refused"),
        *("unknown_costs", "written_off"),
    )

    def __init__(self, budget: Budget, serial: int) -> None:
        super().__init__(budget, serial)
        self.per_unit = self.step.per_unit
        self.optimum = Optimum()
        self.free_value = 0.0  # of items that weigh nothing
        self.largest = 0.0
        self.refused = 0.0  # the highest density refused or lost, and not written off
        self.written_off = 0.0
        self.unknown_costs = 0
        self.heaviest = 0
        self.curve = curves.sale_curve(1.0, 1.0, False)
        self.guard: Guard | None = None

    def configure(self, budget: Budget) -> None:
        super().configure(budget)
        self.low, self.high, self.heaviest = budget.low, budget.high, budget.heaviest
        self.curve = budget.plain_curve(self.low, self.high)
        epsilon = self.heaviest / budget.total
        self.guard = Guard(self.low, self.high, epsilon, budget.worst_ratio()) if budget.pace else None
        self.move(0, 0)

    def see(self, weight: float, value: float) -> None:
        """Let an item count towards OPT."""
        self.touched = True
        if weight > self.largest:
            self.largest = weight
        if not weight:
            self.free_value += value
        elif value:
            self.optimum.add(weight, value, value / weight)

    def refuse(self, density: float, value: float, on_credit: bool) -> None:
        """Account for an item in OPT that we did not get."""
        if density > self.refused:
            if on_credit:
                self.written_off += value
            else:
                self.refused = density

    def move(self, spend: int, reserve: int) -> None:
        self.spent += spend
        self.reserved += reserve
        self.threshold = self.curve.threshold(min(1.0, (self.spent + self.reserved) / self.total))
        self._show_money()

    def guarded(self, proposed: float, value: float) -> tuple[float, bool]:
        """The threshold for an offer worth `value`, and whether refusing it must be written off."""
        guard = self.guard
        if guard is None:
            return proposed, False
        amount = self.total / self.per_unit
        cover = (guard.gain * self.gained - self.written_off) / amount
        used = (self.spent + self.reserved) / self.total
        allowed = guard.allow(proposed, cover, used)
        if allowed < proposed and value and guard.can_write_off(value / amount, cover, used, self.refused):
            return proposed, True
        return allowed, False

    def results(self) -> tuple[float, float]:
        reachable, most = self.optimum.bounds(max(self.total, self.spent) / self.per_unit)
        reachable += self.free_value
        most += self.free_value
        floor, _ = self.floor()
        # The guarantee is an upper bound too. It only narrows what the buckets leave open, so a ratio
        # that is really below its floor still shows.
        if floor and reachable * floor <= self.gained < most * floor:
            most = self.gained / floor * (1 - 1e-13)
        return self.gained, max(most, self.gained)

    def guarantee(self) -> float:
        if self.guard:
            exposed = self.written_off + self.amount() * self.refused
            if exposed and not self.gained:
                raise NoFloor("offers were refused and none has been won yet")
            return min(1.0, self.guard.gain * self.gained / exposed if exposed else 1.0) / (self.guard.gain + 1)
        if self.budget.declares_weight:
            epsilon, ratio = self.heaviest / self.total, self.curve.ratio
        else:
            epsilon = self.largest / self.amount()
            ratio = curves.finite_weight_ratio(self.high / self.low, epsilon)
        if epsilon >= 1:
            raise NoFloor("an item weighed as much as the whole budget")
        if not self.refused:
            return 1 / ratio
        share = self.spent / self.total
        if share < 1 / self.curve.ratio:
            raise NoFloor(f"offers were refused, and less than {1 / self.curve.ratio:.1%} is spent")
        covered = self.high if share > 1 - epsilon else self.curve.threshold(share)
        return min(1.0, covered / self.refused) / ratio

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        if self.budget.kind == "auction":
            summary["unknown_costs"] = self.unknown_costs
        return summary

    def dump(self) -> list[Any]:
        row = super().dump()
        row += (self.free_value, self.largest, self.refused, self.written_off, self.unknown_costs)
        return row

    def load(self, row: list[Any]) -> None:
        super().load(row)
        self.free_value, self.largest, self.refused, self.written_off, self.unknown_costs = row[11:]
