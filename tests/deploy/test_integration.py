"""What integrators are given: schemas, the AsyncAPI document and examples."""

import json
import random
import sqlite3
import subprocess
import sys
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft7Validator

from stream_alloc import Allocator, Decision, EventError, Status
from stream_alloc.core.records.budget import KEYS
from stream_alloc.core.records.dead_letters import REASONS
from stream_alloc.core.records.definitions import parse_budgets_toml
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.kafka.settings import Names
from tests.simulation.world import NAMES, World
from tests.support.deployment import clean_env
from tests.support.manual import PAGES, blocks
from tests.support.market import KeywordMarket
from tests.support.maths import NOW
from tests.support.services import missing, wait_for
from tests.support.shared import ROOT, shared_file
from tests.support.workload import disorderly_events

SCHEMAS = {path.name.partition(".")[0]: json.loads(path.read_text()) for path in (ROOT / "docs/schemas").glob("*.json")}
VALUES = st.sampled_from([0, 2, 2.5, -1, "2.50", "0", "x", "", None, True, [], 1e31])


def test_what_the_worker_writes_fits_the_schemas_and_has_no_undeclared_field():
    worlds = [World(seed).run() for seed in range(3)]
    for name, topic in (("decision", NAMES.decisions), ("dead-letter", NAMES.dead_letters), ("notice", NAMES.notices)):
        Draft7Validator.check_schema(SCHEMAS[name])
        validator = Draft7Validator(SCHEMAS[name] | {"additionalProperties": name == "notice"})
        outputs = [output for world in worlds for output in world.outputs(topic)]
        assert outputs
        assert [error.message for output in outputs for error in validator.iter_errors(output)] == []
    assert SCHEMAS["dead-letter"]["properties"]["reason"]["enum"] == list(REASONS)
    assert SCHEMAS["decision"]["properties"].keys() == Decision.__annotations__.keys()
    common = {"stream": "more", "amount": 100, "low": 1, "high": 10, "period": "day"}
    more = {
        "scheduled": {"kind": "buy", "schedule": "even", "amount_in": "quote", **common},
        "account": {"kind": "pool", "max_weight": 1, **common},
        "member": {"kind": "auction", "parent": "account", "max_weight": 1, **common},
        "clicks": {"kind": "auction", "click_rate": 0.1, "max_overrun": 1, "max_weight": 1, **common},
    }
    statuses = Allocator(KeywordMarket(None).budgets() | more).status()
    assert {key for status in statuses for key in status} == Status.__annotations__.keys()


@given(
    st.sampled_from(
        [
            {"price": 1},
            {"bid": 1},
            {"value": 1, "weight": 1},
            {"type": "fill", "budget": "b", "order": 2, "filled": 2, "price": 1},
            *({"type": kind, "id": 1, "budget": "b", "amount": 1, "spent": 1} for kind in ("lease", "usage")),
            *({"type": kind, "id": 1, "value": 1, "cost": 1} for kind in ("auction", "win", "loss")),
        ]
    ),
    st.data(),
)
def test_the_event_schema_takes_what_the_product_takes(base, data):
    event = {"stream": "s", **base, data.draw(st.sampled_from(["id", "stream", "extra", *base])): data.draw(VALUES)}
    taken = False
    with suppress(EventError):
        taken = bool(parse_event(event, b"key", NOW))
    # A whole number may be written as text, which the schema can't check.
    assert (
        Draft7Validator(SCHEMAS["event"]).is_valid(event) == taken
        or event.get("type", "") is None
        or event.get("order") == "2.50"
    )


def test_every_budgets_file_and_event_that_we_show_is_valid():
    files = [path.read_text() for folder in ("deploy", "examples") for path in (ROOT / folder).rglob("budgets.toml")]
    files += [block for page in PAGES.values() for block in blocks(page, "toml")]
    for text in files:
        assert parse_budgets_toml(text)
        Draft7Validator(SCHEMAS["budgets"]).validate(json.loads(json.dumps(tomllib.loads(text), default=str)))
    assert SCHEMAS["budgets"]["definitions"]["budget"]["properties"].keys() == {
        key for keys in KEYS.values() for key in keys
    }
    assert all(map(Draft7Validator(SCHEMAS["event"]).is_valid, disorderly_events(random.Random(0), 300, 10)))


def test_the_asyncapi_document():
    specification = ROOT / "tests/deploy/checkers/node_modules/@asyncapi/specs/schemas/3.0.0-without-$id.json"
    if not specification.exists():
        missing("the AsyncAPI schema is not installed; .ci/run shows how")
    document, names = yaml.safe_load((ROOT / "docs/schemas/asyncapi.yaml").read_text()), Names("alloc")
    for channel in document["channels"].values():
        for message in channel["messages"].values():
            message["payload"]["schema"] = json.loads(
                (ROOT / "docs/schemas" / message["payload"]["schema"]["$ref"]).read_text()
            )
    Draft7Validator(json.loads(specification.read_text())).validate(document)
    addresses = [channel["address"].format(prefix="alloc") for channel in document["channels"].values()]
    assert addresses == [names.events, names.decisions, names.dead_letters, names.notices, names.ledger]


def example(site, name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, env=clean_env() | site.env, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_producer_and_the_idempotent_consumer(site, tmp_path):
    site.run("apply", ROOT / "examples/budgets.toml")
    site.worker()
    example(site, "producer.py", "USDJPY", "150", "149", "170")
    site.read(count=3)
    assert [example(site, "consumer.py", tmp_path / "db").count("booked") for _ in range(2)] == [2, 0]
    assert (
        sum(Decimal(amount) for (amount,) in sqlite3.connect(tmp_path / "db").execute("SELECT amount FROM orders"))
        == 10**6
    )


@pytest.mark.parametrize(
    ("files", "advertisers"),
    [((), 5), pytest.param(("bidder_dataset.csv", "queries.txt"), 100, marks=pytest.mark.long)],
)
def test_many_advertisers_on_one_stream_with_the_worker_killed(site, tmp_path, files, advertisers):
    files = [shared_file(f"auctions/adwords_{name}") for name in files]
    (tmp_path / "ads.toml").write_text(example(site, "bidder.py", "budgets", *files))
    site.run("apply", tmp_path / "ads.toml")
    worker = site.worker().ready()
    with ThreadPoolExecutor() as pool:
        playing = pool.submit(example, site, "bidder.py", "run", *files)
        wait_for(lambda: worker.metrics()["decisions_total", "settle"] > 200)
        worker.kill()
        worker = site.worker()
        billed = dict(line.split(" was billed ") for line in playing.result().splitlines())
    bids = Counter(each["id"] for each in site.read() if each["action"] == "bid")
    assert set(bids.values()) == {1}
    wait_for(lambda: not any(each["open_bids"] for each in site.status().values()))
    status = site.status()
    assert len(status) == advertisers
    assert {name: each["spent"] for name, each in status.items() if each["spent"] != "0.00"} == billed
    assert all(each["overrun"] == "0.00" for each in status.values())
    assert all(each["ratio"] >= (each["ratio_floor"] or 0) for each in status.values() if each["opt"])
    worker.stop()
