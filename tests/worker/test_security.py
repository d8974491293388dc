"""TLS, mutual TLS, SASL and the documented ACLs on a real broker; signed budget commands."""

import json
import re
import uuid

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from tests.support.deployment import Deployment
from tests.support.secured import PASSWORD
from tests.support.shared import ROOT

BUDGETS = {"b": {"kind": "sell", "amount": 100, "low": 1, "high": 10}}
PRICE = '{"stream": "b", "price": 10}\n'


def settings_for(secured, way, user="admin"):
    ca, login = {"TLS_CA": secured.files.ca}, {"SASL_USERNAME": user, "SASL_PASSWORD": PASSWORD, "SASL_MECHANISM": way}
    settings = {
        "TLS": {"BOOTSTRAP": secured.TLS, **ca},
        "mutual TLS": {"BOOTSTRAP": secured.MUTUAL, "TLS_CERT": secured.files.cert, "TLS_KEY": secured.files.key, **ca},
        "PLAIN": {"BOOTSTRAP": secured.BARE, **login},
    }.get(way, {"BOOTSTRAP": secured.LOGIN, **ca, **login})
    return {f"STREAM_ALLOC_{key}": str(value) for key, value in (settings | {"LOG_LEVEL": "debug"}).items()}


@pytest.fixture
def guarded(secured, tmp_path):
    with Deployment(secured.OPEN, f"s{uuid.uuid4().hex[:8]}", tmp_path) as site:
        yield site


def use_every_command(site, env_for):
    results = [site.apply(BUDGETS, "--partitions", 1, env=env_for("apply"))]
    worker = site.worker(env=env_for("run"))
    results.append(site.run("feed", "-", input=PRICE + "{bad\n", env=env_for("feed")))
    site.read(count=1)
    results += [
        site.run("tail", "--from-start", "--until-end", env=env_for("tail")),
        site.run("status", env=env_for("status")),
        site.run("audit", env=env_for("audit")),
        site.run("delete", "b", env=env_for("apply")),
    ]
    worker.stop()
    assert json.loads(results[2].stdout)["action"] == "sell"
    assert PASSWORD not in worker.log + "".join(each.stdout + each.stderr for each in results)


@pytest.mark.parametrize("way", ["TLS", "mutual TLS", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_every_command_works(secured, guarded, way):
    use_every_command(guarded, lambda role: settings_for(secured, way))


def test_the_documented_acls_suffice_over_sasl_plain(secured, guarded):
    kinds = {
        "topic": ResourceType.TOPIC,
        "group": ResourceType.GROUP,
        "transactional id": ResourceType.TRANSACTIONAL_ID,
    }
    rows = re.findall(
        r"^\| `(\w+)`[^|]* \| (topic|group|transactional id) \| (.+?) \| (.+?) \|$",
        (ROOT / "docs/security.md").read_text(),
        re.M,
    )
    bindings = [
        AclBinding(
            kinds[kind],
            name.replace("PREFIX", guarded.prefix).rstrip("*"),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{role}",
            "*",
            AclOperation[re.sub("(?<=.)(?=[A-Z])", "_", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for role, kind, names, operations in rows
        for name in re.findall("`(.+?)`", names)
        for operation in operations.split(", ")
    ]
    admin = AdminClient(guarded.client)
    for future in admin.create_acls(bindings).values():
        future.result(30)
    use_every_command(guarded, lambda role: settings_for(secured, "PLAIN", role))
    as_feed = settings_for(secured, "PLAIN", "feed")
    assert "not allowed" in guarded.apply(BUDGETS, env=as_feed, expect=1).stderr
    guarded.worker(env=as_feed).fails_with("not allowed")


def test_wrong_credentials_get_one_line_without_the_secret(secured, guarded, tmp_path):
    (tmp_path / "password").write_text("wrong-secret\n")
    quiet = {"STREAM_ALLOC_LOG_LEVEL": "info"}
    for way, wrong, cause in (
        ("SCRAM-SHA-256", {"SASL_PASSWORD_FILE": tmp_path / "password"}, "Authentication failed"),
        ("TLS", {"TLS_CA": secured.files.other_ca}, "TLS failed"),
        ("TLS", {"BOOTSTRAP": secured.MUTUAL}, "TLS"),
    ):
        env = settings_for(secured, way) | quiet | {f"STREAM_ALLOC_{key}": str(value) for key, value in wrong.items()}
        [line] = guarded.run("status", env=env, expect=1).stderr.splitlines()
        assert cause in line
        assert "wrong-secret" not in line


def test_whoever_can_write_prices_cannot_change_a_budget(site):
    old, new = "an-old-key-of-some-length", "a-new-key-of-some-length"
    keyed = {"STREAM_ALLOC_COMMAND_KEY": old}
    site.apply(BUDGETS, "--partitions", 1, env=keyed)
    assert "STREAM_ALLOC_COMMAND_KEY" in site.apply(BUDGETS, expect=2).stderr
    site.worker().fails_with("STREAM_ALLOC_COMMAND_KEY", status=2)
    site.worker(env={"STREAM_ALLOC_COMMAND_KEY": f"{new} {old}"})
    site.apply({"b": BUDGETS["b"] | {"amount": 5}}, env={"STREAM_ALLOC_COMMAND_KEY": f"{new} {old}"})
    original = site.records("events")[0]
    greedy = original.value().replace(b'"revision":1', b'"revision":9')
    copies = [(greedy, None), (greedy, original.headers()), (original.value(), original.headers())]
    site.produce({"raw": {"value": value, "headers": headers}} for value, headers in copies)
    site.run("feed", "-", input=greedy.decode() + "\n" + PRICE)
    assert site.read(count=1)[0]["spent"] == "5.000000"
    reasons = {each["reason"] for each in site.read("dead-letters", 4)}
    assert reasons == {"unsigned_command", "bad_signature", "replayed_command", "unknown_type"}
    assert site.audit()["dead_letters"] == 3
