import pytest

from tests.chaos.faults import LEFT_OPEN, POISON
from tests.chaos.run import chaos


@pytest.mark.long
def test_chaos_on_one_broker(tmp_path):
    rounds = [["flip_bits", "kill_worker"], ["pause_worker"], ["cut_worker out"], ["kill_all_brokers"], ["crowd"]]
    rounds += [["applies", "slow_clients", *POISON], ["foreign_transaction quick", *LEFT_OPEN]]
    findings = chaos(tmp_path, brokers=1, events=20_000, rate=600, rounds=rounds, session=3, seed=1)
    assert findings["events"] > 20_000
    assert findings["forwards"] > 0
