"""Knapsacks, and the auction budgets of one stream with their bids and leases."""

from dataclasses import dataclass
from decimal import Decimal
from math import inf

from tests.model import curves
from tests.model.budget import Budget, Claim, Entry
from tests.model.hindsight import Offers
from tests.model.periods import DAY
from tests.model.terms import money

LEASE_TIME, STEP = 5000, Decimal("0.01")


class Items(Budget):
    Seen = Offers

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.spent_on = set()

    def threshold(self, said):
        window = self.window
        terms = window.terms
        if terms.pace:
            return (said and said[0].threshold) or inf
        if not window.amount:
            return inf
        epsilon = terms.lump and float(terms.lump / window.amount)
        return curves.threshold(terms.low, terms.high, float(window.used / window.amount), epsilon)

    def item(self, event, time, arrived, said):
        if self.deleted:
            return []
        self.see(time)
        if not self.enter(time, arrived) or not self.is_willing(time, arrived) or event["id"] in self.spent_on:
            return []
        window, weight = self.window, money(event["weight"], self.terms.step)
        terms, density = window.terms, event["value"] / float(weight)
        if weight > (terms.max_weight or inf):
            return []
        if terms.skips and not terms.low <= density <= terms.high:
            return []
        margin = density / self.threshold(said) - 1
        takes = weight <= window.free and (
            margin > 0 if abs(margin) > curves.SLACK else any(each.amount for each in said)
        )
        if weight <= terms.amount:
            window.seen.add(event["value"], float(weight), takes)
        if not takes:
            return []
        self.spent_on.add(event["id"])
        self.book(time, spent=weight)
        return [(self.name, "accept", weight, window.start)]


def amount_in(event, field):
    return money(event[field], STEP) if event.get(field) else None


def weigh(window, value, price, at_least=0, paid=None):
    """Let a settled auction enter OPT. `price` is the least that would have won it, if that is known."""
    terms, seen = window.terms, window.seen
    guess = min(max(at_least, value / terms.high, terms.step), terms.max_weight or inf)
    if paid:
        seen.add(value, float(min(price or guess, paid)), is_ours=True)
        seen.heaviest = max(seen.heaviest, float(paid))
    elif not price or price <= (terms.max_weight or terms.amount):
        seen.add(value, float(price or guess), is_ours=False)


@dataclass
class Bid:
    budget: "Campaign"
    entry: Entry
    amount: Decimal
    expires: float
    value: float = 0
    floor: Decimal = 0
    state: str = "open"  # or won, lost, expired
    released: float = inf


class Campaign(Items):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.bids = []
        self.leases = {}

    def expire(self, time):
        self.clock = max(self.clock, time)
        for bid in self.bids:
            if bid.state == "open" and self.clock > bid.expires:
                self.release(bid, "expired")

    def release(self, bid, state, price=None):
        """A win that still comes counts from this moment."""
        weigh(bid.entry.window, bid.value, price, at_least=max(bid.amount, bid.floor))
        bid.state, bid.released, bid.entry.reserved = state, min(self.clock, bid.expires), 0
        bid.entry.time = min(bid.released, bid.entry.window.end - 1)
        for window in self.windows[self.windows.index(bid.entry.window) :]:
            if window.start <= bid.entry.time and bid.entry not in window.entries:
                window.entries.append(bid.entry)
        self.after_report(bid.entry)

    def advance(self, time, arrived):
        """Returns whether the budget would look at an offer."""
        self.expire(time)
        self.see(time)
        return self.enter(time, arrived) and self.is_willing(time, arrived)

    def bid_for(self, event, value, said):
        """What it would bid, were it alone."""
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
            window.seen.rows += [(value / weight, weight) for weight, value in event["seen"]]
            window.seen.refused = max(window.seen.refused, event["refused"])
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
        named = [campaign for campaign in named if campaign.advance(time, arrived)]
        if event["id"] in self.bids:
            return []
        best, winner, floor, passed = (0, inf), None, Decimal(event.get("floor", 0)), []
        for campaign in named:
            value = values[campaign.name]
            own = [each for each in said if each.budget == campaign.name]
            offer = (campaign.bid_for(event, value, own), value)
            if offer[0] is None:
                continue
            passed.append(campaign)
            if offer > best:
                best, winner = offer, campaign
        if not winner:
            for campaign in passed:
                weigh(campaign.window, values[campaign.name], None, at_least=floor)
            return []
        entry = winner.book(winner.clock, reserved=best[0])
        self.bids[event["id"]] = Bid(
            winner, entry, best[0], winner.clock + winner.window.terms.bid_timeout, best[1], floor
        )
        winner.bids.append(self.bids[event["id"]])
        return [(winner.name, "bid", best[0], winner.window.start)]

    def outcome(self, event, time, arrived):
        """Returns the reason with which a win or a loss is settled."""
        bid = self.bids.get(event["id"])
        budget = bid.budget if bid else self.campaigns[event["budget"]]
        budget.advance(time, arrived)
        if bid and (bid.state == "won" or (event["type"] == "loss" and bid.state != "open")):
            return "duplicate"
        if event["type"] == "loss":
            budget.release(bid, "lost", amount_in(event, "min_to_win") or amount_in(event, "cost"))
            return "lost"
        cost = amount_in(event, "cost") or bid.amount
        if bid is None or budget.clock - bid.released > DAY:
            bid, reason = Bid(budget, budget.book(budget.clock), 0, inf), "unknown_id"
        else:
            reason = "late_win" if bid.state != "open" else "won" if cost <= bid.amount else "above_bid"
        if window := bid.entry.window:
            is_late = reason == "late_win"
            window.broken |= cost > (window.free if is_late else bid.amount)
            is_assumed = not event.get("cost") and window.terms.pricing != "first"
            window.seen.off_the_curve += cost if is_late or is_assumed else 0
            if bid.value:
                price = (window.terms.pricing == "second" and amount_in(event, "cost")) or amount_in(
                    event, "min_to_win"
                )
                weigh(window, bid.value, price, 0 if is_late else bid.floor, paid=cost)
        bid.state, bid.entry.spent, bid.entry.reserved = "won", cost, 0
        self.bids[event["id"]] = bid
        budget.after_report(bid.entry)
        return reason
