import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from urllib.parse import quote

import pytest

from stream_alloc.api import budgets
from tests.api.servers import CAMPAIGN, create, refusal, server, status_of
from tests.support.services import wait_for

JSON = {"Content-Type": "application/json"}


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(budgets, "WORKER_SECONDS", 25)


def told(response):
    return response.status_code, response.json()["change"], response.headers.get("ETag")


def test_a_budgets_life(http, running):
    name = "EUR/USD 100%é"
    url = f"/v1/budgets/{quote(name, safe='')}"
    assert told(http.put(url + "?dry_run=true", json=CAMPAIGN)) == (200, "created", None)
    assert refusal(http.get(url)) == refusal(http.patch(url, json={})) == refusal(http.delete(url)) == (404, "name")
    assert refusal(http.put(url, json=CAMPAIGN, headers={"If-Match": "*"})) == (412, "If-Match")
    assert told(http.put(url, json=CAMPAIGN, headers={"If-None-Match": "*"})) == (201, "created", '"1"')
    assert refusal(http.put(url, json=CAMPAIGN, headers={"If-None-Match": "*"})) == (412, "If-None-Match")
    assert told(http.put(url, json=http.get(url).json()["definition"])) == (200, "unchanged", '"1"')

    patch = b'{"amount": 12345678901234567.89, "lease_time": null}'
    merge = {"Content-Type": "application/merge-patch+json"}
    assert told(http.patch(url + "?dry_run=true", content=patch, headers=merge)) == (200, "changed", None)
    assert told(http.patch(url, content=patch, headers=merge | {"If-Match": '"7", "1"'})) == (200, "changed", '"2"')
    assert told(http.patch(url, content=patch, headers=merge)) == (200, "unchanged", '"2"')
    for stale in ('"1"', 'W/"2"', "x"):
        assert refusal(http.delete(url, headers={"If-Match": stale})) == (412, "If-Match")
    read = http.get(url)
    assert (read.headers["ETag"], read.json()["definition"]["amount"]) == ('"2"', "12345678901234567.89")
    assert "lease_time" not in read.json()["definition"]
    assert read.json()["status"] == running.status()[name]

    assert told(http.delete(url, headers={"If-Match": '"2"'})) == (200, "deleted", '"3"')
    assert told(http.delete(url)) == (200, "unchanged", '"3"')
    assert refusal(http.get(url)) == refusal(http.patch(url, json={"paused": False})) == (404, "name")
    assert told(http.put(url, json=CAMPAIGN)) == (201, "resumed", '"4"')


