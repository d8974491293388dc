"""The guard that holds `max_ratio` whatever threshold a controller proposes.

With B the amount, OPT is at most D(p) = B*p + the sum of max(0, value - p*weight) over all offers, for
any p. The guard keeps an edge p of OPT's buckets at which D(p) <= max_ratio * ALG, and enough of B to
go on doing so if densities climb to the upper bound. It knows nothing of the controller, so its proof
(docs/reference/proofs.md) holds for any.
"""

from math import log, log1p

from stream_alloc.core.rules.optimum import Optimum


class Guard:
    __slots__ = (
        "_amount", "_epsilon", "_first", "_gain", "_high", "_last", "_low", "_optimum", "_per_log", "_price", "_top",
        "credit", "edge", "max_ratio", "value", "weight",
    )  # fmt: skip

    def __init__(
        self,
        optimum: Optimum,
        *,
        low: float,
        high: float,
        amount: float,
        epsilon: float,
        max_ratio: float,
        pays_bid: bool,
    ) -> None:
        self._optimum = optimum
        self._low = low
        self._high = high
        self._amount = amount
        self._epsilon = epsilon
        self.max_ratio = max_ratio
        self._first, self._last = optimum.number_of(low), optimum.number_of(high) + 1
        self._top = optimum.lower_edge(self._last)
        # Spending a share w at the edge raises the cover by the factor 1 + gain*w. A first price overpays,
        # so OPT may count the same offer at next to no weight.
        self._gain = (max_ratio - pays_bid) / optimum.lower_edge(1)
        self._per_log = epsilon / log1p(self._gain * epsilon)
        self.edge = self._first
        self._price = optimum.lower_edge(self.edge)
        self.weight = self.value = 0.0  # of the offers at or above the edge
        self.credit = 0.0  # max_ratio * ALG

    def start(self, gained: float, free_value: float) -> None:
        """Take in what the window has already seen."""
        self.value = free_value
        for number, weight, value, _, _ in self._optimum.buckets():
            if number >= self.edge:
                self.weight += weight
                self.value += value
        self.earn(gained)

    def resume(self) -> None:
        """After the stored fields have been set."""
        self._price = self._optimum.lower_edge(self.edge)

    def see(self, number: int | None, weight: float, value: float) -> None:
        """An offer has entered that bucket of OPT, or none if it weighs nothing."""
        if number is None or number >= self.edge:
            self.weight += weight
            self.value += value
            if self._slack(self._price, self.weight, self.value) < 0:
                self._find_edge()

    def earn(self, value: float) -> None:
        self.credit += self.max_ratio * value
        self._find_edge()

    def fallback(self) -> float:
        """The threshold that is always allowed."""
        return min(self._high, max(self._low, self._price))

    def may_spend(self, used: float) -> bool:
        """Whether an offer under the fallback may bring the share used up to this."""
        return 1 - used >= self.need(self._price + self._slack(self._price, self.weight, self.value) / self._amount)

    def may_refuse(self, weight: float, value: float, used: float) -> bool:
        """Whether an offer above the fallback may be refused."""
        edge, price, above, worth = self.edge, self._price, self.weight, self.value
        while True:
            slack = self._slack(price, above, worth) - max(0.0, value - price * weight)
            # Under the lower bound, the cover is p = 0, where D is the value of everything.
            if slack >= 0 or (edge == self._first and self.credit >= worth + value):
                return 1 - used >= self.need(price + slack / self._amount)
            if edge == self._first or above >= self._amount:
                return False
            edge -= 1
            more_weight, more_value = self._optimum.sums(edge)
            price, above, worth = self._optimum.lower_edge(edge), above + more_weight, worth + more_value

    def need(self, cover: float) -> float:
        """The share of the amount that the fallback may use before its edge passes the upper bound."""
        if cover >= self._top:
            return 0.0
        need = self._epsilon + self._per_log * log(self._top / max(self._low, cover))
        return need + max(0.0, 1 - cover / self._low) / self._gain

    def reserve(self, gained: float) -> float:
        """About the share that must stay unspent in a window that gains this much."""
        surplus = max(gained / 4, self.value - self._price * self.weight)
        return self.need((self.max_ratio * gained - min(gained, surplus)) / self._amount)

    def _slack(self, price: float, weight: float, value: float) -> float:
        return self.credit - (self._amount - weight) * price - value

    def _find_edge(self) -> None:
        """The highest edge with slack, or failing that the one nearest to having some."""
        slack = self._slack(self._price, self.weight, self.value)
        while self.edge < self._last and self._step(1, min(0.0, slack)):
            slack = self._slack(self._price, self.weight, self.value)
        while slack < 0 and self.edge > self._first and self._step(-1, slack):
            slack = self._slack(self._price, self.weight, self.value)

    def _step(self, direction: int, least_slack: float) -> bool:
        price = self._optimum.lower_edge(self.edge + direction)
        crossed_weight, crossed_value = self._optimum.sums(min(self.edge, self.edge + direction))
        weight, value = self.weight - direction * crossed_weight, self.value - direction * crossed_value
        if self._slack(price, weight, value) < least_slack:
            return False
        self.edge += direction
        self._price, self.weight, self.value = price, weight, value
        return True
