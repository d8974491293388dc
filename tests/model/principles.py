"""What must hold of the product's own output, whatever the model says."""

from collections import defaultdict
from decimal import Decimal

from tests.model.periods import moment
from tests.model.price_story import WILD_PRICE

COMMITS = ("sell", "buy", "accept", "bid", "lease")


class Principles:
    """For one budget."""

    def __init__(self):
        self.table, self.status = None, None
        self.deleted = False
        self.seq = 0
        self.booked = 0
        self.over = set()  # the windows that have finished or closed
        self.ended_before_a_change = set()
        self.first_price = None
        self.paid = defaultdict(int)  # by id

    def after_change(self, table, status, now):
        before, was = self.table, self.status
        self.table, self.status, self.deleted = table or before, status, not table
        if status["ends"] and moment(status["ends"]) <= now:
            self.ended_before_a_change.add(status["window"])
        if was is None:
            return
        assert status["spent_all_windows"] == was["spent_all_windows"], "a change forgot or made up money"
        if any(before.get(key) != self.table.get(key) for key in ("ends", "period", "timezone")):
            self.over.clear()
        elif was["phase"] not in ("waiting", "open"):
            assert Decimal(status["remaining"]) <= Decimal(was["remaining"]), "a change gave an ended window more"
            assert status["overrun_all_windows"] == was["overrun_all_windows"], "a change charged an ended window"

    def after_event(self, event, decisions, status, closed_windows):
        table = self.table
        for decision in decisions:
            self.seq += 1
            assert decision["seq"] == self.seq
            action, amount = decision["action"], Decimal(decision["amount"])
            if action in ("settle", "accept") or (action in ("sell", "buy") and not table.get("confirm")):
                self.booked += amount - Decimal(decision.get("refund") or 0)
            if action in COMMITS:
                self.check_commitment(event, decision, status)
        assert Decimal(status["spent_all_windows"]) == self.booked, "the decisions don't add up to the ledger"
        self.over.update(closed_windows)
        if status["phase"] == "finished":
            self.over.add(status["window"])
        if self.first_price is None and status.get("best_price"):
            self.first_price = decisions[-1].get("price")
        self.status = status

    def check_commitment(self, event, decision, status):
        table = self.table
        assert not self.deleted, "a deleted budget traded"
        assert not table.get("paused"), "a paused budget traded"
        assert decision.get("window") not in self.over, "a finished or closed window traded again"
        if decision.get("window") == status["window"]:
            used = Decimal(status["spent"]) + Decimal(status["reserved"])
            assert "click_rate" in table or used <= Decimal(status["amount"]), "a window committed more than its amount"
        if "total" in table and "click_rate" not in table:
            assert self.booked <= Decimal(table["total"]), "the windows together passed the total"
        has_these_terms = self.status["phase"] != "overdue" and status["window"] not in self.ended_before_a_change
        if "limit_price" in table and has_these_terms:
            assert (decision["limit"] - table["limit_price"]) * (1 if table["kind"] == "sell" else -1) >= 0, (
                "an order passed the limit"
            )
        if table.get("out_of_range") == "skip" and decision.get("price") == WILD_PRICE:
            assert self.first_price in (None, WILD_PRICE), "a wild tick traded"
        if decision["action"] in ("accept", "bid", "lease"):
            self.paid[event["id"]] += 1
            assert self.paid[event["id"]] == 1, "one id was paid for twice"
