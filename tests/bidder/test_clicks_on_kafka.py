"""Clicks on real Kafka."""

import json
import random
from decimal import Decimal

import pytest

from tests.support.maths import MONDAY
from tests.support.services import wait_for


@pytest.mark.long
def test_the_ledger_equals_the_bill_with_the_worker_killed(site):
    """Each round is ten minutes of auctions. Its clicks come in the next, and each is sent twice."""
    table = {"kind": "auction", "amount": 25, "step": "0.01", "low": 1, "high": 10, "max_weight": 2, "pace": True}
    site.apply({"search": table | {"click_rate": 0.04, "bid_timeout": "20m", "period": "hour"}})
    worker, chance, clicks, bill, sent = site.worker().ready(), random.Random(1), [], Decimal(0), 0
    for start in range(MONDAY, MONDAY + 4_200_000, 600_000):
        times = range(start, min(start + 600_000, MONDAY + 3_600_000), 1000)
        events = [click | {"ts": start} for click in clicks * 2]
        events += [{"type": "auction", "id": ts, "ts": ts, "value": round(chance.uniform(0.5, 4), 2)} for ts in times]
        events += [] if times else [{"type": "loss", "id": "none", "ts": start + 1_300_000}]
        site.run("feed", "-", "--stream", "search", input="".join(json.dumps(each) + "\n" for each in events))
        if start in (MONDAY + 1_200_000, MONDAY + 3_000_000):
            worker.kill()
            worker = site.worker()
        bids = [each for each in site.read(count=sent + len(events))[sent:] if each["action"] == "bid"]
        prices = {each["id"]: Decimal(chance.randint(10, 90)) / 100 for each in bids}
        shown = [each["id"] for each in bids if Decimal(each["amount"]) >= prices[each["id"]]]
        clicks = [{"type": "win", "id": key, "cost": str(prices[key])} for key in shown if chance.random() < 0.04]
        bill, sent = bill + sum(Decimal(each["cost"]) for each in clicks), sent + len(events)
    wait_for(lambda: site.status()["search"]["open_bids"] == 0)
    assert Decimal(site.status()["search"]["spent_all_windows"]) == bill > 5
    assert site.audit()["difference"] is None
