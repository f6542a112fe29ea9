"""Which reader reads which partition from where."""

import time
from collections.abc import Iterator
from functools import partial

from service.kafka.cluster import Cluster, Partition
from service.kafka.reader import Reader, fastest
from service.kafka.run import Run
from service.worker.ledger import Ledger
from service.worker.tally import Tally

_CATCHERS = 2
_LEAP = 100_000  # offsets; a tally further ahead than this takes the front reader with it


class Readers:
    """The front reader serves each partition's foremost tallies, and is never rewound while one depends on it.

    Tallies that are behind share a few more readers, until they reach the front. Steering only decides how soon a
    tally is served: what it counts is settled by the offsets of the runs.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._new_reader = partial(Reader, cluster, fastest(cluster.settings))
        self._readers = [self._new_reader()]

    @property
    def busy(self) -> bool:
        return any(reader.busy for reader in self._readers)

    def trouble(self, partition: Partition) -> str | None:
        return next((it.troubles[partition] for it in self._readers if partition in it.troubles), None)

    def read(self, ledger: Ledger) -> Iterator[tuple[Run, list[Tally]]]:
        """Each run that has arrived, with the tallies that it moves. Apply it before taking the next."""
        front = self._readers[0]
        # A short batch stays in the processor's cache, but each histogram has a cost for each batch.
        most = min(60_000, 8_000 + 2_000 * max(map(len, ledger.tallies.values()), default=0))
        for reader in self._readers:
            for run in reader.read(most, ledger.headers):
                partition = Partition(run.topic, run.partition)
                tallies = list(ledger.tallies.get(partition, {}).values())
                if run.end < run.start:
                    yield run, [tally for tally in tallies if tally.head.offset > run.end]
                else:
                    below = run.end if reader is front else min(run.end, front.positions.get(partition, 0))
                    yield run, [tally for tally in _awake(tallies) if run.start <= tally.head.offset < below]

    def steer(self, ledger: Ledger) -> None:
        """Point the readers at the offsets that the tallies need."""
        for partition in {*ledger.tallies, *(it for reader in self._readers for it in reader.positions)}:
            offsets = {tally.head.offset for tally in _awake(list(ledger.tallies.get(partition, {}).values()))}
            front = self._steer_front(partition, offsets)
            self._steer_catchers(partition, {offset for offset in offsets if offset < front}, front)

    def renew(self) -> None:
        """Start again with new clients, which remember nothing of a topic's former life."""
        self.close()
        self._readers = [self._new_reader()]

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    def _steer_front(self, partition: Partition, offsets: set[int]) -> int:
        reader = self._readers[0]
        position, foremost = reader.positions.get(partition), max(offsets, default=None)
        if position is None or foremost is None or position not in offsets or foremost > position + _LEAP:
            reader.move(partition, foremost)
        return reader.positions.get(partition, 0)

    def _steer_catchers(self, partition: Partition, behind: set[int], front: int) -> None:
        serving: list[int] = []
        for reader in self._readers[1:]:
            position = reader.positions.get(partition)
            if position is not None and position in behind and position not in serving:
                serving.append(position)
            else:
                reader.move(partition, None)
        for offset in sorted(behind):
            # A reader that is nearer to this offset than the front is will pick it up on its way.
            if len(serving) < _CATCHERS and not any(0 <= offset - it <= front - offset for it in serving):
                self._free_catcher(partition).move(partition, offset)
                serving.append(offset)

    def _free_catcher(self, partition: Partition) -> Reader:
        free = next((reader for reader in self._readers[1:] if partition not in reader.positions), None)
        if free is None:
            self._readers.append(free := self._new_reader())
        return free


def _awake(tallies: list[Tally]) -> list[Tally]:
    now = time.monotonic()
    return [tally for tally in tallies if tally.resting_until <= now]
