"""Sales and purchases, their orders and their fills."""

from decimal import Decimal
from math import ceil, inf

from tests.model import curves
from tests.model.budget import Budget, Claim
from tests.model.hindsight import Prices, Quote


class Trades(Budget):
    Seen = Prices

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.last_acted_on = None
        self.last_tick = None
        self.traded = set()  # (id, price)
        self.orders = {}  # by seq
        self.size, self.is_repeat = 0, False  # of the tick in hand, which may serve two windows

    def price(self, event, time, arrived, said):
        """The trades that a price makes. `said` has the product's, to settle a float's last step and name orders."""
        if self.deleted:
            return []
        self.size, self.is_repeat = Decimal(event["size"]), (event["id"], event["price"]) in self.traded
        moves = self.decide(event["price"], time, arrived, said)
        self.last_tick = event["price"]
        if moves and self.terms.limited:
            self.traded.add((event["id"], event["price"]))
        return moves

    def decide(self, price, time, arrived, said):
        self.see(time)
        window, moves, willing = self.window, [], self.is_willing(time, arrived)
        if window and not window.closed and time >= window.end:
            if not willing or time < self.terms.starts or not self.believes(price, may_move=True):
                return []
            moves += self.close(price, time, said)
            window.closed = not self.owes_closing_trade()
        if not self.enter(time, arrived) or not willing:
            return moves
        window = self.window
        terms = window.terms
        due = terms.finish and (window.closing or time >= window.deadline)
        began_too_late = terms.finish and terms.period and window.deadline <= self.terms.starts
        if window.finished or began_too_late or (due and not self.terms.finish):
            return moves
        if not self.believes(price, may_move=not window.first_price):
            return moves
        if due:
            return moves + self.close(price, time, said)
        if self.is_repeat:
            return moves
        share = curves.target(terms.kind, terms.finish, *window.bounds, price)
        targets = curves.rounded_down(share * float(window.amount), terms.step) if share < 1 else {window.amount}
        return moves + self.trade(price, targets, time, said)

    def close(self, price, time, said):
        window = self.window
        moves = self.trade(price, {window.amount}, time, said)
        window.seen.closing_orders += window.seen.orders[-1:] * len(moves)
        window.overdue, window.closing, window.finished = True, True, window.spent >= window.amount
        return moves

    def believes(self, price, may_move):
        """Whether a price is acted on. `may_move` if it would set bounds, or close a window that has ended."""
        terms, window = self.terms, self.window
        if terms.skips:
            ranges = [] if terms.range_pct and not window.first_price else [window.bounds]
            if not terms.range_pct:
                ranges.append((terms.low, terms.high))
            elif may_move:
                other_tick = self.last_tick if self.last_tick != price else None
                for witness in filter(None, (self.last_acted_on or price, other_tick)):
                    ranges.append([witness * (100 + sign * terms.range_pct) / 100 for sign in (-1, 1)])
            if not any(low <= price <= high for low, high in ranges):
                return False
        self.last_acted_on = price
        if not self.is_repeat:
            window.first_price = window.first_price or price
        return True

    def trade(self, price, targets, time, said):
        window, terms = self.window, self.terms
        amounts = {self.order(window, target - window.used) for target in targets}
        match = [each for each in said if each.start == window.start and each.amount in amounts and each.amount]
        amount = match[0].amount if match else min(amounts)
        if self.is_repeat:
            return []
        quote = Quote(price, self.on_offer(window.terms))
        window.seen.quotes += [] if window.closing else [quote]
        if not amount:
            return []
        self.size -= amount / (terms.participation or 1)
        entry = self.book(self.clock, reserved=amount) if terms.confirm else self.book(time, spent=amount)
        quote.order = Claim(entry, amount, closed=not terms.confirm, quote=price)
        window.seen.orders.append(quote.order)
        if match:
            self.orders[match[0].seq] = quote.order
        return [(self.name, terms.kind, amount, window.start)]

    def on_offer(self, terms):
        most = min(terms.max_amount, self.size * terms.participation if terms.participation else inf)
        return most if most == inf else most // terms.step * terms.step

    def order(self, window, wanted):
        """The largest order that breaks no limit and leaves a rest that orders can trade."""
        terms = window.terms
        amount = min(wanted // terms.step * terms.step, self.on_offer(terms))
        while amount > 0 and amount >= terms.min_amount:
            rest = window.free - amount
            fewest_orders = ceil(rest / terms.max_amount) if terms.max_amount < inf else bool(rest)
            if fewest_orders * terms.min_amount <= rest:
                return amount
            amount -= terms.step
        return 0

    def fill(self, event, arrived):
        """Returns the reason with which it is settled."""
        if event["order"] not in self.orders:
            self.orders[event["order"]] = Claim(self.book(self.clock), 0, closed=True, quote=event["price"])
            self.window.seen.orders.append(self.orders[event["order"]])
        order, filled = self.orders[event["order"]], Decimal(event["filled"])
        was_closed, more = order.closed, filled > order.entry.spent
        order.report(filled, closes=event["final"] or filled >= order.amount)
        if more:
            order.prices.append(event["price"])
            order.entry.window.broken |= was_closed or filled > order.amount
        window = self.window
        is_late = window and (event["ts"] >= window.end or (window.real_time and arrived >= window.end))
        self.after_report(order.entry, past_the_end=is_late)
        if not more and order.closed == was_closed:
            return "duplicate"
        if filled > order.amount:
            return "above_order" if order.amount else "unknown_order"
        if was_closed:
            return "late_fill"
        return "filled" if filled == order.amount else "released" if order.closed else "part_filled"
