"""docs/learn/treasury.md, typed into a shell."""

import re
import tomllib
from datetime import datetime

import pytest

from stream_alloc import Allocator
from tests.support.services import wait_for
from tests.support.shared import ROOT

GUIDE = (ROOT / "docs/learn/treasury.md").read_text()


def test_the_guide_works_as_typed(site, terminal, tmp_path):
    history, _broker, worker, venue, quote, dry_run, settle, live, quotes = re.findall(r"```sh\n(.*?)```", GUIDE, re.S)
    terminal(history)
    assert "<svg" in (tmp_path / "report.html").read_text()
    terminal(worker, until="restored")
    terminal(venue, until="practice venue is at http://127.0.0.1:")
    status = terminal(quote).read_text()
    assert "600.00 is reserved" in status
    assert "overdue orders 1:" in status
    terminal(dry_run, until="trial-1: would sell 600.00, limit 149.925")
    assert "books 0.00 more and releases 600.00" in terminal(settle).read_text()
    executor = terminal(live, until="trading")
    terminal(quotes)
    wait_for(lambda: "sell 1500.00, filled" in executor.read_text(), "the last fill")
    assert "trial-1" not in executor.read_text()
    wait_for(lambda: [site.status()["trial"][key] for key in ("spent", "reserved")] == ["1800.00", "0.00"])


@pytest.mark.parametrize(
    ("applied", "quoted", "sold"),
    [
        ("2026-03-27T16:00-04:00", "2026-03-27T16:01-04:00", "0"),  # after Friday's deadline
        ("2026-03-27T14:00-04:00", "2026-03-27T15:01-04:00", "50000.00"),
        ("2026-03-25T12:00-04:00", "2026-03-20T15:01-04:00", "0"),  # history, fed by mistake
    ],
)
def test_the_weekly_budget_sells_nothing_that_it_should_not(applied, quoted, sold):
    applied, quoted = (int(datetime.fromisoformat(each).timestamp() * 1000) for each in (applied, quoted))
    [text] = re.findall(r"```toml\n(.*?)```", GUIDE, re.S)
    allocator = Allocator({})
    allocator.offer({"stream": "another", "price": 1}, now=applied)
    allocator.apply("weekly-yen", tomllib.loads(text)["budgets"]["weekly-yen"])
    allocator.offer({"stream": "USDJPY", "bid": 150.01, "size": 1e6, "ts": quoted}, now=max(applied, quoted))
    decisions = allocator.offer({"stream": "USDJPY", "bid": 150, "size": 1e6, "ts": quoted}, now=max(applied, quoted))
    assert sum(float(each["amount"]) for each in decisions) == float(sold)
