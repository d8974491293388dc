"""A Kafka cluster on loopback whose nodes can be killed, wiped and cut off."""

import asyncio
import os
import shutil
from contextlib import suppress
from functools import partial

from aiokafka.client import AIOKafkaClient, CoordinationType
from confluent_kafka import KafkaException

from stream_alloc.local_kafka.broker import new_cluster_id
from tests.chaos.network import Network
from tests.support.services import own_broker, spare_port, wait_for


class Cluster:
    def __init__(self, directory, size):
        # A broker here lives too briefly to repay Java's optimizing compiler.
        os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        self.network, self.brokers = Network(), []

        def behind_proxies():
            ports = [spare_port() for _ in range(size)]
            return ports, [self.network.proxy(port, partial(self._pid, node)) for node, port in enumerate(ports)]

        cluster_id = new_cluster_id()
        ports, addresses = behind_proxies()
        controller_ports, controllers = behind_proxies()
        for node, port in enumerate(ports):
            settings = {
                "node.id": node,
                "controller.quorum.voters": ",".join(f"{other}@{address}" for other, address in enumerate(controllers)),
                "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_ports[node]}",
                "advertised.listeners": f"PLAINTEXT://{addresses[node]},CONTROLLER://{controllers[node]}",
                "offsets.topic.replication.factor": size,
                "transaction.state.log.replication.factor": size,
                "transaction.state.log.min.isr": min(2, size),
                "broker.session.timeout.ms": 5000,
                "broker.heartbeat.interval.ms": 500,
                "leader.imbalance.check.interval.seconds": 30,  # or a broker that is back would lead nothing
            }
            self.brokers.append(own_broker(directory / f"kafka-{node}", settings, port, cluster_id=cluster_id))
        self.address = ",".join(addresses)

    def _pid(self, node):
        return self.brokers[node].process.pid

    def __enter__(self):
        self.launch(self.brokers)
        self.wait_until_ready()
        return self

    def __exit__(self, *error):
        self.kill(self.brokers)
        self.network.close()

    def launch(self, brokers):
        for broker in brokers:
            broker.launch()

    def wait_until_ready(self):
        for broker in self.brokers:
            broker.wait_until_ready()

    def kill(self, brokers):
        for broker in brokers:
            broker.process.kill()
            broker.process.wait()

    def wipe(self, broker):
        shutil.rmtree(broker.directory / "data")

    def wait_until_in_sync(self, admin):
        def in_sync():
            with suppress(KafkaException):
                topics = admin.list_topics(timeout=5).topics.values()
                return all(
                    len(each.isrs) == len(each.replicas) for topic in topics for each in topic.partitions.values()
                )

        self.wait_until_ready()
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
