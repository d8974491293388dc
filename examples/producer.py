"""Sends prices as events: python examples/producer.py USDJPY 150.2 151.7"""

import asyncio
import json
import os
import sys

from aiokafka import AIOKafkaProducer

BOOTSTRAP = os.environ.get("STREAM_ALLOC_BOOTSTRAP", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_ALLOC_PREFIX", "alloc")


async def main(stream, *prices):
    # Key by stream. With librdkafka, also set partitioner=murmur2_random, or a stream's order is not promised.
    async with AIOKafkaProducer(bootstrap_servers=BOOTSTRAP, enable_idempotence=True) as producer:
        for price in prices:
            event = {"stream": stream, "price": price}
            await producer.send_and_wait(f"{PREFIX}.events", json.dumps(event).encode(), key=stream.encode())


asyncio.run(main(*sys.argv[1:]))
