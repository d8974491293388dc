"""The treasury guide's budgets in money, through a worker, the example executor and the practice venue."""

import json
import random
import sys
import threading
import tomllib
from decimal import Decimal

import pytest

from examples.practice_venue import Venue
from stream_alloc.core.times import DAY_MS, HOUR_MS, parse_rfc3339
from stream_alloc.local_kafka.broker import child_process
from tests.support.deployment import clean_env
from tests.support.manual import blocks, page
from tests.support.services import wait_for
from tests.support.shared import ROOT

MONDAY = parse_rfc3339("2025-06-02T00:00:00Z")
# The symbol, its price, and the hours from MONDAY that have a quote. Each list ends in its window's last slot.
MARKETS = {
    "euros": ("EUR/USD", 1.14, [7, 8, 9, 20, 33, 24 * 5 + 9, 24 * 10 + 12, 24 * 22 + 7, 24 * 28 + 14, 24 * 28 + 15]),
    "bitcoin": ("BTC/USD", 105_000, [0, 1, 2, 30, 31, 100, 166, 167]),
}


@pytest.mark.parametrize("name", ["euros", pytest.param("bitcoin", marks=pytest.mark.long)])
def test_it_spends_the_amount_and_never_more(site, tmp_path, name):
    (symbol, price, hours), chance = MARKETS[name], random.Random(1)
    table = tomllib.loads(blocks(page("learn/treasury"), "toml")[1])["budgets"][name] | {"starts": MONDAY - DAY_MS}
    site.apply({name: table}, "--partitions", 1)
    site.worker().ready()
    with Venue(symbol, depth=10**7) as venue:
        threading.Thread(target=venue.serve_forever, daemon=True).start()
        (settings := tmp_path / "venue.json").write_text(json.dumps(venue.settings()))
        command = [sys.executable, ROOT / "examples/executor.py", name, symbol, "--live", settings, "--max-age=1e10"]
        executor = child_process([*map(str, command)], log := tmp_path / "executor.log", clean_env() | site.env)
        try:
            wait_for(lambda: "trading" in log.read_text(), "the executor")
            for hour in hours:
                ask = float(f"{price * chance.uniform(0.99, 1.01):.6g}")
                site.produce(
                    [{"stream": table["stream"], "ts": MONDAY + hour * HOUR_MS, "bid": ask * 0.999, "ask": ask}]
                )
            wait_for(lambda: site.status()[name]["phase"] == "finished", "the last fill")
        finally:
            executor.kill()
            executor.wait()
            venue.shutdown()
    status, amount = site.status()[name], Decimal(table["amount"])
    paid, bought = (
        sum(Decimal(order[key]) for order in venue.orders) for key in ("cummulativeQuoteQty", "executedQty")
    )
    assert len(venue.orders) == 8
    assert amount - Decimal("0.02") < paid <= Decimal(status["spent"]) <= amount
    assert (bought, status["problems"]) == (Decimal(status["quantity"]), [])
    site.audit()
