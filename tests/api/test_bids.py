import signal
import ssl
from decimal import Decimal

import pytest

from tests.api.servers import CAMPAIGN, TOKENS, client, create, first_bid, refusal, status_of
from tests.support.certificates import certificates
from tests.support.deployment import Deployment
from tests.support.services import http_get, own_broker, wait_for


def test_bids_wins_and_refusals(http):
    create(http, "shoes")
    auction = {"budget": "shoes", "id": "a", "value": "1.5"}
    assert http.post("/v1/bid", json=auction).json() == {"amount": None}
    assert first_bid(http, "shoes", "a") == "1.5"
    assert http.post("/v1/bid", json=auction | {"id": 7, "floor": "1.6"}).json() == {"amount": None}
    for wrong, answer in [
        ({"value": -1}, (422, "value")),
        ({"value": None}, (422, "value")),
        ({"floor": "cheap"}, (422, "floor")),
        ({"id": ""}, (422, "id")),
        ({"flor": 1}, (422, "flor")),
        ({"budget": "quotes"}, (422, "budget")),
        ({"budget": "nothing"}, (404, "budget")),
    ]:
        assert refusal(http.post("/v1/bid", json=auction | wrong)) == answer
    assert refusal(http.post("/v1/win", json={"budget": "shoes", "id": "a", "cost": "dear"})) == (422, "cost")
    assert first_bid(http, "shoes", "b") == first_bid(http, "shoes", "c") == "1.5"
    for key in "aa":
        assert http.post("/v1/win", json={"budget": "shoes", "id": key, "cost": 0.62}).status_code == 200
    assert http.post("/v1/loss", json={"budget": "shoes", "id": "b", "min_to_win": 4}).status_code == 200
    assert 'stream_alloc_api_bidding_total{what="wins"} 1.0' in http.get("/metrics").text

    http.patch("/v1/budgets/shoes", json={"paused": True})
    assert http.post("/v1/bid", json=auction | {"id": "d"}).json() == {"amount": None}
    http.delete("/v1/budgets/shoes")
    assert refusal(http.post("/v1/bid", json=auction | {"id": "d"})) == (404, "budget")
    assert http.post("/v1/win", json={"budget": "shoes", "id": "c", "cost": "0.10"}).status_code == 200
    http.put("/v1/budgets/shoes", json=CAMPAIGN)
    wait_for(lambda: [status_of(http, "shoes")[key] for key in ("spent", "reserved")] == ["0.72", "0.00"])


@pytest.mark.slow
def test_a_sidecar_serves_tls_takes_new_tokens_and_reports_its_leases_on_sigterm(http, running, tmp_path):
    create(http, "sidecar")
    files, tokens = certificates(tmp_path), tmp_path / "tokens"
    tokens.write_text("the-token-that-is-old\n")
    process = running.start("api", "--http-cert", files.server, "--api-bid-token-file", tokens, "--drain-timeout", 30)
    wait_for(lambda: "serving https://" in process.log or process.process.poll() is not None)
    url, trust = process.url.replace("http", "https"), ssl.create_default_context(cafile=files.ca)
    with client(url, "the-token-that-is-old", verify=trust) as old, client(url, TOKENS["bid"], verify=trust) as new:
        assert first_bid(old, "sidecar", "a") == first_bid(old, "sidecar", "b") == "1.5"
        won = {"budget": "sidecar", "id": "a", "cost": "0.25"}
        assert new.post("/v1/win", json=won).status_code == 401
        tokens.write_text("")
        wait_for(lambda: old.post("/v1/win", json=won).status_code == 401)
        tokens.write_text(f"another-token-as-well\n{TOKENS['bid']}\n")
        wait_for(lambda: new.post("/v1/win", json=won).status_code == 200)
        process.signal(signal.SIGTERM)
        wait_for(lambda: new.get("/readyz").status_code == 503)
        assert new.post("/v1/bid", json={"budget": "sidecar", "id": "c", "value": 1.5}).json() == {"amount": None}
        assert new.post("/v1/win", json=won | {"id": "b"}).status_code == 200
    assert process.process.wait(40) == 0, process.log
    assert "a-token" not in process.log
    keys = ("spent", "reserved", "open_leases")
    wait_for(lambda: [status_of(http, "sidecar")[key] for key in keys] == ["0.50", "0.00", 0])


@pytest.mark.long
def test_with_kafka_away_writes_are_refused_reads_give_their_age_and_bids_go_on(tmp_path):
    with own_broker(tmp_path / "kafka") as broker, Deployment(broker.address, "away", tmp_path) as site:
        site.apply({"b": CAMPAIGN | {"lease_time": "10m"}}, "--partitions", 1)
        site.worker()
        process, event = site.start("api").ready(), {"type": "loss", "stream": "b", "id": "unknown"}
        with client(process.url) as http:
            first_bid(http, "b", "a")
            assert http.post("/v1/events", json=event).status_code == 200
            broker.process.kill()
            broker.process.wait()
            assert refusal(http.patch("/v1/budgets/b", json={"amount": 5}))[0] == 503
            wait_for(lambda: http.get("/v1/budgets/b").json()["age_seconds"] > 6)
            assert int(http.get("/v1/budgets").headers["Age"]) >= 6
            assert refusal(http.post("/v1/events", json=event))[0] == refusal(http.delete("/v1/budgets/b"))[0] == 503
            assert http.post("/v1/bid", json={"budget": "b", "id": "b", "value": 1.5}).json() == {"amount": "1.5"}
            for key in "ab":
                assert http.post("/v1/win", json={"budget": "b", "id": key, "cost": "0.25"}).status_code == 200
            assert http_get(process.url + "/readyz")[0] == 200

            broker.launch()
            broker.wait_until_ready()
            wait_for(lambda: status_of(http, "b")["spent"] == "0.50", seconds=120)
            assert Decimal(status_of(http, "b")["amount"]) == 100
            wait_for(lambda: http.post("/v1/events", json=event).status_code == 200)
            assert http.patch("/v1/budgets/b", json={"amount": 50}).is_success
        process.stop()
