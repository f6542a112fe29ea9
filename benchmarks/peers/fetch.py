"""A consumer that only fetches: the limit for anything built on confluent-kafka.

usage: fetch.py SERVERS

Like every peer, it reads lines of "TOPIC EVENTS", and answers each with a line of JSON.
"""

import gc
import json
import sys
import time

from confluent_kafka import Consumer, TopicPartition


def messages(servers: str, topic: str, events: int):
    """Lists of messages, until there have been ``events``. Larger batches, fetches or queues are slower."""
    tuning = {"fetch.queue.backoff.ms": 5, "fetch.max.bytes": 1 << 20, "queued.min.messages": 30_000}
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
        fetched = consumer.consume(min(1_000, events), 0.05)
        events -= len(fetched)
        yield fetched
    consumer.close()


def report(work) -> None:
    """Time ``work(topic, events)`` for each line of input. It returns [bin, entries, mean, sum of squares] rows."""
    gc.disable()
    for topic, events in map(str.split, sys.stdin):
        cpu, wall = time.process_time(), time.monotonic()
        bins = work(topic, int(events))
        print(json.dumps({"cpu": time.process_time() - cpu, "wall": time.monotonic() - wall, "bins": bins}), flush=True)


def fetch(topic: str, events: int) -> None:
    for _ in messages(sys.argv[1], topic, events):
        pass


if __name__ == "__main__":
    report(fetch)
