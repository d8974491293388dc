"""One window's money. Amounts are in steps."""

from decimal import Decimal
from typing import Final

from stream_alloc.core.money import step_of
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import NOTHING

_DUST_AT_MOST: Final = 10  # one part in so many


class Balance:
    def __init__(self, terms: Budget) -> None:
        self.amount = terms.steps
        self.spent = 0
        self.reserved = 0
        self.carried = 0  # of `spent`, what other windows spent inside this one
        self.paid = NOTHING  # by a purchase, in the price's currency
        self.dust = 0  # the most that a trade may leave, since no order can take it
        self.step = step_of(terms.step)
        self.per_unit = self.step.per_unit
        self.spent_text = self.remaining_text = ""  # every decision gives them, and most change neither
        self._free = self._earlier = -1  # what `remaining_text` says, and said before
        self._earlier_text = self._last_text = ""
        self._last = 0

    def set_amount(self, amount: int) -> None:
        self.amount = amount
        self._free = self.free()
        self.spent_text, self.remaining_text = self.step.text(self.spent), self.step.text(self._free)

    def move(self, spend: int, reserve: int) -> None:
        if spend:
            self.spent += spend
            self.spent_text = self.step.text(self.spent)
        self.reserved += reserve
        if spend + reserve:
            earlier, earlier_text = self._free, self.remaining_text
            self._free = self.free()
            # Most bids lose, and leave what was free before them.
            self.remaining_text = self._earlier_text if self._free == self._earlier else self.step.text(self._free)
            self._earlier, self._earlier_text = earlier, earlier_text

    def text(self, steps: int) -> str:
        """An order's amount is written thrice: as ordered, as reserved and as filled."""
        if steps and steps != self._last:
            self._last, self._last_text = steps, self.step.text(steps)
        return self._last_text if steps else self.step.text(0)

    def carry(self, steps: int) -> None:
        self.carried += steps

    def pay(self, cost: Decimal) -> None:
        self.paid += cost

    def own(self) -> int:
        """What its postings add up to."""
        return self.spent - self.carried

    def used(self) -> int:
        return self.spent + self.reserved

    def free(self) -> int:
        return max(0, self.amount - self.spent - self.reserved)

    def allow_dust(self, steps: int) -> None:
        """A large rest is no dust, though no order can take it either."""
        self.dust = min(steps, self.amount // _DUST_AT_MOST)

    def left(self) -> int:
        """To finish, with what open orders may leave."""
        left = self.amount - self.spent
        return left if left > self.dust or (left > 0 and self.reserved) else 0

    def overrun(self) -> int:
        return max(0, self.spent - max(self.amount, self.carried))

    def share(self, steps: int) -> float:
        return 1.0 if steps >= self.amount else steps / self.amount

    def utilization(self) -> float:
        return self.spent / self.amount if self.amount else 1.0

    def capacity(self) -> float:
        """What hindsight may use, in units."""
        return (max(self.amount, self.spent) - self.carried) / self.per_unit
