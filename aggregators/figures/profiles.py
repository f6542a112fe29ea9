"""Charts of one level: bars for amounts, and points with error bars for the rest."""

from dataclasses import replace

import numpy as np

from aggregators.figures import style
from aggregators.figures.axes import TIME, Axis, axis_of
from aggregators.figures.measures import Cells, Measure
from aggregators.figures.panel import Json, Options, Panel
from aggregators.figures.smoothing import smoothed
from aggregators.figures.text import entries, escaped, listed

_GAPS_UP_TO = 100


def profile(cells: Cells, options: Options) -> Panel:
    (level,) = cells.levels
    if level.categories is not None:
        return _ranking(cells, options)
    axis = axis_of(level, cells.entries, 120 if options.compact else 500, options.log_x, options.rebin)
    measure = cells.measure(axis.slots)
    hovers = [hover(axis.described(slot), *measure.described(slot)) for slot in range(len(axis))]
    if measure.amount and _uneven(axis):
        measure = replace(measure, label=f"{measure.label} per unit", values=measure.values / (axis.high - axis.low))
    if measure.amount:
        bars = _bars(axis, measure, hovers)
        data = [_with_flows(bars, axis) if measure.counts and axis.numeric and len(axis) else bars]
    else:
        data = [points(axis, measure, hovers, style.DATA, options)]
    panel = _panel(cells, axis, measure)
    panel.options = ["log_y", *["rebin"] * (level.type not in ("Stack", TIME)), *["log_x", "smooth"] * axis.numeric]
    curve, notes = smoothed([(axis, np.arange(len(axis)))], measure, options) if axis.numeric else (None, [])
    panel.notes += notes
    if curve is not None:
        line = {"color": style.SMOOTHED, "width": 2.5}
        data.append({"type": "scatter", "mode": "lines", "x": listed(axis.centres), "y": listed(curve), "line": line})
        data[-1] |= {"name": "smoothed", "hoverinfo": "skip"}
    x = axis.layout(options) | {"showline": True}
    panel.figure = style.chart(data, x, value_axis(measure, options, options.log_y))
    return panel


def hover(*lines: str) -> str:
    return "<br>".join(escaped(line, 120) for line in lines)


def value_axis(measure: Measure, options: Options, log: bool | None) -> Json:
    shares = {"tickformat": ".3~%"} if measure.share else {}
    start = {"rangemode": "tozero"} if measure.amount else {"zeroline": True}
    return style.axis(measure.label, options, log=bool(log), **shares, **start)


def points(axis: Axis, measure: Measure, hovers: list[str], colour: str, options: Options) -> Json:
    dense = len(axis) > (40 if options.compact else _GAPS_UP_TO)
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "x": axis.placed(axis.centres),
        "y": listed(measure.values),
        "marker": {"color": colour, "size": 3.5 if dense else 6 if options.compact else 8},
        "line": {"color": style.faded(colour, 0.35), "width": 1.5},
        "hovertext": hovers,
        "hoverinfo": "text",
        **_errors("error_y", measure, colour, 0 if dense else 3),
    }


def _ranking(cells: Cells, options: Options) -> Panel:
    """Categories down the side, the highest value first."""
    axis = axis_of(cells.levels[0], cells.entries, 10 if options.compact else 20, None, 1)
    order = np.argsort(-cells.measure(axis.slots).values, kind="stable")
    places = np.append(np.argsort(order), -1)
    axis = replace(axis, slots=places[axis.slots], labels=[(axis.labels or [])[slot] for slot in order])
    measure = cells.measure(axis.slots)
    trace: Json = {"x": listed(measure.values), "y": list(range(len(axis))), "hoverinfo": "text"}
    trace["hovertext"] = [hover(axis.described(slot), *measure.described(slot)) for slot in range(len(axis))]
    if measure.amount:
        trace |= {"type": "bar", "orientation": "h", "width": min(0.72, 0.25 * len(axis))}
        trace["marker"] = {"color": style.DATA, "cornerradius": 2}
    else:
        trace |= {"type": "scatter", "mode": "markers", "marker": {"color": style.DATA, "size": 8}}
        trace |= _errors("error_x", measure, style.DATA, 3)
    y = axis.layout(options) | {"range": [len(axis) - 0.4, -0.6], "showgrid": not measure.amount}
    panel = _panel(cells, axis, measure)
    panel.figure, panel.options = style.chart([trace], value_axis(measure, options, options.log_x), y), ["log_x"]
    return panel


def _panel(cells: Cells, axis: Axis, measure: Measure) -> Panel:
    inside = cells.entries[:1].sum() if axis.level.type == "Stack" else cells.entries.sum()
    return Panel(
        description=f"{measure.label} by {axis.name}",
        flows=axis.flow_texts(inside + sum(axis.level.flows.values()), named=False),
        notes=[note for note in (*axis.notes, cells.note, measure.error and f"bars: {measure.error}") if note],
    )


def _bars(axis: Axis, measure: Measure, hovers: list[str]) -> Json:
    filled = 0.7 if axis.labels else 0.88 if len(axis) <= _GAPS_UP_TO else 1.0
    return {
        "type": "bar",
        "x": axis.placed(axis.low / 2 + axis.high / 2),
        "y": listed(measure.values),
        "width": listed((axis.high - axis.low) * filled * (1000 if axis.level.type == TIME else 1)),
        "marker": {"color": style.DATA, "line": {"color": style.DATA, "width": 0 if filled < 1 else 0.5}},
        "hovertext": hovers,
        "hoverinfo": "text",
    }


def _with_flows(bars: Json, axis: Axis) -> Json:
    """With the underflow and the overflow as bars of another colour, a little beyond the ends."""
    ends = np.array([axis.low[0], axis.high[-1]])
    ends = np.log(ends) if axis.log else ends
    width = (ends[1] - ends[0]) / min(max(len(axis), 10), 80)
    edges = ends[:, None] + width * np.array([[-1.38, -0.5], [0.5, 1.38]])
    colours = [style.DATA] * len(axis)
    for flow, (low, high) in zip(("underflow", "overflow"), np.exp(edges) if axis.log else edges, strict=True):
        if count := axis.flows[flow]:
            for key, value in (("x", low / 2 + high / 2), ("y", count), ("width", high - low)):
                bars[key].append(listed(value))
            bars["hovertext"].append(hover(flow, entries(count)))
            colours.append(style.FLOW)
    return bars | {"marker": {"color": colours, "line": bars["marker"]["line"] | {"color": colours}}}


def _uneven(axis: Axis) -> bool:
    """Whether amounts must be drawn as densities, lest wide bins look like peaks."""
    widths = axis.high - axis.low
    regular = axis.log or axis.level.type in ("Bin", "SparselyBin")
    return axis.numeric and not regular and not np.allclose(widths, widths[:1], atol=0)


def _errors(key: str, measure: Measure, colour: str, cap: int) -> Json:
    if measure.low is None or measure.high is None:
        return {}
    above, below = np.maximum(measure.high - measure.values, 0), np.maximum(measure.values - measure.low, 0)
    return {key: {"array": listed(above), "arrayminus": listed(below), "color": colour, "thickness": 1.3, "width": cap}}
