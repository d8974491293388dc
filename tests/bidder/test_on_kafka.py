import asyncio
import os
import re
import subprocess
import sys
import uuid
from decimal import Decimal
from pathlib import Path

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from stream_alloc import Bidder, BudgetError, EventError
from stream_alloc.bidder import on_demand
from stream_alloc.core.errors import StreamAllocError
from tests.bidder.exchange import ExampleBidder, banner
from tests.support.deployment import Deployment, clean_env
from tests.support.manual import blocks, page
from tests.support.secured import PASSWORD
from tests.support.services import http_get, spare_port, wait_for
from tests.support.shared import ROOT, shared_file

PAGE = page("reference/leases")
PLAIN = {"kind": "auction", "amount": 100, "low": 1, "high": 10, "max_weight": 2}
LEASED = PLAIN | {"max_lease": 10, "lease_time": "60s", "bid_timeout": "2s"}


@pytest.fixture(scope="module")
def running(kafka, tmp_path_factory):
    with Deployment(kafka, f"t{uuid.uuid4().hex[:10]}", tmp_path_factory.mktemp("running")) as site:
        budgets = dict.fromkeys(("one", "two", "ads", "samples"), LEASED)
        site.apply(budgets | {"plain": PLAIN, "off": LEASED | {"paused": True}})
        site.worker()
        yield site


def test_allocator_alone_loads_no_kafka():
    script = "import sys, stream_alloc; print('aiokafka' in sys.modules, stream_alloc.Bidder.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False Bidder\n"


def test_entering_waits_for_leases_and_leaving_settles_them(running):
    async def bid():
        async with Bidder(["one", "two", "off"], bootstrap=running.bootstrap, prefix=running.prefix) as bidder:
            assert [bidder.bid(name, 7, 1.5) for name in ("one", "two", "off")] == [Decimal("1.5")] * 2 + [None]
            assert bidder.bid("one", "dear", Decimal("1.5"), floor="1.6") is None
            for wrong, message in [
                (lambda: bidder.bid("one", "a", float("nan")), "value is nan"),
                (lambda: bidder.bid("one", "a", 1, floor=-1), "floor is negative"),
                (lambda: bidder.bid("one", "\ud800", 1), "not valid Unicode"),
                (lambda: bidder.bid("three", "a", 1), "'three' is not one"),
                (lambda: bidder.win("one", 7, "cheap"), "cost is 'cheap'"),
            ]:
                with pytest.raises(EventError, match=message):
                    wrong()
            bidder.win("one", "7", cost="0.62")
            bidder.loss("two", 7)
        with pytest.raises(ValueError, match="only inside"):
            bidder.win("one", "late", 1)
        return bidder.counts("off")

    assert asyncio.run(bid())["no_lease"] == 1
    status = running.status()
    assert [(Decimal(status[name]["spent"]), status[name]["open_leases"]) for name in ("one", "two")] == [
        (Decimal("0.62"), 0),
        (0, 0),
    ]


def test_without_a_list_it_takes_leases_when_asked_and_gives_them_back_when_idle(running, monkeypatch):
    async def until(condition):
        async with asyncio.timeout(60):
            while not (result := condition()):
                await asyncio.sleep(0.02)
        return result

    def final_reports():
        return {each["id"] for each in running.read("events") if each.get("final") and each["budget"] == "later"}

    async def bid():
        async with Bidder(bootstrap=running.bootstrap, prefix=running.prefix, idle_timeout=1) as bidder:
            for name, message in [("later", "no budget 'later'"), ("plain", "grants no leases")]:
                with pytest.raises(EventError, match=message):
                    bidder.bid(name, "a", 1.5)
            await asyncio.to_thread(running.apply, {"later": LEASED})
            await until(lambda: "later" in bidder._supply._registry.definitions)
            for turn, key in enumerate("abc", 1):
                assert bidder.bid("later", key, 1.5) is None
                assert await until(lambda key=key: bidder.bid("later", key, 1.5)) == Decimal("1.5")
                bidder.win("later", key, "0.25")
                if key == "b":
                    monkeypatch.setattr(on_demand, "_MEMORY_SECONDS", 0.1)
                await until(lambda turn=turn: len(final_reports()) >= turn and not bidder._supply.in_use)
                if key != "a":
                    await until(lambda: "later" not in bidder._supply.budgets)
                bidder.win("later", key, "0.25")  # again, once the lease has gone, or all memory of it

    asyncio.run(bid())
    status = wait_for(lambda: (found := running.status()["later"])["open_leases"] == 0 and found)
    assert (Decimal(status["spent"]), Decimal(status["reserved"])) == (Decimal("0.75"), 0)


async def enter(*budgets, **settings):
    async with Bidder(budgets, **settings) as bidder:
        return bidder.bid(budgets[0], "a", 1.0), bidder.loss(budgets[0], "a")


@pytest.mark.parametrize(("name", "message"), [("plain", "needs kind auction and max_lease"), ("x", "no budget 'x'")])
def test_entering_names_what_is_wrong_with_a_budget(running, name, message):
    with pytest.raises(BudgetError, match=message):
        asyncio.run(enter(name, bootstrap=running.bootstrap, prefix=running.prefix))


