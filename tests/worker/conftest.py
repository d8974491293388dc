import pytest

from tests.worker.accidents import BUDGETS, OFFER


@pytest.fixture
def running(site):
    """A worker that has spent 3."""
    site.apply(BUDGETS, "--partitions", 1)
    worker = site.worker()
    site.produce([OFFER] * 3)
    site.read(count=3)
    return worker
