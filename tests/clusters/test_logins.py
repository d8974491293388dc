"""Certificates of Strimzi's shape, OAuth's client credentials and MSK's IAM tokens."""

import asyncio
import base64
import os
import pickle
import ssl
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from stream_alloc.core.errors import UsageError
from stream_alloc.kafka import tokens
from stream_alloc.kafka.faults import check_reachable
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection, Tls
from stream_alloc.kafka.tokens import ClientCredentials, MskIam, NoToken
from tests.clusters.support import BUDGETS, CLIENT_SECRET, decides, environment, oauth_server
from tests.support.deployment import run
from tests.support.secured import needs_plugins
from tests.support.services import spare_port, wait_for


def reach(address, **settings):
    asyncio.run(check_reachable(Connection(address, **settings)))


def test_certificates_without_key_identifiers_pass_but_chain_and_name_are_checked(secured, monkeypatch):
    create = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    files = secured.files
    strict = SimpleNamespace(context=as_in_python_3_13(cafile=files.plain_ca))
    with pytest.raises(LogError, match="Authority Key Identifier"):
        reach(secured.STRIMZI, tls=strict)
    reach(secured.STRIMZI, tls=Tls(files.plain_ca))
    with pytest.raises(LogError, match="certificate verify failed"):
        reach(secured.STRIMZI, tls=Tls(files.other_ca))
    with pytest.raises(LogError, match="not valid for 'localhost'"):
        reach(secured.STRIMZI.replace("127.0.0.1", "localhost"), tls=Tls(files.plain_ca))


def oauth(secured, server):
    return environment(
        bootstrap=secured.OAUTH,
        tls_ca=secured.files.ca,
        sasl_mechanism="oauthbearer",
        sasl_username="admin",
        sasl_password=CLIENT_SECRET,
        oauth_token_url=server.url,
        oauth_scope="kafka",
        oauth_extension="logicalCluster=lkc-1 identityPoolId=pool-2",
        log_level="debug",
    )


@pytest.mark.clusters
def test_a_worker_outlives_its_tokens(secured, managed):
    with oauth_server(life=3) as server:
        env = oauth(secured, server)
        applied = managed.apply(BUDGETS, "--partitions", 1, env=env)
        worker = managed.worker(env=env)
        decides(managed, 1)
        decided = time.time()
        wait_for(lambda: time.time() > decided + 3.2, "the broker to end the sessions")
        decides(managed, 2)
        assert len(server.issued) >= 3
        assert not any(secret in worker.log + applied.stderr for secret in (CLIENT_SECRET, *server.issued))


def test_a_token_is_accepted_or_the_refusal_names_who_refused(secured):
    def refusal(url, secret=CLIENT_SECRET, scope="kafka", address=secured.OAUTH):
        source = ClientCredentials(url, "admin", secret, scope=scope)
        with pytest.raises(LogError) as error:
            reach(address, tls=Tls(secured.files.ca), sasl_mechanism="OAUTHBEARER", tokens=source)
        assert secret not in str(error.value)
        return str(error.value)

    with oauth_server() as server:
        good = ClientCredentials(server.url, "admin", CLIENT_SECRET, scope="kafka", extensions=["logicalCluster=a"])
        reach(secured.OAUTH, tls=Tls(secured.files.ca), sasl_mechanism="OAUTHBEARER", tokens=good)
        assert "OAuth server 127.0.0.1 answered 401 ('invalid_client')" in refusal(server.url, secret="wrong")
        assert 'the broker refused the token: {"status":"insufficient_scope"' in refusal(server.url, scope="mail")
        assert "does not offer this SASL mechanism" in refusal(server.url, address=secured.LOGIN)
        assert "sent no access_token" in refusal(server.url.replace("token", "page"))
        assert "answered 302" in refusal(server.url.replace("token", "moved"))
        assert "/elsewhere" not in server.paths
    assert "can't reach the OAuth server" in refusal(f"http://127.0.0.1:{spare_port()}/token")


def test_a_token_is_shared_renewed_at_half_its_life_and_used_to_its_end_in_an_outage(monkeypatch):
    def token_at(seconds):
        monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: seconds))
        return asyncio.run(source.token())

    with oauth_server(life=100) as server:
        source = pickle.loads(pickle.dumps(ClientCredentials(server.url, "admin", CLIENT_SECRET)))  # as a child gets it
        assert [token_at(0), token_at(49), token_at(50)] == [server.issued[0], *server.issued]
        server.down = True
        assert token_at(149) == server.issued[1]
        with pytest.raises(NoToken, match="503"):
            token_at(150)
        server.down = False
        assert token_at(151) == server.issued[2]


