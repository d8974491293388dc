"""A budget's table, read."""

from decimal import Decimal
from math import inf

from tests.model.periods import moment


class Terms:
    """The stories give every duration in milliseconds."""

    def __init__(self, table):
        def money(key, default=None):
            return Decimal(table[key]) if key in table else default

        def duration(key, default):
            return int(table[key].removesuffix("ms")) if key in table else default

        self.table = {"paused": False} | table
        self.kind, self.step, self.amount = table["kind"], money("step"), money("amount")
        self.total, self.max_weight, self.max_lease = money("total", inf), money("max_weight"), money("max_lease")
        self.period, self.zone = table.get("period"), table.get("timezone", "UTC")
        self.calendar = self.period and (self.period, self.zone)
        self.starts = moment(table["starts"]) if "starts" in table else -inf
        self.ends = moment(table["ends"]) if "ends" in table else inf
        self.paused, self.skips = table.get("paused", False), table.get("out_of_range") == "skip"
        self.low, self.high, self.range_pct = table.get("low"), table.get("high"), table.get("range_pct")
        self.finish, self.finish_before = table.get("finish", self.kind == "buy"), duration("finish_before", 0)
        self.max_age, self.bid_timeout = duration("max_age", inf), duration("bid_timeout", 60_000)
        self.confirm, self.participation = table.get("confirm", False), money("participation")
        self.min_amount, self.max_amount = money("min_amount", 0), money("max_amount", inf)
        self.limited = bool(self.confirm or self.participation or self.min_amount or self.max_amount < inf)
        self.fee, self.slippage = table.get("fee", 0), table.get("slippage", 0)
        self.pace, self.pricing = table.get("pace", False), table.get("pricing", "second")
        self.max_ratio = table.get("max_ratio")
        self.lump = self.max_weight and max(self.max_weight, self.max_lease or 0)  # the most that goes at once
        self.floor_rests_on = (self.amount, self.low, self.high, self.finish, self.pace, self.max_ratio)
