"""Seeded stories in which every key meets every kind of event and command, with restores in between.

Nothing here knows the rules. It holds a partition to what must be true of any books, and to a twin that is restored.
Run `python -m tests.support.mixed FIRST COUNT` for more stories than the tests try.
"""

import json
import random
import sys
import traceback
from collections import Counter, defaultdict
from decimal import Decimal

from stream_alloc.allocator import Decision, Status
from stream_alloc.core.errors import BudgetError
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.partition.restore import restore
from stream_alloc.core.partition.state import HEAD, take_changes
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.definitions import parse_budget

START, MINUTE, HOUR, DAY = 1_772_409_600_000, 60_000, 3_600_000, 86_400_000
ANY = {
    "amount": [40, 100, 300],
    "period": ["hour", "day", "day", "week"],
    "timezone": ["Asia/Kolkata", "America/New_York"],
    "total": [150, 400],
    "starts": ["now", START + 5 * HOUR],
    "ends": [START + 20 * HOUR, START + 3 * DAY, START + 30 * DAY],
    "ledger": [True],
    "emit": ["actions", "changes"],
    "low": [1, 4],
    "high": [9, 12],
}
TRADES = ANY | {
    "finish": [True],
    "finish_before": ["10m", "3h"],
    "finish_late": [False],
    "confirm": [True],
    "participation": [0.5],
    "min_amount": [2],
    "max_amount": [15, 50],
    "min_notional": [9],
    "fee": [0.001],
    "slippage": [0.01],
    "limit_price": [6],
    "max_cost": [300],
    "max_jump_pct": [60],
    "out_of_range": ["skip"],
    "range_pct": [40],
    "closed_days": [["tue"], ["sat", "sun"]],
    "hours": ["08:00-17:00", "22:00-00:00"],
    "retry_after": ["5m"],
    "schedule": ["even", "learnt", [0] * 6 + [1, 3] * 9],
    "every": ["10m", "2h"],
    "max_regret": [0.4, 1],
    "negative_prices": [True],
    "quantity_step": [0.001, 1],
}
POOLS = ANY | {"max_weight": [4, 8], "pace": [True], "max_lease": [10], "max_overrun": [0, 0.25]}
ITEMS = ANY | {"max_weight": [3, 8], "pace": [True], "target": [2], "parent": ["p", "p", "q"]}
AUCTIONS = POOLS | ITEMS | {"pricing": ["first", "slots"], "click_rate": [0.2], "bid_timeout": ["5s", "2h"]}
KEYS = {"sell": TRADES, "buy": TRADES, "pool": POOLS, "knapsack": ITEMS, "auction": AUCTIONS}
OFTEN = ("ledger", "period", "parent", "confirm", "schedule", "max_lease", "max_weight")
ACTIONS = ("sell", "buy", "accept", "bid", "lease")


