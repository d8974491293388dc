import uuid

import pytest

from tests.api.servers import KEY, server
from tests.support.deployment import Deployment


@pytest.fixture(scope="package")
def running(kafka, tmp_path_factory):
    """A worker that takes only signed commands."""
    env = {"STREAM_ALLOC_COMMAND_KEY": KEY}
    with Deployment(kafka, f"t{uuid.uuid4().hex[:10]}", tmp_path_factory.mktemp("api"), env) as site:
        site.apply({"quotes": {"kind": "sell", "amount": 100, "low": 1, "high": 10}}, "--partitions", 2)
        site.worker().ready()
        yield site
    site.delete_topics()


@pytest.fixture(scope="package")
def http(running):
    with server(running) as client:
        yield client
