"""A transactional copy on aiokafka's public batch interface. It decides nothing. Arguments: bootstrap, prefix."""

import asyncio
import sys

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def copy(bootstrap, prefix):
    consumer = AIOKafkaConsumer(
        f"{prefix}.events",
        bootstrap_servers=bootstrap,
        group_id=prefix,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    )
    producer = AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=prefix, max_batch_size=900_000)
    topic = f"{prefix}.decisions"
    async with consumer, producer:
        while True:
            if not (fetched := await consumer.getmany(timeout_ms=1000)):
                continue
            async with producer.transaction():
                sends = []
                for source, records in fetched.items():
                    batch = producer.create_batch()
                    for record in records:
                        while batch.append(timestamp=None, key=record.key, value=record.value) is None:
                            sends.append(await producer.send_batch(batch, topic, partition=source.partition))
                            batch = producer.create_batch()
                    sends.append(await producer.send_batch(batch, topic, partition=source.partition))
                await asyncio.gather(*sends)
                positions = {source: records[-1].offset + 1 for source, records in fetched.items()}
                await producer.send_offsets_to_transaction(positions, prefix)


uvloop.run(copy(*sys.argv[1:3]))
