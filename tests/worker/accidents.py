"""A budget, and what an operator can do to its topics."""

import json

import confluent_kafka as rd
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.services import wait_for

BUDGETS = {"b": {"kind": "knapsack", "amount": 100, "step": 1, "low": 1, "high": 10}}
OFFER = {"stream": "b", "value": 10, "weight": 1}


def done(futures):
    return [future.result(30) for future in futures.values()]


def configure(site, topic, **settings):
    entries = [
        ConfigEntry(key.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    done(
        site.admin.incremental_alter_configs([ConfigResource("topic", site.topic(topic), incremental_configs=entries)])
    )


def trim(site, topic, offset):
    done(site.admin.delete_records([rd.TopicPartition(site.topic(topic), 0, offset)]))


def delete(site, topic):
    done(site.admin.delete_topics([site.topic(topic)]))
    wait_for(lambda: site.topic(topic) not in site.admin.list_topics(timeout=10).topics)


def goes_on(site, count):
    site.produce([OFFER])
    assert [each["spent"] for each in site.read(count=count)][-1] == str(count)


def stamp_ahead(site, event, timestamp):
    """As a broker with a wrong clock would. No worker may be running."""
    configure(site, "events", message_timestamp_type="CreateTime", message_timestamp_after_max_ms=2**62)
    wait_for(lambda: _stamps(site) == "CreateTime")
    site.produce([{"raw": {"key": event["stream"], "value": json.dumps(event), "timestamp": timestamp}}])
    configure(site, "events", message_timestamp_type="LogAppendTime")
    wait_for(lambda: _stamps(site) == "LogAppendTime")


def _stamps(site):
    [settings] = done(site.admin.describe_configs([ConfigResource("topic", site.topic("events"))]))
    return settings["message.timestamp.type"].value
