"""Clusters of two and three brokers, and a release that is too old. Run with `-m clusters`."""

from contextlib import ExitStack

import pytest
from confluent_kafka.admin import ConfigResource

from stream_alloc.local_kafka.broker import new_cluster_id
from stream_alloc.local_kafka.download import find_java
from tests.clusters.old_kafka import kafka_release
from tests.clusters.support import BUDGETS, OFFER, decides
from tests.support.deployment import Deployment
from tests.support.services import own_broker, server, spare_port, wait_for
from tests.worker.accidents import configure, done

pytestmark = pytest.mark.clusters


@pytest.fixture
def cluster(tmp_path):
    """Starts brokers, of which the first is the only controller, so that any other may be lost."""

    def start(size):
        cluster_id, controller, brokers = new_cluster_id(), f"127.0.0.1:{spare_port()}", []
        for node in range(size):
            port = spare_port()
            settings = {
                "node.id": node,
                "process.roles": "broker" if node else "broker,controller",
                "controller.quorum.voters": f"0@{controller}",
                "listeners": f"PLAINTEXT://127.0.0.1:{port}" + ("" if node else f",CONTROLLER://{controller}"),
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "offsets.topic.replication.factor": 2,
                "transaction.state.log.replication.factor": 2,
            }
            brokers.append(own_broker(tmp_path / f"kafka-{node}", settings, port, cluster_id=cluster_id))
            stack.callback(lambda broker=brokers[-1]: broker.process.kill())
            brokers[-1].launch()
        for broker in brokers:
            broker.wait_until_ready()
        return stack.enter_context(Deployment(brokers[0].address, "alloc", tmp_path)), brokers

    with ExitStack() as stack:
        yield start


def layout(site, topic):
    """Its replicas, and how many of them must be in sync."""
    [settings] = done(site.admin.describe_configs([ConfigResource("topic", site.topic(topic))]))
    partition = site.admin.list_topics(timeout=10).topics[site.topic(topic)].partitions[0]
    return len(partition.replicas), int(settings["min.insync.replicas"].value)


def test_two_brokers_go_on_with_one_and_a_setting_that_would_stop_them_is_named(cluster):
    site, brokers = cluster(2)
    assert "a commit may be on one disk only" in site.apply(BUDGETS, "--partitions", 1).stderr
    assert layout(site, "state") == (2, 1)
    worker = site.worker()
    decides(site, 1)
    brokers[1].stop()
    decides(site, 2)

    configure(site, "state", min_insync_replicas=2)
    assert "alloc.state: min.insync.replicas is 2 of 2, so losing one broker stops" in site.apply(BUDGETS).stderr
    site.produce([OFFER])
    wait_for(lambda: "attempts: Kafka answered NOT_ENOUGH_REPLICAS" in worker.log, "the cause")
    assert "no answer in time" not in worker.log


def test_a_first_apply_while_one_of_three_brokers_is_down_still_gets_three_replicas(cluster):
    site, brokers = cluster(3)
    brokers[2].stop()
    wait_for(lambda: len(site.admin.list_topics(timeout=10).brokers) == 2)
    assert site.apply(BUDGETS, "--partitions", 1).stderr == ""
    assert {layout(site, topic) for topic in ("events", "state", "budgets", "decisions")} == {(3, 2)}
    site.worker()
    decides(site, 1)


def test_kafka_2_7_is_refused_at_once(tmp_path):
    java = [find_java(), "-cp", kafka_release("2.7.2") / "*"]
    keeper_port, port = spare_port(), spare_port()
    (tmp_path / "zoo.cfg").write_text(
        f"dataDir={tmp_path}/zoo\nclientPort={keeper_port}\nclientPortAddress=127.0.0.1\nadmin.enableServer=false\n"
    )
    (tmp_path / "kafka.cfg").write_text(
        f"zookeeper.connect=127.0.0.1:{keeper_port}\nlisteners=PLAINTEXT://127.0.0.1:{port}\nlog.dirs={tmp_path}/data\n"
        "transaction.state.log.replication.factor=1\ntransaction.state.log.min.isr=1\n"
    )
    keeper = [*java, "org.apache.zookeeper.server.ZooKeeperServerMain", tmp_path / "zoo.cfg"]
    with (
        server(keeper, tmp_path / "zoo.log", keeper_port),
        server([*java, "kafka.Kafka", tmp_path / "kafka.cfg"], tmp_path / "kafka.log", port),
        Deployment(f"127.0.0.1:{port}", "alloc", tmp_path) as site,
    ):
        wait_for(lambda: site.admin.list_topics(timeout=30).controller_id >= 0)
        assert "Apache Kafka 3.3 and later" in site.apply(BUDGETS, expect=1).stderr
        site.worker().fails_with("Metadata version 10")
