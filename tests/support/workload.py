"""Budgets of every kind, and a disorderly stream of events for them."""

from tests.support.maths import MONDAY

HOUR = 3_600_000


def every_kind(amount=200):
    common = {"amount": amount, "step": "0.01", "low": 1, "high": 10}
    hourly = {**common, "period": "hour"}
    return {
        "sale": {"kind": "sell", "stream": "fx", **common},
        "deadline": {"kind": "sell", "stream": "fx", "finish": True, "finish_before": "5m", **hourly},
        "forecast": {"kind": "sell", "stream": "fx", "forecast": [5, 7], "emit": "actions", **hourly},
        "ranged": {
            "kind": "sell",
            "stream": "fx",
            "amount": amount,
            "range_pct": 60,
            "period": "hour",
            "out_of_range": "skip",
        },
        "purchase": {"kind": "buy", "stream": "fx", **hourly},
        "items": {"kind": "knapsack", "stream": "goods", **common},
        "hourly-items": {"kind": "knapsack", "stream": "goods", "max_weight": 8, **hourly},
        "paced": {"kind": "knapsack", "max_weight": 8, "pace": True, **hourly},
        "auction": {"kind": "auction", "max_weight": 8, "bid_timeout": "10m", **hourly},
        "paced-auction": {"kind": "auction", "max_weight": 8, "pace": True, "bid_timeout": "10m", **hourly},
    }


def disorderly_events(chance, count, gap_ms, start=MONDAY):
    """Outcomes come late, twice, never, or for unknown ids; items repeat; times jitter and leap."""
    now, asked = start, []
    for number in range(count):
        now += int(chance.expovariate(1 / gap_ms)) + (30 * HOUR if chance.random() < 1 / count else 0)
        ts, draw = now - chance.choice((0, 0, 0, 5 * gap_ms)), chance.random()
        level, cost = round(10 ** chance.uniform(-0.1, 1.05), 3), round(chance.uniform(0, 8.5), 2)
        if draw < 0.12:
            yield {"stream": "fx", "id": number, "ts": ts, "price": level}
        elif draw < 0.6:
            identity = number - chance.choice((0, 0, 0, 0, 3))
            stream = chance.choice(("goods", "goods", "paced", "paced", "nobody"))
            yield {"stream": stream, "id": identity, "ts": ts, "value": round(level * cost, 3), "weight": cost}
        elif draw < 0.82 or not asked:
            asked = [*asked[-7:], (chance.choice(("auction", "paced-auction")), f"a{number}")]
            yield {"type": "auction", "stream": asked[-1][0], "id": asked[-1][1], "ts": ts, "value": level * 3}
        else:
            stream, identity = chance.choice(asked)
            yield {
                "type": chance.choice(("win", "loss")),
                "stream": stream,
                "id": identity,
                "ts": ts,
                "cost": round(cost / 8, 2),
            }
