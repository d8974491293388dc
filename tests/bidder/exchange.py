"""An exchange that keeps its own bill, and example bidders on real Kafka that are killed and paused under it.

python -m tests.bidder.exchange      # on a broker of its own, which is killed too; and a failover
"""

import json
import random
import signal
import sys
import tempfile
import time
import urllib.request
from decimal import Decimal
from pathlib import Path

from stream_alloc.local_kafka.broker import child_process
from tests.support.deployment import Deployment, clean_env
from tests.support.services import http_get, listening, own_broker, spare_port, wait_for
from tests.support.shared import ROOT

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class ExampleBidder:
    def __init__(self, site, budget, *flags):
        self.port = spare_port()
        self.url, self.log = f"http://127.0.0.1:{self.port}", site.directory / f"bidder-{self.port}.log"
        command = [sys.executable, str(ROOT / "examples/openrtb_bidder.py"), budget, "--port", str(self.port), *flags]
        self.process = child_process(command, self.log, clean_env() | site.env)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()

    def ready(self):
        wait_for(lambda: listening(self.port) or self.process.poll() is not None, "the bidder", 120)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def post(self, body):
        """The status, and the bids."""
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        try:
            with _OPENER.open(f"{self.url}/bid", data, timeout=30) as response:
                answer = json.loads(response.read() or b"{}", parse_float=Decimal)
                return response.status, [bid for seat in answer.get("seatbid", ()) for bid in seat["bid"]]
        except urllib.error.HTTPError as error:
            return error.code, []

    def notify(self, bid, which, price):
        url = f"{self.url}/{bid[which].rpartition('/')[2]}"
        assert http_get(url.replace("${AUCTION_PRICE}", str(price)))[0] == 204

    def counts(self):
        return json.loads(http_get(f"{self.url}/counts")[1])

    def stop(self):
        self.process.terminate()
        assert self.process.wait(120) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text()


def banner(width=300, **fields):
    return {"id": "r", "imp": [{"id": "1", "banner": {"w": width, "h": 250}, **fields}]}


class Exchange:
    def __init__(self):
        self.chance, self.wins, self._won_at = random.Random(1), [], 0.0

    @property
    def bill(self):
        return sum(price for _, price in self.wins) / 1000

    def auction(self, bidder):
        price = Decimal(self.chance.randint(100, 500)) / 100
        for bid in bidder.post(banner(self.chance.randint(150, 600)))[1]:
            if bid["price"] < price:
                bidder.notify(bid, "lurl", price)
                continue
            self.wins.append((bid, price))
            self._won_at = time.monotonic()
            bidder.notify(bid, "nurl", price)
            bidder.notify(bid, "burl", price)

    def trade(self, bidders, until):
        deadline = time.monotonic() + 120
        while not until():
            assert time.monotonic() < deadline, [bidder.counts() for bidder in bidders]
            self.auction(self.chance.choice(bidders))
            time.sleep(0.005)

    def offer(self, bidder, count):
        for _ in range(count):
            self.auction(bidder)

    def use_up(self, bidder):
        """Until a whole second of auctions wins nothing."""
        self.trade([bidder], lambda: self.bill > Decimal("0.4") and time.monotonic() > self._won_at + 1)

    def win_more(self, bidders, count=15):
        goal = len(self.wins) + count
        self.trade(bidders, lambda: len(self.wins) >= goal)


def status_once(site, holds):
    return wait_for(lambda: holds(status := site.status()["ads"]) and status, "the budget's status")


def trade_through_faults(site, broker):
    """Raises AssertionError unless the budget is used up, never passed, and booked to the last step."""
    table = {"kind": "auction", "amount": "0.6", "low": 1, "high": 1.1, "max_weight": "0.005", "max_lease": "0.03"}
    site.apply({"ads": table | {"lease_time": "3s", "bid_timeout": "3s"}}, "--partitions", 2)
    exchange, worker = Exchange(), site.worker()
    with ExampleBidder(site, "ads") as lasting, ExampleBidder(site, "ads") as doomed:
        exchange.win_more([lasting.ready(), doomed.ready()])
        for paused in (doomed.process, worker.process):
            paused.send_signal(signal.SIGSTOP)
            exchange.offer(lasting, 25)
            time.sleep(4)  # longer than a lease lasts
            paused.send_signal(signal.SIGCONT)
        exchange.win_more([doomed], 3)
        doomed.process.kill()  # with wins that it has not reported
        worker.kill()
        site.worker()
        exchange.win_more([lasting])
        broker.process.kill()
        broker.process.wait()
        broker.launch()
        exchange.trade([lasting], lambda: listening(broker.port))
        exchange.use_up(lasting)
        assert Decimal("0.4") < exchange.bill <= Decimal("0.6")
        for bid, price in exchange.wins:
            lasting.notify(bid, "burl", price)
        lasting.stop()
    silent = status_once(site, lambda status: len(status["unaccounted_leases"]) == status["open_leases"])
    assert Decimal(silent["unaccounted"]) > 0
    first, *others = silent["unaccounted_leases"]
    reported = [Decimal(each["amount"]) for each in site.read() if (each["id"], each["action"]) == (first, "settle")]
    site.run("settle", "ads", first, "--spent", sum(reported))
    settled = {"type": "usage", "stream": "ads", "budget": "ads", "spent": 0, "final": True}
    site.produce([settled | {"id": key} for key in others])
    status = status_once(site, lambda status: not status["open_leases"])
    assert (Decimal(status["spent"]), Decimal(status["reserved"])) == (exchange.bill, 0)
    assert site.read("dead-letters") == []
    site.audit()
    return exchange.bill


def bid_through_failover(site):
    """The worker dies just before a renewal is due. Returns how many auctions were bid on, which is all."""
    table = {"kind": "auction", "amount": 1000, "low": 1, "high": 2, "max_weight": "0.005", "max_lease": 20}
    site.apply({"ads": table | {"lease_time": "30s"}}, "--partitions", 2)
    exchange, worker = Exchange(), site.start("run")
    with ExampleBidder(site, "ads") as bidder:
        bidder.ready()
        dies_at = time.monotonic() + 9
        exchange.trade([bidder], lambda: time.monotonic() > dies_at)
        worker.kill()
        site.start("run")
        leases = bidder.counts()["leases"]
        exchange.trade([bidder], lambda: bidder.counts()["leases"] >= leases + 2)
        counts = bidder.counts()
        bidder.stop()
    assert (counts["no_lease"], counts["no_money"]) == (0, 0)
    assert Decimal(status_once(site, lambda status: not status["open_leases"])["spent"]) == exchange.bill
    return counts["bids"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, own_broker(Path(directory) / "kafka") as kafka:
        with Deployment(kafka.address, "failover", Path(directory)) as deployment:
            print(f"through a failover: {bid_through_failover(deployment)} bids and no pass", flush=True)
        with Deployment(kafka.address, "faults", Path(directory)) as deployment:
            print(f"the ledger equals the bill: {trade_through_faults(deployment, kafka)} of 0.6")
