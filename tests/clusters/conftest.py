import uuid

import pytest

from tests.support.deployment import Deployment


@pytest.fixture
def managed(secured, tmp_path):
    """A prefix under the policy of plugins/CloudPolicy.java, as its administrator sees it."""
    with Deployment(secured.OPEN, f"cloud{uuid.uuid4().hex[:8]}", tmp_path) as site:
        yield site
