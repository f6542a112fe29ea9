"""What a reader needs of a Kafka client, and the plain way to get it."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple, Protocol

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from service.kafka.cluster import Partition
from service.kafka.run import Run, offset_of

_AT_ONCE = 1_000  # few enough to stay in the processor's cache while they are looked over


class Notice(NamedTuple):
    """An error, or the end of a partition."""

    error: KafkaError
    offset: int


class Fetcher(Protocol):
    """Made from a client's properties. ``busy`` says whether more was ready when the last fetch stopped."""

    busy: bool

    def assign(self, partition: Partition, offset: int) -> None: ...

    def unassign(self, partition: Partition) -> None:
        """Also throws away what was fetched ahead."""

    def fetch(self, most: int, headers: Sequence[str]) -> Iterator[tuple[Partition, Sequence[Message] | Notice]]:
        """What is ready, up to about ``most`` messages, in order. They have at least these headers. Does not wait."""

    def run(self, partition: Partition, start: int, end: int, pieces: Sequence[Any]) -> Run:
        """A run of some of the messages of one fetch."""

    def close(self) -> None: ...


class PlainFetcher:
    """confluent-kafka's consumer, which makes Python objects for each message."""

    def __init__(self, properties: dict[str, Any]) -> None:
        self.busy = False
        self._consumer = Consumer(properties)

    def assign(self, partition: Partition, offset: int) -> None:
        self._consumer.incremental_assign([TopicPartition(*partition, offset)])

    def unassign(self, partition: Partition) -> None:
        self._consumer.incremental_unassign([TopicPartition(*partition)])

    def fetch(self, most: int, headers: Sequence[str]) -> Iterator[tuple[Partition, Sequence[Message] | Notice]]:
        for _ in range(0, most, _AT_ONCE):
            events = self._consumer.consume(_AT_ONCE, 0)
            for number, alike in groupby(events, Message.partition):
                for topic, own in groupby(alike, Message.topic):
                    partition = Partition(topic or "", -1 if number is None else number)
                    for found in _sifted(list(own)):
                        yield partition, found
            self.busy = len(events) == _AT_ONCE
            if not self.busy:
                break

    def run(self, partition: Partition, start: int, end: int, pieces: Sequence[Any]) -> Run:
        return Run(*partition, start, end, list(chain.from_iterable(pieces)))

    def close(self) -> None:
        self._consumer.close()


def _sifted(events: list[Message]) -> Iterator[Sequence[Message] | Notice]:
    if not any(map(Message.error, events)):
        yield events
        return
    for failed, alike in groupby(events, lambda event: bool(event.error())):
        if failed:
            yield from (Notice(error, offset_of(event)) for event in alike if (error := event.error()))
        else:
            yield list(alike)
