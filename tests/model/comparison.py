"""A story, told to the product and to the model."""

import random
from collections import defaultdict
from contextlib import contextmanager
from decimal import Decimal
from math import inf
from typing import NamedTuple

from tests.model.auctions import Campaign, Exchange
from tests.model.item_story import ItemStory
from tests.model.items import Items
from tests.model.periods import DAY, moment
from tests.model.price_story import PriceStory
from tests.model.principles import COMMITS, Principles
from tests.model.products import InProcess, OnALog
from tests.model.scores import compare_score, within
from tests.model.trades import HOLDS, Trades

STEPS = 60
MODELS = {"sell": Trades, "buy": Trades, "knapsack": Items, "auction": Campaign}
STORIES = {"sell": PriceStory, "buy": PriceStory, "knapsack": ItemStory, "auction": ItemStory}


class Said(NamedTuple):
    """A decision of the product's."""

    budget: str
    action: str
    amount: Decimal
    start: float
    seq: int
    threshold: float


def start_of(record):
    return moment(record["window"]) if record.get("window") else -inf


def is_a_tick(event):
    return "type" not in event and "weight" not in event


class Judge:
    """Tells each change and event to both, and fails where they differ. Records arrive `delay` after `now`."""

    def __init__(self, product, delay=0):
        self.product, self.delay = product, delay
        self.now = 0
        self.budgets = {}
        self.exchange = Exchange(self.budgets)
        self.principles = defaultdict(Principles)
        self.log = []
        self.reasons = set()  # of the decisions, to show what the stories reach

    @contextmanager
    def showing_its_log(self, title):
        try:
            yield
        except Exception as error:
            error.add_note("\n".join([f"{title}, {type(self.product).__name__}", *map(str, self.log)]))
            raise

    def change(self, name, table):
        """Returns whether it was applied."""
        arrived = self.now + self.delay
        time = self.product.time_of_change(arrived)
        self.log.append(("change", name, time, table))
        refusal = self.product.change(name, self.as_written(name, table), arrived)
        if refusal:
            assert "is not known" in refusal, refusal
            assert self.budgets[name].may_refuse(table), refusal
            self.reasons.add("refused")
        elif name in self.budgets:
            self.budgets[name].change(table, time)
        else:
            self.budgets[name] = MODELS[table["kind"]](name, table, time)
        status = self.compare_money()
        if not refusal:
            self.principles[name].after_change(table, status[name], self.now)
        return not refusal

    def as_written(self, name, table):
        """A start that stays as it is may be spelt "now"."""
        known = self.budgets[name].terms.table.get("starts") if name in self.budgets else None
        return table | {"starts": "now"} if known and table and table.get("starts") == known else table

    def leasing(self):
        return [name for name, each in self.budgets.items() if each.terms.max_lease and not each.deleted]

    def unset_clock(self, tick):
        reason = self.product.rejects(tick | {"ts": 0}, self.now + self.delay)
        assert reason == "bad_time", "an unset clock was believed"

    def event(self, event):
        """Returns the decisions."""
        arrived, is_tick = self.now + self.delay, is_a_tick(event)
        self.log.append(("event", arrived, event))
        decisions, notices = self.product.offer(event, arrived)
        decisions = [each for each in decisions if each["budget"]]
        self.log += [("  ->", *map(each.get, ("budget", "action", "reason", "amount", "window"))) for each in decisions]
        said = [
            Said(
                each["budget"], each["action"], Decimal(each["amount"]), start_of(each), each["seq"], each["threshold"]
            )
            for each in decisions
        ]
        expected = self.ask_the_model(event, arrived, said)
        if isinstance(expected, str):
            reasons = [each["reason"] for each in decisions]
            assert reasons == [expected], f"the model settles it as {expected}, and the product as {reasons}"
        else:
            made = [each[:4] for each in said if each.action in COMMITS]
            assert made == expected, f"the model commits {expected}, and the product {made}"
        if is_tick:
            self.compare_tick(self.budgets["a"].tick, decisions)
        status = self.compare_money()
        # A loss or a usage may come just after the notice, and then amends it only if nothing stays reserved.
        is_quiet = event.get("type") in ("loss", "usage")
        self.compare_notices([each for each in notices if not (is_quiet and each["type"] == "window_closed")])
        for name, principles in self.principles.items():
            own = [each for each in decisions if each["budget"] == name]
            closed = [each["window"] for each in notices if (each["budget"], each["type"]) == (name, "window_closed")]
            principles.after_event(event, own, status[name], closed)
        self.reasons.update(each["reason"] for each in decisions)
        return decisions

    def is_undefined(self, event):
        """Whether the answer depends on what the product may have forgotten after a day."""
        type, budget = event.get("type"), self.budgets.get(event.get("budget"))
        if type in ("fill", "usage"):
            claim = budget.orders.get(event["order"]) if type == "fill" else budget.leases[event["id"]]
            window = claim.entry.window if claim else budget.window
            over = claim and claim.closed and window and max(budget.clock, event["ts"]) - window.end > DAY
            return window is None or over
        bid = self.exchange.bids.get(event.get("id"))
        if bid and bid.state == "assumed":
            return self.now - bid.window.end > DAY
        if bid and bid.state != "won" and self.now - min(bid.released, bid.expires) > DAY:
            return type != "win" or not event["cost"]
        return type == "lease" and event["budget"] not in self.leasing()

    def ask_the_model(self, event, arrived, said):
        """The money that an offer commits, or the reason with which a report is settled."""
        type, time, budget = event.get("type"), event["ts"], self.budgets[event.get("budget", "a")]
        if type == "fill":
            return budget.fill(event, arrived)
        if type in ("win", "loss"):
            return self.exchange.outcome(event, time, arrived)
        if type == "usage":
            budget.usage(event, time, arrived)
            return []
        if type == "auction":
            return self.exchange.auction(event, time, arrived, said)
        offer = budget.lease if type == "lease" else budget.item if "weight" in event else budget.price
        return offer(event, time, arrived, said)

    def compare_tick(self, tick, decisions):
        expected, holds = tick.holds & HOLDS, {each["reason"] for each in decisions} & HOLDS
        assert holds == expected, f"the model holds for {expected}, and the product for {holds}"
        orders = [each for each in decisions if each["action"] in COMMITS]
        for order, decision in zip(tick.orders, orders, strict=True):
            limit = decision.get("limit") or order.limit
            assert within(limit, order.limit), f"the model's limit is {order.limit}, and the product's {limit}"

    def compare_notices(self, notices):
        """The last word on each window that has ended."""
        ends = [each for each in notices if each["type"] in ("window_closed", "window_amended")]
        for (name, start), notice in {(each["budget"], start_of(each)): each for each in ends}.items():
            windows = [window for window in self.budgets[name].windows if window.start == start]
            if len(windows) == 1:
                compare_score(self.budgets[name], windows[0], notice, self.now)

    def compare_money(self):
        statuses = {status["budget"]: status for status in self.product.status()}
        for name, budget in self.budgets.items():
            status, window = statuses[name], budget.window
            expected = {"spent_all_windows": budget.spent}
            if window:
                expected |= {"spent": window.spent, "reserved": window.reserved}
                assert start_of(status) == window.start, (
                    f"the model's window starts at {window.start}, not {status['window']}"
                )
                overruns = sum(each.overrun for each in budget.windows)
                expected |= {"amount": window.amount, "remaining": window.free, "overrun": window.overrun}
                expected["overrun_all_windows"] = overruns
            wrong = {
                key: (float(value), status[key]) for key, value in expected.items() if Decimal(status[key]) != value
            }
            assert not wrong, f"the model and the product differ on budget {name}: {wrong}"
            if window:
                compare_score(budget, window, status, self.now)
        return statuses


