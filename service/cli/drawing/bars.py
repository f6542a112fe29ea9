"""One axis, a line for each cell: bars for amounts, and points with error bars for a profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rich.bar import Bar
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from service.cli.drawing import ink
from service.cli.drawing.figures import ENTRIES, Figure, Measure, entries, measure_of
from service.cli.drawing.shapes import Axis, Node, inside, members
from service.cli.drawing.slots import Slot, fitted
from service.cli.text import number

_MEMBER_WIDTH = 18


def bars(axis: Axis, width: int, height: int) -> RenderableType:
    """Cells that hold a collection get a column for each member, beside the bar of their entries."""
    nodes = [node for parts in axis.cells.values() for node in parts]
    measure = measure_of(nodes)
    parts = next(filter(None, (members(inside(node)) for node in nodes[:100])), {})
    shown = list(parts)[: max(1, (width - 45) // _MEMBER_WIDTH)]
    columns = {key: measure_of([parts[key]]) for key in shown}
    slots, note = fitted(axis, height, joinable=all(it.joinable for it in (measure, *columns.values())))
    flows = {name: Slot(name, [], held, aside=True) for name, held in axis.flows.items()}
    slots = [*filter(None, [flows.pop("underflow", None)]), *slots, *flows.values()]

    figures = [measure.of(slot.nodes) if _suits(measure, slot) else Figure(math.nan) for slot in slots]
    proper = [figure for figure, slot in zip(figures, slots, strict=True) if not slot.aside]
    scale = _Scale.over(proper if any(it.value > 0 or it.value < 0 for it in proper) else figures, measure)
    with_errors = any(math.isfinite(figure.error) for figure in figures)

    table = ink.grid(header=True, expand=True)
    table.add_column(ink.label(axis.name, width // 3), justify="right" if axis.numeric else "left", no_wrap=True)
    titles = [
        "entries",
        *([measure.title] if measure is not ENTRIES else []),
        *(["± stderr"] if with_errors else []),
        *columns,
    ]
    for title in titles:
        table.add_column(ink.label(title, max(_MEMBER_WIDTH, width // 4)), justify="right", no_wrap=True)
    table.add_column(scale, ratio=1, no_wrap=True)
    for slot, figure in zip(slots, figures, strict=True):
        count = entries(slot.nodes)
        style = ink.FAINT if not count else ink.ASIDE if slot.aside else ""
        texts = [
            number(count),
            *([measure.text(figure.value)] if measure is not ENTRIES else []),
            *([number(figure.error, 2) if math.isfinite(figure.error) else ""] if with_errors else []),
            *(each.text(each.of(_member(slot.nodes, key)).value) for key, each in columns.items()),
        ]
        mark = _Mark(figure, scale, ink.ASIDE if slot.aside else ink.MARK)
        table.add_row(ink.label(slot.label, max(width // 3, 24), style), *(Text(it, style) for it in texts), mark)
    if len(parts) > len(shown):
        note = ", ".join(filter(None, (note, f"{len(parts) - len(shown)} more members not shown")))
    return Group(table, Text(note, ink.FAINT)) if note else table


def _suits(measure: Measure, slot: Slot) -> bool:
    """A flow may be of another type than the bins."""
    return measure is ENTRIES or bool(slot.keys) or all(inside(node).type == measure.type for node in slot.nodes)


def _member(nodes: Sequence[Node], key: str) -> list[Node]:
    return [parts[key] for node in nodes if key in (parts := members(inside(node)) or {})]


@dataclass(frozen=True)
class _Scale:
    """From the left of the drawing to its right. It draws itself as the heading of a profile."""

    low: float
    high: float
    measure: Measure

    @classmethod
    def over(cls, figures: Sequence[Figure], measure: Measure) -> "_Scale":
        values = [it.value for it in figures if math.isfinite(it.value)]
        if measure.from_zero:
            values += [0.0, 1.0] if measure.type == "Fraction" else [0.0]
        low, high = min(values, default=0.0), max(values, default=0.0)
        margin = min(max((it.error for it in figures if math.isfinite(it.error)), default=0.0), high / 8 - low / 8)
        return cls(low - margin, high + margin, measure)

    def place(self, value: float) -> float:
        """Between 0 and 1, for a value on the scale."""
        if self.high / 2 > self.low / 2:
            return (value / 2 - self.low / 2) / (self.high / 2 - self.low / 2)
        return math.copysign(2, value - self.low) if value != self.low else 0.0 if self.measure.from_zero else 0.5

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        low, high = number(self.low, 3), number(self.high, 3)
        gap = options.max_width - len(low) - len(high)
        yield Text("" if self.measure.from_zero or gap < 1 or low == high else low + " " * gap + high)


@dataclass(frozen=True)
class _Mark:
    """A figure on its scale. An arrow means that it lies beyond."""

    figure: Figure
    scale: _Scale
    colour: str

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        value, error = self.figure
        width = options.max_width
        if math.isnan(value) or width < 3:
            yield Text("")
        elif self.scale.measure.from_zero:
            yield self._bar(self.scale.place(value), width)
        else:
            yield self._point(value, error if math.isfinite(error) else 0.0, width)

    def _bar(self, place: float, width: int) -> RenderableType:
        zero = round(self.scale.place(0.0) * width)
        if not 0 <= place <= 1:
            beyond = " " * zero + "█" * (width - zero - 1) + "▶" if place > 1 else "◀" + "█" * (zero - 1)
            return Text(beyond, self.colour)
        end = place * width
        if self.figure.value > 0:
            return Bar(width, zero, max(end, zero + 0.13), color=self.colour)  # what is not zero must show
        return Bar(width, min(end, zero - 0.13), zero, color=self.colour) if self.figure.value else Text("")

    def _point(self, value: float, error: float, width: int) -> Text:
        def column(at: float) -> int:
            return round(min(max(self.scale.place(at), 0), 1) * (width - 1))

        cells = [" "] * width
        if self.scale.low < 0 < self.scale.high:
            cells[column(0)] = "┊"
        start, end = column(value - error), column(value + error)
        cells[start : end + 1] = "─" * (end - start + 1)
        place = self.scale.place(value)
        cells[column(value)] = "◀" if place < 0 else "▶" if place > 1 else "●"
        line = Text("".join(cells), self.colour)
        line.highlight_words(["┊"], f"default {ink.FAINT}")
        return line
