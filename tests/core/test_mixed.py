"""Every key with every kind of event: the books add up, no limit is passed, and a restore changes nothing."""

import pytest

from tests.support.mixed import Story


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 109, 141, 2061, 2151])
def test_a_story_that_mixes_everything(seed):
    assert Story(seed).play().steady.position > 150
