"""Fitting an axis into the lines or columns that there are."""

import math
from collections.abc import Sequence
from itertools import pairwise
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
    ranges = [(group[0][0], group[-1][1]) for group in groups]
    edges = _edges(ranges)
    lows, highs = (max((len(pair[side]) for pair in edges if all(pair)), default=0) for side in (0, 1))
    slots = [
        Slot(_range(span, *pair, lows, highs), group, [node for key in group for node in axis.cells.get(key, [])], pair)
        for group, span, pair in zip(groups, ranges, edges, strict=True)
    ]
    return Fitted(slots, ", ".join(notes))


def _edges(ranges: list[Span]) -> list[tuple[str, str]]:
    """With as few digits as put each within a hundredth of the way to the next; nothing for an open end."""
    values = sorted({edge for span in ranges for edge in span if math.isfinite(edge)})
    gaps = [high - low for low, high in pairwise(values)] or [abs(value) * 1e-9 for value in values]
    slack = [min(gaps[max(0, at - 1) : at + 1]) / 100 for at in range(len(values))]
    for digits in range(4, 18):
        texts = [number(_meant(value), digits) for value in values]
        errors = (abs(float(text.replace(",", "")) - _meant(value)) for text, value in zip(texts, values, strict=True))
        if all(error <= allowed for error, allowed in zip(errors, slack, strict=True)):
            break
    written = dict(zip(values, texts, strict=True))
    return [(written.get(low, ""), written.get(high, "")) for low, high in ranges]


def _meant(edge: float) -> float:
    """The round number just below an edge, if there is one: bins that are closed on the right have such edges."""
    below = math.nextafter(edge, -math.inf)
    return below if edge and math.isfinite(below) and float(f"{below:.12g}") == below else edge


def _range(span: Span, low: str, high: str, lows: int, highs: int) -> str:
    if low and high:
        return f"{low:>{lows}} … {high:>{highs}}"
    if low:
        return f"{'≥' if _meant(span[0]) == span[0] else '>'} {low}"
    return f"{'<' if _meant(span[1]) == span[1] else '≤'} {high}" if high else "all"
