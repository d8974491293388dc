"""What simple schedules get from quotes of limited size, in bounded memory. Amounts are in steps."""

from collections import deque
from math import floor, log2
from typing import Final

_LATEST_LOTS: Final = 4096
_PER_OCTAVE: Final = 32


class Traded:
    __slots__ = ("notional", "orders", "steps")

    def __init__(self, steps: float = 0.0, notional: float = 0.0, orders: float = 0.0) -> None:
        self.steps = steps
        self.notional = notional
        self.orders = orders

    def add(self, other: "Traded", share: float = 1.0) -> None:
        self.steps += other.steps * share
        self.notional += other.notional * share
        self.orders += other.orders * share


class _Depth:
    """Prices that showed about the same size for each tick that they stood."""

    __slots__ = ("price_sum", "ticks", "whole")

    def __init__(self) -> None:
        self.ticks = 0
        self.price_sum = 0.0
        self.whole = Traded()


class Lots:
    """A lot is what one order could take from a quote, beyond what the same price has shown already."""

    def __init__(self) -> None:
        self._earliest = Traded()
        self._latest: deque[Traded] = deque()
        self._latest_steps = 0.0
        self._depths: dict[int, _Depth] = {}
        self._least = 1
        self._quote, self._quote_taken = 0.0, 0  # a trade between two equal quotes does not renew them
        # The price in hand.
        self._price = 0.0
        self._ticks = self._taken = self._lots = 0

    def show(self, price: float, stands: bool, size: int | None, *, least: int, most: int, amount: int) -> None:
        if price != self._price or not stands:
            self._next_price(price)
        if stands and price != self._quote:
            self._quote, self._quote_taken = price, 0
        self._ticks += 1
        self._least = least
        steps = most if size is None else min(most, size - self._quote_taken * stands)
        if steps < least:
            return
        self._quote_taken += steps * stands
        self._taken += steps
        self._lots += 1
        early = min(steps, amount - self._earliest.steps)
        if early > 0:
            self._earliest.add(Traded(early, early * price, 1.0))
        self._keep(Traded(steps, steps * price, 1.0), amount)

    def earliest(self) -> Traded:
        return self._earliest

    def latest(self, amount: int) -> Traded:
        traded = Traded()
        for lot in reversed(self._latest):
            traded.add(lot, min(1.0, (amount - traded.steps) / lot.steps))
        return traded

    def equal_slices(self, amount: int) -> Traded:
        """The same slice at each tick, or all that it shows. Slices under the minimum are saved up."""
        self._next_price(0.0)
        traded, ticks = Traded(), sum([depth.ticks for depth in self._depths.values()])
        for number in sorted(self._depths):
            depth, size = self._depths[number], (amount - traded.steps) / ticks
            if depth.whole.steps <= size * depth.ticks:
                traded.add(depth.whole)
            else:
                orders = depth.ticks * min(1.0, size / self._least)
                traded.add(Traded(size * depth.ticks, size * depth.price_sum, orders))
            ticks -= depth.ticks
        return traded

    def _next_price(self, price: float) -> None:
        if self._taken:
            number = floor(log2(self._taken / self._ticks) * _PER_OCTAVE)
            depth = self._depths.get(number) or self._depths.setdefault(number, _Depth())
            depth.ticks += self._ticks
            depth.price_sum += self._ticks * self._price
            depth.whole.add(Traded(self._taken, self._taken * self._price, self._lots))
        self._price, self._ticks, self._taken, self._lots = price, 0, 0, 0

    def _keep(self, lot: Traded, amount: int) -> None:
        """Only so many of the latest lots as hold the amount."""
        latest = self._latest
        latest.append(lot)
        self._latest_steps += lot.steps
        while len(latest) > 1 and self._latest_steps - latest[0].steps >= amount:
            self._latest_steps -= latest.popleft().steps
        if len(latest) == _LATEST_LOTS:
            # Small neighbours merge. Only the oldest lot is ever taken in part, so little is lost.
            merged: deque[Traded] = deque([latest.popleft()])
            for each in latest:
                if merged[-1].steps + each.steps <= 4 * self._latest_steps / _LATEST_LOTS:
                    merged[-1].add(each)
                else:
                    merged.append(each)
            self._latest = merged
