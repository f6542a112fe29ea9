"""The fragments of a document, seen as what matters for drawing: axes, collections and leaves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

Span = tuple[float, float]
Key = Span | str

_FLOWS = {"underflow": "underflow", "overflow": "overflow", "nanflow": "NaN"}
_WIDEST_GAPS = 200  # empty bins that a sparse axis may gain, so that it is drawn to scale
_OUTERMOST = {str(1 - 2**63): "underflow", str(2**63 - 1): "overflow"}  # sparse bins that take all beyond them


class Node(NamedTuple):
    type: str
    data: Any
    given_name: str | None = None

    @property
    def entries(self) -> float:
        return float(self.data["entries"] if isinstance(self.data, dict) else self.data)

    @property
    def name(self) -> str | None:
        own = self.data.get("name") if isinstance(self.data, dict) else None
        return own or self.given_name

    def child(self, role: str, data: Any) -> "Node":
        return Node(self.data[f"{role}:type"], data, self.data.get(f"{role}:name"))


@dataclass
class Axis:
    """The cells of a binning node. Those of a ``cumulative`` one overlap, so they cannot be joined."""

    name: str
    cells: dict[Key, list[Node]]
    flows: dict[str, list[Node]] = field(default_factory=dict)
    numeric: bool = True
    cumulative: bool = False
    lattice: Span | None = None
    """The origin and the width of a sparse axis."""
    adaptive: bool = False
    """Whether its edges come from the data, so that no two nodes share them."""


def inside(node: Node) -> Node:
    """What a Select or a Limit holds, or else the node itself."""
    while True:
        if node.type == "Select":
            node = node.child("sub", node.data["data"])
        elif node.type == "Limit" and node.data["data"] is not None:
            node = Node(node.data["type"], node.data["data"])
        else:
            return node


def members(node: Node) -> dict[str, Node] | None:
    """The parts of a collection."""
    if node.type not in ("Label", "UntypedLabel", "Index", "Branch"):
        return None
    data = node.data["data"]
    parts = data.items() if isinstance(data, dict) else ((str(index), part) for index, part in enumerate(data))
    if node.type in ("Label", "Index"):
        return {key: node.child("sub", part) for key, part in parts}
    return {key: Node(part["type"], part["data"]) for key, part in parts}


def axis_of(nodes: Sequence[Node]) -> Axis | None:
    """The one axis of nodes that are alike, each cell listing its part in each of them. None if they have none."""
    joined = None
    for node in nodes:
        axis = _axis(inside(node))
        if joined is None:
            joined = axis
        elif axis is not None:
            for key, parts in axis.cells.items():
                joined.cells.setdefault(key, []).extend(parts)
            for flow, parts in axis.flows.items():
                joined.flows.setdefault(flow, []).extend(parts)
    return joined


def spans(axis: Axis) -> list[Span]:
    """A numeric axis's bins in order, with the empty ones between those of a sparse axis unless they are many."""
    keys = sorted(key for key in axis.cells if isinstance(key, tuple))
    if axis.lattice and keys:
        origin, width = axis.lattice
        reach = (keys[-1][0] - keys[0][0]) / width
        if reach <= 2 * len(keys) + _WIDEST_GAPS and abs(keys[0][0] - origin) / width < 2**50:
            first = round((keys[0][0] - origin) / width)
            return sorted({*keys, *(_sparse_bin(first + step, origin, width) for step in range(round(reach)))})
    return keys


def _sparse_bin(index: int, origin: float, width: float) -> Span:
    return _edge(origin + index * width, width), _edge(origin + (index + 1) * width, width)


def _edge(value: float, width: float) -> float:
    """Zero, where only rounding has made it something else."""
    return 0.0 if abs(value) < width * 1e-9 < math.inf else value


def _axis(node: Node) -> Axis | None:
    data = node.data
    keys: Sequence[Key]
    role, lattice = "bins", None
    flows: dict[str, list[Node]] = {}
    match node.type:
        case "Fraction":
            return _fraction_axis(node)
        case "Bin":
            role, parts = "values", data["values"]
            low, high, num = data["low"], data["high"], len(parts)
            edges = ((low * (num - at) + high * at) / num for at in range(num + 1))
            keys = list(pairwise(_edge(edge, (high - low) / num) for edge in edges))
        case "SparselyBin":
            lattice = (data["origin"], data["binWidth"])
            bins = dict(data["bins"])
            flows = {shown: [node.child(role, bins.pop(index))] for index, shown in _OUTERMOST.items() if index in bins}
            keys, parts = [_sparse_bin(int(index), *lattice) for index in bins], bins.values()
        case "CentrallyBin" | "AdaptivelyBin":
            middles = [(a["center"] + b["center"]) / 2 for a, b in pairwise(data["bins"])]
            parts = [it["data"] if "data" in it else it["value"] for it in data["bins"]]
            keys = list(pairwise([-math.inf, *middles, math.inf]))[: len(parts)]
        case "IrregularlyBin" | "Stack":
            lows, parts = [float(it["atleast"]) for it in data["bins"]], [it["data"] for it in data["bins"]]
            keys = [(low, math.inf) for low in lows] if node.type == "Stack" else list(pairwise([*lows, math.inf]))
        case "Categorize":
            keys, parts = list(data["bins"]), data["bins"].values()
        case _:
            return None
    cells: dict[Key, list[Node]] = {}
    for key, part in zip(keys, parts, strict=True):
        cells.setdefault(key, []).append(node.child(role, part))
    flows |= {shown: [node.child(flow, data[flow])] for flow, shown in _FLOWS.items() if flow in data}
    kind = node.type
    return Axis(
        node.name or kind, cells, flows, kind != "Categorize", kind == "Stack", lattice, kind == "AdaptivelyBin"
    )


def _fraction_axis(node: Node) -> Axis | None:
    """A Fraction of histograms is drawn as a histogram of Fractions. A numerator of None is one that is absent."""
    numerator = node.data["numerator"]
    below = axis_of([node.child("sub", node.data["denominator"])])
    if below is None or node.data["sub:type"] == "AdaptivelyBin":  # whose two sets of bins differ
        return None
    above = (None if numerator is None else axis_of([node.child("sub", numerator)])) or Axis("", {})

    def paired(passed: list[Node] | None, every: list[Node]) -> list[Node]:
        whole = every[0]
        data = {"entries": whole.entries, "sub:type": whole.type, "sub:name": whole.name, "denominator": whole.data}
        return [Node("Fraction", data | {"numerator": passed[0].data if passed else None}, node.name)]

    below.cells = {key: paired(above.cells.get(key), parts) for key, parts in below.cells.items()}
    below.flows = {key: paired(above.flows.get(key), parts) for key, parts in below.flows.items()}
    return below