def test_a_token_that_the_broker_refuses_is_replaced_after_a_growing_pause(secured, monkeypatch):
    def refused_at(seconds):
        monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: seconds))
        with pytest.raises(LogError, match="refused the token"):
            reach(secured.OAUTH, tls=Tls(secured.files.ca), sasl_mechanism="OAUTHBEARER", tokens=source)
        return len(server.issued)

    with oauth_server() as server:
        source = ClientCredentials(server.url, "admin", CLIENT_SECRET, scope="mail")
        assert [refused_at(seconds) for seconds in (0, 0.9, 1, 2.9, 3)] == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("stated", [True, False])
def test_an_msk_token_is_renewed_before_its_credentials_end(monkeypatch, tmp_path, stated):
    def signer_at(seconds):
        monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: now + seconds))
        return base64.urlsafe_b64decode(asyncio.run(source.token()) + "==").decode()

    now, source = time.time(), MskIam("eu-west-1", "127.0.0.1:9098")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in (only_these_aws_keys(tmp_path) | {"AWS_SESSION_TOKEN": "made-up-session"}).items():
        monkeypatch.setenv(name, value)
    if stated:
        monkeypatch.setenv("AWS_CREDENTIAL_EXPIRATION", datetime.fromtimestamp(now + 120, UTC).isoformat())
    assert "MADEUPKEY" in signer_at(0)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "NEXTKEY")
    assert "MADEUPKEY" in signer_at(10)
    assert "NEXTKEY" in signer_at(60)


def only_these_aws_keys(directory):
    """So that the SDK looks nowhere else."""
    return {
        "AWS_ACCESS_KEY_ID": "MADEUPKEY",
        "AWS_SECRET_ACCESS_KEY": "made-up-secret",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(directory / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(directory / "absent"),
    }


@pytest.mark.parametrize("url", ["http://login.invalid/t", "https://me:pw@login.invalid/t", "file:///t", "https://["])
def test_a_secret_is_sent_only_over_tls_or_loopback(url):
    with pytest.raises(UsageError, match="must be https"):
        ClientCredentials(url, "admin", "secret")


def test_incomplete_logins_are_refused_before_connecting():
    with pytest.raises(UsageError, match="NAME=VALUE"):
        ClientCredentials("http://127.0.0.1/token", "admin", "secret", extensions=["a=b\x01auth=c"])
    nowhere = ("status", "--bootstrap", f"127.0.0.1:{spare_port()}")
    assert "--oauth-token-url" in run(*nowhere, "--sasl-mechanism", "OAUTHBEARER", expect=2).stderr
    assert "need --sasl-mechanism" in run(*nowhere, "--oauth-scope", "kafka", expect=2).stderr


def test_msk_finds_its_region_in_the_address_and_names_its_extra(monkeypatch):
    assert MskIam(None, "b-1.demo.ab12cd.c2.kafka.eu-west-1.amazonaws.com:9098").region == "eu-west-1"
    assert MskIam(None, "boot-ab12.c1.kafka-serverless.us-east-2.amazonaws.com:9098").region == "us-east-2"
    with pytest.raises(UsageError, match="--aws-region"):
        MskIam(None, "127.0.0.1:9098")
    monkeypatch.setattr("stream_alloc.extras.find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"pip install '\.\[msk\]'"):
        MskIam("eu-west-1", "127.0.0.1:9098")


@needs_plugins
@pytest.mark.clusters
def test_msk_tokens_are_signed_with_the_credentials_of_the_environment(secured, managed, tmp_path):
    env = environment(bootstrap=secured.IAM, tls_ca=secured.files.ca, sasl_mechanism="AWS_MSK_IAM")
    env |= only_these_aws_keys(tmp_path)
    managed.apply(BUDGETS, "--partitions", 1, "--aws-region", "eu-west-1", env=env)
    managed.worker("--aws-region", "eu-west-1", env=env)
    decides(managed, 1)
    assert "access_denied" in managed.run("status", "--aws-region", "us-east-1", env=env, expect=1).stderr
