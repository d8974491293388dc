"""Troubles that would pass in silence, or with the wrong advice."""

import json
import logging
import signal

import confluent_kafka as rd

from stream_alloc.cli.plain_table import table_lines
from stream_alloc.core.records.commands import Command
from stream_alloc.kafka.log import Fetched
from stream_alloc.worker.gauges import Blockage, TransactionSize
from tests.support.services import wait_for
from tests.worker.accidents import BUDGETS, OFFER, configure, done, goes_on, trim

RAISED = {"b": BUDGETS["b"] | {"amount": 500}}


def end_of(site, topic):
    consumer, _ = site.consumer(topic)
    try:
        return consumer.get_watermark_offsets(rd.TopicPartition(site.topic(topic), 0), 30)[1]
    finally:
        consumer.close()


def test_a_strangers_open_transaction_shows_in_the_log_the_lag_and_status(site, running):
    stranger = site.producer(**{"transactional.id": f"stranger-{site.prefix}"})
    stranger.init_transactions(30)
    stranger.begin_transaction()
    stranger.produce(site.topic("events"), json.dumps(OFFER))
    stranger.flush(30)
    site.produce([OFFER] * 2)
    site.apply(RAISED)
    advice = site.run("status").stderr
    assert "partition 0 is held up by a transaction that is open at offset 5" in advice
    assert "stream-alloc run" not in advice
    assert site.status()["b"]["pending_reason"] == "blocked"
    wait_for(lambda: "open at offset 5 of the events topic, which holds up 5 records" in running.log)
    metrics = running.metrics()
    assert metrics["lag_records", "0"] == 5  # its record, two offers, a command and a marker
    assert min(metrics["lag_seconds", "0"], metrics["blocked_seconds", "0"]) >= 3
    stranger.abort_transaction(30)
    assert site.read(count=5)[-1]["spent"] == "5"
    wait_for(lambda: (running.metrics()["lag_records", "0"], running.metrics()["blocked_seconds", "0"]) == (0, 0))


def test_transactions_that_end_are_no_blockage(caplog):
    caplog.set_level(logging.INFO, "stream_alloc")
    blockage = Blockage(0)
    for second in range(20):
        blockage.observe(Fetched(iter(()), next_offset=second, stable_end=second, end=second + 5), now=second)
        assert blockage.seconds(second) == 0
    assert not caplog.records


def test_transactions_shrink_until_they_fit_a_produce_quota_and_grow_again():
    size, commits = TransactionSize(10_000), []
    for _ in range(8):
        commits.append(size.records(1) / 20)  # seconds, at 20 records a second
        size.observe(commits[-1])
    assert commits[0] == 500
    assert all(2 <= seconds <= 10 for seconds in commits[3:])
    for _ in range(8):
        size.observe(0.01)
    assert size.records(1) == 10_000


def test_state_deleted_by_a_tombstone_is_written_again_from_memory(site, running):
    site.produce([{"raw": {"key": "l/b", "value": None}}], topic="state")
    wait_for(lambda: running.metrics()["state_rewrites_total",])
    goes_on(site, 4)
    running.stop()  # and it looks once more, but its own writes are no harm
    assert running.log.count("has written all of that state again") == 1
    assert "something else wrote 1 record" in running.log
    assert site.audit()["decisions"] == 4


def test_a_worker_that_is_stopping_writes_purged_state_again(site, running):
    end = end_of(site, "state")
    running.signal(signal.SIGSTOP)  # or it might stop at the policy, before the purge
    configure(site, "state", cleanup_policy="delete")
    wait_for(lambda: not purge_refused(site, end))
    configure(site, "state", cleanup_policy="compact")
    running.signal(signal.SIGCONT)
    running.signal(signal.SIGTERM)
    running.process.wait(40)
    assert f"the records before offset {end} were deleted" in running.log
    site.worker()
    goes_on(site, 4)


