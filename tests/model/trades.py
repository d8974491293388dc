"""Sales and purchases, their orders and their fills."""

from fractions import Fraction
from math import ceil, inf

from tests.model import curves
from tests.model.budget import Budget


class Trades(Budget):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.last_acted_on = None
        self.last_tick = None
        self.traded = set()  # (id, price)
        self.orders = {}  # by seq: the entry, the amount ordered, and whether it is closed

    def price(self, event, time, arrived, said):
        """The trades that a price makes. `said` has the product's, to settle a float's last step and name orders."""
        if self.deleted:
            return []
        self.see(time)
        self.turn(arrived)
        if self.passes_over(time, arrived):
            return []
        price, window, moves = event["price"], self.window, []
        believed = self.believes(price)
        self.last_tick = price
        size = Fraction(event.get("size", 0))
        if self.clock >= window.end:
            if window.terms.skips and not (self.within(window, price) or (window.terms.range_pct and believed)):
                return []
            self.last_acted_on = price
            moves += self.trade(window, event, size, {window.amount}, said)
            terms = window.terms
            if terms.period or terms.finish_before or not terms.limited or window.spent >= window.amount:
                window.closed = True
            size -= sum(move[2] for move in moves) / (terms.participation or 1)
            self.turn(arrived)
            if self.window is window or self.passes_over(time, arrived):
                return moves
            window, believed = self.window, True
        terms = window.terms
        if window.finished:
            return moves
        if terms.skips and not (believed if terms.range_pct and not window.first_price else self.within(window, price)):
            return moves
        self.last_acted_on = price
        window.first_price = window.first_price or price
        if window.must_finish and self.clock >= window.deadline:
            moves += self.trade(window, event, size, {window.amount}, said)
            window.finished = not terms.limited or window.spent >= window.amount
        elif self.clock < window.deadline:
            share = curves.target(terms.kind, terms.finish, *self.bounds(window), price)
            targets = curves.rounded_down(share * window.amount, terms.step) if share < 1 else {window.amount}
            moves += self.trade(window, event, size, targets, said, again=bool(moves))
        return moves

    def bounds(self, window):
        terms = window.terms
        if not terms.range_pct:
            return terms.low, terms.high
        return [window.first_price * (100 + sign * terms.range_pct) / 100 for sign in (-1, 1)]

    def within(self, window, price):
        if window.terms.range_pct and not window.first_price:
            return False
        low, high = self.bounds(window)
        return low <= price <= high

    def believes(self, price):
        """Whether a price may set bounds."""
        percent = self.window.terms.range_pct
        if not percent or self.last_acted_on is None:
            return True
        witnesses = [self.last_acted_on] + [self.last_tick] * (self.last_tick != price)
        return any(abs(price - witness) <= witness * percent / 100 for witness in witnesses)

    def trade(self, window, event, size, targets, said, again=False):
        terms = window.terms
        if terms.limited and not again and (event.get("id"), event["price"]) in self.traded:
            return []
        amounts = {self.order(window, target - window.used, size) for target in targets}
        match = [each for each in said if each.start == window.start and each.amount in amounts and each.amount]
        amount = match[0].amount if match else min(amounts)
        if not amount:
            return []
        if terms.limited and "id" in event:
            self.traded.add((event["id"], event["price"]))
        entry = self.book(window, **{"reserved" if terms.confirm else "spent": amount})
        if terms.confirm and match:
            self.orders[match[0].seq] = [entry, amount, False]
        return [(self.name, terms.kind, amount, window.start)]

    def order(self, window, wanted, size):
        """The largest order that breaks no limit and leaves a rest that orders can trade."""
        terms = window.terms
        on_offer = size * terms.participation if terms.participation else inf
        most = min(wanted, terms.max_amount, on_offer) // terms.step * terms.step
        amount = most
        while amount > 0 and amount >= terms.min_amount:
            rest = window.free - amount
            fewest_orders = ceil(rest / terms.max_amount) if terms.max_amount < inf else bool(rest)
            if fewest_orders * terms.min_amount <= rest:
                return amount
            amount -= terms.step
        return 0

    def fill(self, event):
        """The reason, and the window that the report is booked to."""
        filled, final = Fraction(event["filled"]), event.get("final", False)
        if event["order"] not in self.orders:
            self.orders[event["order"]] = [self.book(self.window, spent=filled), 0, True]
            return "unknown_order"
        order = self.orders[event["order"]]
        entry, ordered, closed = order
        more = filled > entry.spent
        if not more and (closed or not final or filled < entry.spent):
            return "duplicate"
        entry.spent = filled
        order[2] = closed or final or filled >= ordered
        entry.reserved = 0 if order[2] else ordered - filled
        if closed:
            return "late_fill"
        if filled >= ordered:
            return "filled" if filled == ordered else "above_order"
        return "released" if final else "part_filled"
