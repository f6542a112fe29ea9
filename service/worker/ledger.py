"""The tallies that a worker holds: one for each histogram on each partition that it owns."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from schemas.limits import Limits
from service.errors import NotFound
from service.kafka.cluster import Cluster, Partition, Topic
from service.store import Connection, Head, Reading, UnreadableState
from service.window import EVERY_PANE
from service.worker.histogram import Histogram
from service.worker.tally import Tally

log = logging.getLogger(__name__)

_RETRY_FAILED_AFTER = 15.0
_LOAD_FOR = 0.5  # seconds at a time, so that loading many histograms does not stop those that are live


@dataclass(frozen=True)
class Failure:
    """Why a histogram has no tally on a partition. No reason means that its state must not be touched at all."""

    reason: str | None
    retry_at: float


class Ledger:
    """Whatever is dropped from here is read from Redis again by the next ``match``."""

    def __init__(self, connection: Connection, cluster: Cluster, limits: Limits) -> None:
        self.tallies: dict[Partition, dict[Histogram, Tally]] = {}
        self.failures: dict[tuple[Histogram, Partition], Failure] = {}
        self._connection = connection
        self._cluster = cluster
        self._limits = limits

    def __iter__(self) -> Iterator[Tally]:
        return (tally for tallies in self.tallies.values() for tally in tallies.values())

    def drop(self, tally: Tally) -> None:
        self.tallies.get(tally.partition, {}).pop(tally.histogram, None)

    def drop_topic(self, topic: str) -> None:
        self.tallies = {partition: held for partition, held in self.tallies.items() if partition.topic != topic}

    def fail(self, histogram: Histogram, partition: Partition, error: Exception) -> None:
        """Drop one tally because of ``error``, and leave it alone for a while."""
        unreadable = isinstance(error, UnreadableState)
        reason = str(error) if unreadable else f"{type(error).__name__}: {error}"
        log.error("%s failed on %s: %s", histogram.name, partition, reason, exc_info=None if unreadable else error)
        self.tallies.get(partition, {}).pop(histogram, None)
        retry_at = time.monotonic() + _RETRY_FAILED_AFTER
        self.failures[histogram, partition] = Failure(None if unreadable else reason[:500], retry_at)

    def match(self, owned: set[Partition], topics: Mapping[str, Topic], wanted: Mapping[str, list[Histogram]]) -> None:
        """Hold a tally for each wanted histogram on each owned partition, and no others. Raises Unavailable."""
        before, failed, now = self.tallies, self.failures, time.monotonic()
        self.tallies, self.failures = {}, {}
        lacking: dict[Histogram, list[Partition]] = {}
        for partition in owned:
            if partition.topic not in topics or partition.number >= topics[partition.topic].size:
                continue
            old, held = before.get(partition, {}), self.tallies.setdefault(partition, {})
            for histogram in wanted.get(partition.topic, []):
                if histogram in old:
                    held[histogram] = old[histogram]
                elif histogram.failure:
                    self.failures[histogram, partition] = Failure(histogram.failure, now)
                elif (failure := failed.get((histogram, partition))) and now < failure.retry_at:
                    self.failures[histogram, partition] = failure
                else:
                    lacking.setdefault(histogram, []).append(partition)
        self._load_some(lacking, topics)

    def _load_some(self, lacking: dict[Histogram, list[Partition]], topics: Mapping[str, Topic]) -> None:
        deadline = time.monotonic() + _LOAD_FOR
        lows: dict[Partition, int] = {}
        for histogram, partitions in lacking.items():
            try:
                self._load(histogram, partitions, topics[histogram.topic], lows)
            except NotFound:
                continue
            except UnreadableState as error:
                for partition in partitions:
                    self.fail(histogram, partition, error)
            if time.monotonic() > deadline:
                return

    def _load(
        self, histogram: Histogram, partitions: list[Partition], topic: Topic, lows: dict[Partition, int]
    ) -> None:
        reading = Reading(self._connection, histogram.name)
        glance = reading.glance({}, EVERY_PANE if histogram.grid else None, [it.number for it in partitions])
        if glance.generation != histogram.record.generation:
            return
        histogram.newest = glance.newest
        start = histogram.record.start
        if start.earliest:
            lows |= self._cluster.lows(it for it in partitions if it.number not in glance.changes and it not in lows)
        for partition in partitions:
            offset = lows.get(partition, 0) if start.earliest else start.offset(topic.id, partition.number)
            fresh = Head(offset=offset, topic_id=topic.id, skip_until=start.time)
            try:
                tally = Tally(histogram, partition, fresh, glance.changes.get(partition.number), self._limits)
            except Exception as error:
                self.fail(histogram, partition, error)
                continue
            if beat := glance.beats.get(partition.number):
                tally.as_of = beat.as_of
            self.tallies[partition][histogram] = tally
