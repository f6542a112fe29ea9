"""Fitting an axis into the lines or columns that there are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from service.cli.drawing.figures import entries
from service.cli.drawing.shapes import Axis, Key, Node, Span, spans
from service.cli.text import counted, number

_MOST_UNJOINED = 200


class Slot(NamedTuple):
    """One line or column of a drawing: one cell, or several that were joined to fit."""

    label: str
    keys: Sequence[Key]
    nodes: list[Node]
    edges: tuple[str, str] = ("", "")
    aside: bool = False
    """Whether it is not a bin or a category of its own."""


class Fitted(NamedTuple):
    slots: list[Slot]
    note: str = ""


def fitted(axis: Axis, room: int, *, joinable: bool) -> Fitted:
    """At most ``room`` slots. If the cells are not ``joinable`` there may be more, and the rest are left out."""
    joinable = joinable and not axis.cumulative
    return _bins(axis, room, joinable) if axis.numeric else _categories(axis, room, joinable)


def _categories(axis: Axis, room: int, joinable: bool) -> Fitted:
    ranked = sorted(axis.cells.items(), key=lambda cell: (-entries(cell[1]), cell[0]))
    slots = [Slot(str(key), [key], nodes, aside=key in ("NaN", "__other__")) for key, nodes in ranked]
    if len(slots) <= room:
        return Fitted(slots)
    shown, rest = slots[: room - 1], slots[room - 1 :]
    nodes = [node for slot in rest for node in slot.nodes]
    if not joinable:
        return Fitted(shown, f"{len(rest):,} more categories hold {number(entries(nodes))} entries")
    return Fitted([*shown, Slot(f"{len(rest):,} more", [slot.label for slot in rest], nodes, aside=True)])


def _bins(axis: Axis, room: int, joinable: bool) -> Fitted:
    keys = spans(axis)
    notes = []
    if len(keys) > room:
        filled = [index for index, key in enumerate(keys) if entries(axis.cells.get(key, []))]
        if filled and filled[-1] - filled[0] + 1 < len(keys):
            notes.append(f"{counted(len(keys) - (filled[-1] - filled[0] + 1), 'empty bin')} hidden")
            keys = keys[filled[0] : filled[-1] + 1]
    size = max(1, math.ceil(len(keys) / room)) if joinable else 1
    if size > 1:
        notes.append(f"bins joined by {size:,}")
    groups = [keys[start : start + size] for start in range(0, len(keys), size)]
    if len(groups) > (most := max(room, _MOST_UNJOINED)):
        notes.append(f"the last {counted(len(groups) - most, 'bin')} not shown")
        groups = groups[:most]
    edges = _edges([(group[0][0], group[-1][1]) for group in groups])
    lows, highs = (max((len(pair[side]) for pair in edges if all(pair)), default=0) for side in (0, 1))
    slots = [
        Slot(_range(*pair, lows, highs), group, [node for key in group for node in axis.cells.get(key, [])], pair)
        for group, pair in zip(groups, edges, strict=True)
    ]
    return Fitted(slots, ", ".join(notes))


def _edges(ranges: list[Span]) -> list[tuple[str, str]]:
    """With as few digits as tell them apart; nothing for an open end."""
    values = {edge for span in ranges for edge in span if math.isfinite(edge)}
    for digits in range(4, 18):
        written = {value: number(value, digits) for value in values}
        if len(set(written.values())) == len(values):
            break
    return [(written.get(low, ""), written.get(high, "")) for low, high in ranges]


def _range(low: str, high: str, lows: int, highs: int) -> str:
    if low and high:
        return f"{low:>{lows}} … {high:>{highs}}"
    return f"≥ {low}" if low else f"< {high}" if high else "all"
