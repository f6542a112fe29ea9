"""Choosing the drawing that suits each node of a document."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from service.cli.drawing import ink
from service.cli.drawing.bars import bars
from service.cli.drawing.figures import described
from service.cli.drawing.heat import heat_map
from service.cli.drawing.shapes import Axis, Node, axis_of, members
from service.cli.text import number

_INDENT = 2
_LEAST_HEIGHT = 8


@dataclass(frozen=True)
class Space:
    """``height`` is the lines that bins or categories may take."""

    width: int
    height: int
    colour: bool


def drawn(document: dict[str, Any], space: Space) -> RenderableType:
    return _drawn(Node(document["type"], document["data"]), space)


def _drawn(node: Node, space: Space) -> RenderableType:
    if _is_figure(node):
        return _figures({"": node})
    if (parts := members(node)) is not None:
        return Group(*_collection(parts, space))
    if node.type == "Select":
        passed = node.child("sub", node.data["data"])
        return Group(_share(node.name or "selected", passed.entries, node.entries), _drawn(passed, space))
    if node.type == "Limit":
        if node.data["data"] is not None:
            return _drawn(Node(node.data["type"], node.data["data"]), space)
        return Text(f"{number(node.entries)} entries, over the limit of {number(float(node.data['limit']))}", ink.ASIDE)
    if (axis := axis_of([node])) is not None:
        cells = list(axis.cells.values())[: 1 if axis.cumulative else None]  # a Stack's first holds all the others
        inner = axis_of([part for held in cells for part in held])
        if inner is None or not inner.cells or inner.adaptive:
            return bars(axis, space.width, space.height)
        return heat_map(axis, inner, space.width, space.height, space.colour)
    if node.type == "Fraction":
        passed, every = (node.child("sub", node.data[side]) for side in ("numerator", "denominator"))
        sides = () if passed.type == "Count" else _collection({"numerator": passed, "denominator": every}, space)
        return Group(_share(node.name or "fraction", passed.entries, every.entries), *sides)
    return _values(node, space)


def _is_figure(node: Node) -> bool:
    """Whether the fragment is only a few numbers."""
    if not isinstance(node.data, dict):
        return True
    return node.type not in ("Select", "Limit", "Fraction") and not any(
        isinstance(value, list | dict) or key == "values" for key, value in node.data.items()
    )


def _collection(parts: dict[str, Node], space: Space) -> Iterator[RenderableType]:
    """The single statistics together, then each other member under its name."""
    figures = {key: part for key, part in parts.items() if _is_figure(part)}
    others = {key: part for key, part in parts.items() if key not in figures}
    if figures:
        yield _figures(figures)
    height = max(min(_LEAST_HEIGHT, space.height), (space.height - len(figures)) // max(1, len(others)) - 5)
    inner = replace(space, width=max(20, space.width - _INDENT), height=height)
    for index, (key, part) in enumerate(others.items()):
        if index or figures:
            yield Text()
        yield ink.label(key, space.width, "bold")
        yield Padding.indent(_drawn(part, inner), _INDENT)


def _figures(nodes: dict[str, Node]) -> RenderableType:
    table = ink.grid()
    for key, node in nodes.items():
        numbers = {**described(node), "entries": node.entries}
        pairs = (Text.assemble(ink.plain(word, ink.FAINT), " ", (_shown(it), "bold")) for word, it in numbers.items())
        names = [ink.label(key, 30, "bold")] if list(nodes) != [""] else []
        if any(each.name for each in nodes.values()):
            names.append(ink.label(node.name, 30, ink.MARK) if node.name else Text())
        table.add_row(*names, Text("  ").join(pairs))
    return table


def _shown(value: float) -> str:
    return number(value, 6) if value == value else "-"


def _share(name: str, part: float, whole: float) -> Text:
    percent = f"{part / whole:.1%}" if whole else "-"
    return Text.assemble(ink.label(name, 60, ink.MARK), "  ", (percent, "bold"), f"  {number(part)} of {number(whole)}")


def _values(node: Node, space: Space) -> RenderableType:
    """A Bag, a Sample or a Frequent: its heaviest values."""
    if not node.data.get("values"):
        return _figures({"": node})
    axis = Axis(node.name or "value", {}, numeric=False)
    for item in node.data["values"]:
        value = item["v"]
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")
        axis.cells.setdefault(text, []).append(Node("Count", item["w"]))
    return Group(bars(axis, space.width, space.height), _figures({"": Node(node.type, node.data | {"name": None})}))
