"""The product's pools against the model's."""

import pytest

from tests.model.pools import PoolComparison


@pytest.mark.slow
def test_pools_and_their_campaigns_agree_with_the_model_and_keep_within_their_amounts():
    reasons = set().union(*(PoolComparison(seed).run().reasons for seed in range(50)))
    assert reasons >= {"pool_exhausted", "refused", "late_win", "billed", "granted", "above_threshold"}