def test_a_refusal_names_the_field(http):
    create(http, "low")
    for keys, field in [
        ({"amont": 5}, "amont"),
        ({"amont": None}, "amont"),
        ({"amount": -1}, "amount"),
        ({"amount": None}, "amount"),
        ({"amount": "1.001"}, "amount"),
        ({"high": True}, "high"),
        ({"confirm": True}, "confirm"),
        ({"stream": "another"}, "stream"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
    ]:
        assert refusal(http.patch("/v1/budgets/low", json=keys)) == (422, field)
        assert refusal(http.put("/v1/budgets/low", json=CAMPAIGN | keys)) == (422, field)
    assert refusal(http.put(f"/v1/budgets/{'n' * 201}", json=CAMPAIGN)) == (422, "name")
    assert refusal(http.get("/v1/budgets/%ff")) == (400, "name")
    assert refusal(http.get("/v1/budgets?limit=0")) == (400, "limit")
    assert refusal(http.delete("/v1/budgets/low?dry_run=perhaps")) == (400, "dry_run")
    assert refusal(http.delete("/v1/budgets/low?dryrun=true")) == (400, "dryrun")
    for body in (b"", b"{", b"[]", b'{"low": NaN}', b"\xff", b'{"low": 1e99999999999999999999}', b'{"a":' * 5000):
        assert refusal(http.put("/v1/budgets/low", content=body, headers=JSON))[0] in (400, 422)
    assert http.get("/v1/budgets/low").headers["ETag"] == '"1"'


def test_a_campaign_joins_and_leaves_a_pool(http):
    pool = {key: CAMPAIGN[key] for key in ("amount", "step", "low", "high", "max_weight")} | {"kind": "pool"}
    member = CAMPAIGN | {"stream": "pool", "parent": "pool"}
    assert refusal(http.put("/v1/budgets/member", json=member)) == (422, "parent")
    create(http, "pool", pool)
    create(http, "member", member)
    auction = {"type": "auction", "stream": "pool", "id": "a", "value": 1.5}
    http.post("/v1/events", json=auction)
    wait_for(lambda: status_of(http, "pool")["reserved"] == "1.50")
    assert refusal(http.patch("/v1/budgets/member", json={"parent": None})) == (422, "parent")
    assert refusal(http.delete("/v1/budgets/pool"))[0] == 422
    http.post("/v1/events", json=auction | {"type": "win", "cost": 1})
    wait_for(lambda: status_of(http, "pool")["spent"] == "1.00")
    for keys in ({"amount": 50}, {"parent": None}):
        assert told(http.patch("/v1/budgets/member", json=keys))[:2] == (200, "changed")
    assert told(http.delete("/v1/budgets/pool"))[:2] == (200, "deleted")


@pytest.mark.slow
def test_a_hundred_changes_at_once_through_two_servers(http, running):
    create(http, "shared")
    create(http, "raced")
    names = [f"many-{at:02}" for at in range(50)]
    with server(running) as other, ThreadPoolExecutor(102) as pool:
        sends = [("PUT", name, CAMPAIGN, {}) for name in names]
        sends += [("PATCH", "shared", {"amount": 200 + at}, {}) for at in range(50)]
        sends += [("PATCH", "raced", {"amount": 300 + at}, {"If-Match": '"1"'}) for at in range(2)]

        def send(at):
            method, name, keys, headers = sends[at]
            return (http, other)[at % 2].request(method, f"/v1/budgets/{name}", json=keys, headers=headers)

        answers = list(pool.map(send, range(len(sends))))
        assert Counter(each.status_code for each in answers[:100]) == {201: 50, 200: 50}
        assert sorted(each.status_code for each in answers[100:]) == [200, 412]
        pages = [other.get("/v1/budgets", params={"after": "many", "limit": 30}).json()]
        pages.append(other.get("/v1/budgets", params={"after": pages[0]["next"], "limit": 1000}).json())
    assert [each["name"] for page in pages for each in page["budgets"]][:50] == names
    assert pages[1]["next"] is None
    amounts = {each.json()["revision"]: 200 + at for at, each in enumerate(answers[50:100])}
    assert sorted(amounts) == list(range(2, 52))
    status = running.status()
    assert all(status[name]["state"] == "active" for name in names)
    assert (status["shared"]["revision"], Decimal(status["shared"]["amount"])) == (51, amounts[51])
    assert (status["raced"]["revision"], Decimal(status["raced"]["amount"])) == (2, 300 + (answers[101].is_success))


def test_the_first_change_makes_the_topics_and_waits_for_a_worker(site, monkeypatch):
    monkeypatch.setattr(budgets, "WORKER_SECONDS", 0.1)
    with server(site) as http:
        assert http.get("/v1/budgets").json()["budgets"] == []
        assert refusal(http.post("/v1/events", json={"stream": "b", "price": 1}))[0] == 422
        assert told(http.put("/v1/budgets/b", json=CAMPAIGN)) == (202, "created", '"1"')
        assert told(http.patch("/v1/budgets/b", json={"amount": 7})) == (202, "changed", '"2"')
        assert [status_of(http, "b")[key] for key in ("state", "pending_reason")] == ["pending", "waiting"]
        site.worker()
        wait_for(lambda: status_of(http, "b")["revision"] == 2)


def test_events_are_checked_first_and_a_repeated_one_spends_once(http, running):
    create(http, "items", {"kind": "knapsack", "amount": 100, "step": "0.01", "low": 1, "high": 10})
    item = {"stream": "items", "id": "i1", "value": 50, "weight": "5"}
    command = json.loads(running.records("events")[0].value())
    for body, field in [
        ([item | {"id": "unsent"}, item | {"weight": -1}], "[1].weight"),
        ([item | {"id": "unsent"}, 7], "[1]"),
        ({"price": 1}, "stream"),
        (command, "type"),
        ({"type": "adjust", "stream": "items", "budget": "items", "id": "a", "amount": "-1"}, "type"),
    ]:
        assert refusal(http.post("/v1/events", json=body)) == (422, field)
    assert refusal(http.post("/v1/events", json=[item] * 1001))[0] == 413
    assert http.post("/v1/events", json=item).json() == {"events": 1}
    assert http.post("/v1/events", json=[item, item | {"id": "i2", "weight": 6}]).json() == {"events": 2}
    wait_for(lambda: status_of(http, "items")["seq"] == 3)
    assert status_of(http, "items")["spent"] == "11.00"


def test_a_status_follows_bids_as_they_open_and_close(http):
    create(http, "holds")
    auctions = [{"type": "auction", "stream": "holds", "id": at, "value": 1.5} for at in range(3)]
    http.post("/v1/events", json=auctions)
    wait_for(lambda: status_of(http, "holds")["reserved"] == "4.50")
    http.post("/v1/events", json=[auctions[0] | {"type": "loss"}, auctions[1] | {"type": "win", "cost": 1}])
    wait_for(lambda: [status_of(http, "holds")[key] for key in ("spent", "reserved")] == ["1.00", "1.50"])