class Story:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick, self.now = self.random.choice, START + self.random.randrange(DAY)
        self.steady, self.twin = Partition(0, 1, "t", 0), Partition(0, 1, "t", 0)
        self.stored, self.tables, self.revision, self.log = {}, {}, 0, []
        self.holds, self.postings = [], defaultdict(list)
        self.trades, self.changed = seed % 2, set()  # the keys that commands have changed, and their verbs
        self.gaps = self.pick([[0, 900, 20_000], [0, MINUTE, 20 * MINUTE], [MINUTE, HOUR, 3 * HOUR]])
        self.change_rate = self.pick([0, 0.03, 0.1])

    def chance(self, share):
        return self.random.random() < share

    def play(self, length=150):
        kinds = {"a": "sell", "b": "buy"} if self.trades else {"p": "pool", "q": "pool", "a": "auction"}
        for name, kind in (kinds if self.trades else kinds | {"b": "auction", "c": "knapsack"}).items():
            table = {"kind": kind, "stream": "s", "amount": 100, "low": 2, "high": 10, "step": "0.01"}
            table |= {"amount_in": "quote"} if self.trades and self.chance(0.35) else {}
            table |= {"step": "0.1"} if name == "b" and self.chance(0.5) else {}
            for key in [*KEYS[kind]] * 2:
                if key not in table and self.chance(0.5 if key in OFTEN else 0.1):
                    table = self.varied(name, table, key)
            self.command(name, table)
        for _ in range(length):
            self.now += self.pick([DAY, 3 * DAY]) if self.chance(0.02) else self.pick(self.gaps)
            if self.chance(self.change_rate):
                self.change(self.pick(list(self.tables)))
            else:
                self.send(self.event())
        return self

    def varied(self, name, table, key):
        """With that key set, changed or taken out, if that is still a budget."""
        choices = KEYS[table["kind"]]
        varied = table | {key: self.pick(choices[key])}
        if key in table and self.chance(0.5):
            del varied[key]
        if key == "range_pct" or (varied.get("schedule") == "learnt" and self.chance(0.3)):
            varied = {each: value for each, value in varied.items() if each not in ("low", "high")}
        elif varied.get("negative_prices") and self.chance(0.5):
            varied["low"] = self.pick([-3, 0])
        for attempt in (varied, {"low": 2, "high": 10} | varied):
            try:
                parse_budget(name, attempt)
            except BudgetError:
                continue
            return attempt
        return table

    def change(self, name):
        table, draw = self.tables[name], self.random.random()
        if draw < 0.08:
            self.command(name, None, purge=self.chance(0.3))
        elif draw < 0.16:
            self.command(name, table | {"paused": not table.get("paused")})
        elif draw < 0.22:  # the broker's clock jumps, and is put right
            self.now += 9 * DAY
            for _ in range(3):
                self.send(self.event())
            self.now -= 9 * DAY
            for each, known in self.tables.items():
                self.command(each, known, rewind=self.now)
        else:
            keys = list(KEYS[table["kind"]])
            key = self.pick([each for each in keys if each in OFTEN or each in table] if self.chance(0.6) else keys)
            self.command(name, self.varied(name, table, key))

    def command(self, name, table, **flags):
        self.revision += 1
        self.tables[name] = table or self.tables[name]
        self.deliver(Command(name, "s", self.revision, table, **flags).encode())

    def price(self):
        return self.pick([-2.5, 0, 0.5, 20]) if self.chance(0.1) else round(self.random.uniform(2, 10), 2)

    def event(self):
        draw, key = self.random.random(), f"e{len(self.log)}"
        if draw < 0.12:
            return self.adjustment(key)
        if draw < 0.5 and self.holds:
            return self.report(self.pick(self.holds[-3:] if self.chance(0.8) else self.holds))
        if self.trades:
            price, size = self.price(), self.pick([1, 8, 500])
            return {"id": key, "size": size} | self.pick([{"price": price}, {"bid": price, "ask": price + 0.25}])
        if draw < 0.6:
            return {"type": "lease", "id": key, "budget": self.pick("ab"), "amount": self.pick([2, 50])}
        weight = self.pick([0.5, 2, 3, 7])
        value = weight * self.random.uniform(1, 11)
        return {"id": key, "value": value} | ({"weight": weight} if draw < 0.7 else {"type": "auction"})

    def adjustment(self, key):
        name = self.pick(list(self.tables))
        event = {"type": "adjust", "id": key, "budget": name, "amount": self.pick(["0", "3", "-1", "-20", "60"])}
        event |= {"price": self.price()} if self.trades else {"value": self.pick([None, 5, -2])}
        if self.postings[name] and self.chance(0.6):  # a void
            posting = self.pick(self.postings[name][-4:] if self.chance(0.6) else self.postings[name])
            event |= {"ref": posting["ref"], "at": posting["ts"], "amount": str(-Decimal(posting["amount"]))}
            event |= {"price": posting["price"]} if self.trades else {"value": -posting["value"]}
        elif self.chance(0.4):
            event["at"] = self.now - self.pick([0, HOUR, DAY, 9 * DAY])
        return event

    def report(self, made):
        share, final = self.pick([0, 0.5, 1, 1, 1, 1.2]), self.chance(0.7)
        amount = round(float(made.get("quantity", made["amount"])) * share, 8)
        if made["action"] in ("sell", "buy"):
            price, fee = round(made["price"] * self.pick([1, 1, 0.99, 1.01]), 4), self.pick([None, None, 0.1, 0.2])
            fill = {"order": made["seq"], "filled": amount, "price": price, "final": final, "fee": fee}
            return {"type": "fill", "budget": made["budget"], **fill}
        if made["action"] == "bid":
            kind = "win" if self.chance(0.6) else "loss"
            return {"type": kind, "id": made["id"], "cost": self.pick([None, amount, amount])}
        win = f"{made['id']}w{self.pick('12')}"
        if self.chance(0.25):
            bid = {"budget": made["budget"], "lease": made["id"], "value": 3 * amount}
            return {"type": "win", "id": win, "cost": round(amount / 4, 2), **bid}
        usage = {"spent": amount, "value": 5 * amount, "offers": 3, "final": final, "wins": {win: amount / 2}}
        usage |= {"assumed_wins": [win] * self.chance(0.3), "still_held": self.pick([None, 0, 1])}
        sums = {"expected": 1, "open_mean": 0.2, "open_squares": 0.2, "unclicked_mean": 1, "unclicked_variance": 1}
        usage |= {"click_sums": self.pick([None, sums]), "seen": self.pick([None, [[2, 9]]])}
        return {"type": "usage", "id": made["id"], "budget": made["budget"], **usage}

    def send(self, event):
        late = self.pick([MINUTE, 2 * HOUR]) if self.chance(0.05) else 0
        self.deliver(json.dumps({"stream": "s", "ts": self.now - late} | event).encode())

    def deliver(self, payload):
        self.log.append(f"{self.now} {payload.decode()}")
        outputs = _outputs(self.steady, self.now, payload)
        self.log.append(outputs)
        assert outputs == _outputs(self.twin, self.now, payload), "a restored partition decides differently"
        decisions, notices, postings, letters = outputs
        self.changed.update(key for each in notices for key in (*each.get("changed", ()), each.get("command")))
        assert all(each.keys() <= Decision.__annotations__.keys() for each in decisions), "a field has no type"
        changes = take_changes(self.twin)
        assert not letters or all(key == HEAD or self.stored.get(key) == value for key, value in changes), "refused"
        self.stored = {key: value for key, value in (self.stored | dict(changes)).items() if value is not None}
        if self.chance(0.15):
            self.twin = restore(0, dict(self.stored))
            status = self.steady.router.status(self.now)
            assert all(each.keys() <= Status.__annotations__.keys() for each in status), "a field has no type"
            assert _status(status) == _status(self.twin.router.status(self.now)), "a restore changes the status"
        self.holds += [each for each in decisions if each["action"] in ACTIONS and "reserved" in each]
        for posting in postings:
            self.postings[posting["budget"]].append(posting)
        check_books(self.steady.router, self.postings)
        if not self.changed & {"period", "timezone", "starts", "ledger", "quantity_step", "rewind"}:
            check_windows(self.steady.router, self.postings)
        if not self.changed & {"parent", "purge", "rewind"}:
            check_pools(self.steady.router)
        for decision in decisions:
            if decision["action"] in ACTIONS and Decimal(decision["amount"]):
                check_limits(self.steady.router, decision)


