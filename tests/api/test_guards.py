"""The document, and the tokens and limits that it states."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from stream_alloc.api import connections
from tests.api.servers import CAMPAIGN, TOKENS, client, refusal, server
from tests.support.deployment import clean_env, run
from tests.support.services import spare_port
from tests.support.shared import ROOT

DOCUMENT = json.loads((ROOT / "docs/schemas/openapi.json").read_text())
OPEN = {"/openapi.json", "/healthz", "/readyz", "/metrics"}


def test_the_document_is_the_servers(http):
    assert http.get("/openapi.json").json() == DOCUMENT, "run make openapi"


def test_every_route_refuses_a_missing_or_too_weak_token(http):
    sent = {role: f"Bearer {token}" for role, token in TOKENS.items()}
    sent |= {"none": "", "wrong": sent["full"][:-1], "basic": f"Basic {TOKENS['full']}"}
    operations = [(path, *each) for path, methods in DOCUMENT["paths"].items() for each in methods.items()]
    assert len(operations) >= 15
    for path, method, operation in operations:
        least = "bid" if path in ("/v1/bid", "/v1/win", "/v1/loss") else "read" if method == "get" else "full"
        allowed = set(sent) if path in OPEN else {least, "full"}
        assert {each["token"][0] for each in operation["security"]} == (set() if path in OPEN else allowed)
        for role, header in sent.items():
            answer = http.request(method, path.format(name="absent"), json={}, headers={"Authorization": header})
            if role in allowed:
                assert answer.status_code in (200, 404, 422), (method, path, role)
            else:
                assert refusal(answer) == (403 if role in TOKENS else 401, "Authorization"), (method, path, role)
    for path in ("/v1/%62udgets", "/v1/budgets/", "/healthz/%2e%2e/v1/budgets", "/anything"):
        assert http.get(path, headers={"Authorization": sent["bid"]}).status_code == 403


def test_without_a_token_no_web_page_reaches_it(running):
    with server(running, tokens={}) as http:
        for host in ("localhost", "LOCALHOST:80", "127.0.0.1:1", "[::1]:9480"):
            assert http.get("/v1/budgets/quotes", headers={"Host": host}).status_code == 200
        for host in ("shop.example", "localhost.example", "127.0.0.1.example:80", ""):
            for path in ("/v1/budgets", "/metrics"):
                assert refusal(http.get(path, headers={"Host": host})) == (403, "Host")
        for headers in ({"Origin": "https://shop.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
            assert refusal(http.delete("/v1/budgets/quotes", headers=headers)) == (403, "Origin")
        for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json", ""):
            answer = http.post("/v1/events", content='{"stream": "quotes", "price": 9}', headers={"Content-Type": kind})
            assert refusal(answer) == (415, "Content-Type")


def test_it_refuses_to_start_open_to_the_network_or_with_a_short_token():
    env = {"STREAM_ALLOC_BOOTSTRAP": f"127.0.0.1:{spare_port()}"}  # with no Kafka, it can't come to listen
    assert "STREAM_ALLOC_API_TOKEN" in run("api", "--http", "0.0.0.0:0", env=env, expect=2).stderr
    assert "16 ASCII" in run("api", env=env | {"STREAM_ALLOC_API_READ_TOKEN": ""}, expect=2).stderr


def test_bodies_heads_time_and_connections_are_limited(http, monkeypatch):
    assert refusal(http.put("/v1/budgets/large", json=CAMPAIGN | {"stream": "s" * 65_536}))[0] == 413
    assert refusal(http.post("/v1/bid", json={"id": "i" * 65_536}))[0] == 413
    endless = iter([b" " * 65_536] * 17)
    assert refusal(http.post("/v1/events", content=endless, headers={"Content-Type": "application/json"}))[0] == 413
    assert http.get("/healthz", headers={"Cookie": "c" * 15_000}).status_code == 200
    assert refusal(http.get("/healthz", headers={"Cookie": "c" * 21_000}))[0] == 431
    assert refusal(http.post("/v1/budgets", json={}))[0] == 405

    with ExitStack() as stack:

        def connect(sent=b""):
            line = stack.enter_context(socket.create_connection(("127.0.0.1", http.base_url.port), 30))
            line.sendall(sent)
            return line

        assert connect(b"nonsense\r\n\r\n").recv(999).startswith(b"HTTP/1.1 400")
        monkeypatch.setattr(connections, "MOST_CONNECTIONS", 3)
        silent = [connect() for _ in range(3)]
        with client(http.base_url) as newcomer:
            assert newcomer.get("/healthz").status_code == 200
        assert silent[0].recv(999).startswith(b"HTTP/1.1 503")
        monkeypatch.undo()
        monkeypatch.setattr(connections, "ARRIVAL_SECONDS", 0.1)
        head = f"POST /v1/bid HTTP/1.1\r\nAuthorization: Bearer {TOKENS['full']}\r\nContent-Type: application/json\r\n"
        begun = f"{head}Content-Length: 9\r\n\r\n{{"
        for line in [connect(each.encode()) for each in ("", head, begun, begun.replace("/bid", "/events"))]:
            assert line.recv(999).startswith(b"HTTP/1.1 408")
    assert 'status="500"' not in http.get("/metrics").text


@pytest.mark.parametrize(
    ("phases", "examples"),
    [
        pytest.param("examples,fuzzing", 5, marks=pytest.mark.slow),
        pytest.param("examples,coverage,fuzzing", 100, marks=[pytest.mark.long, pytest.mark.timeout(1200)]),
    ],
)
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_document(http, tmp_path, phases, examples):
    # Half of the requests name a budget that exists, or they would all end at 404.
    http.put("/v1/budgets/fuzzed", json=CAMPAIGN | {"ledger": True})
    known = '{ dictionary = "names", probability = 0.5 }'
    settings = (
        f'[dictionaries.names]\nvalues = ["fuzzed"]\n[parameters]\n"path.name" = {known}\n"body.budget" = {known}\n'
    )
    (tmp_path / "schemathesis.toml").write_text(settings)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    flags = ["--seed", "1", "--max-examples", str(examples), "--phases", phases, "--checks", checks]
    flags += ["--header", f"Authorization: Bearer {TOKENS['full']}", "--request-timeout", "60"]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{http.base_url}/openapi.json", *flags]
    result = subprocess.run(command, cwd=tmp_path, env=clean_env() | {"no_proxy": "*"}, capture_output=True, text=True)
    print(result.stdout[-6000:])
    assert result.returncode == 0, result.stderr[-2000:]
    assert "passed" in result.stdout
