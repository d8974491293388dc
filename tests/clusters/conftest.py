import uuid

import pytest

from tests.support.deployment import Deployment


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "clusters: is slow or starts clusters of its own, so it runs only with `-m clusters`"
    )


def pytest_collection_modifyitems(config, items):
    if "clusters" not in config.option.markexpr:
        items[:] = [item for item in items if not item.get_closest_marker("clusters")]


@pytest.fixture
def managed(secured, tmp_path):
    """A prefix under the policy of plugins/CloudPolicy.java, as its administrator sees it."""
    with Deployment(secured.OPEN, f"cloud{uuid.uuid4().hex[:8]}", tmp_path) as site:
        yield site
