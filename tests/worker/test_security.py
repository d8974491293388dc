"""TLS, mutual TLS, SASL and the documented ACLs on a real broker; signed budget commands."""

import json
import re
import uuid
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from tests.support.certificates import certificates
from tests.support.deployment import Deployment
from tests.support.services import own_broker, spare_port
from tests.support.shared import ROOT

BUDGETS = {"b": {"kind": "sell", "amount": 100, "low": 1, "high": 10}}
PRICE = '{"stream": "b", "price": 10}\n'
PASSWORD = "correct-horse-battery"
ROLES = ("apply", "run", "feed", "status", "tail", "audit")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    directory = tmp_path_factory.mktemp("secured")
    files = certificates(directory)
    protocols = {"OPEN": "PLAINTEXT", "TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "BARE": "SASL_PLAINTEXT"}
    addresses = {name: f"127.0.0.1:{spare_port()}" for name in (*protocols, "CONTROLLER")}
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in ("admin", *ROLES))
    plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {
        "listeners": ",".join(f"{name}://{address}" for name, address in addresses.items()),
        "advertised.listeners": ",".join(f"{name}://{addresses[name]}" for name in protocols),
        "listener.security.protocol.map": ",".join(map(":".join, (protocols | {"CONTROLLER": "PLAINTEXT"}).items())),
        "inter.broker.listener.name": "OPEN",
        "controller.quorum.voters": f"1@{addresses['CONTROLLER']}",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": files.server,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": files.ca,
        "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.login.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.bare.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.bare.plain.sasl.jaas.config": plain,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin",
    }
    accounts = [f"--add-scram=SCRAM-SHA-{bits}=[name=admin,password={PASSWORD}]" for bits in (256, 512)]
    with own_broker(directory / "kafka", settings, format_options=accounts):
        yield SimpleNamespace(files=files, **addresses)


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
