import json
import re
import subprocess
from decimal import Decimal

import pytest

from tests.api.servers import TOKENS
from tests.support.deployment import clean_env
from tests.support.services import tool, wait_for
from tests.support.shared import ROOT

SOURCE = ROOT / "examples/go/bidder.go"


@pytest.mark.long
@pytest.mark.timeout(900)  # Go compiles its standard library on a new machine
def test_the_go_bidder_bids_through_a_failover_and_its_bill_is_the_statement(site, tmp_path):
    assert len(SOURCE.read_text().splitlines()) < 100
    env = clean_env() | {"GOTOOLCHAIN": "local", "GOPROXY": "off", "CGO_ENABLED": "0"}
    subprocess.run([tool("go"), "build", "-o", tmp_path / "bidder", SOURCE], env=env, check=True)
    token = {"STREAM_ALLOC_API_TOKEN": TOKENS["full"]}
    site.apply({"other": {"kind": "sell", "amount": 1, "low": 1, "high": 2}}, "--partitions", 1)
    workers, server = [site.worker().ready(), site.worker()], site.start("api", env=token).ready()
    wait_for(lambda: all(each.ready() for each in workers) and sum(len(each.partitions()) for each in workers) == 1)

    def count(what):
        return server.metrics().get(("api_bidding_total", what), 0)

    command = [tmp_path / "bidder", "-server", server.url, "-for", "30s"]
    with subprocess.Popen(command, env=env | token, stdout=subprocess.PIPE, text=True) as bidder:
        wait_for(lambda: count("wins") > 100)
        owner, heir = sorted(workers, key=lambda each: not each.partitions())
        owner.kill()
        passed, leases, bids = count("no_lease") + count("no_money"), count("leases"), count("bids")
        wait_for(heir.partitions, "the takeover")
        assert count("bids") > bids + 50
        output = bidder.communicate(timeout=200)[0]
    print(output)
    assert bidder.returncode == 0
    assert count("leases") > leases
    assert count("no_lease") + count("no_money") == passed
    pool, bill = re.match(r"(\S+): .* billed (\S+)", output).groups()
    server.stop()
    [row] = json.loads(site.run("statement", pool, "--format", "json").stdout)["rows"]
    assert Decimal(row["amount"]) == Decimal(site.status()[pool]["spent"]) == Decimal(bill) > 0
