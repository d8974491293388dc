import itertools
import json
from contextlib import suppress

import pytest

from stream_alloc.core.errors import UnsafeError
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Names
from tests.simulation.memory_log import Writer
from tests.simulation.world import NAMES, World


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 5))
def test_no_fault_loses_doubles_or_overspends(first):
    reasons = set()
    for seed in range(first, first + 5):
        print(f"replay with: python -m tests.simulation.world 1 {seed}")
        decisions = World(seed).run().outputs(NAMES.decisions)
        assert len(decisions) > 150
        reasons |= {each["reason"] for each in decisions}
    if first == 0:  # the world has orders, leases and rival campaigns
        assert reasons >= {"filled", "released", "granted", "settled", "outbid"}


def test_a_seed_replays_exactly():
    one, other = World(7).run(), World(7).run()
    assert one.loop.now == other.loop.now
    first, second = ([(r.offset, r.value) for r in world.log.committed(NAMES.decisions, 0)] for world in (one, other))
    assert first == second


def failures(seeds):
    for seed in range(seeds):
        try:
            World(seed).run()
        except (AssertionError, UnsafeError, TimeoutError) as failure:
            yield str(failure)


@pytest.mark.slow
def test_the_checks_fail_without_fencing(monkeypatch):
    serial = itertools.count()
    monkeypatch.setattr(Names, "worker_id", lambda names, partition: f"unshared-{next(serial)}")
    assert any("sim.decisions" in failure for failure in failures(12))


@pytest.mark.slow
def test_the_checks_fail_when_send_results_are_not_checked(monkeypatch):
    async def trusting(writer, batches, send=Writer.send):
        has_state = any(each.topic == NAMES.state for each in (*writer._staged, *batches))
        with suppress(*(() if has_state else (LogError,))):  # lost state fails in other ways
            await send(writer, batches)

    monkeypatch.setattr(Writer, "send", trusting)
    assert any("0 records were published" in failure for failure in failures(12))


def rewrite(topic, change):
    def tamper(world):
        entries = world.log.partitions[topic, 0].entries
        record = next(
            each
            for each in world.log.committed(topic, 0)[::-1]
            if change(each.key, json.loads(each.value or "0") if each.key[:2] != b"p/" else 0)
        )
        record.value = json.dumps(change(record.key, json.loads(record.value))).encode()
        entries[record.offset] = (record, None)

    return tamper


def forge(world):
    last = json.loads(world.log.committed(NAMES.decisions, 0)[-1].value)
    world.log.append(NAMES.decisions, 0, b"x", json.dumps(last | {"offset": 10**6}).encode())


def double_a_forward(world):
    record = next(each for each in world.log.committed(NAMES.events, 0) if "stream-alloc-origin" in dict(each.headers))
    world.log.append(NAMES.events, 0, record.key, record.value, record.headers)


@pytest.mark.parametrize(
    ("tamper", "finding"),
    [
        (forge, "no decided event gives"),
        (rewrite(NAMES.decisions, lambda key, decision: decision | {"amount": "9.99"}), "amount is '9.99'"),
        (
            rewrite(NAMES.state, lambda key, row: key[:2] == b"l/" and row | {"answers": {"seq": 10**6}}),
            "the stored state of budget",
        ),
        (double_a_forward, "forwarded again"),
    ],
    ids=["forged decision", "altered decision", "altered state", "doubled forward"],
)
def test_the_checks_fail_on_tampering(tamper, finding):
    with pytest.raises(AssertionError, match=finding):
        World(3).run(tamper)
