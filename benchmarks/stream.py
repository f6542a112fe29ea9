"""One worker beside its peers, on the mean and variance of ``arr_delay`` in 100 bins of ``distance``."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.report import Row
from benchmarks.rig import PROFILE, Cost, Filled, Rig, await_all, peak_megabytes
from tests import flights
from tests.servers.kafka import classpath

PEERS = Path(__file__).parent / "peers"
QUIX = "quixstreams==3.28.1"
UNIT = "events/CPU s"
NUMBERS = ["dep_delay", "arr_delay", "air_time", "distance", "dep_time", "arr_time", "hour", "month", "day", "flight"]
TEXTS = ["carrier", "origin", "dest"]


def check(bins: list[list[float]], topic: Filled) -> None:
    """Rows of [bin, entries, mean, sum of squares], perhaps several for a bin, must add up to pandas' answer."""
    parts = pd.DataFrame(bins, columns=["bin", "entries", "mean", "squares"], dtype=float)
    entries = parts.groupby("bin").entries.sum()
    mean = (parts.entries * parts["mean"]).groupby(parts.bin).sum() / entries
    spread = parts.squares + parts.entries * (parts["mean"] - parts.bin.map(mean)) ** 2
    frame = flights.frame().dropna(subset="arr_delay")
    expected = frame.groupby(frame.distance // 50).arr_delay
    assert entries.to_dict() == (expected.count() * topic.copies).to_dict()
    np.testing.assert_allclose(mean, expected.mean(), rtol=1e-9)
    np.testing.assert_allclose(spread.groupby(parts.bin).sum() / entries, expected.var(ddof=0), rtol=1e-9)


def check_snapshot(snapshot: dict[str, Any], topic: Filled) -> None:
    cells = [(index, cell) for index, cell in enumerate(snapshot["data"]["values"]) if cell["entries"]]
    check([[index, it["entries"], it["mean"], it["variance"] * it["entries"]] for index, it in cells], topic)


def ours(rig: Rig, topic: Filled, **keys: Any) -> tuple[Cost, float]:
    """The cost of a pass, and the worker's peak memory."""
    with rig.stack() as stack:
        name = stack.define(topic.name, PROFILE, **keys)
        cost = rig.passes(stack, [name], rounds=5)
        check_snapshot(stack.get(name, **({"from": "2000-01-01T00:00:00Z"} if keys else {})), topic)
        return cost, peak_megabytes(stack.workers[0])


def peer(command: list[Any], warm_up: Filled, topic: Filled, rounds: int = 1) -> Cost:
    """The median of the passes after the warm-up, all in one process."""
    passes = [part for it in (warm_up, *[topic] * rounds) for part in (it.name, it.events)]
    output = subprocess.run([str(part) for part in (*command, *passes)], stdout=subprocess.PIPE, check=True).stdout
    results = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")][1:]
    for result in results:
        if result["bins"] is not None:
            check(result["bins"], topic)
    median = sorted(results, key=lambda result: result["cpu"])[len(results) // 2]
    return Cost(median["cpu"], median["wall"])


def quix_python() -> Path:
    """Quix Streams wants an older confluent-kafka, so it has an environment of its own."""
    folder = PEERS.parents[1] / ".venv-quix"
    if not (folder / QUIX).exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "python", "-m", "pip", "install", "--quiet", QUIX], check=True)
        (folder / QUIX).touch()
    return folder / "bin" / "python"


def compared(work: str, ours: Cost, beside: str, theirs: Cost, events: int, target: float | None) -> Row:
    note = f"wall {ours.wall:.1f} s and {theirs.wall:.1f} s"
    return Row(work, events / ours.cpu, beside, events / theirs.cpu, UNIT, target, note=note)


def run_peers(rig: Rig) -> Iterator[Row]:
    topic = rig.large
    worker, megabytes = ours(rig, topic)
    fetches = [
        peer([sys.executable, PEERS / "fetch.py", rig.kafka, batch], topic, topic, 5) for batch in (1_000, 20_000)
    ]
    fetch = min(fetches, key=lambda cost: cost.cpu)
    yield compared("one worker", worker, "a consumer that only fetches", fetch, topic.events, 0.65)
    yield Row("a worker's peak memory", megabytes, "the bound", 400, "MB", 1, at_most=True)
    java = [
        "java",
        "-XX:+UseParallelGC",
        "-Xms1g",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
        "-cp",
        classpath(),
    ]
    streams = peer([*java, PEERS / "Profile.java", rig.kafka, rig.folder / "streams"], topic, topic, 3)
    yield compared("one worker", worker, "Kafka Streams 4.4", streams, topic.events, 3)
    loop = peer([sys.executable, PEERS / "loop.py", rig.kafka, rig.redis.url], rig.small, topic)
    yield compared("one worker", worker, "a loop over histogrammar", loop, topic.events, 12)
    quix = peer([quix_python(), PEERS / "quix.py", rig.kafka, rig.folder / "quix"], rig.small, topic)
    yield compared("one worker", worker, "Quix Streams 3.28", quix, topic.events, 25)


def variety(count: int) -> Iterator[dict[str, Any]]:
    """Definitions that all differ, in five shapes over thirteen fields."""
    for index in range(count):
        x, y, text = NUMBERS[index // 5 % 10], NUMBERS[(index // 5 + 1 + index // 50) % 10], TEXTS[index % 3]
        high = float(flights.frame()[x].quantile(0.99)) + index
        bins = {"type": "Bin", "num": 100, "low": 0, "high": high, "quantity": x}
        yield [
            {"aggregator": bins},
            {"aggregator": bins | {"value": {"type": "Deviate", "quantity": y}}},
            {
                "aggregator": bins
                | {"num": 20, "value": {"type": "Bin", "num": 20, "low": 0, "high": 500, "quantity": y}}
            },
            {
                "aggregator": {
                    "type": "Categorize",
                    "quantity": text,
                    "value": {"type": "Average", "quantity": f"{x} + {index}"},
                }
            },
            {"aggregator": bins, "where": f"{y} > {index % 30}"},
        ][index % 5]


def run_variants(rig: Rig) -> Iterator[Row]:
    topic = rig.large
    one, _ = ours(rig, topic)
    with rig.stack() as stack:
        names = [stack.define(topic.name, **definition) for definition in variety(100)]
        hundred = rig.passes(stack, names)
        assert {snapshot["meta"]["events"] for snapshot in await_all(stack).values()} == {topic.events}
    yield compared("100 different histograms", hundred, "one", one, topic.events, 0.5)

    lines = flights.messages()
    arrays = [b"[%s]" % b",".join(lines[start : start + 1000]) for start in range(0, len(lines), 1000)]
    batched, _ = ours(rig, rig.fill(arrays, topic.copies))
    yield compared("1,000 events a message", batched, "one a message", one, topic.events, 3)

    windowed, _ = ours(rig, topic, window={"size": "1m", "retain": "24h"})
    yield compared("with a window on Kafka's time", windowed, "without", one, topic.events, 0.8)
    windowed, _ = ours(rig, topic, window={"size": "1d", "retain": "400d", "time": "time_hour"})
    yield compared("with a window on event time, from text", windowed, "without", one, topic.events, 0.8)
