"""A venue that fills orders and an exchange that bills leases. Each keeps its own books, from the decisions alone."""

import random
import threading
import time
from collections import Counter, defaultdict
from decimal import Decimal

import orjson

from tests.support.maths import MONDAY

COPIES, CENT = 3, Decimal("0.01")


def held_budgets(amount):
    common = {"amount": amount, "step": "0.01", "low": 1, "high": 10, "period": "hour", "ledger": True}
    tables = {
        "orders": {"kind": "sell", "confirm": True, "max_amount": amount // 5, **common},
        "leases": {"kind": "auction", "max_weight": 8, "max_lease": amount // 10, "lease_time": "5m", **common},
    }
    return {f"{name}/{copy}": table for name, table in tables.items() for copy in range(COPIES)}


class Counterparties(threading.Thread):
    """Quotes and asks for leases, and reports on each grant: in part, in full, twice or out of order."""

    def __init__(self, site, seed, amount):
        super().__init__(daemon=True)
        self._site, self._amount, self._chance = site, amount, random.Random(seed)
        self._producer = site.producer(**{"message.timeout.ms": 0, "linger.ms": 20})
        self._lock = threading.Lock()
        self.names = list(held_budgets(amount))
        self.stopping = False
        self.sent, self.heard = Counter(), Counter()  # by budget and id
        self.books = defaultdict(Counter)  # budget -> window -> money that changed hands
        self.grants = Counter()
        self.failures = []

    def run(self):
        chance, tick = random.Random(self._chance.random()), 0
        while not self.stopping:
            tick += 1
            name = chance.choice(self.names)
            about = {"stream": name, "id": f"t{tick}", "ts": MONDAY + tick * 20_000}
            with self._lock:
                if name.startswith("orders"):
                    self._send(about | {"price": round(chance.uniform(1, 10), 2)})
                else:
                    self._send(about | {"type": "lease", "budget": name, "amount": self._amount // 10})
            time.sleep(0.025)

    def _send(self, event):
        self.sent[event["stream"], event["id"]] += 1
        self._producer.produce(
            self._site.topic("events"),
            orjson.dumps(event),
            event["stream"],
            on_delivery=lambda error, _: error and self.failures.append(error),
        )
        self._producer.poll(0)

    def hear(self, decision):
        if decision["budget"] not in self.names:
            return
        with self._lock:
            self.heard[decision["budget"], decision["id"]] += 1
            if decision["action"] in ("sell", "lease"):
                self._trade(decision)

    def _trade(self, grant):
        chance, name = self._chance, grant["budget"]
        total = (Decimal(grant["amount"]) * chance.choice((0, 3, 7, 10, 10)) / 10).quantize(CENT)
        self.books[name][grant["window"]] += total
        self.grants[grant["action"]] += 1

        def report(money, final):
            about = {"stream": name, "budget": name, "id": grant["id"], "ts": grant["ts"], "final": final}
            if grant["action"] == "lease":
                return about | {"type": "usage", "spent": str(money), "value": float(money) * 10}
            return about | {"type": "fill", "order": grant["seq"], "filled": str(money), "price": grant["limit"]}

        part, whole = report((total / 2).quantize(CENT), final=False), report(total, final=True)
        for event in chance.choice(([whole], [part, whole], [part, whole, whole], [whole, part])):
            self._send(event)

    def has_heard(self, events):
        with self._lock:
            return self.heard >= events

    def settled(self):
        return self.has_heard(self.sent) and not self._producer.flush(1)

    def check(self, statuses, written, posted):
        assert not self.failures, self.failures[:3]
        assert written >= self.sent, f"acknowledged, but not in the topic: {self.sent - written}"
        assert self.heard == written, f"answered twice: {self.heard - written}; not at all: {written - self.heard}"
        for name in self.names:
            windows, status = self.books[name], statuses[name]
            assert +posted[name] == +windows, f"{name} posted {posted[name]}, and traded {windows}"
            assert 0 < max(windows.values()) <= self._amount, f"{name} traded {windows}"
            assert Decimal(status["spent_all_windows"]) == windows.total(), (windows.total(), status)
            assert Decimal(status["reserved"]) == Decimal(status["overrun_all_windows"]) == 0, status
