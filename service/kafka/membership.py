"""A worker's place in the consumer group, which decides who reads which partition."""

import logging
from collections.abc import Callable, Mapping

from confluent_kafka import Consumer, KafkaException, TopicPartition

from service.errors import Problem
from service.kafka.cluster import Cluster, Partition
from service.kafka.config import CONSUMER, connect, group_of
from service.logs import Complaints

log = logging.getLogger(__name__)


class Membership:
    """A member that never fetches: readers do, at offsets of their own, so a rebalance cannot disturb a read.

    ``owned`` changes only during ``poll``, which calls ``releasing`` just before it gives partitions up.
    """

    def __init__(self, cluster: Cluster, worker: str, releasing: Callable[[], None]) -> None:
        """Raises Unavailable if Kafka does not answer."""
        self.owned: set[Partition] = set()
        self._releasing = releasing
        self._topics: set[str] = set()
        self._committed: dict[Partition, int] = {}
        self._complaints = Complaints(log)
        # Tansu cannot rebalance cooperatively, and holds every join for half of the session timeout.
        self._cooperative = not cluster.is_tansu
        defaults = {
            "client.id": worker,
            "session.timeout.ms": 10_000 if self._cooperative else 2_000,
            "heartbeat.interval.ms": 500 if self._cooperative else 200,
            "topic.metadata.refresh.interval.ms": 2_000,
        }
        fixed = {
            **CONSUMER,
            "group.id": group_of(cluster.settings),
            "partition.assignment.strategy": "cooperative-sticky" if self._cooperative else "roundrobin",
        }
        self._consumer = connect(Consumer, cluster.settings, defaults, fixed)

    def subscribe(self, topics: set[str]) -> None:
        if topics == self._topics:
            return
        self._topics = topics
        if topics:
            self._consumer.subscribe(sorted(topics), on_assign=self._gain, on_revoke=self._release, on_lost=self._lose)
        else:
            self._consumer.unsubscribe()

    def poll(self) -> None:
        """Take part in any rebalance that is waiting. Does not block. Raises Problem if the client has given up."""
        while (event := self._consumer.poll(0)) is not None:
            if error := event.error():
                if error.fatal():
                    raise Problem(f"the consumer group cannot go on: {error.str()}")
                self._complaints.warn(f"the consumer group says: {error.str()}")

    def commit(self, offsets: Mapping[Partition, int]) -> None:
        """Show these offsets to tools that watch lag. Nothing here reads them back, so a failure is let go."""
        if offsets and offsets != self._committed:
            try:
                self._consumer.commit(offsets=[TopicPartition(*it, at) for it, at in offsets.items()])
                self._committed = dict(offsets)
            except KafkaException as error:
                log.debug("could not commit offsets: %s", error)

    def close(self) -> None:
        """Leave the group, without calling ``releasing``. Can block while Kafka is away."""
        self._releasing = lambda: None
        self._consumer.close()

    def _gain(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.owned |= {Partition(it.topic, it.partition) for it in partitions}
        self._committed = {}
        if self._cooperative:
            consumer.incremental_assign([])
        else:
            consumer.assign([])

    def _release(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._releasing()
        self._lose(consumer, partitions)

    def _lose(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.owned -= {Partition(it.topic, it.partition) for it in partitions}
        if self._cooperative:
            consumer.incremental_unassign([])
        else:
            consumer.unassign()
