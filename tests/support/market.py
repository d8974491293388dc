"""Budgets that use every key, and a world that answers their decisions: late, short, twice or never."""

import json

from tests.support.maths import MONDAY
from tests.support.workload import HOUR, disorderly_events, every_kind


def every_feature(amount=200):
    common = {"amount": amount, "step": "0.01", "low": 1, "high": 10, "period": "hour"}
    venue = {"stream": "book", "finish": True, "finish_before": "20m", "participation": 0.5, **common}
    campaign = {"kind": "auction", "stream": "web", "max_weight": 8, "bid_timeout": "10m", **common}
    return every_kind(amount) | {
        "confirmed": {"kind": "sell", "confirm": True, "min_amount": 2, "fee": 0.001, "total": 3 * amount, **venue},
        "bought": {"kind": "buy", "confirm": True, "slippage": 0.01, "max_amount": 20, **venue},
        "sized": {"kind": "sell", "min_notional": 3, **venue},
        "first": {"pricing": "first", "total": 2 * amount, **campaign},
        "shaded": {"pricing": "first", "pace": True, "max_lease": 10, "traffic": [1, 2, 3] * 8, **campaign},
        "leased": {"max_lease": 12, "lease_time": "5m", **campaign},
    }


CHANGES = (
    {"amount": 20},
    {"amount": 400},
    {"paused": True},
    {"period": "day"},
    {"timezone": "Asia/Kolkata"},
    {"ends": MONDAY + 3 * HOUR},
    {"high": 12},
    {},
)


class Market:
    def __init__(self, chance):
        self.chance = chance
        self.holds = []

    def budgets(self, amount=200):
        return every_feature(amount)

    def hear(self, decision):
        if decision["action"] in ("bid", "lease") or "limit" in decision:
            self.holds = [*self.holds[-11:], decision]

    def events(self, count, gap_ms):
        chance = self.chance
        for number, event in enumerate(disorderly_events(chance, count, gap_ms)):
            yield event
            level, draw = chance.choice((1.5, 3, 3, 6, 9.5)), chance.random()
            about = {"id": f"m{number}", "ts": event["ts"]}
            if draw < 0.2:
                sizes = {"bid_size": chance.choice((3, 30, 900)), "ask_size": chance.choice((3, 30, 900))}
                yield {"stream": "book", "bid": level, "ask": level + 0.1, **sizes, **about}
            elif draw < 0.4:
                values = {
                    name: level * chance.uniform(1, 4) for name in chance.sample(("first", "shaded", "leased"), 2)
                }
                yield {"type": "auction", "stream": "web", "values": values, "floor": chance.choice((0, 2)), **about}
            elif draw < 0.5:
                yield {
                    "type": "lease",
                    "stream": "web",
                    "budget": chance.choice(("shaded", "leased")),
                    "amount": 9,
                    **about,
                }
            elif self.holds:
                yield self._answer(chance.choice(self.holds), number) | {"ts": event["ts"]}

    def _answer(self, hold, number):
        chance = self.chance
        part = round(float(hold["amount"]) * chance.choice((0, 0.3, 0.6, 1, 1, 1.1)), 2)
        about = {"stream": hold["stream"], "budget": hold["budget"], "id": hold["id"], "final": chance.random() < 0.6}
        if hold["action"] == "bid":
            cost = chance.choice((part, part, "${AUCTION_PRICE}"))
            return {
                "type": chance.choice(("win", "loss")),
                "cost": cost,
                "min_to_win": chance.choice((None, part / 2)),
                **about,
            }
        if hold["action"] == "lease":
            seen = chance.choice((None, [[part, 3 * part], [4, 5]]))
            report = {"spent": part, "value": 3 * part, "offers": 9, "seen": seen, "wins": {f"w{number}": part}}
            return {"type": "usage", "prices": [[3, 1, 0, 5]], **report, **about}
        return {"type": "fill", "order": hold["seq"], "filled": part, "price": hold["limit"], **about}


class KeywordMarket(Market):
    """With campaigns that pay per click, for slots or to a target, and bidders that return money."""

    def budgets(self, amount=200):
        budgets = every_feature(amount)
        campaign = budgets["leased"] | {"click_rate": 0.2}
        return budgets | {
            "clicked": campaign | {"pace": True, "max_lease": 10},
            "shaded": budgets["shaded"] | {"target": 6},
            "paced-auction": budgets["paced-auction"] | {"target": 6},
            "slotted": campaign | {"pricing": "slots", "total": 2 * amount},
        }

    def events(self, count, gap_ms):
        chance = self.chance
        for event in super().events(count, gap_ms):
            name = chance.choice(("clicked", "slotted", None))
            if name and event.get("type") == "lease":
                event["budget"] = name
            elif name and "values" in event:
                event |= {
                    "values": event["values"] | {name: 20},
                    "click_rate": {name: chance.choice((0, 0.05, 0.9, 1))},
                }
            yield event

    def _answer(self, hold, number):
        answer, chance = super()._answer(hold, number), self.chance
        if hold["action"] == "bid":
            return answer | {"value": hold["value"] * chance.choice((0.5, 1))}
        if hold["action"] == "lease":
            held = chance.choice((0, 1, 4))
            sums = {"expected": 2, "open_mean": held / 5, "open_squares": held / 5}
            sums |= {"unclicked_mean": 1, "unclicked_variance": 3}
            return answer | {"still_held": held, "click_sums": sums, "assumed_wins": list(answer["wins"])}
        return answer


class MessyMarket(KeywordMarket):
    """With the remaining keys, and reports that come again much later, are corrected, or are for nothing known."""

    def __init__(self, chance):
        super().__init__(chance)
        self.reports = []

    def budgets(self, amount=200):
        budgets = super().budgets(amount)
        return budgets | {
            "forecast": budgets["forecast"] | {"max_ratio": 4},
            "paced": budgets["paced"] | {"max_ratio": 12},
            "capped": budgets["bought"] | {"max_cost": 2 * amount, "fee": 0.002, "order_timeout": "5m"},
            "quiet": budgets["confirmed"] | {"emit": "actions"},
            "quiet-auction": budgets["auction"] | {"stream": "auction", "emit": "actions"},
        }

    def _answer(self, hold, number):
        chance = self.chance
        if not self.reports or chance.random() < 0.75:
            self.reports.append(super()._answer(hold, number))
            return self.reports[-1]
        report = chance.choice(self.reports[-chance.choice((3, 60)) :])
        if report["type"] == "fill":
            changes = ({"price": round(report["price"] * 0.98, 4)}, {"filled": 0}, {"order": 10_000 + number})
        else:
            changes = ({"id": f"unknown{number}"}, {"spent" if report["type"] == "usage" else "cost": 0.5})
        return report | chance.choice(({}, {"final": True}, *changes))

    def spoil(self, event):
        """As text that is mostly a dead letter, or a command that is refused."""
        if event.get("table"):
            other_step = {"revision": event["revision"] + 1, "table": event["table"] | {"step": 2}}
            return json.dumps(event | self.chance.choice(({}, other_step)))
        faults = (
            {"type": "swap"},
            {"ts": 0},
            {"stream": 7},
            {"stream": "goods", "type": "auction", "value": 1},
            {"type": "fill", "budget": "nobody", "order": 1, "filled": 1, "price": 1},
            {"type": "item", "value": 1, "weight": -1},
            {"type": "usage", "budget": None},
        )
        return self.chance.choice(("", "{", *(json.dumps(event | fault) for fault in faults)))
