"""The auction budgets of one stream, with their bids and leases."""

from decimal import Decimal
from math import inf

from tests.model import curves
from tests.model.bids import Bid, Clicks
from tests.model.budget import Claim
from tests.model.items import Items
from tests.model.periods import DAY
from tests.model.terms import money

LEASE_TIME = 5000


class Campaign(Items):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.bids = []
        self.leases = {}
        self.clicks = Clicks()
        self.reserves = {}  # for bids that pay per click, by window

    def expire(self, time):
        self.clock = max(self.clock, time)
        for bid in self.bids:
            if bid.state == "open" and self.clock > bid.expires:
                self.release(bid, "expired")

    def release(self, bid, state, price=None):
        """A win that still comes counts from this moment."""
        bid.missed(price)
        bid.state, bid.released, bid.entry.reserved = state, min(self.clock, bid.expires), 0
        bid.entry.time = min(bid.released, bid.entry.window.end - 1)
        for window in self.windows[self.windows.index(bid.entry.window) :]:
            if window.start <= bid.entry.time and bid.entry not in window.entries:
                window.entries.append(bid.entry)
        self.reserve_for_clicks(bid)
        self.after_report(bid.entry)

    def reserve_for_clicks(self, changed):
        if changed.rate:
            bids = [bid for bid in self.bids if bid.state == "open" and bid.window is changed.window]
            self.reserves[changed.window].reserved = self.clicks.reserve_for(bids, self.terms.step)

    def advance(self, time, arrived):
        """Returns whether the budget would look at an offer."""
        self.expire(time)
        self.see(time)
        return self.enter(time, arrived) and self.is_willing(time, arrived)

    def consider(self, event, value, said):
        rate = event.get("click_rate")
        rate = rate.get(self.name) if isinstance(rate, dict) else rate
        rate = self.terms.click_rate and (rate if rate and 0 < rate <= 1 else self.terms.click_rate)
        amount = self.bid_for(event, value, [each for each in said if each.budget == self.name])
        return Bid(self, self.window, value, Decimal(event.get("floor", 0)), rate, amount)

    def bid_for(self, event, value, said):
        """What it would bid, were it alone, or None if it skips the auction."""
        window = self.window
        terms = window.terms
        most = min(window.free, terms.max_weight or inf)
        if terms.skips and value > terms.high * float(min(terms.amount, terms.max_weight or inf)):
            return None
        if terms.pace and window.free < window.reserved and not any(each.amount for each in said):
            return 0  # while open bids hold most of what is left, the pacer may keep the rest for likely wins
        amounts = {min(most, each) for each in curves.rounded_down(value / self.threshold(said), terms.step)}
        amount = said[0].amount if said and said[0].amount in amounts else min(amounts)
        return amount if amount >= Decimal(event.get("floor", 0)) else 0

    def place(self, bid):
        bid.entry = self.book(self.clock, reserved=0 if bid.rate else bid.amount)
        bid.expires = self.clock + self.window.terms.bid_timeout
        self.bids.append(bid)
        if bid.rate and bid.window not in self.reserves:
            self.reserves[bid.window] = self.book(self.clock)
        self.clicks.expected += bid.rate or 0
        self.reserve_for_clicks(bid)

    def win(self, bid, event, cost, least):
        """Returns the reason with which it is settled."""
        window, paid, was_open = bid.window, cost or bid.amount, bid.state == "open"
        pricing = (window.terms if window else self.terms).pricing
        value = min(bid.value, event.get("value", inf)) if pricing == "slots" else bid.value
        fair = float(bid.amount) * value / bid.value if bid.value else 0
        if not cost and value < bid.value:
            paid = max(self.terms.step, *curves.rounded_down(fair, self.terms.step))
        is_dear = paid > bid.amount or (pricing == "slots" and float(event["cost"] or 0) > fair * (1 + curves.SLACK))
        reason = "unknown_id" if not bid.value else "late_win" if not was_open else "above_bid" if is_dear else "won"
        if window:
            window.broken |= paid > window.free if reason == "late_win" else is_dear
            bid.is_off_the_curve = (
                reason == "late_win"
                or (not cost and pricing != "first")
                or float(paid) > fair * (1 + curves.SLACK)
                or bid.is_under_the_curve(value, paid)
            )
            window.seen.off_the_curve += paid * bid.is_off_the_curve
        if bid.value:
            bid.got(value, paid, (pricing == "second" and cost) or least)
        bid.state, bid.entry.spent, bid.entry.reserved = "won" if cost else "assumed", paid, 0
        if was_open:
            self.clicks.seen += bool(bid.rate)
            self.reserve_for_clicks(bid)
        self.after_report(bid.entry)
        return reason

    def bill(self, bid, cost):
        bid.window.broken |= cost > bid.entry.spent
        bid.window.seen.off_the_curve += (cost - bid.entry.spent) * bid.is_off_the_curve
        bid.state, bid.entry.spent = "won", cost
        self.after_report(bid.entry)
        return "billed"

    def lease(self, event, time, arrived, said):
        """The product chooses a lease's size, within what was asked for, is allowed and is free."""
        if not self.advance(time, arrived) or event["id"] in self.leases:
            return []
        window = self.window
        granted = sum(each.amount for each in said if each.action == "lease")
        amount = min(granted, Decimal(event["amount"]), window.terms.max_lease, window.free)
        if not amount:
            return []
        lease = self.leases[event["id"]] = Claim(self.book(self.clock, reserved=amount), amount)
        window.seen.leases.append((lease, self.clock + 2 * LEASE_TIME + window.terms.bid_timeout))
        return [(self.name, "lease", amount, window.start)]

    def usage(self, event, time, arrived):
        if self.deleted:
            self.expire(time)
        else:
            self.advance(time, arrived)
        lease, spent = self.leases[event["id"]], Decimal(event["spent"])
        window = lease.entry.window
        window.broken |= spent > lease.entry.spent and (lease.closed or spent > lease.amount)
        window.seen.gained += max(0, event["value"] - lease.value)
        lease.value = max(lease.value, event["value"])
        if event["final"] and not lease.closed:
            window.seen.heaviest = max(window.seen.heaviest, float(spent))
            for weight, value in event["seen"]:
                window.seen.add_row(window.terms, weight, value)
            window.seen.refused = max(window.seen.refused, event["refused"] * (event["refused"] >= window.terms.target))
        if "still_held" in event and spent >= lease.entry.spent:
            lease.amount = min(lease.amount, spent + Decimal(event["still_held"]))
        lease.report(spent, closes=event["final"])
        self.after_report(lease.entry)


