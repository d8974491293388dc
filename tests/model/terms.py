"""A budget's table, and an event's money, read."""

from decimal import ROUND_CEILING, Decimal
from math import inf

from tests.model.periods import a_day_before, day_names, moment, period_around


def money(number, step):
    """Rounded up to a step, unless only a float's noise keeps it from a whole number of them."""
    steps = Decimal(str(number)) / step
    is_noise = abs(steps - round(steps)) <= min(steps * Decimal("1e-13"), Decimal("0.001"))
    return (round(steps) if is_noise else steps.to_integral_value(ROUND_CEILING)) * step


class Terms:
    """The stories give every duration in milliseconds."""

    def __init__(self, table):
        def exact(key, default=None):
            return Decimal(table[key]) if key in table else default

        def duration(key, default):
            return int(table[key].removesuffix("ms")) if key in table else default

        self.table = {"paused": False} | table
        self.kind, self.step, self.amount = table["kind"], exact("step"), exact("amount")
        self.total = exact("total", inf)
        self.period, self.zone = table.get("period"), table.get("timezone", "UTC")
        self.calendar = self.period and (self.period, self.zone)
        self.starts = moment(table["starts"]) if "starts" in table else -inf
        self.ends = moment(table["ends"]) if "ends" in table else inf
        self.paused, self.skips = table.get("paused", False), table.get("out_of_range") == "skip"
        self.low, self.high, self.range_pct = table.get("low"), table.get("high"), table.get("range_pct")
        self.max_age = duration("max_age", inf)

        self.finish, self.finish_before = table.get("finish", self.kind == "buy"), duration("finish_before", 0)
        self.confirm, self.participation = table.get("confirm", False), exact("participation")
        self.min_amount, self.max_amount = exact("min_amount", 0), exact("max_amount", inf)
        self.limited = bool(self.confirm or self.participation or self.min_amount or self.max_amount < inf)
        self.fee, self.slippage = table.get("fee", 0), table.get("slippage", 0)
        self.order_timeout, self.retry_after = duration("order_timeout", 60_000), duration("retry_after", 0)
        self.max_jump_pct, self.closed_days = table.get("max_jump_pct"), set(table.get("closed_days", ()))
        self.limit_price, self.max_cost = table.get("limit_price"), table.get("max_cost")

        self.max_weight, self.max_lease = exact("max_weight"), exact("max_lease")
        self.lump = self.max_weight and max(self.max_weight, self.max_lease or 0)  # the most that goes at once
        self.highest_bid = self.max_weight or self.amount
        self.bid_timeout = duration("bid_timeout", 60_000)
        self.pace, self.pricing = table.get("pace", False), table.get("pricing", "second")
        self.click_rate, self.target = table.get("click_rate"), table.get("target", 0)
        self.least = max(self.low or 0, self.target)  # where the curve starts

        self.floor_rests_on = (self.target, self.amount, self.low, self.high, self.finish, self.pace, self.limit_price)

    def is_shut(self, time):
        return bool(self.closed_days) and not self.closed_days.isdisjoint(day_names(self.zone, time))

    def has_an_open_day(self, start, end):
        while start < end and start > -inf and self.is_shut(start):
            start = period_around("day", self.zone, start)[1]
        return start < end

    def deadline_for(self, end):
        deadline = end - self.finish_before
        while deadline < inf and self.is_shut(deadline):
            deadline = a_day_before(self.zone, deadline)
        return deadline

    def worse(self, *prices):
        return (min if self.kind == "sell" else max)(prices)

    def is_beyond_limit(self, price):
        return bool(self.limit_price) and self.worse(price, self.limit_price) != self.limit_price

    def limit_at(self, price):
        limit = price * (1 - self.slippage if self.kind == "sell" else 1 + self.slippage)
        return self.limit_price if self.is_beyond_limit(limit) else limit
