"""A consumer that only fetches: the limit for anything built on confluent-kafka.

usage: fetch.py SERVERS BATCH (TOPIC EVENTS)...      Prints a JSON line for each topic.
"""

import gc
import json
import sys
import time

from confluent_kafka import Consumer, TopicPartition


def messages(servers: str, topic: str, events: int, batch: int):
    """Lists of messages, until there have been ``events``."""
    tuning = {"fetch.queue.backoff.ms": 5, "fetch.max.bytes": 4 << 20, "queued.max.messages.kbytes": 32 << 10}
    consumer = Consumer(
        {
            "bootstrap.servers": servers,
            "group.id": "peer",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            **tuning,
        }
    )
    consumer.assign(
        [TopicPartition(topic, number, 0) for number in consumer.list_topics(topic).topics[topic].partitions]
    )
    while events > 0:
        fetched = consumer.consume(min(batch, events), 0.05)
        events -= len(fetched)
        yield fetched
    consumer.close()


def report(work, arguments: list[str]) -> None:
    """Time ``work(topic, events)`` for each pair of arguments. It returns [bin, entries, mean, sum of squares] rows."""
    gc.disable()
    for topic, events in zip(arguments[::2], arguments[1::2], strict=True):
        cpu, wall = time.process_time(), time.monotonic()
        bins = work(topic, int(events))
        print(json.dumps({"cpu": time.process_time() - cpu, "wall": time.monotonic() - wall, "bins": bins}), flush=True)


def fetch(topic: str, events: int) -> None:
    for _ in messages(sys.argv[1], topic, events, int(sys.argv[2])):
        pass


if __name__ == "__main__":
    report(fetch, sys.argv[3:])
