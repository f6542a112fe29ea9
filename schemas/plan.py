"""A definition made ready to run."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import aggregators as ag
from aggregators.batch import Batch
from aggregators.expressions import Expression, Field, field_name
from schemas.definition import Definition
from schemas.limits import Limits


class Plan:
    """All that a worker needs to count a definition's events. It holds no counts, so partitions can share it.

    ``fields`` is every field of an event that the aggregator, ``where``, ``weight`` and the window's time read, and
    ``headers`` every header of a message.
    """

    def __init__(self, definition: Definition, limits: Limits) -> None:
        self.definition = definition
        self._limits = limits
        self._template = definition.aggregator.build()
        self._where = None if definition.where is None else Expression(definition.where)
        self._weight = None if definition.weight is None else Expression(definition.weight)
        self._time = None if definition.window is None else definition.window.seconds()
        expressions = [it for it in (*_expressions(self._template), self._where, self._weight, self._time) if it]
        self.fields: frozenset[Field] = frozenset().union(*(each.fields for each in expressions))
        terms = (term for each in expressions for term in each.term.walk())
        self.headers: frozenset[str] = frozenset(term.value for term in terms if term.name == "header")
        self._names = sorted(((field_name(field), field) for field in self.fields), key=lambda pair: pair[0])

    @property
    def cells(self) -> int:
        """How many cells the empty aggregator has."""
        return self._template._cost()

    def new(self, stream: int = 0) -> ag.Aggregator:
        """An empty aggregator. ``stream``, the partition's number, keeps seeded Samples from drawing alike."""
        return self._template.configured(
            nonfinite=self.definition.nonfinite, max_cells=self._limits.cells, stream=stream
        )

    def weights(self, batch: Batch) -> NDArray[np.float64] | None:
        """Each row's weight, zero where ``where`` fails; None if all are 1. ``skip`` zeroes infinite weights."""
        kept = None if self._where is None else batch.evaluate(self._where).truth()
        if self._weight is None:
            return None if kept is None else kept.astype(np.float64)
        weights = batch.evaluate(self._weight).numbers()
        usable = np.isfinite(weights) if self.definition.nonfinite == "skip" else ~np.isnan(weights)
        return np.where(usable if kept is None else usable & kept, weights, 0.0)

    def missing(self, batch: Batch) -> dict[str, int]:
        """How many rows lack each field, by its name. Fields that no row lacks are left out."""
        return {name: count for name, field in self._names if (count := batch.missing(field))}

    def times(self, batch: Batch) -> NDArray[np.float64]:
        """Each row's time for the window, in seconds since 1970, or NaN if it has no usable one."""
        return np.full(batch.rows, np.nan) if self._time is None else batch.evaluate(self._time).numbers()


def _expressions(aggregator: ag.Aggregator) -> Iterator[Expression]:
    for node in aggregator._walk():
        if not isinstance(node, ag.Count):  # its transform reads the weight, not the event
            yield from (function for function, _ in node._quantities if isinstance(function, Expression))
