"""How soon `stream-alloc api` answers bids and reads on loopback, among 10,000 budgets, and what each costs it."""

import argparse
import gc
import select
import socket
import statistics
import time
from collections import Counter, deque
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import orjson
import psutil

from benchmarks import rig
from tests.support.services import wait_for

TOKEN = "a-token-for-the-benchmark"
CONNECTIONS, CAMPAIGNS = 16, 10
CAMPAIGN = {"kind": "auction", "amount": 10**6, "low": 1, "high": 10, "max_weight": 2, "period": "day"}
CAMPAIGN |= {"max_lease": 10**4, "bid_timeout": "2s"}


def request(line, body=None):
    content = orjson.dumps(body) if body else b""
    head = f"{line} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


def auctions(count, rate, name):
    """(due, is timed, request). One bid in 20 wins, and the rest time out, as where losses go unreported."""
    for number in range(count):
        notice = {"budget": f"c{number // 3 % CAMPAIGNS}", "id": f"{name}-{number}"}
        yield number / rate, True, request("POST /v1/bid", notice | {"value": 0.5 + number % 97 / 100})
        if number % 20 == 0:
            yield (number + 200.5) / rate, False, request("POST /v1/win", notice | {"cost": "0.31"})


def play(port, requests):
    """Delays count from when each request was due, so a late sender hides nothing. Also counts kinds of answer."""
    waiting, delays, answers, busy = deque(sorted(requests)), [], Counter(), {}
    with ExitStack() as stack:
        free = deque(stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(CONNECTIONS))
        start = time.perf_counter()
        while waiting or busy:
            while free and waiting and waiting[0][0] <= time.perf_counter() - start:
                due, is_timed, sent = waiting.popleft()
                free[0].sendall(sent)
                busy[free.popleft()] = due, is_timed, bytearray()
            pause = max(0, start + waiting[0][0] - time.perf_counter()) if waiting and free else None
            for line in select.select(list(busy), [], [], pause)[0]:
                due, is_timed, answer = busy[line]
                answer += line.recv(65_536)
                assert answer.startswith(b"HTTP/1.1 200"), answer
                if answer.endswith(b"}"):
                    del busy[line]
                    free.append(line)
                    if is_timed:
                        delays.append(time.perf_counter() - start - due)
                        answers["passed" if answer.endswith(b'"amount":null}') else "answered"] += 1
    return delays, answers


def measure(what, server, port, requests):
    requests = list(requests)
    before = sum(server.cpu_times()[:2])
    delays, answers = play(port, requests)
    cpu, cuts = sum(server.cpu_times()[:2]) - before, statistics.quantiles(delays, n=100, method="inclusive")
    times = " | ".join(f"{1000 * each:.2f}" for each in (cuts[49], cuts[98], max(delays)))
    print(f"| {what} | {len(delays):,} | {answers['passed']} | {times} | {1e6 * cpu / len(delays):.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, default=10_000)
    parser.add_argument("--rate", type=int, default=2000, help="bids a second")
    parser.add_argument("--seconds", type=int, default=10, help="of bids")
    parser.add_argument("--bootstrap", help="a running Kafka on loopback, in place of one of its own")
    given = parser.parse_args()
    broker = nullcontext(SimpleNamespace(address=given.bootstrap)) if given.bootstrap else rig.broker()
    with broker as kafka, rig.fresh_site(kafka, {"STREAM_ALLOC_API_TOKEN": TOKEN}) as site:
        rig.apply(site, {f"c{number}": CAMPAIGN for number in range(given.budgets)})
        worker, api = site.worker(), site.start("api")
        wait_for(lambda: worker.ready().metrics().get(("events_total",), 0) >= given.budgets, "the worker", 120)
        server, port = psutil.Process(api.ready().process.pid), int(api.url.rpartition(":")[2])
        gc.disable()
        play(port, auctions(3 * given.rate, given.rate, "warm"))
        print("| Request | Count | Passed | Median, ms | p99 | Most | Server's CPU for each, µs |\n" + "|---" * 7 + "|")
        measure(f"Bid, {given.rate:,} a second", server, port, auctions(given.seconds * given.rate, given.rate, "a"))
        reads = ((at / 300, True, request(f"GET /v1/budgets/c{at * 7919 % given.budgets}")) for at in range(900))
        measure(f"Read one of {given.budgets:,} budgets, 300 a second", server, port, reads)
        changes = ((at / 5, True, request(f"PATCH /v1/budgets/c{at}", {"amount": 10**6 + 1})) for at in range(15))
        measure("Change one, 5 a second", server, port, changes)
        print(f"The server holds {server.memory_info().rss / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
