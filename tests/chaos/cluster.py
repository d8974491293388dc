"""A Kafka cluster on loopback whose nodes can be killed."""

import asyncio
from contextlib import suppress

from aiokafka.client import AIOKafkaClient, CoordinationType
from confluent_kafka import KafkaException

from stream_alloc.local_kafka.broker import new_cluster_id
from tests.support.services import own_broker, spare_port, wait_for


class Cluster:
    def __init__(self, directory, size):
        cluster_id, controllers = new_cluster_id(), [f"127.0.0.1:{spare_port()}" for _ in range(size)]
        self.brokers = []
        for node, controller in enumerate(controllers):
            port = spare_port()
            settings = {
                "node.id": node,
                "controller.quorum.voters": ",".join(f"{other}@{address}" for other, address in enumerate(controllers)),
                "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://{controller}",
                "offsets.topic.replication.factor": size,
                "transaction.state.log.replication.factor": size,
                "transaction.state.log.min.isr": min(2, size),
                "broker.session.timeout.ms": 5000,
                "broker.heartbeat.interval.ms": 500,
            }
            self.brokers.append(own_broker(directory / f"kafka-{node}", settings, port, cluster_id=cluster_id))
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self):
        self.start(self.brokers)
        return self

    def __exit__(self, *error):
        self.kill(self.brokers)

    def start(self, brokers):
        for broker in brokers:
            broker.launch()
        for broker in brokers:
            broker.wait_until_ready()

    def kill(self, brokers):
        for broker in brokers:
            broker.process.kill()
            broker.process.wait()

    def wait_until_in_sync(self, admin):
        def in_sync():
            with suppress(KafkaException):
                topics = admin.list_topics(timeout=5).topics.values()
                return all(
                    len(each.isrs) == len(each.replicas) for topic in topics for each in topic.partitions.values()
                )

        wait_for(in_sync, "the replicas to catch up", 180)

    def coordinator(self, transactional_id):
        async def look_up():
            client = AIOKafkaClient(bootstrap_servers=self.address)
            await client.bootstrap()
            try:
                return await client.coordinator_lookup(CoordinationType.TRANSACTION, transactional_id)
            finally:
                await client.close()

        return self.brokers[asyncio.run(look_up())]
