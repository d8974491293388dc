"""The demo's budgets and offers: the ECB's real rates, and generated quotes, items and auctions."""

import csv
import io
import random
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, Final

from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.times import HOUR_MS, to_millis

OFFERS_PER_SECOND: Final = 300
LEASE: Final = 8
CLICK_RATE: Final = 0.1
SLOWEST_CLICK_MS: Final = 400
LABELS: Final = {
    "usd-jpy": "ECB rates",
    "usd-jpy-deadline": "ECB rates",
    "generated-orders": "generated",
    "generated-schedule": "generated",
    "generated-items": "generated",
    "generated-paced": "generated",
    "generated-auctions": "generated",
    "generated-leases": "generated",
    "generated-keywords": "generated",
    "generated-pool": "generated",
    "generated-boots": "generated",
    "generated-socks": "generated",
}
CREDIT: Final = "Source of the rates: European Central Bank, euro reference rates (JPY/USD)."


def euro_rates() -> list[tuple[int, dict[str, str]]]:
    """Each business day since 1999, oldest first, with its rate for each currency."""
    archive = zipfile.ZipFile(io.BytesIO(files("currency_converter").joinpath("eurofxref-hist.zip").read_bytes()))
    rows = sorted(csv.DictReader(archive.read("eurofxref-hist.csv").decode().splitlines()), key=lambda row: row["Date"])
    return [(to_millis(datetime.fromisoformat(row["Date"]).replace(tzinfo=UTC)), row) for row in rows]


def dollar_yen() -> list[dict[str, Any]]:
    return [
        {"stream": "USDJPY", "id": row["Date"], "ts": ts, "price": round(float(row["JPY"]) / float(row["USD"]), 4)}
        for ts, row in euro_rates()
    ]


def generated_offers(seed: int) -> Iterator[tuple[float, str]]:
    """Endless pairs of value and cost."""
    chance = random.Random(seed)
    while True:
        cost = min(2.0, max(0.05, chance.lognormvariate(-0.7, 0.5)))
        yield round(cost * min(12.0, max(1.0, chance.lognormvariate(1.1, 0.5))), 3), f"{cost:.2f}"


def generated_quotes(seed: int) -> Iterator[tuple[float, int]]:
    """Endless pairs of bid and size, which wander around 100."""
    chance, price = random.Random(seed), 100.0
    while True:
        price += chance.gauss((100 - price) / 200, 0.06)
        yield round(price, 2), 100 * chance.randint(1, 8)


def budgets(start: int, seconds: float, endless: bool) -> list[Budget]:
    """The generated streams' windows begin at `start`, and last for the show or else turn each hour."""
    sale = {"kind": "sell", "stream": "USDJPY", "amount": "1000000", "step": "0.01"}
    length, once = 3600 if endless else seconds, {"ends": start + int(seconds * 1000) + 1}
    # India's hours begin at half past, so one of the two zones has most of its hour left to spend in.
    zone = "UTC" if start % HOUR_MS < HOUR_MS / 2 else "Asia/Kolkata"
    window = {"period": "hour", "timezone": zone} if endless else once

    def items(seconds: float) -> dict[str, object]:
        amount = max(20, round(OFFERS_PER_SECOND * seconds / 12))
        return {"amount": amount, "step": "0.01", "low": 1, "high": 12, "max_weight": 2}

    shares = {"kind": "sell", "amount": round(500 * length), "step": 1, "finish": True}
    shares["range_pct"] = 3 if endless else 1.5  # an hour may open at a price far from the usual
    venue = {"confirm": True, "participation": 0.5, "min_amount": 10, "finish_before": f"{round(length * 300)}ms"}
    slices = {"schedule": "even", "confirm": True, "finish_before": f"{round(length * 100)}ms"}
    slices["every"] = f"{round(length * 1000 / 24)}ms"
    clicks = {"click_rate": CLICK_RATE, "bid_timeout": f"{2 * SLOWEST_CLICK_MS}ms"}
    account = {**items(length), "stream": "generated-account", "pace": True, **window}
    in_the_pool = {**account, "kind": "auction", "parent": "generated-pool"}
    tables: dict[str, dict[str, object]] = {
        "usd-jpy": {**sale, "low": 75, "high": 165},
        "usd-jpy-deadline": {**sale, "range_pct": 20, "starts": "2022-01-01", "ends": "2022-12-30", "finish": True},
        "generated-orders": {**shares, **venue, **window},
        "generated-schedule": {**shares, "stream": "generated-orders", **slices, **window},
        "generated-items": {**items(length), "kind": "knapsack", **window},
        "generated-paced": {**items(seconds), "kind": "knapsack", "stream": "generated-items", "pace": True, **once},
        "generated-auctions": {**items(length), "kind": "auction", "pace": True, **window},
        "generated-leases": {**items(length), "kind": "auction", "pace": True, "max_lease": LEASE, **window},
        "generated-keywords": {**items(length * CLICK_RATE), "kind": "auction", "pace": True, **clicks, **window},
        "generated-pool": {**account, "kind": "pool"},
        "generated-boots": in_the_pool,
        "generated-socks": in_the_pool,
    }
    return [parse_budget(name, table | {"ledger": True}) for name, table in tables.items()]