class Exchange:
    """The auction budgets of one stream."""

    def __init__(self, campaigns):
        self.campaigns = campaigns
        self.bids = {}

    def auction(self, event, time, arrived, said):
        values = event.get("values") or dict.fromkeys(self.campaigns, event["value"])
        named = [self.campaigns[name] for name in values if not self.campaigns[name].deleted]
        # In turn, since one's timeouts free a pool's money for the next.
        bids = [each.consider(event, values[each.name], said) for each in named if each.advance(time, arrived)]
        if event["id"] in self.bids:
            return []
        bids = [bid for bid in bids if bid.amount is not None]
        best = max(bids, key=lambda bid: (bid.amount * Decimal(str(bid.rate or 1)), bid.value), default=None)
        if not best or not best.amount:
            for bid in bids:
                bid.missed(None)
            return []
        self.bids[event["id"]] = best
        best.budget.place(best)
        return [(best.budget.name, "bid", best.amount, best.window.start)]

    def outcome(self, event, time, arrived):
        """Returns the reason with which a win or a loss is settled."""
        bid = self.bids.get(event["id"])
        budget = bid.budget if bid else self.campaigns[event["budget"]]
        budget.advance(time, arrived)
        cost, least = (
            money(event[key], budget.terms.step) if event.get(key) else None for key in ("cost", "min_to_win")
        )
        if bid and bid.state == "assumed" and event["type"] == "win" and cost:
            return budget.bill(bid, cost)
        if bid and (bid.state in ("won", "assumed") or (event["type"] == "loss" and bid.state != "open")):
            return "duplicate"
        if event["type"] == "loss":
            budget.release(bid, "lost", least or cost)
            return "lost"
        if bid is None or budget.clock - bid.released > DAY:
            bid = self.bids[event["id"]] = Bid(budget, budget.window, entry=budget.book(budget.clock))
        return budget.win(bid, event, cost, least)