def _outputs(partition, now, payload):
    context = partition.router.context
    context.decisions, context.notices, context.postings, partition.dead_letters = [], [], [], []
    partition.process(iter([Record(partition.position, now, None, payload)]), 10**9)
    return [each.as_dict() for each in context.decisions], context.notices, context.postings, partition.dead_letters


def _status(status):
    """A price that changes nothing else is not stored for the TWAP's sake."""
    return json.dumps([each | {"twap": None} for each in status], allow_nan=False, sort_keys=True)


def check_books(router, postings):
    held = Counter()
    for account in router.accounts.values():
        ledger, step, own = account.ledger, account.window.balance.step, postings[account.name]
        assert ledger.spent_in_all >= 0, "less than nothing is spent"
        assert [each["number"] for each in own] == list(range(1, len(own) + 1)), "a posting's number"
        if ledger.is_published():
            assert sum(step.parse(each["amount"]) for each in own) == ledger.spent_in_all, "postings don't add up"
        for window in account.calendar.remembered():
            assert window.balance.spent >= 0, "a window has spent less than nothing"
            holds = sum(hold.reserved() for hold in ledger.open_holds() if hold.serial == window.serial)
            assert window.balance.reserved >= holds, "a hold is not reserved"
        reserved = sum(hold.reserved() for hold in ledger.open_holds())
        assert account.window.balance.reserved <= reserved, "a reservation has no hold"
        if account.budget.parent:
            shares = [hold.reserved() for hold in ledger.open_holds() if hold.pool_serial >= 0]
            held[account.budget.parent] += sum(shares) * account.budget.step
        elif account.budget.kind == "pool":
            held[account.name] -= reserved * account.budget.step
    assert not any(held.values()), "a pool holds more or less than its campaigns"


def check_windows(router, postings):
    for account in router.accounts.values():
        for window in account.calendar.remembered() if account.ledger.is_published() else ():
            own = [each for each in postings[account.name] if each["window"] == window.label]
            if window.label is None and account.budget.period:
                continue
            assert sum(window.balance.step.parse(each["amount"]) for each in own) == window.balance.spent, "a window"
            if account.budget.trades and not window.balance.carried:
                gained = sum(float(each.get("quantity") or each["money"]) for each in own)
                slack = len(own) * float(account.budget.quantity_step)
                assert abs(gained - window.hindsight.gained) <= slack + 1e-6, "a window's money"


def check_pools(router):
    spent = Counter()
    for account in router.accounts.values():
        money = account.ledger.spent_in_all * account.budget.step
        spent[account.budget.parent or account.name] += -money if account.budget.kind == "pool" else money
    assert not (spent["p"] or spent["q"]), "a pool has spent more or less than its campaigns"


def check_limits(router, decision):
    """Clicks may overrun."""
    account = router.accounts[decision["budget"]]
    if account.budget.click_rate or decision.get("window", account.window.label) != account.window.label:
        return
    for each in filter(None, (account, router.accounts.get(account.budget.parent))):
        balance, total = each.window.balance, each.budget.total
        assert balance.used() <= balance.amount, "an action passed the amount"
        used = each.ledger.spent_in_all + sum(hold.reserved() for hold in each.ledger.open_holds())
        if total and total == each.window.terms.total:
            assert used * each.budget.step <= total, "an action passed the total"


if __name__ == "__main__":
    faults = defaultdict(list)
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        story = Story(seed)
        try:
            story.play()
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            faults[f"{where.name}:{where.lineno} {error!r:.100}"].append((len(story.log) // 2, seed))
    for fault, seeds in faults.items():
        print(fault, len(seeds), "(events, seed):", sorted(seeds)[:6])
    sys.exit(bool(faults))
