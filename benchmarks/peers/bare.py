"""librdkafka alone: a compiled loop takes each message and frees it unread. No client built on it can be faster.

usage: bare.py SERVERS
"""

import logging
import sys
import time
from ctypes import c_int, c_int64

import numba
import numpy as np
from confluent_kafka.admin import AdminClient
from fetch import properties, report

from service.kafka.cluster import Partition
from service.kafka.librdkafka import Handle, library

consume, destroy = library()["rd_kafka_consume_batch_queue"], library()["rd_kafka_message_destroy"]
consume.restype, consume.argtypes = c_int64, [c_int64, c_int, c_int64, c_int64]
destroy.restype, destroy.argtypes = None, [c_int64]


@numba.njit
def discard(queue: int, most: int) -> int:
    """Take what is ready, up to about ``most`` messages."""
    taken, count = np.empty(256, np.int64), 0
    address, got = np.int64(taken.ctypes.data), taken.size
    while count < most and got == taken.size:
        got = max(consume(queue, 0, address, taken.size), 0)
        for message in taken[:got]:
            destroy(message)
        count += got
    return count


def fetch(topic: str, events: int) -> None:
    partitions = AdminClient({"bootstrap.servers": sys.argv[1]}).list_topics(topic).topics[topic].partitions
    consumer = Handle(properties(sys.argv[1]) | {"logger": logging.getLogger()})
    for number in partitions:
        consumer.assign(Partition(topic, number), 0)
    while (events := events - discard(consumer.queue, events)) > 0:
        time.sleep(0.005)
    consumer.close()


report(fetch)
