"""A budget for each thing that can go wrong, with the events that make it so."""

import time
from datetime import UTC, datetime
from typing import NamedTuple

MINUTE = 60_000
SALE = {"kind": "sell", "amount": 1000, "step": 1, "low": 100, "high": 200}
ITEMS = {"kind": "knapsack", "amount": 100, "step": 1, "low": 1, "high": 10, "max_weight": 10}
AUCTIONS = ITEMS | {"kind": "auction"}


class Trouble(NamedTuple):
    alert: str
    table: dict
    events: list


def date(millis):
    return datetime.fromtimestamp(millis // 1000, UTC).isoformat()


def troubles():
    """By the name of the problem, which also names the budget and its stream."""
    now = time.time_ns() // 1_000_000
    earlier, day = now - 30 * MINUTE, {"starts": date(now - 120 * MINUTE), "ends": date(now + 1320 * MINUTE)}
    auction = {"type": "auction", "id": 1, "value": 5}
    late_win = {"type": "win", "id": 1, "cost": 150}
    rejection = {"type": "fill", "budget": "failing_orders", "filled": 0, "final": True}
    return {
        "overrun": Trouble("BudgetOverrun", AUCTIONS, [auction, late_win]),
        # The feed died before the end.
        "missed_deadline": Trouble(
            "DeadlinePassedWithMoneyLeft",
            SALE | {"finish": True, "ends": date(now - 10 * MINUTE)},
            [{"price": 110, "ts": earlier}],
        ),
        "overdue_orders": Trouble("OrderOverdue", SALE | {"confirm": True, "order_timeout": "1s"}, [{"price": 150}]),
        "closing_stuck": Trouble(
            "ClosingStuck", SALE | day | {"finish": True, "finish_before": "23h", "limit_price": 140}, [{"price": 110}]
        ),
        "failing_orders": Trouble(
            "OrdersFailing",
            SALE | {"confirm": True},
            [event for order in (1, 3, 5) for event in ({"price": 150 + order}, rejection | {"order": order})],
        ),
        # Two feeds in different units share the stream.
        "unconfirmed_price": Trouble(
            "PriceUnconfirmed",
            SALE | {"max_jump_pct": 1},
            [{"price": price, "ts": earlier + at} for at, price in enumerate([110, 190] * 2)],
        ),
        # The exchange bills more than the bid.
        "missed_target": Trouble("TargetMissed", AUCTIONS | {"target": 4}, [auction, late_win | {"cost": 10}]),
        "unaccounted_leases": Trouble(
            "LeaseUnaccounted",
            AUCTIONS | {"max_lease": 10, "lease_time": "1s", "bid_timeout": "1s"},
            [{"type": "lease", "budget": "unaccounted_leases", "id": "b/1", "amount": 10}],
        ),
        "skipping": Trouble("SkippingTheMarket", SALE | {"out_of_range": "skip"}, [{"price": 15_000}] * 3),
        # Two hours of offers, far too few for the amount.
        "falling_short": Trouble(
            "BudgetWillFallShort",
            ITEMS | day | {"pace": True, "amount": 1_000_000},
            [{"value": 5, "weight": 1, "ts": now - ago * 7000} for ago in range(1000, 0, -1)],
        ),
        "total_spent": Trouble(
            "TotalSpent",
            ITEMS | {"period": "hour", "total": 10},
            [{"value": 100, "weight": 10, "ts": now - 61 * MINUTE}, {"value": 100, "weight": 10}],
        ),
        "spent_early": Trouble("BudgetNearlySpent", ITEMS | day, [{"value": 100, "weight": 10}] * 10),
        "earlier_overrun": Trouble(
            "BudgetOverrun",
            AUCTIONS | {"period": "hour"},
            [auction | {"ts": now - 61 * MINUTE}, auction | {"id": 2}, late_win],
        ),
    }


def tables(chosen):
    return {name: trouble.table for name, trouble in chosen.items()}


def events(chosen):
    return [event | {"stream": name} for name, trouble in chosen.items() for event in trouble.events]
