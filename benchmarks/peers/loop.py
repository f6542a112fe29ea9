"""A plain loop over the histogrammar package, with msgspec to decode and a checkpoint to Redis every 250 ms.

usage: loop.py SERVERS REDIS_URL
"""

import sys
import time

import histogrammar
import msgspec
import redis
from fetch import messages, report


class Flight(msgspec.Struct):
    distance: float
    arr_delay: float | None


def profile(topic: str, events: int) -> list[list[float]]:
    store, decode = redis.Redis.from_url(sys.argv[2]), msgspec.json.Decoder(Flight).decode
    histogram = histogrammar.Bin(100, 0, 5000, lambda it: it.distance, histogrammar.Deviate(lambda it: it.arr_delay))
    due = 0.0
    for batch in messages(sys.argv[1], topic, events):
        for message in batch:
            flight = decode(message.value())
            if flight.arr_delay is not None:
                histogram.fill(flight)
        if time.monotonic() > due:
            store.set("loop", msgspec.json.encode(histogram.toJson()))
            due = time.monotonic() + 0.25
    cells = enumerate(histogram.values)
    return [[index, cell.entries, cell.mean, cell.variance * cell.entries] for index, cell in cells if cell.entries]


report(profile)
