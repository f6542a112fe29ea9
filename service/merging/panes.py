"""The panes of one histogram on all partitions, and merges of them."""

from collections.abc import Callable, Mapping

import msgspec

import aggregators as ag
from service.store import Changes, Copy
from service.store.records import PANES_PER_BLOCK


class PaneReplica:
    """Keeps each block's merge until one of its panes changes, so a long range costs little more than its ends."""

    def __init__(self, empty: Callable[[], ag.Aggregator]) -> None:
        self._empty = empty
        self._partitions: dict[int, ag.Panes] = {}
        self._merged: dict[range, tuple[list[str], ag.Aggregator]] = {}

    def apply(self, partition: int, changes: Changes) -> None:
        if changes.gone or changes.panes:
            if partition not in self._partitions:
                self._partitions[partition] = ag.Panes(self._empty())
            self._partitions[partition].drop(changes.gone)
            self._partitions[partition].load({pane: msgspec.json.decode(it) for pane, it in changes.panes.items()})

    def held(self, copies: Mapping[int, Copy], panes: range) -> range:
        """From the first to the last of ``panes`` that any partition has."""
        parts = [part for part in _by_block(copies, panes) if any(_present(copy, part) for copy in copies.values())]
        if not parts:
            return range(0)
        ends = [pane for copy in copies.values() for part in (parts[0], parts[-1]) for pane in _present(copy, part)]
        return range(min(ends), max(ends) + 1)

    def merged(self, copies: Mapping[int, Copy], panes: range) -> ag.Aggregator:
        """The sum of these panes."""
        parts = []
        for part in _by_block(copies, panes):
            block = part.start // PANES_PER_BLOCK
            tokens = [copy.blocks[block].token for copy in copies.values() if block in copy.blocks]
            known = self._merged.pop(part, None)
            self._merged[part] = known if known and known[0] == tokens else (tokens, self._sum(copies, [part]))
            parts.append(self._merged[part][1])
        while len(self._merged) > 8 + 2 * max((len(copy.blocks) for copy in copies.values()), default=0):
            del self._merged[next(iter(self._merged))]
        return ag.merge([self._empty(), *parts])

    def weighted(
        self, copies: Mapping[int, Copy], panes: range, factor: Callable[[int], float] | None
    ) -> ag.Aggregator:
        """The sum of these panes, each times its factor if given. Nothing is kept."""
        return self._sum(copies, _by_block(copies, panes), factor)

    def _sum(
        self, copies: Mapping[int, Copy], parts: list[range], factor: Callable[[int], float] | None = None
    ) -> ag.Aggregator:
        sums = []
        for partition, copy in copies.items():
            if present := [pane for part in parts for pane in _present(copy, part)]:
                sums.append(self._partitions[partition].merged(present, list(map(factor, present)) if factor else None))
        return ag.merge(sums) if sums else self._empty()


def _by_block(copies: Mapping[int, Copy], panes: range) -> list[range]:
    """``panes`` cut at the edges of blocks, for those blocks that some partition has."""
    blocks = sorted({block for copy in copies.values() for block in copy.blocks})
    parts = (
        range(max(panes.start, it * PANES_PER_BLOCK), min(panes.stop, (it + 1) * PANES_PER_BLOCK)) for it in blocks
    )
    return [part for part in parts if part]


def _present(copy: Copy, part: range) -> list[int]:
    block = copy.blocks.get(part.start // PANES_PER_BLOCK)
    return [pane for pane in part if pane in block.panes] if block else []
