"""Knapsacks, and the auction budgets of one stream with their bids and leases."""

from dataclasses import dataclass
from fractions import Fraction
from math import inf

from tests.model import curves
from tests.model.budget import Budget, Entry


class Items(Budget):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.spent_on = set()

    def threshold(self, said):
        window = self.window
        terms = window.terms
        if terms.pace:
            return (said and said[0].threshold) or inf
        lump = max(terms.max_weight or 0, terms.max_lease or 0) if terms.max_weight else None
        if not window.amount:
            return inf
        epsilon = lump and float(lump / window.amount)
        return curves.threshold(terms.low, terms.high, float(window.used / window.amount), epsilon)

    def item(self, event, time, arrived, said):
        if self.deleted:
            return []
        self.see(time)
        self.turn(arrived)
        if self.passes_over(time, arrived) or event["id"] in self.spent_on:
            return []
        window, weight = self.window, Fraction(event["weight"])
        terms, density = window.terms, event["value"] / weight
        if weight > min(window.free, terms.max_weight or inf):
            return []
        if terms.skips and not terms.low <= density <= terms.high:
            return []
        margin = density / self.threshold(said) - 1
        if margin < 0 if abs(margin) > curves.SLACK else not any(each.amount for each in said):
            return []
        self.spent_on.add(event["id"])
        self.book(window, spent=weight)
        return [(self.name, "accept", weight, window.start)]


@dataclass
class Bid:
    budget: "Campaign"
    entry: Entry
    amount: Fraction
    expires: float
    state: str = "open"  # or won, lost, expired


class Campaign(Items):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.bids = []
        self.leases = {}  # by id: the entry, the amount granted, and whether it is closed

    def advance(self, time, arrived):
        self.see(time)
        for bid in self.bids:
            if bid.state == "open" and self.clock > bid.expires:
                bid.state, bid.entry.reserved = "expired", 0
        self.turn(arrived)

    def bid_for(self, event, value, time, arrived, said):
        """What it would bid, were it alone."""
        if self.passes_over(time, arrived):
            return 0
        window = self.window
        terms = window.terms
        most = min(window.free, terms.max_weight or inf)
        if terms.skips and value > terms.high * min(window.amount, terms.max_weight or inf):
            return 0
        amounts = {min(most, each) for each in curves.rounded_down(value / self.threshold(said), terms.step)}
        amount = said[0].amount if said and said[0].amount in amounts else max(amounts)
        return amount if amount >= Fraction(event.get("floor", 0)) else 0

    def lease(self, event, time, arrived, said):
        """The product chooses a lease's size, within what was asked for, is allowed and is free."""
        self.advance(time, arrived)
        if self.passes_over(time, arrived) or event["id"] in self.leases:
            return []
        window = self.window
        granted = sum(each.amount for each in said if each.action == "lease")
        amount = min(granted, Fraction(event["amount"]), window.terms.max_lease, window.free)
        if not amount:
            return []
        self.leases[event["id"]] = [self.book(window, reserved=amount), amount, False]
        return [(self.name, "lease", amount, window.start)]

    def usage(self, event):
        lease, spent = self.leases[event["id"]], Fraction(event["spent"])
        entry, granted, closed = lease
        if spent >= entry.spent:
            entry.spent = spent
            lease[2] = closed or event.get("final", False)
            entry.reserved = 0 if lease[2] else max(0, granted - spent)


class Exchange:
    """The auction budgets of one stream."""

    def __init__(self, campaigns):
        self.campaigns = campaigns
        self.bids = {}

    def auction(self, event, time, arrived, said):
        values = event.get("values") or dict.fromkeys(self.campaigns, event["value"])
        named = [self.campaigns[name] for name in values if not self.campaigns[name].deleted]
        for campaign in named:
            campaign.advance(time, arrived)
        if event["id"] in self.bids:
            return []
        best, winner = (0, inf), None
        for campaign in named:
            value = values[campaign.name]
            own = [each for each in said if each.budget == campaign.name]
            offer = (campaign.bid_for(event, value, time, arrived, own), value)
            if offer > best:
                best, winner = offer, campaign
        if not winner:
            return []
        entry = winner.book(winner.window, reserved=best[0])
        self.bids[event["id"]] = Bid(winner, entry, best[0], winner.clock + winner.window.terms.bid_timeout)
        winner.bids.append(self.bids[event["id"]])
        return [(winner.name, "bid", best[0], winner.window.start)]

    def outcome(self, event, time, arrived):
        """The reason with which a win or a loss is settled."""
        bid = self.bids[event["id"]]
        bid.budget.advance(time, arrived)
        was = bid.state
        if was == "won" or (event["type"] == "loss" and was != "open"):
            return "duplicate"
        bid.entry.reserved = 0
        if event["type"] == "loss":
            bid.state = "lost"
            return "lost"
        bid.state, bid.entry.spent = "won", Fraction(event.get("cost") or bid.amount)
        if was != "open":
            return "late_win"
        return "won" if bid.entry.spent <= bid.amount else "above_bid"
