"""A transaction's marker may lie beyond the last stable offset."""

import json

from tests.worker.accidents import BUDGETS, OFFER


def test_a_plain_event_between_a_large_transaction_and_an_open_one_is_decided(site):
    site.apply(BUDGETS, "--partitions", 1)
    large, still_open = (site.producer(**{"transactional.id": site.topic(name), "linger.ms": 1000}) for name in "ac")

    def begin(producer, events):
        producer.init_transactions(60)
        producer.begin_transaction()
        for event in events:
            producer.produce(site.topic("events"), json.dumps(event), event["stream"])
        assert producer.flush(60) == 0

    begin(large, [OFFER | {"id": f"a{number}", "padding": "x" * 50_000} for number in range(15)])
    site.produce([OFFER | {"id": "plain"}])
    begin(still_open, [OFFER | {"id": "c"}])
    large.commit_transaction(60)
    site.worker()
    site.read(count=15)
    still_open.commit_transaction(60)
    assert [each["id"] for each in site.read(count=16)][:16] == [*(f"a{number}" for number in range(15)), "plain"]