class Comparison(Judge):
    """Draws the story from a seed."""

    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        kind = self.chance.choice(("sell", "sell", "buy", "knapsack", "auction", "auction"))
        self.story = STORIES[kind](self.chance, kind)
        super().__init__(self.chance.choice((InProcess, OnALog, OnALog))(), self.story.delay)
        self.now = self.story.now

    def run(self):
        story = self.story
        with self.showing_its_log(f"seed {self.seed}"):
            for name, table in story.tables.items():
                self.change(name, table)
            for _ in range(STEPS):
                name = self.chance.choice(sorted(story.tables))
                story.wait(self.known(name).window)
                self.now = story.now
                if story.maybe(0.5 if self.known(name).deleted else 0.18):
                    self.draw_change(name)
                else:
                    self.draw_event()
                if story.maybe(0.02):
                    self.product.restart()
        return self

    def known(self, name):
        return self.budgets[name]

    def draw_change(self, name):
        story = self.story
        table = None if story.maybe(0.08) else story.changed(story.tables[name])
        if self.change(name, table) and table:
            story.tables[name] = table

    def draw_event(self):
        event = self.story.next_event(self.leasing())
        if self.is_undefined(event):
            return
        has_periods = any(each.terms.period and not each.deleted for each in self.budgets.values())
        if has_periods and is_a_tick(event) and len(self.log) % 10 == 1:
            self.unset_clock(event)
        for decision in self.event(event):
            self.story.hear(decision)
