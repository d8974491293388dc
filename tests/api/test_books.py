import json

import pytest

from stream_alloc.api import books
from tests.api.servers import CAMPAIGN, TOKENS, client, create, first_bid, refusal, status_of
from tests.support.services import wait_for
from tests.worker.test_security import grant_the_documented_acls, guarded, settings_for  # noqa: F401


def test_an_adjustment_counts_once_and_the_statement_is_the_commands(http, running, monkeypatch):
    monkeypatch.setattr(books, "WORKER_SECONDS", 12)
    create(http, "kept", CAMPAIGN | {"ledger": True})
    url, outside = "/v1/budgets/kept", {"id": "t1", "amount": 3.25, "value": "9", "note": "by phone"}
    answers = [http.post(f"{url}/adjustments", json=each) for each in (outside, outside, {"id": 2, "amount": "-1"})]
    assert [(each.status_code, each.json()["outcome"]) for each in answers] == [
        (200, outcome) for outcome in ("adjusted", "duplicate", "adjusted")
    ]
    assert status_of(http, "kept")["spent"] == "2.25"
    assert [row["amount"] for row in http.get(f"{url}/statement").json()["rows"]] == ["2.25"]
    postings = http.get(f"{url}/statement?by=posting&from=2020-01-01").json()["rows"]
    assert [row["amount"] for row in postings] == ["3.25", "-1.00"]
    assert (
        postings == json.loads(running.run("statement", "kept", "--by", "posting", "--format", "json").stdout)["rows"]
    )
    assert http.get(f"{url}/statement?to=2020-01-01").json()["rows"] == []

    for wrong, field in [({"amount": "-3"}, "amount"), ({"amount": "x"}, "amount"), ({"at": "soon"}, "at")]:
        assert refusal(http.post(f"{url}/adjustments", json={"id": "t3", "amount": 1} | wrong)) == (422, field)
    assert refusal(http.post(f"{url}/adjustments", json=outside | {"budget": "quotes"})) == (422, "budget")
    assert refusal(http.post(f"{url}/adjustments?dry_run=true", json=outside)) == (400, "dry_run")
    assert refusal(http.post("/v1/budgets/absent/adjustments", json=outside)) == (404, "name")
    assert refusal(http.get("/v1/budgets/quotes/statement")) == (422, "ledger")
    assert refusal(http.get(f"{url}/statement?from=soon")) == (422, "from")
    assert refusal(http.get(f"{url}/statement?by=year")) == (400, "by")
    monkeypatch.setattr(books, "MOST_ROWS", 1)
    assert refusal(http.get(f"{url}/statement?by=posting")) == (422, "by")


@pytest.mark.slow
def test_the_documented_acls_suffice_for_every_route(secured, guarded):  # noqa: F811
    grant_the_documented_acls(guarded)
    guarded.apply({"b": CAMPAIGN}, "--partitions", 1)
    guarded.worker()
    server = guarded.start("api", env=settings_for(secured, "PLAIN", "api")).ready()
    with client(server.url) as http:
        create(http, "c", CAMPAIGN | {"ledger": True})
        first_bid(http, "c", "a")
        assert http.post("/v1/win", json={"budget": "c", "id": "a", "cost": 1}).is_success
        assert http.post("/v1/events", json={"type": "win", "stream": "c", "id": "e", "cost": 1}).is_success
        assert http.post("/v1/budgets/c/adjustments", json={"id": "t", "amount": 1}).is_success
        wait_for(lambda: [row["amount"] for row in http.get("/v1/budgets/c/statement").json()["rows"]] == ["3.00"])
        assert http.patch("/v1/budgets/c", json={"amount": 50}).is_success
        assert http.delete("/v1/budgets/b").is_success
    server.stop()
    assert "not allowed" not in server.log


@pytest.mark.long
def test_a_server_that_only_bids_needs_only_a_bidders_acls(secured, guarded):  # noqa: F811
    rights = {"budgets": "Read", "events": "Write", "decisions": "Read"}
    grant_the_documented_acls(guarded, [("tenant", "topic", f"`PREFIX.{name}`", may) for name, may in rights.items()])
    guarded.apply({"b": CAMPAIGN}, "--partitions", 1)
    guarded.worker()
    login = settings_for(secured, "PLAIN", "tenant")
    guarded.start("api", env=login).fails_with("not allowed")
    server = guarded.start("api", env=login | {"STREAM_ALLOC_API_BID_TOKEN": TOKENS["bid"]}).ready()
    with client(server.url, TOKENS["bid"]) as http:
        assert first_bid(http, "b", "a") == "1.5"
