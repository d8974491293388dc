"""TLS, mutual TLS, SASL and the documented ACLs on a real broker; signed budget commands."""

import json
import re
import uuid

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from tests.support.certificates import encrypted_key
from tests.support.deployment import Deployment
from tests.support.manual import page
from tests.support.secured import PASSWORD
from tests.support.services import spare_port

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


@pytest.mark.parametrize(
    "way",
    ["mutual TLS", "SCRAM-SHA-512", *(pytest.param(way, marks=pytest.mark.long) for way in ("TLS", "SCRAM-SHA-256"))],
)
def test_every_command_works(secured, guarded, way):
    use_every_command(guarded, lambda role: settings_for(secured, way))


def grant_the_documented_acls(site, more_rows=()):
    kinds = {
        "topic": ResourceType.TOPIC,
        "group": ResourceType.GROUP,
        "transactional id": ResourceType.TRANSACTIONAL_ID,
    }
    rows = re.findall(
        r"^\| `(\w+)`[^|]* \| (topic|group|transactional id) \| (.+?) \| (.+?) \|$",
        page("operate/security"),
        re.M,
    )
    bindings = [
        AclBinding(
            kinds[kind],
            name.replace("PREFIX", site.prefix).rstrip("*"),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{role}",
            "*",
            AclOperation[re.sub("(?<=.)(?=[A-Z])", "_", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for role, kind, names, operations in (*rows, *more_rows)
        for name in re.findall("`(.+?)`", names)
        for operation in operations.split(", ")
    ]
    for future in site.admin.create_acls(bindings).values():
        future.result(30)


def test_the_documented_acls_suffice_over_sasl_plain(secured, guarded):
    grant_the_documented_acls(guarded)
    use_every_command(guarded, lambda role: settings_for(secured, "PLAIN", role))
    as_feed = settings_for(secured, "PLAIN", "feed")
    assert "not allowed" in guarded.apply(BUDGETS, env=as_feed, expect=1).stderr
    guarded.worker(env=as_feed).fails_with("not allowed")


def test_the_documented_acls_suffice_to_settle_and_to_move(secured, guarded, tmp_path):
    roles = {role: settings_for(secured, "PLAIN", role) for role in ("apply", "settle", "export")}
    with Deployment(secured.OPEN, f"s{uuid.uuid4().hex[:8]}", tmp_path) as target:
        grant_the_documented_acls(guarded, [("apply", "transactional id", "`PREFIX.worker-*`", "Write")])
        grant_the_documented_acls(target)
        guarded.apply({"b": BUDGETS["b"] | {"confirm": True}}, "--partitions", 1)
        guarded.produce([json.loads(PRICE)])
        worker = guarded.worker()
        guarded.read(count=1)
        guarded.run("settle", "b", 1, "--filled", 40, "--price", 10, "--force", env=roles["settle"])
        guarded.read(count=2)
        worker.stop()
        guarded.run("export", tmp_path / "backup", env=roles["export"])
        move = ("export", tmp_path / "move", "--move-to", target.prefix)
        assert "not allowed" in guarded.run(*move, env=roles["export"], expect=1).stderr
        guarded.run(*move, env=roles["apply"])
        target.run("import", tmp_path / "move", env=roles["apply"])
        assert target.status()["b"]["spent"] == "40.000000"


@pytest.mark.long
def test_the_documented_acls_suffice_for_the_books_and_a_worker_without_them_loses_nothing(secured, guarded, tmp_path):
    roles = {role: settings_for(secured, "PLAIN", role) for role in ("apply", "run", "statement", "adjust")}
    grant_the_documented_acls(guarded)
    guarded.apply({"b": BUDGETS["b"] | {"ledger": True}}, "--partitions", 1, env=roles["apply"])
    guarded.produce([json.loads(PRICE)])
    ledger = (
        ResourceType.TOPIC,
        guarded.topic("ledger"),
        ResourcePatternType.LITERAL,
        "User:run",
        "*",
        AclOperation.WRITE,
    )
    for future in guarded.admin.delete_acls([AclBindingFilter(*ledger, AclPermissionType.ALLOW)]).values():
        future.result(30)
    guarded.worker(env=roles["run"]).fails_with(f"not allowed (TOPIC_AUTHORIZATION_FAILED: {guarded.topic('ledger')})")
    assert guarded.read() == []
    grant_the_documented_acls(guarded)
    guarded.worker(env=roles["run"])
    guarded.read(count=1)
    guarded.run("adjust", "b", "--id", "bust", "--amount", -1, "--price", 10, env=roles["adjust"])
    assert "990.00" in guarded.run("statement", env=roles["statement"]).stdout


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


@pytest.mark.long
def test_a_feed_reads_a_second_cluster_with_its_own_credentials(secured, guarded, site, tmp_path):
    topic, key = guarded.topic("raw"), tmp_path / "locked.pem"
    guarded.admin.create_topics([NewTopic(topic, 1)])[topic].result()
    site.apply(BUDGETS, "--partitions", 1)
    key.write_bytes(encrypted_key(secured.files.key, PASSWORD))
    env = {"STREAM_ALLOC_SOURCE_KEY_PASSWORD": PASSWORD}
    login = env | {"STREAM_ALLOC_SOURCE_PASSWORD": PASSWORD + "\n"}

    def feed(address, *flags, **options):
        return site.run("feed", f"kafka://{address}/{topic}", "--until-end", *flags, **options).stderr

    guarded.produce([{"stream": "b", "price": 2}], topic="raw")
    feed(
        secured.MUTUAL,
        "--source-ca",
        secured.files.ca,
        "--source-cert",
        secured.files.cert,
        "--source-key",
        key,
        env=env,
    )
    guarded.produce([{"stream": "b", "price": 3}], topic="raw")
    feed(
        f"admin@{secured.LOGIN}", "--source-ca", secured.files.ca, "--source-sasl-mechanism", "SCRAM-SHA-512", env=login
    )
    assert [each["price"] for each in site.read("events", 3)[1:]] == [2, 3]
    assert "--source-sasl-mechanism" in feed(f"admin@{secured.BARE}", env=login, expect=2)
    assert "SASL settings" in feed(secured.BARE, expect=1)
    assert "--bootstrap" not in feed(f"127.0.0.1:{spare_port()}", expect=1) + feed("127.0.0.1:99999", expect=2)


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
