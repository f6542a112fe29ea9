"""Two axes as a heat map: the outer one down the side, the inner one across."""

import math
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.text import Text

from service.cli.drawing import ink
from service.cli.drawing.figures import ENTRIES, Measure, entries, measure_of
from service.cli.drawing.shapes import Axis, axis_of
from service.cli.drawing.slots import Slot, fitted
from service.cli.text import number

_COLOURS = ("#46327e", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")  # from viridis
_SHADES = "░▒▓█"
_WIDEST_CELL = 12


def heat_map(outer: Axis, inner: Axis, width: int, height: int, colour: bool) -> RenderableType:
    """``inner`` is the axis of all of ``outer``'s cells together."""
    measure = measure_of([node for parts in inner.cells.values() for node in parts])
    if not measure.joinable and (len(outer.cells) > height or len(inner.cells) > width // 2):
        measure = ENTRIES
    rows, row_note = fitted(outer, height, joinable=True)
    labels = [ink.label(row.label, width // 3, ink.ASIDE if row.aside else "") for row in rows]
    corner = ink.label(outer.name, width // 3, ink.FAINT)
    margin = max(text.cell_len for text in (corner, *labels)) + 2
    room = max(4, width - margin)
    columns, column_note = fitted(inner, room if inner.numeric else max(2, room // 4), joinable=True)
    columns = columns[:room]
    cell = max(1, min(room // max(1, len(columns)), _WIDEST_CELL))
    if not measure.joinable and any(len(slot.keys) > 1 for slot in (*rows, *columns)):
        measure = ENTRIES

    values = [_row(row, columns, measure) for row in rows]
    palette = _Palette([value for row in values for value in row], measure, colour)
    lines = [Text(" " * margin) + ink.label(inner.name, room, ink.FAINT)]
    for text, marks in zip(
        (corner, *labels),
        (_ticks(columns, cell, inner, room), *(palette.line(row, cell, gaps=not inner.numeric) for row in values)),
        strict=True,
    ):
        text.align("right" if outer.numeric else "left", margin - 2)
        lines.append(Text.assemble(text, "  ", marks))
    lines.append(Text(" " * margin) + palette.legend())
    for axis, note in ((outer, row_note), (inner, column_note)):
        flows = ", ".join(f"{name} {number(entries(nodes))}" for name, nodes in axis.flows.items())
        if flows or note:
            outside = ink.ASIDE if any(map(entries, axis.flows.values())) else ink.FAINT
            rest = f"{', ' if flows else ''}{note}" if note else ""
            lines.append(Text.assemble(ink.label(axis.name, 40, ink.FAINT), ": ", (flows, outside), (rest, ink.FAINT)))
    return Group(*lines)


def _row(row: Slot, columns: Sequence[Slot], measure: Measure) -> list[float]:
    """NaN where nothing was counted."""
    cells = (axis_of(row.nodes) or Axis("", {})).cells
    groups = ([node for key in column.keys for node in cells.get(key, [])] for column in columns)
    return [measure.of(nodes).value if entries(nodes) else math.nan for nodes in groups]


def _ticks(columns: Sequence[Slot], cell: int, axis: Axis, room: int) -> Text:
    if not axis.numeric:
        names = [ink.label(column.label, cell - 1, ink.FAINT) for column in columns]
        for name in names:
            name.align("left", cell)
        return Text.assemble(*names)
    ticks = ["▏" + (column.label if axis.cumulative else column.edges[0] or "-∞") for column in columns]
    step = math.ceil((max(map(cell_len, ticks), default=0) + 2) / cell)
    line = ""
    for index in range(0, len(ticks), step):
        if index * cell + cell_len(ticks[index]) <= room:
            line = line.ljust(index * cell) + ticks[index]
    return Text(line, ink.FAINT)


class _Palette:
    """Colours where the terminal has them, else shades. Counts that span a wide range go on a logarithmic scale."""

    def __init__(self, values: Sequence[float], measure: Measure, colour: bool) -> None:
        finite = [value for value in values if math.isfinite(value)]
        self._low, self._high = min(finite, default=math.nan), max(finite, default=math.nan)
        self._measure = measure
        self._labelled = 4 + max((len(measure.text(value)) for value in values), default=0)
        """The width of a cell that has room for its value."""
        self._logarithmic = measure is ENTRIES and self._high > 100 * self._low > 0
        self._inks = [("█", each) for each in _COLOURS] if colour else [(each, "") for each in _SHADES]

    def line(self, values: Sequence[float], cell: int, *, gaps: bool) -> Text:
        line = Text()
        for value in values:
            character, style = self._ink(value)
            written = "" if math.isnan(value) else self._measure.text(value)
            if cell < self._labelled or not written:
                line.append(character * (cell - gaps), style)
            elif style:
                lettering = "#ffffff" if style in _COLOURS[:4] else "#000000"
                line.append(f"{written} ".rjust(cell - gaps), f"{lettering} on {style}")
            else:
                line.append(f"{character * 2} {written}".ljust(cell - gaps))
            line.append(" " * gaps)
        return line

    def legend(self) -> Text:
        low, high = self._measure.text(self._low), self._measure.text(self._high)
        title = self._measure.title + (", log scale" if self._logarithmic else "")
        ramp = ((character * 2, style) for character, style in self._inks)
        return Text.assemble(f"{low} ", *ramp, f" {high}  ", ink.label(title, 40, ink.FAINT))

    def _ink(self, value: float) -> tuple[str, str]:
        if math.isnan(value):
            return " ", ""
        if value >= self._high or value <= self._low or math.isinf(value):
            return self._inks[0 if value < self._high else -1]
        value, low, high = (math.log(it) if self._logarithmic else it / 2 for it in (value, self._low, self._high))
        return self._inks[min(int((value - low) / (high - low) * len(self._inks)), len(self._inks) - 1)]
