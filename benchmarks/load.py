"""Sends flights at a steady rate. Prints a line when it begins, and at the end the rate that it kept.

usage: python -m benchmarks.load SERVERS TOPIC RATE SECONDS
"""

import itertools
import sys
import time

from confluent_kafka import Producer

from tests import flights

servers, topic, rate, seconds = sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4])
tuning = {"compression.type": "lz4", "linger.ms": 10, "delivery.report.only.error": True}
producer = Producer({"bootstrap.servers": servers, "queue.buffering.max.messages": 0, **tuning})
lines, sent = itertools.cycle(flights.messages()), 0
print("sending", flush=True)
began = time.monotonic()
while (elapsed := time.monotonic() - began) < seconds:
    due = min(int(rate * elapsed) - sent, 10_000)
    for line in itertools.islice(lines, due):
        producer.produce(topic, line)
    producer.poll(0)
    sent += due
    time.sleep(0.005 if due < 10_000 else 0)
producer.flush()
print(sent / (time.monotonic() - began))
