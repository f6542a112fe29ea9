"""What the readers of all formats share: their result, their errors and their limits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregators.columns import Column
from aggregators.expressions import Field
from schemas.limits import Limits
from service.errors import Problem, Unavailable

Values = Sequence[bytes | None]

_BARE = frozenset({str, int, float, bool, list, type(None)})
_DEEPEST = 300  # the parsers recurse, and Python's stack must not decide what is rejected


class Unreadable(Exception):
    """A message is rejected, for the reason given."""


class RegistryUnavailable(Unavailable):
    """The Schema Registry is away. Nothing was rejected: decode the same messages again later."""


class NoRegistry(Problem):
    """Avro was asked for, and no Schema Registry is configured."""


@dataclass(slots=True)
class Reading:
    """The events of some messages. ``counts`` says how many rows each message gave."""

    column: Callable[[Field, slice], Column]
    rows: int
    counts: NDArray[np.int32]
    rejects: list[tuple[int, str]] = field(default_factory=list)
    tombstones: int = 0

    def call(self, function: Callable[[Any], object], rows: slice) -> Column:
        raise TypeError("messages are read with expressions, not with Python functions")


def read_each(
    values: Values,
    events_of: Callable[[bytes], list[Any]],
    limits: Limits,
    column: Callable[[list[Any], Field], Column],
) -> Reading:
    """Read messages one by one. ``events_of`` gives a message's top-level values, or raises Unreadable."""
    events: list[Any] = []
    counts, rejects, tombstones = [], [], 0
    for index, value in enumerate(values):
        before = len(events)
        try:
            documents = events_of(within_size(value, limits)) if value else []
        except Unreadable as error:
            rejects.append((index, str(error)))
        else:
            if len(documents) == 1 and type(documents[0]) not in _BARE:
                events += documents
            elif documents in ([], [None]):
                tombstones += 1
            else:
                events += flattened(documents)
        counts.append(len(events) - before)
    rows = len(events)
    return Reading(lambda path, span: column(events[span], path), rows, np.array(counts, np.int32), rejects, tombstones)


def flattened(documents: Iterable[Any]) -> list[Any]:
    """The events in top-level values: an array holds many, and what is not an object is ``{"value": ...}``."""
    return [
        {"value": event} if type(event) in _BARE else event
        for document in documents
        for event in (document if type(document) is list else (document,))
    ]


def within_size(value: bytes, limits: Limits) -> bytes:
    if len(value) > limits.message_bytes:
        raise Unreadable(f"the message has {len(value):,} bytes, over {limits.named('message_bytes')}")
    return value


def deepest(limits: Limits) -> int:
    """How many arrays and objects may lie one inside another."""
    return min(limits.message_depth, _DEEPEST)


def too_deep(limits: Limits) -> Unreadable:
    limit = limits.named("message_depth") if limits.message_depth <= _DEEPEST else f"{_DEEPEST} levels"
    return Unreadable(f"the message is nested deeper than {limit}")
