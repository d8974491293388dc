"""The guides, typed into a shell. Only the install and the broker are left to the tests of those."""

import re
import shutil
import tomllib
from datetime import datetime
from decimal import Decimal

import pytest

from stream_alloc import Allocator
from tests.support.manual import blocks, page
from tests.support.services import spare_port, wait_for


def test_getting_started(terminal, capsys):
    text = page("learn/getting-started")
    _install, _broker, worker, prices = blocks(text, "sh")
    terminal(worker, until="restored")
    assert re.findall(r"seq=\d.*?  (sell|hold) ", terminal(prices).read_text()) == ["sell", "hold", "sell"]
    [program] = blocks(text, "python")
    exec(program, {})
    assert capsys.readouterr().out == program.rpartition("# ")[2]


def test_the_treasurys_guide(site, terminal, tmp_path):
    history, live, month_end = blocks(page("learn/treasury"), "sh")
    terminal(history)
    assert "<svg" in (tmp_path / "report.html").read_text()
    # The guide's week has a deadline and a weekend, and a test may run on any day.
    fitted = tmp_path / "weekly.toml"
    fitted.write_text(re.sub(r"^(closed_days|finish_before) .*", "", fitted.read_text(), flags=re.M))
    site.run("apply", fitted)
    site.worker().ready()
    assert "unconfirmed: " in terminal(live).read_text()
    assert [each["action"] for each in site.read(count=2)] == ["hold", "sell"]
    assert "1 difference, 1 booked" in terminal(month_end).read_text()
    assert sum(float(each["money"]) for each in site.read("ledger") if each["cause"] == "adjustment") == 5000 * 151.25
    (tmp_path / "load.sql").write_text(*blocks(page("reference/books"), "sql"))
    for _ in range(2 if shutil.which("sqlite3") else 0):  # nothing else here needs it
        *_, last = terminal(*blocks(page("reference/books"), "sh")).read_text().splitlines()
        assert Decimal(last.split("|")[2]) == Decimal(site.status()["USDJPY"]["spent"])


def test_the_advertisers_guide(site, terminal, tmp_path):
    text = page("learn/advertiser")
    log, fit, backtest, auction, answer, click, status, many, *over_http, month_end = blocks(text, "sh")
    terminal(log)
    terminal(fit)
    shown = tomllib.loads(*blocks(text, "toml"))["budgets"]["search"]
    fitted = tomllib.loads((tmp_path / "search.toml").read_text())["budgets"]["search"]
    for key, value in shown.items():
        is_rounded = key in ("low", "high", "max_weight", "max_overrun")
        assert float(fitted[key]) == pytest.approx(float(value), rel=0.05) if is_rounded else fitted[key] == value
    assert "best multiplier" in terminal(backtest).read_text()
    terminal(auction)
    site.worker().ready()
    site.read(count=1)
    assert re.search(r"  bid 2\.\d+  .* value / threshold", terminal(answer).read_text())
    terminal(click)
    assert [site.read(count=2)[1][key] for key in ("reason", "spent")] == ["won", "0.620000"]
    assert "0.62" in terminal(status).read_text()
    assert re.search(r"1 difference, 1 booked.* 0\.920000 .* 0\.500000 +40 ", terminal(month_end).read_text(), re.S)
    assert terminal(many).read_text().count(" was billed ") == 5
    port = str(spare_port())
    server, create, bid, win = ("export no_proxy='*'\n" + each.replace("9480", port) for each in over_http)
    terminal(server.replace("pip install '.[api]'\n", ""), until="serving")
    assert '"change":"created"' in terminal(create).read_text()
    assert terminal(bid).read_text() == '{"amount":null}'
    wait_for(lambda: terminal(bid).read_text() == '{"amount":"1.5"}')
    wait_for(lambda: '"spent":"0.620000"' in terminal(win).read_text())


def test_the_executors_rehearsal(site, terminal):
    worker, venue, quote, dry_run, settle, live, quotes = blocks(page("operate/executor"), "sh")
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
    text, _in_money = blocks(page("learn/treasury"), "toml")
    allocator = Allocator({})
    allocator.offer({"stream": "another", "price": 1}, now=applied)
    allocator.apply("weekly-yen", tomllib.loads(text)["budgets"]["weekly-yen"])
    allocator.offer({"stream": "USDJPY", "bid": 150.01, "size": 1e6, "ts": quoted}, now=max(applied, quoted))
    decisions = allocator.offer({"stream": "USDJPY", "bid": 150, "size": 1e6, "ts": quoted}, now=max(applied, quoted))
    assert sum(float(each["amount"]) for each in decisions) == float(sold)
