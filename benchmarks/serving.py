"""The API: how soon an event shows, and what reads cost."""

import http.client
import itertools
import json
import selectors
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
from confluent_kafka import Message, Producer

from benchmarks.report import Row
from benchmarks.rig import ONE, PROFILE, Rig, cost_of
from tests import flights
from tests.servers.process import HOST
from tests.servers.stack import Stack

GRID = {**PROFILE, "value": {"type": "Bin", "num": 100, "low": -50, "high": 150, "quantity": "arr_delay"}}


class Timer:
    """A lean client on one connection, so that what is timed is the server."""

    def __init__(self, stack: Stack) -> None:
        self._connection = http.client.HTTPConnection(HOST, stack.api.port)
        self.body = b""

    def __call__(self, path: str) -> float:
        """Milliseconds from the request to the last byte."""
        began = time.perf_counter()
        self._connection.request("GET", path)
        response = self._connection.getresponse()
        self.body = response.read()
        assert response.status == 200, self.body
        return (time.perf_counter() - began) * 1000


def medians(rounds: int, *timings: Callable[[], float]) -> list[float]:
    """Taken in turn, so that all meet the same machine."""
    return list(map(statistics.median, zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)))


def snapshot_times(rig: Rig, aggregator: dict[str, object], partitions: int) -> tuple[float, float, float]:
    """Milliseconds for /healthz, an unchanged snapshot, and one of which every partition has changed."""
    with rig.stack() as stack:
        topic = stack.topic(partitions)
        name = stack.define(topic, aggregator)
        stack.produce(topic, flights.messages()[:100_000])
        stack.get(name)
        timed, path = Timer(stack), f"/v1/histograms/{name}/snapshot"
        health, unchanged = medians(2000, lambda: timed("/healthz"), lambda: timed(path))
        key = f"{stack.namespace}:histogram:{{{name}}}"

        def after_a_change() -> float:
            tokens = [f"token:{number}" for number in range(partitions)]
            before = rig.redis.client.hmget(key, tokens)
            stack.produce(topic, flights.messages()[:partitions])
            while set(before) & set(rig.redis.client.hmget(key, tokens)):  # asking the API would warm its cache
                time.sleep(0.02)
            return timed(path)

        return health, unchanged, *medians(7, after_a_change)


def snapshots(rig: Rig) -> Iterator[Row]:
    health, unchanged, changed = snapshot_times(rig, GRID, 32)
    yield Row("snapshot of 10,000 cells on 32 partitions, unchanged", unchanged, "/healthz", health, "ms", 3, True)
    yield Row("the same, all partitions changed", changed, "/healthz", health, "ms")


def range_times(rig: Rig, panes: int) -> tuple[float, float, float]:
    """Milliseconds for the first read of all panes, and for a range and the total just after a checkpoint."""
    with rig.stack() as stack:
        topic, now, lines = stack.topic(8), time.time(), flights.messages()
        ranged, total = (stack.define(topic, PROFILE, window={"size": "1m", "retain": "24h"}) for _ in range(2))
        for pane in range(panes):
            for index, line in enumerate(lines[pane * 160 : (pane + 1) * 160]):
                stack.producer.produce(topic, line, partition=index % 8, timestamp=int(now - pane * 60) * 1000)
        stack.producer.flush()
        timed = Timer(stack)

        def current() -> None:
            for name in (ranged, total):
                timed(f"/v1/histograms/{name}?wait=10m")

        current()
        timed(f"/v1/histograms/{total}/snapshot")
        cold = timed(f"/v1/histograms/{ranged}/snapshot?last=24h")
        assert json.loads(timed.body)["data"]["entries"] == panes * 160

        def after_events(path: str) -> float:
            stack.produce(topic, lines[:80])
            time.sleep(0.35)  # a checkpoint; waiting through the API would warm its cache
            return timed(path)

        paths = (f"/v1/histograms/{ranged}/snapshot?last=24h", f"/v1/histograms/{total}/snapshot")
        return cold, *medians(21, *(lambda path=path: after_events(path) for path in paths))


