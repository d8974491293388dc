"""Knapsacks, and the auction budgets of one stream with their bids and leases."""

from dataclasses import dataclass
from fractions import Fraction
from math import inf

from tests.model import curves
from tests.model.budget import Budget, Claim, Entry
from tests.model.periods import DAY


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
        if not self.enter(time, arrived) or not self.is_willing(time, arrived) or event["id"] in self.spent_on:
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
        self.book(time, spent=weight)
        return [(self.name, "accept", weight, window.start)]


@dataclass
class Bid:
    budget: "Campaign"
    entry: Entry
    amount: Fraction
    expires: float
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

    def release(self, bid, state):
        """A win that still comes counts from this moment."""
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
        if terms.skips and value > terms.high * min(terms.amount, terms.max_weight or inf):
            return 0
        if terms.pace and window.free < window.reserved and not any(each.amount for each in said):
            return 0  # while open bids hold most of what is left, the pacer may keep the rest for likely wins
        amounts = {min(most, each) for each in curves.rounded_down(value / self.threshold(said), terms.step)}
        amount = said[0].amount if said and said[0].amount in amounts else min(amounts)
        return amount if amount >= Fraction(event.get("floor", 0)) else 0

    def lease(self, event, time, arrived, said):
        """The product chooses a lease's size, within what was asked for, is allowed and is free."""
        if not self.advance(time, arrived) or event["id"] in self.leases:
            return []
        window = self.window
        granted = sum(each.amount for each in said if each.action == "lease")
        amount = min(granted, Fraction(event["amount"]), window.terms.max_lease, window.free)
        if not amount:
            return []
        self.leases[event["id"]] = Claim(self.book(self.clock, reserved=amount), amount)
        return [(self.name, "lease", amount, window.start)]

    def usage(self, event, time, arrived):
        if self.deleted:
            self.expire(time)
        else:
            self.advance(time, arrived)
        self.leases[event["id"]].report(Fraction(event["spent"]), closes=event["final"])
        self.after_report(self.leases[event["id"]].entry)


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
        best, winner = (0, inf), None
        for campaign in named:
            value = values[campaign.name]
            own = [each for each in said if each.budget == campaign.name]
            offer = (campaign.bid_for(event, value, own), value)
            if offer > best:
                best, winner = offer, campaign
        if not winner:
            return []
        entry = winner.book(winner.clock, reserved=best[0])
        self.bids[event["id"]] = Bid(winner, entry, best[0], winner.clock + winner.window.terms.bid_timeout)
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
            budget.release(bid, "lost")
            return "lost"
        cost = Fraction(event.get("cost") or bid.amount)
        if bid is None or budget.clock - bid.released > DAY:
            bid, reason = Bid(budget, budget.book(budget.clock), 0, inf), "unknown_id"
        else:
            reason = "late_win" if bid.state != "open" else "won" if cost <= bid.amount else "above_bid"
        bid.state, bid.entry.spent, bid.entry.reserved = "won", cost, 0
        self.bids[event["id"]] = bid
        budget.after_report(bid.entry)
        return reason
