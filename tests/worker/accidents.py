"""A budget, and what an operator can do to its topics."""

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
