"""Questions to the cluster: which topics exist, and where their partitions begin and end."""

import threading
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from service.errors import Problem, Unavailable
from service.kafka.config import CONSUMER, connect, group_of
from service.settings import Settings

TIMEOUT = 3.0
_STALE_METADATA = (
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError._UNKNOWN_TOPIC,
)


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


@dataclass(frozen=True)
class Topic:
    """One life of a topic: deleting it and making it again gives another ``id``."""

    name: str
    id: str
    size: int

    @property
    def partitions(self) -> list[Partition]:
        return [Partition(self.name, number) for number in range(self.size)]


@dataclass(frozen=True)
class Survey:
    """What Kafka said of a topic when asked at ``time``. With no ``topic`` and no ``trouble``, it does not exist.

    ``lows`` and ``ends`` are by partition, and whole unless there is trouble. An end is that of committed data.
    """

    time: float
    topic: Topic | None = None
    trouble: str | None = None
    lows: dict[int, int] = field(default_factory=dict)
    ends: dict[int, int] = field(default_factory=dict)


class Cluster:
    """Safe to share between threads. Every call blocks for a few seconds at most, then raises Unavailable."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._last_error = ""
        fixed = {"error_cb": self._note, "allow.auto.create.topics": False}
        self._admin = connect(AdminClient, settings, {"metadata.max.age.ms": 10_000}, fixed)
        self._probing = threading.Lock()

    @cached_property
    def is_tansu(self) -> bool:
        """Whether this is the embedded broker, or another Tansu, whose answers need some care."""
        return str(self._metadata().cluster_id).startswith("tansu")

    def topics(self) -> dict[str, int]:
        """The number of partitions of each topic that ``--allow-topic`` allows, but for Kafka's own."""
        found = self._metadata().topics.items()
        return {name: len(it.partitions) for name, it in found if name[:2] != "__" and self.settings.allows(name)}

    def describe(self, names: Collection[str]) -> dict[str, Topic | Problem]:
        """Each topic that exists, or why Kafka would not say. Never raises, and never answers from a cache."""
        found: dict[str, Topic | Problem] = {}
        if not names:
            return found
        for name, future in self._admin.describe_topics(TopicCollection(list(names)), request_timeout=TIMEOUT).items():
            try:
                description = future.result()
                found[name] = Topic(name, str(description.topic_id), len(description.partitions))
            except KafkaException as error:
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    found[name] = self._unavailable(error)
        self._admin.poll(0)
        return found

    def topic(self, name: str) -> Topic | None:
        found = self.describe([name]).get(name)
        if isinstance(found, Problem):
            raise found
        return found

    def survey(self, names: Collection[str], *, exact: bool) -> dict[str, Survey]:
        """A Survey of each topic; never raises. Unless ``exact``, it has no lows and Tansu's ends may fall short."""
        now = time.time()
        described = self.describe(names)
        surveys = {name: Survey(now, trouble=str(described[name]) if name in described else None) for name in names}
        return surveys | self._measure([it for it in described.values() if isinstance(it, Topic)], now, exact)

    def _measure(self, topics: list[Topic], now: float, exact: bool) -> dict[str, Survey]:
        partitions = [partition for topic in topics for partition in topic.partitions]
        try:
            lows = self.lows(partitions) if exact else {}
            ends = self.ends(partitions) if exact else self._offsets(partitions, OffsetSpec.latest())
        except Unavailable as error:
            first = topics[0].name
            if len(topics) == 1 or isinstance(self.describe([first]).get(first), Problem):
                return {topic.name: Survey(now, topic, str(error)) for topic in topics}
            half = len(topics) // 2  # Kafka answers, so the trouble is one topic's, and must not hide the others
            return self._measure(topics[:half], now, exact) | self._measure(topics[half:], now, exact)
        return {it.name: Survey(now, it, None, _of(it, lows), _of(it, ends)) for it in topics}

    def lows(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The first offset that each partition still holds."""
        return self._offsets(partitions, OffsetSpec.earliest())

    def ends(self, partitions: Iterable[Partition], *, committed: bool = True) -> dict[Partition, int]:
        """The offset after each partition's last message; if ``committed``, before any open transaction."""
        ends = self._offsets(partitions, OffsetSpec.latest(), committed)
        return ends | self._fetched_ends(ends) if ends and self.is_tansu else ends

    def first_since(self, partitions: list[Partition], seconds: float) -> dict[Partition, int]:
        """An offset at or before each partition's first message stamped at ``seconds`` or later."""
        if self.is_tansu:  # it seeks by the time of writing
            return self.lows(partitions)
        ends = self.ends(partitions)
        found = self._offsets(partitions, OffsetSpec.for_timestamp(max(0, int(seconds * 1000))))
        return {partition: ends[partition] if offset < 0 else offset for partition, offset in found.items()}

    def _offsets(self, partitions: Iterable[Partition], spec: Any, committed: bool = True) -> dict[Partition, int]:
        asked = {TopicPartition(*partition): spec for partition in partitions}
        if not asked:
            return {}
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        try:
            futures = self._admin.list_offsets(asked, isolation_level=isolation, request_timeout=TIMEOUT)
            if moved := {it.topic for it, future in futures.items() if _leader_moved(future.exception())}:
                for topic in moved:  # the client would go on asking with the leader and epoch that it has cached
                    self._admin.list_topics(topic, timeout=TIMEOUT)
                futures = self._admin.list_offsets(asked, isolation_level=isolation, request_timeout=TIMEOUT)
            return {Partition(it.topic, it.partition): future.result().offset for it, future in futures.items()}
        except KafkaException as error:
            raise self._unavailable(error) from None

    @cached_property
    def _probe(self) -> Consumer:
        fixed = {**CONSUMER, "group.id": group_of(self.settings), "fetch.wait.max.ms": 5, "fetch.queue.backoff.ms": 5}
        return connect(Consumer, self.settings, fixed=fixed)

    def _fetched_ends(self, claimed: dict[Partition, int]) -> dict[Partition, int]:
        """Tansu claims that a partition ends just after the start of its last batch. Its fetch replies are right."""
        ends: dict[Partition, int] = {}
        wanted = [TopicPartition(*partition, end - 1) for partition, end in claimed.items() if end > 0]
        deadline = time.monotonic() + TIMEOUT
        with self._probing:
            self._probe.assign(wanted)
            try:
                while len(ends) < len(wanted):
                    if time.monotonic() > deadline:
                        raise Unavailable("Kafka does not say where its partitions end")
                    for message in self._probe.consume(10_000, 0.002):
                        partition = Partition(message.topic() or "", message.partition() or 0)
                        if partition not in ends and partition in claimed and not message.error():
                            cached = self._probe.get_watermark_offsets(TopicPartition(*partition), cached=True)
                            ends[partition] = max(cached[1], claimed[partition])
            finally:
                self._probe.unassign()
        return ends

    def _metadata(self) -> Any:
        try:
            return self._admin.list_topics(timeout=TIMEOUT)
        except KafkaException as error:
            raise self._unavailable(error) from None

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error.str().partition(" (after ")[0]

    def _unavailable(self, exception: KafkaException) -> Unavailable:
        error = exception.args[0]
        if error.code() not in (KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._TRANSPORT):
            return Unavailable(f"Kafka refuses: {error.str()}")
        self._admin.poll(0)
        return Unavailable(f"Kafka does not answer: {self._last_error or 'timed out'}")


def _leader_moved(error: BaseException | None) -> bool:
    return isinstance(error, KafkaException) and error.args[0].code() in _STALE_METADATA


def _of(topic: Topic, offsets: dict[Partition, int]) -> dict[int, int]:
    return {partition.number: offsets[partition] for partition in topic.partitions if partition in offsets}
