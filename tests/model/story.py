"""A seeded life of a few budgets on one stream: offers, reports, changes and gaps, in any order."""

import random
from datetime import UTC, datetime
from decimal import Decimal
from math import inf

from tests.model.periods import DAY, HOUR, MINUTE, QUARTER, moment

# Before the clocks go forward, before they go back, and before a month ends in mid-week.
BEGINNINGS = ("2024-03-09T20:00", "2024-11-02T22:00", "2024-07-30T06:00", "2024-10-26T12:00")
ZONES = ("UTC", "America/New_York", "Europe/Berlin", "Asia/Kolkata")
LENGTHS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, None: DAY}
WILD_PRICE = 15.0


def text(time):
    """To the quarter of an hour, which is as finely as a trade's clock is kept."""
    return datetime.fromtimestamp((time - time % QUARTER) // 1000, UTC).isoformat()


def share_of(amount, share):
    return str((Decimal(amount) * Decimal(str(share))).quantize(Decimal("0.01")))


class Story:
    def __init__(self, chance):
        self.chance = chance
        self.detail = random.Random(hash(chance.getstate()[1]))  # of reports
        self.kind = chance.choice(("sell", "sell", "buy", "knapsack", "auction", "auction"))
        self.now = moment(chance.choice(BEGINNINGS)) + chance.randrange(HOUR)
        self.delay = chance.choice((0, 0, 400 * DAY))  # a replay arrives long after its time
        self.period = chance.choice(("hour", "day", "day", "week", "month", None))
        names = "abc"[: chance.choice((1, 2, 3))] if self.kind == "auction" else "a"
        self.tables = {name: self.first_table(alone=len(names) == 1) for name in names}
        self.level = 150.0
        self.count = 0
        self.sent = []
        self.reports = []

    def maybe(self, probability):
        return self.chance.random() < probability

    # Budgets

    def first_table(self, alone):
        choice, length = self.chance.choice, LENGTHS[self.period]
        table = {"kind": self.kind, "stream": "s", "amount": "100", "step": "0.01", "timezone": choice(ZONES)}
        options = [(0.5, {"out_of_range": "skip"}), (0.2, {"starts": text(self.now + choice((0, length // 2)))})]
        options.append((0.2 if self.period else 0.9, {"ends": text(self.now + choice((2, 4)) * length)}))
        options.append((0 if self.delay else 0.3, {"max_age": "10000ms"}))
        if self.period:
            table["period"] = self.period
            options.append((0.3, {"total": choice(("130", "250"))}))
        if self.kind in ("sell", "buy"):
            table |= choice(({"range_pct": 3}, {"low": 140, "high": 160}))
            table["finish"] = self.kind == "buy" or self.maybe(0.75)
            options.append((0.6, {"finish_before": f"{max(QUARTER, length // 3 // QUARTER * QUARTER)}ms"}))
            options += [(0.3, {"confirm": True}), (0.15, {"participation": "0.5"})]
            options += [(0.15, {"max_amount": "35"}), (0.1, {"min_amount": "5"})]
        else:
            table |= {"low": 1, "high": 10}
            options += [(0.8, {"max_weight": "12"}), (0.25 * alone, {"pace": True, "max_weight": "12"})]
        if self.kind == "auction":
            options += [(0.3, {"pricing": "first"}), (0.3, {"max_lease": "15", "max_weight": "12"})]
            options.append((0.7, {"bid_timeout": f"{min(DAY, length // 2)}ms"}))
        for probability, keys in options:
            table |= keys if self.maybe(probability) else {}
        return self.made_valid(table)

    def changed(self, table):
        choice, length = self.chance.choice, LENGTHS[self.period]
        amount = {"amount": choice(("40", "70", "100", "400"))}
        changes = [
            amount,
            amount,
            amount,
            {"paused": not table.get("paused") and self.maybe(0.7)},
            {"paused": not table.get("paused") and self.maybe(0.7)},
            {"period": choice((self.period, self.period, *LENGTHS))},
            {"timezone": choice(ZONES)},
            {"total": choice((None, "90", "300"))},
            {"ends": choice((None, text(self.now + round(self.chance.uniform(-0.7, 3) * length))))},
            {"starts": choice((None, text(self.now + round(self.chance.uniform(-1, 1) * length))))},
        ]
        if self.kind == "sell":
            changes.append({"finish": not table["finish"]})
        if "high" in table:
            changes.append({"high": choice((10, 6) if table["low"] == 1 else (160, 153))})
        table = table | {"paused": table.get("paused", False) and self.maybe(0.4)}
        return self.made_valid(table | choice(changes) | (choice(changes) if self.maybe(0.4) else {}))

    def made_valid(self, table):
        table = {key: value for key, value in table.items() if value is not None}
        before = int(table.get("finish_before", "0ms")[:-2])
        if "starts" in table and "ends" in table and moment(table["ends"]) - moment(table["starts"]) <= before:
            del table["starts"]
        if "period" not in table:
            table.pop("total", None)
        if "period" not in table and "ends" not in table:
            table.pop("pace", None)
            table.pop("finish_before", None)
        if not table.get("finish") or before >= LENGTHS[table.get("period")]:
            table.pop("finish_before", None)
        return table

    # Time

    def wait(self, window):
        """Mostly a little, sometimes for whole periods, and sometimes until just around a deadline or an end."""
        choice, length = self.chance.choice, LENGTHS[self.period]
        edges = [edge for edge in (window.deadline, window.end) if self.now < edge < inf] if window else []
        if edges and self.maybe(0.12):
            self.now = max(self.now, choice(edges) + choice((-1, 0, 1, MINUTE)))
        else:
            self.now += self.chance.randrange(choice((1, 2000, *[length // 12] * 12, length // 2, 3 * length // 2)))

    # Events

    def next_event(self, leases_of):
        chance = self.chance
        if self.reports and self.maybe(0.6):
            event = self.reports.pop(0 if self.maybe(0.7) else chance.randrange(len(self.reports)))
        elif self.sent and self.maybe(0.12):
            return chance.choice((self.sent[-1], chance.choice(self.sent[-4:])))
        else:
            self.count += 1
            event = {"id": f"e{self.count}"} | self.offer(leases_of)
        late = chance.randrange(LENGTHS[self.period]) if self.maybe(0.1) else 0
        self.sent.append({"stream": "s", "ts": self.now - late} | event)
        return self.sent[-1]

    def offer(self, leases_of):
        chance = self.chance
        if self.kind in ("sell", "buy"):
            if self.tables["a"].get("confirm") and self.count > 3 and self.maybe(0.02):
                return self.fill("a", 1_000_000 + self.count, "3", 150, final=True)
            self.level = min(175, max(125, self.level * chance.lognormvariate(0, chance.choice((0.01, 0.01, 0.04)))))
            price = WILD_PRICE if self.maybe(0.1) else self.level
            return {"price": price, "size": chance.choice((10, 60, 400))}
        weight = f"{chance.uniform(1, 14):.2f}"
        value = float(weight) * chance.lognormvariate(0.9, 0.8)
        if self.kind == "knapsack":
            return {"value": value, "weight": weight}
        name = chance.choice(sorted(self.tables))
        if name in leases_of and self.maybe(0.3):
            return {"type": "lease", "budget": name, "amount": chance.choice(("5", "30"))}
        if self.maybe(0.03):
            return {"type": "win", "budget": name, "cost": weight}
        named = chance.sample(sorted(self.tables), chance.randint(1, len(self.tables)))
        worth = {"values": {each: value * chance.choice((1, 1, 0.7)) for each in named}}
        floor = {"floor": "4"} if self.maybe(0.2) else {}
        return {"type": "auction"} | (worth if self.maybe(0.6) else {"value": value}) | floor

    def fill(self, name, order, filled, price, final):
        return {"type": "fill", "budget": name, "order": order, "filled": filled, "price": price, "final": final}

    def usage(self, spent, threshold, final):
        """Wins above a lease's threshold, and losses under it."""
        won, lost = (float(spent), float(spent) * threshold * 1.4), (9, 9 * threshold * 0.8)
        totals = {"spent": spent, "value": won[1], "final": final}
        seen = {"seen": [list(row) for row in (won, lost) if row[0]], "refused": lost[1] / lost[0]}
        return totals | seen if final else totals

    def hear(self, decision):
        """Plan the reports on a bid, an order or a lease: none, in parts, short, too much, or after the last."""
        name, amount, choice = decision["budget"], decision["amount"], self.chance.choice
        totals = choice(([], [1], [1], [1], [0], [0.5], [0.3, 1], [0.3, 0.6], [1.2]))
        parts = [(share_of(amount, share), share == totals[-1]) for share in totals]
        parts += [(share_of(amount, 0.8), True)] * self.maybe(0.1)
        if decision["action"] == "bid":
            about = {"id": decision["id"], "budget": name}
            win = {"type": "win", "cost": choice((share_of(amount, choice((0.6, 1, 1, 1.3))),) * 5 + ("",))} | about
            win |= {"min_to_win": share_of(amount, 0.5)} if self.detail.random() < 0.4 else {}
            price = self.detail.choice(({}, {}, {"cost": share_of(amount, 1.1)}, {"min_to_win": share_of(amount, 2)}))
            loss = {"type": "loss"} | price | about
            self.reports += choice(([win], [win], [win], [loss], [loss], [], [loss, win], [win, loss]))
        elif decision["action"] == "lease":
            about = {"type": "usage", "budget": name, "id": decision["id"], "offers": 5}
            self.reports += [about | self.usage(spent, decision["threshold"], last) for spent, last in parts]
        elif decision["action"] in ("sell", "buy") and self.tables[name].get("confirm"):
            prices = [decision["price"] * factor for factor in (1, 1, 0.998, 1.001)]
            for filled, last in parts:
                self.reports.append(self.fill(name, decision["seq"], filled, self.detail.choice(prices), last))