def purge_refused(site, end):
    [result] = site.admin.delete_records([rd.TopicPartition(site.topic("state"), 0, end)]).values()
    return result.exception(30)


def test_with_all_topics_deleted_the_worker_does_not_advise_apply_and_says_what_was_spent(site, running):
    ours = [name for name in site.admin.list_topics(timeout=10).topics if name.startswith(site.prefix)]
    done(site.admin.delete_topics(ours))
    running.fails_with("what was spent")
    assert "stream-alloc apply" not in running.log
    [known] = [json.loads(line)["message"] for line in running.log.splitlines() if "last known status" in line]
    assert {"budget": "b", "spent": "3", "remaining": "97"}.items() <= json.loads(known.partition(": ")[2]).items()
    restarted = site.worker()
    wait_for(lambda: "would spend them a second time" in restarted.log)


def test_lost_commands_are_told_from_waiting_ones_and_plain_apply_sends_them_again(site):
    site.apply(BUDGETS | {"ended": BUDGETS["b"]}, "--partitions", 1)
    worker = site.worker()
    site.read("notices", 2)
    worker.stop()
    site.apply(RAISED | {"new": BUDGETS["b"]})
    site.run("delete", "ended")
    trim(site, "events", end_of(site, "events"))
    assert "'b', 'ended', 'new' never took effect" in site.run("status").stderr
    site.worker()
    site.read("notices", 3)
    advice = site.run("status").stderr
    assert ("'b', 'ended', 'new' never took effect" in advice, "stream-alloc run" in advice) == (True, False)
    lines = site.apply(RAISED).stdout.splitlines()
    assert sorted(line for line in lines if line[0] != " ") == ["b: resent", "ended: resent", "new: resent"]
    site.read("notices", 6)
    status = site.status()
    assert (status["b"]["remaining"], status["ended"]["state"], status["new"]["pending"]) == ("500", "deleted", False)
    assert site.apply(RAISED).stdout == "b: unchanged\n"


def test_a_refused_command_is_not_said_to_wait_and_is_sent_again(site, running):
    usurper = Command("c", "c", 0, {"kind": "sell", "amount": 1, "low": 1, "high": 2})  # known to no registry
    site.produce([{"raw": {"value": usurper.encode()}}])
    site.apply({"c": BUDGETS["b"]})
    assert site.read("notices", 3)[-1]["type"] == "command_refused"
    assert site.status()["c"]["pending_reason"] == "missed"
    assert site.apply({"c": BUDGETS["b"]}).stdout.startswith("c: resent\n")
    assert site.read("notices", 4)[-1]["revision"] == 2


def test_a_definition_of_the_first_release_that_has_not_taken_effect_is_sent_again(site, running):
    recorded = (
        '{"v":1,"table":{"kind":"knapsack","stream":"b","amount":"500","step":"1","low":1.0,"high":10.0},'
        '"revision":2,"deleted":false,"signer":null}'
    )
    site.produce([{"raw": {"key": "b", "value": recorded, "partition": 1}}], topic="budgets")
    assert site.status()["b"]["pending_reason"] == "missed"
    assert site.apply(RAISED).stdout.startswith("b: resent\n")
    assert site.read("notices", 2)[-1]["type"] == "command_applied"


def test_one_change_is_not_buried_under_unchanged_budgets(site):
    budgets = {f"b{number}": BUDGETS["b"] for number in range(1200)}
    site.apply(budgets, "--partitions", 1)
    lines = site.apply(budgets | {"b7": RAISED["b"]}).stdout.splitlines()
    assert [line for line in lines if line[0] != " "] == ["1,199 budgets are unchanged", "b7: changed"]


def test_the_table_of_status_aligns_wide_characters_and_obeys_no_escape():
    assert table_lines(["name", "n"], [["日本語", "10"], ["a\x1b", "2"]], text_columns=1) == [
        "name     n",
        "──────────",
        "日本語  10",
        "a\\x1b    2",
    ]
