"""A seeded life of a few budgets on one stream: offers, reports, changes and gaps, in any order."""

from datetime import UTC, datetime
from decimal import Decimal
from math import inf, nextafter

from tests.model.periods import DAY, HOUR, MINUTE, QUARTER, moment

# Before the clocks go forward, before they go back, and before a month ends in mid-week.
BEGINNINGS = ("2024-03-09T20:00", "2024-11-02T22:00", "2024-07-30T06:00", "2024-10-26T12:00")
ZONES = ("UTC", "America/New_York", "Europe/Berlin", "Asia/Kolkata")
LENGTHS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, None: DAY}


def text(time):
    """To the quarter of an hour, which is as finely as a trade's clock is kept."""
    return datetime.fromtimestamp((time - time % QUARTER) // 1000, UTC).isoformat()


def share_of(amount, share):
    return str((Decimal(amount) * Decimal(str(share))).quantize(Decimal("0.01")))


class Story:
    """Its kinds add `own_keys`, `own_changes`, `offer`, and `hear`, which plans the reports on a decision."""

    promptness = 0.6  # the chance that a report that is due comes next

    def __init__(self, chance, kind):
        self.chance, self.kind = chance, kind
        self.now = moment(chance.choice(BEGINNINGS)) + chance.randrange(HOUR)
        self.delay = chance.choice((0, 0, 400 * DAY))  # a replay arrives long after its time
        self.period = chance.choice(("hour", "day", "day", "week", "month", None))
        self.length = LENGTHS[self.period]
        self.names = "abc"[: chance.choice((1, 2, 3))] if kind == "auction" else "a"
        self.tables = {name: self.first_table() for name in self.names}
        self.count = 0
        self.sent = []
        self.reports = []

    def maybe(self, probability):
        return self.chance.random() < probability

    # Budgets

    def first_table(self):
        choice, length = self.chance.choice, self.length
        table = {"kind": self.kind, "stream": "s", "amount": "100", "step": "0.01", "timezone": choice(ZONES)}
        options = [(0.5, {"out_of_range": "skip"}), (0.2, {"starts": text(self.now + choice((0, length // 2)))})]
        options.append((0.2 if self.period else 0.9, {"ends": text(self.now + choice((2, 4)) * length)}))
        options.append((0 if self.delay else 0.4, {"max_age": "10000ms"}))
        if self.period:
            table["period"] = self.period
            options.append((0.3, {"total": choice(("130", "250"))}))
        own_keys, own_options = self.own_keys()
        table |= own_keys
        for probability, keys in options + own_options:
            table |= keys if self.maybe(probability) else {}
        return self.made_valid(table)

    def changed(self, table):
        choice, length = self.chance.choice, self.length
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
            *self.own_changes(table),
        ]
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
        choice, length = self.chance.choice, self.length
        edges = [edge for edge in (window.deadline, window.end) if self.now < edge < inf] if window else []
        if edges and self.maybe(0.12):
            self.now = max(self.now, choice(edges) + choice((-1, 0, 1, MINUTE)))
        else:
            self.now += self.chance.randrange(
                choice((1, 2000, 2000, *[length // 12] * 12, length // 2, 3 * length // 2))
            )

    # Events

    def next_event(self, leases_of):
        chance = self.chance
        if self.reports and self.maybe(self.promptness):
            event = self.reports.pop(0 if self.maybe(0.7) else chance.randrange(len(self.reports)))
        elif self.sent and self.maybe(0.12):
            return chance.choice((self.sent[-1], chance.choice(self.sent[-4:])))
        else:
            self.count += 1
            event = {"id": f"e{self.count}"} | self.offer(leases_of)
        self.sent.append({"stream": "s", "ts": self.now - self.lateness()} | event)
        return self.sent[-1]

    def lateness(self):
        return self.chance.randrange(self.length) if self.maybe(0.1) else 0

    def parts(self, amount, choices):
        """Totals so far, each with whether it is final: none, in parts, short, too much, or more after the last."""
        totals = self.chance.choice(choices)
        parts = [(share_of(amount, share), place == len(totals)) for place, share in enumerate(totals, 1)]
        return parts + [(share_of(amount, 0.8), True)] * self.maybe(0.1)

    def with_noise(self, amount):
        """Sometimes as a floating-point program would send it, and rarely a real part of a step more."""
        if not float(amount) or self.maybe(0.7):
            return amount
        return nextafter(float(amount), inf) if self.maybe(0.9) else f"{amount}01"