def test_the_documented_acls_suffice(secured, tmp_path):
    with Deployment(secured.OPEN, f"s{uuid.uuid4().hex[:8]}", tmp_path) as site:
        site.apply({"b": LEASED}, "--partitions", 1)
        login = {"sasl_mechanism": "PLAIN", "sasl_username": "tail", "sasl_password": PASSWORD}
        with pytest.raises(StreamAllocError, match="not allowed"):
            asyncio.run(enter("b", bootstrap=secured.BARE, prefix=site.prefix, **login))
        literal, allow = ResourcePatternType.LITERAL, AclPermissionType.ALLOW
        bindings = [
            AclBinding(ResourceType.TOPIC, site.topic(name), literal, "User:tail", "*", AclOperation[op.upper()], allow)
            for name, op in re.findall(r"^\| `PREFIX\.(\w+)` \| (\w+) \|", PAGE, re.M)
        ]
        for future in site.admin.create_acls(bindings).values():
            future.result(30)
        files = secured.files
        mutual = {"bootstrap": secured.MUTUAL, "tls_ca": files.ca, "tls_cert": files.cert, "tls_key": files.key}
        with pytest.raises(StreamAllocError, match=r"no worker answered .* `stream-alloc run`"):
            asyncio.run(enter("b", prefix=site.prefix, timeout=0.2, **mutual))
        site.worker()
        assert asyncio.run(enter("b", bootstrap=secured.BARE, prefix=site.prefix, **login)) == (1, None)
        assert site.status()["b"]["open_leases"] == 0


def test_the_example_speaks_openrtb(running):
    with ExampleBidder(running, "ads", "--books-on", "billing") as bidder:
        bidder.ready()
        passed = [banner(bidfloor=4.01), banner(bidfloorcur="EUR"), banner() | {"cur": ["EUR"]}, banner() | {"test": 1}]
        passed += [banner() | {"badv": ["a.example", domain]} for domain in ("shoes.example", "WWW.Shoes.example")]
        passed += [banner() | {"bcat": [category]} for category in ("IAB18", "IAB18-5")]
        passed += [banner() | {"bcat": ["1"], "cattax": 7}, banner(banner={"w": 300, "h": 250, "btype": [2]})]
        passed += [banner(banner={"format": [{"wratio": 1}]}), banner(qty={"multiplier": 0})]
        passed += [banner(bidfloor=3, qty={"multiplier": 1000})]  # 3.00 for all, and max_weight is 2
        assert [bidder.post(request) for request in passed] == [(204, [])] * len(passed)
        broken = [b"", b"\xff", b"[]", b'{"id": "\xff"}', {"id": "r", "imp": []}, banner("wide"), banner(bidfloor=-1)]
        broken += [banner(qty={"multiplier": -1}), banner() | {"badv": "shoes.example"}]
        assert {bidder.post(request)[0] for request in broken} == {400}
        assert http_get(f"{bidder.url}/billing?price=1")[0] == 400
        billed, unbilled, priceless, lost = (bidder.post(banner(bidfloor=4))[1][0] for _ in range(4))
        assert (billed["price"], billed["impid"]) == (4, "1")
        formats = banner(banner={"format": [{"w": 320, "h": 50}, {"w": 300, "h": 250}]})
        [listed] = bidder.post(formats | {"badv": ["horseshoes.example", "oes.example"], "bcat": ["IAB1"]})[1]
        creative = [listed[key] for key in ("price", "w", "h", "crid", "adomain")]
        assert creative == [4, 300, 250, "shoes-300x250", ["shoes.example"]]
        [crowd], [capped] = (bidder.post(banner(qty={"multiplier": count}))[1] for count in (14.2, 600))
        assert (crowd["price"], capped["price"]) == (4, Decimal("3.33333333333"))
        for bid, which, price in [
            *[(billed, which, "2.5") for which in ("nurl", "burl", "burl")],
            (unbilled, "nurl", 3),
            (unbilled, "burl", "AUDIT"),
            (priceless, "burl", ""),
            *[(bid, "lurl", 5) for bid in (lost, listed, capped)],
            (crowd, "burl", "2.5"),
        ]:
            bidder.notify(bid, which, price)
        bidder.stop()
    assert Decimal(running.status()["ads"]["spent"]) == Decimal("0.0025") * Decimal("15.2") + Decimal("0.004")


def test_the_example_answers_real_requests(running):
    files = sorted(shared_file("openrtb").glob("*.json"))
    with ExampleBidder(running, "samples") as bidder:
        answers = {file.stem: bidder.ready().post(file.read_bytes()) for file in files}
    for name, (_, bids) in answers.items():
        size = (300, 250) if "android" in name else (728, 90)
        assert all((bid["w"], bid["h"]) == size and bid["crid"] and bid["adomain"] for bid in bids)
    assert {name: status for name, (status, _) in answers.items() if status != 200} == {
        "brandscreen-pc-multi": 400,
        "brandscreen-pc-single": 204,  # a private auction
        "rubiconproject-app-android-2": 400,
    }


def test_the_walk_through_works_as_typed(site):
    section = PAGE.partition("## Walk-through")[2].partition("\n## ")[0]
    apply, *others = blocks(section.replace("8080", str(spare_port())), "sh")
    (site.directory / "examples").symlink_to(ROOT / "examples")
    env = clean_env() | site.env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}

    def shell(script):
        command = ["bash", "-euc", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"]
        return subprocess.check_output(command, cwd=site.directory, env=env, text=True, timeout=200)

    shell(apply.replace("pip install aiohttp\n", ""))
    site.worker()
    assert "0.002500" in shell("".join(others)).splitlines()[-1]
