import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.deployment import Deployment
from tests.support.secured import secured_kafka
from tests.support.services import kafka_address
from tests.support.terminal import terminal  # noqa: F401

settings.register_profile(
    "quick", derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=8000)
settings.load_profile("quick")
# The brokers here live too briefly to repay Java's optimizing compiler.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")

ON_REQUEST = {
    "clusters": "is slow or starts clusters of its own",
    "deployment": "needs Compose, a Kubernetes API server or buildah",
    "limits": "fills a worker's gigabyte",
    "long": "would take CI past its ten minutes",
}


def pytest_configure(config):
    for marker, why in ON_REQUEST.items():
        config.addinivalue_line("markers", f"{marker}: {why}, so it runs only with `-m {marker}`")


def pytest_collection_modifyitems(config, items):
    unasked = [marker for marker in ON_REQUEST if marker not in config.option.markexpr]
    items[:] = [item for item in items if not any(map(item.get_closest_marker, unasked))]


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with kafka_address(tmp_path_factory.mktemp("kafka")) as address:
        yield address


@pytest.fixture(scope="session")
def secured(tmp_path_factory):
    with secured_kafka(tmp_path_factory.mktemp("secured")) as listeners:
        yield listeners


@pytest.fixture
def site(kafka, tmp_path):
    with Deployment(kafka, f"t{uuid.uuid4().hex[:10]}", tmp_path) as deployment:
        yield deployment
