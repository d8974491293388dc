"""The model's stories with `ledger` set and adjustments among them. Its own books judge the postings."""

import json
from collections import Counter, defaultdict
from decimal import Decimal
from math import inf

import pytest
from jsonschema import Draft7Validator

from tests.model import comparison
from tests.model.budget import Claim, Entry
from tests.model.comparison import Comparison, start_of
from tests.model.products import InProcess
from tests.model.scores import compare_score
from tests.model.story import share_of
from tests.support.shared import ROOT


class Books(Comparison):
    def __init__(self, seed):
        super().__init__(seed)
        self.postings = defaultdict(list)

    def as_written(self, name, table):
        return super().as_written(name, table and table | {"ledger": True})

    def draw_event(self):
        name = self.chance.choice(sorted(self.budgets))
        budget, terms = self.budgets[name], self.budgets[name].terms
        windows = [each for each in budget.windows if self.has_its_own_label(budget, each) and not each.overrun]
        if not (windows and self.story.maybe(0.15)):
            return super().draw_event()
        window = self.chance.choice((windows[-1], self.chance.choice(windows)))
        has_bills = any(bid.state == "assumed" for bid in getattr(budget, "bids", ()))
        at = self.chance.choice([each.time for each in window.entries if each.spent] or [budget.clock])
        at = max(window.start, terms.starts, min(at, window.end - 1, terms.ends - 1))
        spent_then = sum(each.spent for each in window.entries if each.time == at)
        most = -spent_then if spent_then and not has_bills and self.story.maybe(0.7) else window.free
        if amount := Decimal(share_of(most, self.chance.choice((0.05, 0.4, 1)))):
            event = {"type": "adjust", "stream": "s", "budget": name, "id": f"a{len(self.log)}", "ts": self.now}
            event |= {"amount": str(amount), "at": at}
            event |= {"price": 149.5} if terms.kind in ("sell", "buy") else {"value": float(amount)}
            self.adjusted = (budget, window)
            for self.is_repeat in (False, True):
                self.event(event)
        return None

    def change(self, name, table):
        """For an unchanged table the model fits the amount to `total` again, and the product does nothing."""
        is_same = name in self.budgets and not self.budgets[name].deleted and table == self.budgets[name].terms.table
        return not is_same and super().change(name, table)

    def is_undefined(self, event):
        """The model does not know that a corrected price is only for what was not voided."""
        order = self.budgets["a"].orders.get(event["order"]) if event.get("type") == "fill" else None
        is_voided = order and order.entry.window and order.entry.window.spent < order.entry.spent
        return is_voided or super().is_undefined(event)

    def has_its_own_label(self, budget, window):
        """What a change of calendar has shared out is left to the tests of that."""
        terms, at = budget.terms, max(window.start, budget.terms.starts)
        others = [each for each in budget.windows if each is not window]
        is_apart = all(each.end <= window.start or window.end <= each.start for each in others)
        is_running = at <= min(budget.clock, window.end - 1, terms.ends - 1) and budget.clock > -inf
        if not (is_apart and is_running) or window.inherits:
            return False
        return budget.span(terms, max(at, 0)) == (window.start, window.end)

    def ask_the_model(self, event, arrived, said):
        if event.get("type") != "adjust":
            return super().ask_the_model(event, arrived, said)
        if self.is_repeat:
            return "duplicate"
        budget, window = self.adjusted
        entry = Entry(event["at"], window, spent=Decimal(event["amount"]))
        budget.entries.append(entry)
        window.entries.append(entry)
        window.is_adjusted = True
        if "price" in event:
            window.seen.orders.append(Claim(entry, 0, closed=True, quote=event["price"], limit=event["price"]))
        if entry.spent < 0 and window.finished and window.seen and not window.closed:
            window.finished, window.overdue = False, True
            self.principles[budget.name].over.discard(self.principles[budget.name].status["window"])
        present = budget.window
        budget.after_report(
            entry, present and (self.now >= present.end or (present.real_time and arrived >= present.end))
        )
        return "adjusted"

    def compare_money(self):
        product = self.product
        published = (
            product._allocator._router if isinstance(product, InProcess) else product._partition.router
        ).context.postings
        for posting in published:
            self.postings[posting["budget"]].append(posting)
        published.clear()
        for name, budget in self.budgets.items():
            postings, amounts, money = self.postings[name], Counter(), Counter()
            assert [each["number"] for each in postings] == list(range(1, len(postings) + 1))
            for posting in postings:
                amounts[start_of(posting)] += Decimal(posting["amount"])
                money[start_of(posting)] += float(posting.get("money", 0))
            for entry in budget.entries:
                amounts[entry.window.start if entry.window else -inf] -= entry.spent
            for window in budget.windows if budget.terms.kind in ("sell", "buy") else ():
                money[window.start] -= sum(float(order.entry.spent) * order.price for order in window.seen.orders)
            assert not any(amounts.values()), f"the postings of {name} differ from the model's spend by {amounts}"
            assert all(abs(each) < 1e-8 for each in money.values()), f"their money differs by {money}"
        return super().compare_money()


def score_unless_adjusted(budget, window, told, clock):
    if getattr(window, "is_adjusted", False):
        assert (told["ratio_floor"], bool(told["floor_note"])) == (None, True), "an adjusted window kept its floor"
    else:
        compare_score(budget, window, told, clock)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds", [range(80), pytest.param(range(80, 1200), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_every_windows_postings_add_up_to_what_the_model_spent(monkeypatch, seeds):
    monkeypatch.setattr(comparison, "compare_score", score_unless_adjusted)
    postings = [each for seed in seeds for own in Books(seed).run().postings.values() for each in own]
    causes = Counter(each["cause"] for each in postings)
    print(causes)
    assert causes.keys() == {"trade", "fill", "item", "win", "bill", "usage", "adjustment"}
    schema = json.loads((ROOT / "docs/schemas/posting.schema.json").read_text())
    validator = Draft7Validator(schema | {"additionalProperties": False})
    assert [error.message for each in postings[:600] for error in validator.iter_errors(each)] == []
