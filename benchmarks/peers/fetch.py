"""A consumer that only fetches: the limit for anything built on confluent-kafka's ``Consumer``.

usage: fetch.py SERVERS

Like every peer, it reads lines of "TOPIC EVENTS", and answers each with a line of JSON.
"""

import gc
import json
import sys
import time

from confluent_kafka import Consumer, TopicPartition


def properties(servers: str) -> dict:
    """Fetches and a queue as long as a worker's, which are the best that we found."""
    return {
        "bootstrap.servers": servers,
        "group.id": "peer",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "fetch.queue.backoff.ms": 5,
        "fetch.max.bytes": 2 << 20,
        "max.partition.fetch.bytes": 2 << 20,
        "queued.min.messages": 50_000,
    }


def messages(servers: str, topic: str, events: int):
    """Lists of messages, until there have been ``events``. Longer lists are slower."""
    consumer = Consumer(properties(servers))
    consumer.assign(
        [TopicPartition(topic, number, 0) for number in consumer.list_topics(topic).topics[topic].partitions]
    )
    while events > 0:
        fetched = consumer.consume(256, 0)
        events -= len(fetched)
        yield fetched
        if len(fetched) < 256:
            time.sleep(0.005)  # cheaper than being woken for each batch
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
