"""Clusters that limit topics' settings, and topics that an administrator made."""

import re

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ConfigResource,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from stream_alloc.deployment.layouts import Layout, weaknesses
from tests.clusters.support import BUDGETS, decides, login
from tests.support.deployment import Deployment
from tests.support.manual import page
from tests.support.secured import needs_plugins
from tests.worker.accidents import done


def own_settings(site, topic):
    [entries] = done(site.admin.describe_configs([ConfigResource("topic", site.topic(topic))]))
    return {name: entry.value for name, entry in entries.items() if entry.source == 1}


def allow(site, user, kind, operations, *prefixes):
    pattern, allowed = ResourcePatternType.PREFIXED, AclPermissionType.ALLOW
    bindings = [
        AclBinding(kind, prefix, pattern, f"User:{user}", "*", AclOperation[operation], allowed)
        for prefix in prefixes
        for operation in operations
    ]
    done(site.admin.create_acls(bindings))


@needs_plugins
def test_apply_takes_the_tuning_that_a_policy_allows(managed):
    done(managed.admin.create_topics([NewTopic(managed.topic("budgets"), 1, config={"retention.ms": "77"})]))
    assert "keeps its own min.cleanable.dirty.ratio" in managed.apply(BUDGETS, "--partitions", 1).stderr
    tuned = {"segment.bytes": "52428800", "segment.ms": "600000", "delete.retention.ms": "3600000"}
    assert own_settings(managed, "state") == {"cleanup.policy": "compact", "min.insync.replicas": "1"} | tuned
    assert own_settings(managed, "budgets") == {"cleanup.policy": "compact", "retention.ms": "77"} | tuned
    managed.worker()
    decides(managed, 1)


@needs_plugins
def test_where_safety_is_refused_nothing_is_created(secured, tmp_path):
    with Deployment(secured.OPEN, "uncompacted", tmp_path) as site:
        [line] = site.apply(BUDGETS, expect=1).stderr.splitlines()
        assert "refuses to create uncompacted.state" in line
        assert "this plan has no compaction" in line
        assert not [name for name in site.admin.list_topics(timeout=10).topics if name.startswith("uncompacted")]


def test_topics_made_as_the_manual_says_need_no_right_to_create_or_alter(secured, managed):
    allow(managed, "tenant", ResourceType.TOPIC, ["READ", "WRITE", "DESCRIBE_CONFIGS"], managed.prefix)
    allow(managed, "tenant", ResourceType.TRANSACTIONAL_ID, ["WRITE"], managed.prefix)
    tenant = login(secured, "tenant")
    assert "An administrator can do it" in managed.apply(BUDGETS, env=tenant, expect=1).stderr
    manual = page("operate/operations")
    topics = [
        NewTopic(
            managed.topic(name), 1 if count == "N" else int(count), config=dict(re.findall(r"`(.+?)=(.+?)`", needs))
        )
        for names, count, needs in re.findall(r"^\| (`PREFIX\..+?) \| (N|\d) \|(.*)\|$", manual, re.M)
        for name in re.findall(r"`PREFIX\.(.+?)`", names)
    ]
    done(managed.admin.create_topics(topics))
    assert managed.apply(BUDGETS, env=tenant).stdout == "b: created\n"
    assert own_settings(managed, "state") == {"cleanup.policy": "compact"}
    managed.worker()
    decides(managed, 1)


def test_status_needs_no_right_to_the_events_topic(secured, managed):
    managed.apply(BUDGETS, "--partitions", 1)
    allow(managed, "status", ResourceType.TOPIC, ["READ"], managed.topic("state"), managed.topic("budgets"))
    assert "wait for a worker" in managed.run("status", env=login(secured, "status")).stderr


def test_layouts_that_the_loss_of_one_broker_would_hurt_are_named():
    def found(replicas, in_sync, brokers, unclean="false"):
        settings = {"min.insync.replicas": str(in_sync), "unclean.leader.election.enable": unclean}
        return " ".join(weaknesses(Layout(replicas, settings), brokers))

    assert found(1, 1, brokers=1) == found(3, 2, brokers=2) == found(3, 2, brokers=9) == ""
    assert "stops all writes. Set it to 1" in found(2, 2, brokers=2)
    assert "one disk only" in found(3, 1, brokers=3)
    assert "only 2 replicas on 3 brokers" in found(2, 1, brokers=3)
    assert "can forget what was spent" in found(3, 2, brokers=3, unclean="true")
