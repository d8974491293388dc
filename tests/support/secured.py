"""A real broker with a listener for each way of connecting, ACLs, and a managed service's policy."""

import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from stream_alloc.local_kafka.download import kafka_libs
from tests.support.certificates import certificates
from tests.support.services import own_broker, spare_port
from tests.support.shared import ROOT

PASSWORD = "correct-horse-battery"
ROLES = (
    "apply",
    "run",
    "feed",
    "status",
    "tail",
    "audit",
    "settle",
    "statement",
    "adjust",
    "export",
    "executor",
    "api",
)
_JAVAC = shutil.which("javac")
needs_plugins = pytest.mark.skipif(not _JAVAC, reason="the broker's plugins need a Java compiler")


@contextmanager
def secured_kafka(directory):
    files = certificates(directory)
    protocols = {"OPEN": "PLAINTEXT", "TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "BARE": "SASL_PLAINTEXT"}
    protocols |= {"STRIMZI": "SSL", "OAUTH": "SASL_SSL", "IAM": "SASL_SSL", "FIRST": "PLAINTEXT", "SECOND": "PLAINTEXT"}
    addresses = {name: f"127.0.0.1:{spare_port()}" for name in (*protocols, "CONTROLLER", "FIRST_ADVERTISED")}
    advertised = {name: addresses.get(f"{name}_ADVERTISED", addresses[name]) for name in protocols}
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in ("admin", "tenant", "reader", "writer", *ROLES))
    plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    bearer = (
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="admin" unsecuredValidatorRequiredScope="kafka";'
    )
    settings = {
        "listeners": ",".join(f"{name}://{addresses[name]}" for name in (*protocols, "CONTROLLER")),
        "advertised.listeners": ",".join(f"{name}://{address}" for name, address in advertised.items()),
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
        "listener.name.strimzi.ssl.keystore.location": files.plain_server,
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": bearer,
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3_600_000,  # a session ends with its token
        "listener.name.iam.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.iam.oauthbearer.sasl.jaas.config": bearer,
        "quota.window.num": 2,  # so that a quota bites after a second's worth, not ten
        "num.network.threads": 1,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin;User:reader;User:writer",
    }
    accounts = [f"--add-scram=SCRAM-SHA-{bits}=[name=admin,password={PASSWORD}]" for bits in (256, 512)]
    own_broker(directory)  # skips if there is no Kafka to compile against
    if any(kafka_libs().glob("kafka_*-3.[0-4].*.jar")):
        pytest.skip("KRaft takes SCRAM accounts only from Kafka 3.5")
    classpath = [kafka_libs() / "*", directory / "plugins"]
    settings |= _plugins(*classpath) if _JAVAC else {}
    with own_broker(directory / "kafka", settings, format_options=accounts, classpath=classpath):
        yield SimpleNamespace(files=files, **addresses)


def _plugins(jars, folder):
    sources = (ROOT / "tests/clusters/plugins").glob("*.java")
    subprocess.run([_JAVAC, "--release", "17", "-proc:none", "-cp", jars, "-d", folder, *sources], check=True)
    return {
        "create.topic.policy.class.name": "CloudPolicy",
        "alter.config.policy.class.name": "CloudPolicy",
        "listener.name.iam.oauthbearer.sasl.server.callback.handler.class": "IamTokens",
    }