def ranges(rig: Rig) -> Iterator[Row]:
    cold, repeated, total = range_times(rig, 1440)
    yield Row("?last=24h of 1,440 panes on 8 partitions, as events arrive", repeated, "all time", total, "ms", 5, True)
    yield Row("the same, cold", cold, "all time", total, "ms")


def streams(rig: Rig) -> Iterator[Row]:
    with rig.stack() as stack:
        topic = stack.topic(4)
        name = stack.define(topic, PROFILE)
        stack.produce(topic, flights.messages()[:50_000])
        stack.get(name)

        def share_of_cpu(clients: int) -> float:
            with ExitStack() as opened, selectors.DefaultSelector() as selector:
                received = {}
                for _ in range(clients):
                    client = opened.enter_context(socket.create_connection((HOST, stack.api.port)))
                    client.sendall(f"GET /v1/histograms/{name}/stream HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode())
                    client.recv(1)
                    selector.register(client, selectors.EVENT_READ)
                    received[client] = 0
                steps = 50 if rig.quick else 200
                with cost_of(stack.api) as cost:
                    for _ in range(steps):
                        stack.produce(topic, flights.messages()[:40])
                        until = time.monotonic() + 0.1
                        while (left := until - time.monotonic()) > 0:
                            for key, _ in selector.select(left):
                                received[key.fileobj] += key.fileobj.recv(1 << 20).count(b"event: snapshot")
                assert min(received.values()) >= 3 * cost.wall, "a client missed updates"
                return 100 * cost.cpu / cost.wall

        one, hundred = share_of_cpu(1), share_of_cpu(100)
    yield Row("100 clients streaming one histogram", hundred, "one client", one, "% of a core", 3, True)


def latency(rig: Rig) -> Iterator[Row]:
    """A producer in another process sends half as many events a second as one worker can count."""
    with rig.counting(rig.large, ONE) as counting:
        stack, rate = counting.stack, rig.large.events / counting().cpu / 2
        stack.clear()
        topic = stack.topic(4)
        name = stack.define(topic, PROFILE)
        stack.await_state(name, "live")
        seconds = 8 if rig.quick else 20
        load = [sys.executable, "-m", "benchmarks.load", rig.kafka, topic, str(rate), str(seconds)]
        turns = itertools.count()
        acknowledged: list[tuple[int, int, float]] = []
        delays, timed, probes = [], Timer(stack), Producer({"bootstrap.servers": rig.kafka, "linger.ms": 0})

        def note(sent: float, _: object, message: Message) -> None:
            acknowledged.append((message.partition(), message.offset(), sent + message.latency()))

        with subprocess.Popen(load, stdout=subprocess.PIPE) as loader:
            loader.stdout.readline()
            while (sending := loader.poll() is None) or len(probes) or acknowledged:
                if sending:
                    report = partial(note, time.monotonic())
                    probes.produce(topic, flights.messages()[0], partition=next(turns) % 4, on_delivery=report)
                probes.poll(0)
                timed(f"/v1/histograms/{name}/snapshot")
                offsets, now = json.loads(timed.body)["meta"]["offsets"], time.monotonic()
                delays += [now - at for number, offset, at in acknowledged if offsets[str(number)] > offset]
                acknowledged[:] = [it for it in acknowledged if offsets[str(it[0])] <= it[1]]
                time.sleep(0.02)
            sent = float(loader.stdout.read())
    remark = f"median {np.median(delays) * 1000:.0f} ms; {sent:,.0f} events/s sent, of {rate:,.0f} asked"
    p99 = float(np.quantile(delays, 0.99)) * 1000
    yield Row("acknowledged to seen, p99, at half load", p99, "the checkpoint interval", 250, "ms", 2, True, remark)
