"""Knapsacks."""

from math import inf

from tests.model import curves
from tests.model.budget import Budget
from tests.model.hindsight import Offers
from tests.model.terms import money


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
        return window.threshold_at(window.used) if window.amount else inf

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
            window.seen.add(terms, event["value"], float(weight), paid=float(weight) if takes else 0)
        if not takes:
            return []
        self.spent_on.add(event["id"])
        self.book(time, spent=weight)
        return [(self.name, "accept", weight, window.start)]
