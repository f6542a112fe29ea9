"""The one number that stands for a cell, or for a few neighbouring cells together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from service.cli.drawing.shapes import Node, inside
from service.cli.text import number

_KEYS = {
    **dict.fromkeys(("Average", "Deviate", "Moments", "Track"), "mean"),
    "Sum": "sum",
    "Minimize": "min",
    "Maximize": "max",
    "AbsoluteErr": "mae",
    "Quantile": "estimate",
    "Distinct": "estimate",
    "Covary": "correlation",
}
_JOINABLE = ("mean", "mae", "sum", "min", "max")
_NO_VALUE = (
    *("Count", "Bin", "SparselyBin", "CentrallyBin", "AdaptivelyBin", "IrregularlyBin", "Stack", "Categorize"),
    *("Label", "UntypedLabel", "Index", "Branch", "Limit", "Bag", "Sample", "Frequent", "Fraction"),
)


class Figure(NamedTuple):
    value: float
    error: float = math.nan
    """The standard error."""


class Measure(NamedTuple):
    """What is drawn of one kind of node."""

    title: str
    type: str
    key: str | None = None

    @property
    def joinable(self) -> bool:
        """Whether the figure of several cells together follows from their fragments."""
        return self.key is None or (self.type in _KEYS and self.key in _JOINABLE)

    @property
    def from_zero(self) -> bool:
        """Whether it is an amount, drawn as a bar, and not a position."""
        return self.type in ("Count", "Sum", "Distinct", "Fraction")

    def of(self, nodes: Sequence[Node]) -> Figure:
        if self.type == "Count":
            return Figure(entries(nodes))
        found = [it for it in map(inside, nodes) if it.type == self.type]
        if self.type == "Fraction":
            passed = [it.child("sub", it.data["numerator"]) for it in found if it.data["numerator"] is not None]
            total = entries([it.child("sub", it.data["denominator"]) for it in found])
            return Figure(entries(passed) / total if total else math.nan)
        filled = [it for it in found if it.entries > 0]
        values = [float(it.data[self.key]) for it in filled]
        if self.key == "sum":
            return Figure(sum(values))
        if self.key in ("mean", "mae") and filled:
            return _pooled(filled, values)
        return Figure({"min": min}.get(self.key or "", max)(values, default=math.nan))

    def text(self, value: float) -> str:
        if math.isnan(value):
            return "-"
        return f"{value:.1%}" if self.type == "Fraction" else number(value)


ENTRIES = Measure("entries", "Count")


def entries(nodes: Sequence[Node]) -> float:
    return sum(inside(node).entries for node in nodes)


def measure_of(nodes: Sequence[Node]) -> Measure:
    """The statistic of these nodes, which are alike, or their entries if they have none."""
    node = next((it for it in map(inside, nodes) if it.type != "Limit"), None)
    if node is None:
        return ENTRIES
    if node.type == "Fraction":
        return Measure(node.name or "fraction", "Fraction")
    key = None if node.type in _NO_VALUE else _KEYS.get(node.type) or next(iter(statistics(node)), None)
    return ENTRIES if key is None else Measure(f"{_word(node, key)} {node.name or ''}".strip(), node.type, key)


def statistics(node: Node) -> dict[str, float]:
    """All the numbers in a leaf's fragment, but for its entries and its arguments."""
    members = node.data.items() if isinstance(node.data, dict) else ()
    return {
        key: float(value)
        for key, value in members
        if key not in ("entries", "name", "target", "limit")
        and (isinstance(value, float | int) or value in ("nan", "inf", "-inf"))
    }


def described(node: Node) -> dict[str, float]:
    """A leaf's numbers by the words that a reader expects."""
    return {
        "stddev" if key == "variance" else _word(node, key): max(value, 0) ** 0.5 if key == "variance" else value
        for key, value in statistics(node).items()
    }


def _word(node: Node, key: str) -> str:
    if node.type == "Quantile" and key == "estimate":
        return f"p{100 * node.data['target']:g}"
    return "distinct" if node.type == "Distinct" else key


def _pooled(nodes: Sequence[Node], means: Sequence[float]) -> Figure:
    weight = sum(node.entries for node in nodes)
    mean = sum(node.entries / weight * each for node, each in zip(nodes, means, strict=True))
    if nodes[0].type not in ("Deviate", "Moments") or weight <= 1:
        return Figure(mean)
    squares = sum(
        node.entries * (float(node.data["variance"]) + (each - mean) * (each - mean))
        for node, each in zip(nodes, means, strict=True)
    )
    return Figure(mean, math.sqrt(max(squares, 0) / (weight - 1) / weight))
