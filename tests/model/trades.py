"""Sales and purchases, their orders and their fills."""

from math import ceil, inf

from tests.model import curves
from tests.model.budget import Budget, Claim
from tests.model.hindsight import Prices, Quote
from tests.model.terms import money
from tests.model.ticks import Retry, Seconding, Standing, Tick

# The reasons for a hold that the model must give too.
HOLDS = {"market_closed", "crossed", "unconfirmed", "beyond_limit", "backing_off", "max_cost"}
OBSTACLES = HOLDS - {"market_closed"}
DOUBTS = {"crossed", "unconfirmed"}


class Trades(Budget):
    Seen = Prices

    def __init__(self, *arguments):
        self.retry = Retry()
        super().__init__(*arguments)
        self.seconding, self.standing = Seconding(), Standing()
        self.last_acted_on, self.last_acted_at, self.last_price = None, -inf, None
        self.traded = set()  # (id, price)
        self.orders = {}  # by seq
        self.tick = None

    def open(self, *arguments, **keywords):
        super().open(*arguments, **keywords)
        self.retry = Retry()

    def change(self, table, arrived):
        super().change(table, arrived)
        if not self.terms.max_jump_pct:
            self.seconding = Seconding()

    # Prices

    def price(self, event, time, arrived, said):
        """The trades that a price makes. `said` has the product's, to settle a float's last step and name orders."""
        tick = self.tick = Tick.read(event, self.terms.kind, arrived)
        if self.deleted:
            return []
        tick.is_repeat = (event["id"], tick.price) in self.traded
        self.see(time)
        window = self.window
        if not window or window.closed or time < window.end or self.ends_the_last_window(tick, said):
            self.decide(tick, said)
        self.last_price = tick.price
        window = self.window
        if window and window.terms.finish and time >= window.deadline:
            window.is_stuck = not window.closing or bool(tick.holds & OBSTACLES and not tick.orders)
        elif tick.orders and window.closing:
            window.is_stuck = False
        if tick.orders and self.terms.limited:
            self.traded.add((event["id"], tick.price))
        return [(self.name, self.terms.kind, order.amount, order.entry.window.start) for order in tick.orders]

    def ends_the_last_window(self, tick, said):
        """Offer a price to a window that owes its closing trade. Returns whether it goes on to the next."""
        window = self.window
        if tick.time < self.terms.starts:
            return False
        if reason := self.passed_over(tick):
            self.follow(tick)
        reason = reason or self.doubted(tick, may_move=True)
        offered = not reason
        reason = reason or self.close(tick, said)
        tick.holds.add(reason)
        gives_up = self.terms.period if reason in DOUBTS else reason in HOLDS
        window.closed = bool(gives_up or (offered and not self.owes_closing_trade()))
        return (offered or gives_up) and self.terms.period

    def decide(self, tick, said):
        is_inside = self.enter(tick.time, tick.arrived)
        if tick.time >= self.terms.starts and self.terms.is_shut(tick.time):
            tick.holds.add("market_closed")
        if not is_inside or self.passed_over(tick):
            self.follow(tick)
            return
        window = self.window
        terms = window.terms
        due = terms.finish and (window.closing or tick.time >= window.deadline)
        began_too_late = terms.finish and terms.period and window.deadline <= self.terms.starts
        if window.finished or began_too_late or (due and not self.terms.finish):
            self.follow(tick)
            return
        reason = self.doubted(tick, may_move=not window.first_price)
        tick.holds.add(reason or (self.close(tick, said) if due else self.follow_the_curve(tick, said)))

    def follow(self, tick):
        """A sound price that may not be traded still keeps the trusted one up to date."""
        terms = self.terms
        is_old = tick.arrived - tick.time > terms.max_age or tick.time < self.clock
        if (
            terms.max_jump_pct
            and self.seconding.trusted
            and tick.time >= terms.starts
            and not (is_old or tick.is_crossed)
        ):
            self.seconding.passes(tick, terms.max_jump_pct)

    def passed_over(self, tick):
        if self.terms.is_shut(tick.time):
            return "market_closed"
        is_superseded = self.terms.max_age < inf and tick.time < self.last_acted_at
        return "paused or stale" if is_superseded or not self.is_willing(tick.time, tick.arrived) else None

    def doubted(self, tick, may_move):
        """Why a price is not acted on. `may_move` if it would set bounds, or close a window that has ended."""
        terms, window = self.terms, self.window
        if tick.is_repeat:
            return "duplicate"
        if tick.is_crossed and (terms.skips or terms.max_jump_pct):
            return "crossed"
        if terms.max_jump_pct and not self.seconding.passes(tick, terms.max_jump_pct):
            return "unconfirmed"
        if terms.skips and not any(low <= tick.price <= high for low, high in self.believable(tick, may_move)):
            return "out_of_range"
        self.last_acted_on, self.last_acted_at = tick.price, tick.time
        if not (window.terms.range_pct and terms.is_beyond_limit(tick.price)):
            window.first_price = window.first_price or tick.price
        return None

    def believable(self, tick, may_move):
        terms, window = self.terms, self.window
        if window.first_price or not terms.range_pct:
            yield window.bounds
        if not terms.range_pct:
            yield terms.low, terms.high
        elif may_move:
            other_price = self.last_price if self.last_price != tick.price else None
            for witness in filter(None, (self.last_acted_on or tick.price, other_price)):
                yield [witness * (100 + sign * terms.range_pct) / 100 for sign in (-1, 1)]

    # Orders. Each of these returns why it made none.

    def follow_the_curve(self, tick, said):
        window = self.window
        share = window.first_price and curves.target(self.terms.kind, window.terms.finish, *window.bounds, tick.price)
        share = share or 0
        targets = curves.rounded_down(share * float(window.amount), self.terms.step) if share < 1 else {window.amount}
        return self.trade(tick, targets, said)

    def close(self, tick, said):
        window = self.window
        if not window.closing:
            self.retry = Retry()
        reason = self.trade(tick, {window.amount}, said, closes=True)
        window.has_closing_quote |= not reason
        window.seen.closing_orders += [] if reason else tick.orders[-1:]
        window.overdue, window.closing, window.finished = True, True, not window.left
        return reason

    def trade(self, tick, targets, said, closes=False):
        window, terms = self.window, self.terms
        is_known = self.standing.meet(tick, window) and terms.participation
        quote = Quote(tick.price, self.on_offer(tick), is_known)
        window.seen.quotes += [] if closes and window.has_closing_quote and window.terms.limited else [quote]
        if closes:
            window.allow_dust(terms.min_amount)
            window.has_closing_quote |= not terms.is_beyond_limit(tick.price) and window.terms.limited
            if not window.left:
                return "finished"
        if not window.free:
            return "exhausted"
        if terms.is_beyond_limit(tick.price):
            return "beyond_limit"
        if max(targets) <= window.used:
            return "below_threshold"
        if terms.retry_after and tick.time < self.retry.at:
            return "backing_off"
        limit = terms.limit_at(tick.price)
        affordable = self.affordable(limit)
        unlimited = min(self.order(min(target - window.used, quote.size)) for target in targets)
        if max(affordable) < max(terms.step, terms.min_amount):
            window.broken |= unlimited > 0
            return "max_cost"
        amounts = {self.order(min(target - window.used, most, quote.size)) for target in targets for most in affordable}
        match = [each for each in said if each.start == window.start and each.amount in amounts and each.amount]
        amount = match[0].amount if match else min(amounts)
        window.broken |= amount < unlimited
        if not amount:
            return "too little"
        entry = self.book(self.clock, reserved=amount) if terms.confirm else self.book(tick.time, spent=amount)
        order = quote.order = Claim(entry, amount, closed=not terms.confirm, quote=tick.price, limit=limit)
        window.allow_dust(terms.min_amount)
        window.seen.orders.append(order)
        tick.orders.append(order)
        self.standing.orders += [order] if tick.is_quote else []
        if match:
            self.orders[match[0].seq] = order
        return None

    def on_offer(self, tick):
        terms = self.window.terms
        if not terms.participation:
            return terms.max_amount
        left = tick.size * terms.participation // terms.step * terms.step - self.standing.used_of(tick)
        return min(terms.max_amount, max(0, left))

    def affordable(self, limit):
        """What `max_cost` leaves room for."""
        window, terms = self.window, self.terms
        if terms.max_cost is None:
            return {inf}
        cost = float(sum(entry.spent for entry in window.entries if entry.window is not window)) * limit
        for order in window.seen.orders:
            cost += float(order.entry.spent) * (order.price if terms.confirm else order.limit)
        cost += sum(
            float(order.entry.reserved) * order.limit for order in self.orders.values() if order.entry in window.entries
        )
        return curves.rounded_down((terms.max_cost / (1 + terms.fee) - cost) / limit, terms.step)

    def order(self, most):
        """The largest order that breaks no limit and leaves a rest that orders can trade."""
        terms, amount = self.window.terms, most
        while amount > 0 and amount >= terms.min_amount:
            rest = self.window.free - amount
            fewest_orders = ceil(rest / terms.max_amount) if terms.max_amount < inf else bool(rest)
            if fewest_orders * terms.min_amount <= rest:
                return amount
            amount -= terms.step
        return 0

    # Fills

    def fill(self, event, arrived):
        """Returns the reason with which it is settled."""
        if event["order"] not in self.orders:
            self.orders[event["order"]] = Claim(self.book(self.clock), 0, closed=True, quote=event["price"])
            self.window.seen.orders.append(self.orders[event["order"]])
        order, filled = self.orders[event["order"]], money(event["filled"], self.terms.step)
        was_closed, more = order.closed, filled > order.entry.spent
        corrects = event["final"] and filled and filled == order.entry.spent and event["price"] != order.price
        corrects = corrects and (filled, event["price"]) not in order.replaced
        if corrects and was_closed:
            order.replaced.add((filled, order.price))
        if more or corrects:
            order.prices.append(event["price"])
        if more and was_closed:
            order.late.append((event["price"], float(filled - order.entry.spent)))
        self.standing.note_fill(order, filled)
        order.report(filled, closes=event["final"] or filled >= order.amount)
        if more:
            order.entry.window.broken |= was_closed or filled > order.amount
            order.entry.window.is_stuck &= not (order.entry.window.closing and filled >= order.amount)
            self.retry = Retry()
        elif order.closed and not was_closed and not order.entry.spent and self.terms.retry_after:
            start = min(max(self.clock, event["ts"]), self.clock + self.terms.order_timeout)
            self.retry.after_failure(start, self.terms.retry_after)
        window = self.window
        is_late = window and (event["ts"] >= window.end or (window.real_time and arrived >= window.end))
        self.after_report(order.entry, past_the_end=is_late)
        if not more and order.closed == was_closed:
            return "corrected" if corrects else "duplicate"
        if filled > order.amount:
            return "above_order" if order.amount else "unknown_order"
        if was_closed:
            return "late_fill"
        return "filled" if filled == order.amount else "released" if order.closed else "part_filled"
