"""A real broker with a listener for each way of connecting, and ACLs."""

from contextlib import contextmanager
from types import SimpleNamespace

from tests.support.certificates import certificates
from tests.support.services import own_broker, spare_port

PASSWORD = "correct-horse-battery"
ROLES = ("apply", "run", "feed", "status", "tail", "audit")


@contextmanager
def secured_kafka(directory):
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
