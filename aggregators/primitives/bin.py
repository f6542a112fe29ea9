"""Bin."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from aggregators.aggregator import Aggregator, assembled, one_entry, template
from aggregators.engine.arguments import ArgumentError, Quantity, QuantityLike, as_quantity, finite, whole
from aggregators.engine.arrays import spread
from aggregators.engine.documents import read_child
from aggregators.engine.filling import Fill, only
from aggregators.engine.kernel import Cells, Floats, Kernel, Matrix, Out
from aggregators.engine.reading import Fragments
from aggregators.engine.writing import records, rows
from aggregators.primitives.count import Count

_FLOWS = ("underflow", "overflow", "nanflow")
_UNDERFLOW, _OVERFLOW, _NANFLOW = _CODES = (-2, -3, -4)


@Kernel
def _locate(cells: Cells, values: Floats, num: int, low: float, high: float, found: Out[Cells]) -> int:
    """Each row's cell among the values, or its flow's code; no ``cells`` means all in cell 0. Returns how many flow.

    The loop has no branches, so that it compiles to vector instructions.
    """
    strays = 0
    width, last = high - low, num - 1.0
    for i in range(values.size):
        value = values[i]
        parent = cells[i] if cells.size else np.int32(0)
        # In the specification's order, so that edges fall as its do. Rounding can reach num.
        position = num * (value - low) / width
        position = position if position < last else last
        position = position if position > 0.0 else 0.0
        cell = np.int32(parent * num + np.int32(position))
        cell = cell if value >= low else np.int32(_UNDERFLOW)
        cell = cell if value < high else np.int32(_OVERFLOW)
        cell = cell if value == value else np.int32(_NANFLOW)
        cell = cell if parent >= 0 else np.int32(-1)
        found[i] = cell
        strays += int(cell < -1)
    return strays


@Kernel
def _count_flows(
    cells: Cells, found: Cells, weights: Floats, underflow: Out[Matrix], overflow: Out[Matrix], nanflow: Out[Matrix]
) -> None:
    for i in range(found.size):
        if found[i] < -1:
            weight = weights[i] if weights.size else 1.0
            underflow[cells[i], 0] += weight if found[i] == _UNDERFLOW else 0.0
            overflow[cells[i], 0] += weight if found[i] == _OVERFLOW else 0.0
            nanflow[cells[i], 0] += weight if found[i] == _NANFLOW else 0.0


class Bin(Aggregator):
    """``num`` bins of equal width from ``low`` to ``high``. Each includes its lower edge."""

    _ARGUMENTS = ("num", "low", "high")

    def __init__(
        self,
        num: int,
        low: float,
        high: float,
        quantity: QuantityLike,
        value: Aggregator | None = None,
        underflow: Aggregator | None = None,
        overflow: Aggregator | None = None,
        nanflow: Aggregator | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self.num, self.low, self.high = whole("num", num), finite("low", low), finite("high", high)
        if self.high <= self.low:
            raise ArgumentError("high", f"must be greater than low, but {high!r} is not greater than {low!r}")
        if math.isinf(self.num * (self.high - self.low)):
            raise ArgumentError("high", "is too far from low for the bins' width to be worked out")
        children = dict(zip(("values", *_FLOWS), map(template, (value, underflow, overflow, nanflow)), strict=True))
        super().__init__(as_quantity(quantity, name), children=children)
        self._flows_count = all(type(children[flow]) is Count and not children[flow]._quantities for flow in _FLOWS)

    @classmethod
    def ed(
        cls,
        low: float,
        high: float,
        entries: float,
        values: Sequence[Aggregator],
        underflow: Aggregator,
        overflow: Aggregator,
        nanflow: Aggregator,
    ) -> Self:
        parts = {"values": assembled(values), "underflow": underflow.copy(), "overflow": overflow.copy()}
        node = cls(len(values), low, high, Quantity(None, None))
        return node._holding(one_entry(entries), parts | {"nanflow": nanflow.copy()})

    @property
    def values(self) -> Sequence[Any]:
        """A copy of each bin's sub-aggregator."""
        return self._parts("values")

    @property
    def underflow(self) -> Any:
        return self._part("underflow")

    @property
    def overflow(self) -> Any:
        return self._part("overflow")

    @property
    def nanflow(self) -> Any:
        return self._part("nanflow")

    @property
    def edges(self) -> Floats:
        """The ``num + 1`` edges of the bins."""
        edges = self.low + (self.high - self.low) * np.arange(self.num + 1) / self.num
        edges[-1] = self.high
        return edges

    def _width(self, role: str) -> int:
        return self.num if role == "values" else 1

    def _fill(self, fill: Fill, cells: Cells, weights: Floats) -> None:
        found = np.empty(fill.rows, np.int32)
        parents = cells[:0] if cells is fill.everything else cells
        if _locate(parents, fill.inputs[id(self)], self.num, self.low, self.high, found):
            flows = [self._children[flow] for flow in _FLOWS]
            if self._flows_count:
                _count_flows(cells, found, weights, flows[0]._state, flows[1]._state, flows[2]._state)
            else:
                for code, flow in zip(_CODES, flows, strict=True):
                    flow._fill(fill, only(cells, found == code), weights)
        self._children["values"]._fill(fill, found, weights)
        self._count(fill, cells, weights)

    def _write(self, cells: Cells, *, named: bool) -> list[Any]:
        child = self._children["values"]
        fields = {
            "low": self.low,
            "high": self.high,
            **self._heading(cells, named=named),
            "values:type": child._type,
            "values:name": child._name,
            "values": rows(child._write(spread(cells, self.num), named=False), self.num),
        }
        return records(len(cells), fields | self._write_flows(cells, *_FLOWS))

    @classmethod
    def _read(cls, fragments: Fragments) -> Self:
        keys = [f"{role}{suffix}" for role in ("values", *_FLOWS) for suffix in ("", ":type", ":name")]
        fragments.objects("low", "high", "entries", "name", *keys)
        num, values = fragments["values"].equal_lists()
        node = cls(num, fragments["low"].number(), fragments["high"].number(), fragments.quantity())
        children = {"values": read_child(fragments, "values", values)}
        return node._holding(fragments["entries"].weights(), children | {f: read_child(fragments, f) for f in _FLOWS})
