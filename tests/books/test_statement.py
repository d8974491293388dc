"""Statements of pools and of budgets that count money, at any length, and what the commands refuse."""

import csv
import json
from decimal import Decimal

import pytest

from tests.books.support import CAMPAIGN, DAY, HOUR
from tests.support.maths import MONDAY

ITEMS = CAMPAIGN | {"kind": "knapsack", "stream": "web", "amount": 10**6, "emit": "actions"}
BUDGETS = {
    "all": {"kind": "pool", "stream": "web", "amount": 10**7, "step": "0.01", "low": 1, "high": 10, "period": "day"},
    "a": ITEMS | {"parent": "all"},
    "b": ITEMS | {"parent": "all"},
    "alone": ITEMS | {"ledger": False},
    "coins": {
        "kind": "buy", "amount": 1000, "amount_in": "quote", "step": "0.01", "low": 100, "high": 200, "confirm": True,
        "ledger": True,
    },
}  # fmt: skip
REFS = ["007", "-1", "@x", "1e5", "3/4", "12345678901234567"]


def test_statements(site, tmp_path):
    site.apply(BUDGETS, "--partitions", 1)
    ids = [*REFS, "a\x1b[2J\nb", *range(2600)]
    site.produce(
        {"stream": "web", "id": id, "ts": MONDAY + at * 60_000, "value": 9, "weight": 1} for at, id in enumerate(ids)
    )
    fill = {"type": "fill", "stream": "coins", "budget": "coins", "order": 1, "filled": "3.3333", "price": 99.7}
    prices = [{"stream": "coins", "ts": MONDAY + at * HOUR, "price": price} for at, price in enumerate((100, 300, 300))]
    site.produce([prices[0], fill | {"final": True, "ts": MONDAY}, *prices[1:]])
    site.worker()
    site.read(count=3 * len(ids) + 4)

    def rows(*flags):
        return json.loads(site.run("statement", "--format", "json", *flags).stdout)["rows"]

    days = [(row["budget"], row["window"], Decimal(row["amount"])) for row in rows("all")]
    first = DAY // 60_000
    assert days == [("all", "2026-01-05T00:00:00Z", 2 * first), ("all", "2026-01-06T00:00:00Z", 2 * (len(ids) - first))]
    assert [
        row["postings"] for row in rows("a", "--by", "hour", "--from", "2026-01-05T00:30", "--to", "2026-01-05T02:00")
    ] == [30, 60]
    assert [row["ref"] for row in rows("all", "--by", "posting")[::2]] == list(map(str, ids))
    listed = site.run("statement", "--by", "posting", "--format", "csv")
    assert "left out 'alone'" in listed.stderr
    refs = [row["ref"] for row in csv.DictReader(listed.stdout.splitlines()) if row["budget"] == "a"]
    assert refs == [*("'" + ref for ref in REFS), "a\\x1b[2J\\nb", *map(str, range(2600))]

    [coins] = rows("coins")
    assert (coins["amount"], Decimal(coins["quantity"]), coins["twap"]) == ("332.34", Decimal("3.3333"), 200)
    assert (coins["average_price"], coins["gain_vs_twap"]) == (pytest.approx(332.34 / 3.3333), "334.32")
    (export := tmp_path / "fills.csv").write_text(
        "ref,time,qty,price\n1,2026-01-05,3.3333,99.7\nT,2026-01-05,0.777,101.3\n"
    )
    assert "1 agree, 1 difference, 1 booked" in site.run("reconcile", "coins", export, "--book").stdout
    assert "2 agree, 0 differences" in site.run("reconcile", "coins", export).stdout

    assert list(json.loads(site.run("status", "a", "--json").stdout)["budgets"]) == [site.status()["a"]]
    for command, said in {
        "statement alone": "set ledger = true",
        "statement a --from soon": "from must be a date",
        "status nobody": "no budget 'nobody'",
        "adjust all --id 1 --amount 1": "pool",
        "adjust coins --id 1 --amount 1": "price is missing",
    }.items():
        assert said in site.run(*command.split(), expect=2).stderr
