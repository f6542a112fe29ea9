"""Reading partitions from exact offsets, with nothing skipped unseen."""

import logging
import re
import time
from itertools import groupby

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from service.errors import Unavailable
from service.kafka.cluster import Cluster, Partition
from service.kafka.config import CONSUMER, connect, group_of
from service.kafka.run import Run, offset_of
from service.logs import Complaints

log = logging.getLogger(__name__)

_AT_ONCE = 1_000  # few enough to stay in the processor's cache while they are looked over
_RETRY_AFTER = 0.5
# A new leader's log can part from the old one's and have grown since. The client says where only in words.
_TRUNCATED = re.compile(r"log truncation detected .* broker end offset is ([0-9]+)")
_TUNING = {
    "fetch.queue.backoff.ms": 5,  # the default of a second idles a fast worker most of the time
    "fetch.wait.max.ms": 100,  # a newly assigned partition waits for the fetch in flight
    "fetch.error.backoff.ms": 100,
    "fetch.max.bytes": 1024 * 1024,  # compressed; a larger batch is still fetched
    "queued.min.messages": 30_000,
    "queued.max.messages.kbytes": 32 * 1024,  # for all partitions together
    "topic.metadata.refresh.interval.ms": 5_000,
}


class Reader:
    """One consumer outside any group. The runs of a partition join up: each starts where the last one ended.

    ``positions`` has the next offset of each partition being read, and ``troubles`` why one is not moving.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.positions: dict[Partition, int] = {}
        self.troubles: dict[Partition, str] = {}
        self.busy = False
        self._cluster = cluster
        self._halted: dict[Partition, tuple[float, int | None]] = {}  # when to retry, and where the log was cut
        self._complaints = Complaints(log)
        self._consumer = connect(
            Consumer, cluster.settings, _TUNING, {**CONSUMER, "group.id": group_of(cluster.settings)}
        )

    def move(self, partition: Partition, offset: int | None) -> None:
        """Read ``partition`` from ``offset``, or no longer. What was fetched ahead is thrown away."""
        if self.positions.pop(partition, None) is not None and self._halted.pop(partition, None) is None:
            self._consumer.incremental_unassign([TopicPartition(*partition)])
        if offset is None:
            self.troubles.pop(partition, None)
        else:
            self.positions[partition] = offset
            self._consumer.incremental_assign([TopicPartition(*partition, offset)])

    def read(self, most: int = 20_000) -> list[Run]:
        """About ``most`` messages at most, in order. Does not wait; ``busy`` then says whether more are ready."""
        jumps = [run for partition in list(self._halted) if (run := self._resume(partition))]
        runs: dict[Partition, Run] = {}
        for _ in range(0, most, _AT_ONCE):
            events = self._consumer.consume(_AT_ONCE, 0)
            for number, alike in groupby(events, Message.partition):
                for topic, own in groupby(alike, Message.topic):
                    self._take(Partition(topic or "", -1 if number is None else number), list(own), runs)
            self.busy = len(events) == _AT_ONCE
            if not self.busy:
                break
        return [run for run in (*jumps, *runs.values()) if run.start != run.end]

    def close(self) -> None:
        self._consumer.close()

    def _take(self, partition: Partition, events: list[Message], runs: dict[Partition, Run]) -> None:
        position = self.positions.get(partition)
        if position is None or partition in self._halted:
            if (error := events[0].error()) and partition.number < 0:
                self._complaints.warn(f"Kafka says: {error.str()}")
            return
        messages, end = self._sift(partition, events) if any(map(Message.error, events)) else (events, position)
        if messages:
            end = max(end, offset_of(messages[-1]) + 1)
            if partition not in self._halted:
                self.troubles.pop(partition, None)
        run = runs.get(partition) or runs.setdefault(partition, Run(*partition, position, position))
        run.messages += Run(*partition, -1, end, messages).since(position).messages
        run.end = self.positions[partition] = max(position, end)

    def _sift(self, partition: Partition, events: list[Message]) -> tuple[list[Message], int]:
        """The messages before the first error, and the last offset at which the partition was seen to end."""
        messages, end = [], 0
        for event in events:
            error = event.error()
            if not error:
                messages.append(event)
            elif error.code() == KafkaError._PARTITION_EOF:
                end = offset_of(event)
                self.troubles.pop(partition, None)
            else:
                self._halt(partition, error)
                break
        return messages, end

    def _halt(self, partition: Partition, error: KafkaError) -> None:
        """After some errors the client skips ahead, which would pass for a gap. So after any, start again."""
        self._consumer.incremental_unassign([TopicPartition(*partition)])
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            cut = _TRUNCATED.search(error.str())
            self._halted[partition] = (0.0, int(cut[1]) if cut else None)
        else:
            self._halted[partition] = (time.monotonic() + _RETRY_AFTER, None)
            self.troubles[partition] = f"Kafka cannot serve {partition}: {error.str()}"
            self._complaints.warn(self.troubles[partition])

    def _resume(self, partition: Partition) -> Run | None:
        """Read on from the nearest offset that the log holds, and return the jump."""
        due, cut = self._halted[partition]
        if time.monotonic() < due:
            return None
        try:
            low = self._cluster.lows([partition])[partition]
            high = self._cluster.ends([partition], committed=False)[partition]
        except Unavailable as error:
            self.troubles[partition] = str(error)
            self._halted[partition] = (time.monotonic() + 10 * _RETRY_AFTER, cut)
            return None
        position = self.positions[partition]
        nearest = max(low, min(position, high, position if cut is None else cut))
        self.move(partition, nearest)
        return Run(*partition, position, nearest, lost=True)
