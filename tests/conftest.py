import gc
import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support import forks
from tests.support.deployment import Deployment
from tests.support.secured import secured_kafka
from tests.support.services import kafka_address
from tests.support.sharing import Services
from tests.support.terminal import terminal  # noqa: F401

settings.register_profile(
    "usual", derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("quick", settings.get_profile("usual"), max_examples=30)
settings.register_profile("long", settings.get_profile("usual"), max_examples=8000)
settings.load_profile("quick" if os.environ.get("STREAM_ALLOC_TEST_QUICK") else "usual")
# The brokers here live too briefly to repay Java's optimizing compiler.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")

ON_REQUEST = {
    "clusters": "is slow or starts clusters of its own",
    "deployment": "needs Compose, a Kubernetes API server or buildah",
    "limits": "fills a worker's gigabyte",
    "long": "would take `make test` past its six minutes",
}


SERVICES = pytest.StashKey()


def pytest_configure(config):
    config.stash[SERVICES] = services = Services(getattr(config, "workerinput", {}).get("services"))
    forks.services = None if os.environ.get("STREAM_ALLOC_TEST_NO_FORKS") else services
    config.addinivalue_line("markers", "slow: takes seconds of CPU, so `make quick` leaves it to `make test`")
    config.add_cleanup(services.close)
    for marker, why in ON_REQUEST.items():
        config.addinivalue_line("markers", f"{marker}: {why}, so it runs only with `-m {marker}`")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["services"] = node.config.stash[SERVICES].address()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the tests import lives to the end, and every full collection of garbage would walk it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(config, items):
    unasked = [marker for marker in ON_REQUEST if marker not in config.option.markexpr]
    items[:] = [item for item in items if not any(map(item.get_closest_marker, unasked))]
    # A test that needs a timeout of its own is long, and would keep the run waiting if it began last.
    items.sort(key=lambda item: not item.get_closest_marker("timeout"))


@pytest.fixture(scope="session")
def kafka(pytestconfig):
    """Every test shares it, so each uses a prefix of its own."""
    return pytestconfig.stash[SERVICES].get(kafka_address)


@pytest.fixture(scope="session")
def secured(pytestconfig):
    return pytestconfig.stash[SERVICES].get(secured_kafka)


@pytest.fixture
def site(kafka, tmp_path):
    with Deployment(kafka, f"t{uuid.uuid4().hex[:10]}", tmp_path) as deployment:
        yield deployment
    deployment.delete_topics()
