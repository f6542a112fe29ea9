"""Colours and layout that all charts share. The colours of data suit light and dark pages alike."""

from typing import Any

from aggregators.figures.panel import Json, Options
from aggregators.figures.text import escaped

COLOURS = ("#5578f0", "#e8833a", "#1fa88f", "#d6568f", "#9a6fe0", "#8a93a6")
DATA, SMOOTHED = COLOURS[:2]
FLOW = "#e5a63c"
TITLE = {"size": 12}

_BLUES = ("#e9eefe", "#a9befa", "#5f83f2", "#3247b8", "#191c5c")
SCALES = {
    "sequential": _BLUES,
    "sequentialminus": _BLUES[::-1],
    "diverging": ("#2f49bd", "#8fa9f7", "#eef0f4", "#f3b17c", "#c2561a"),
}


def faded(colour: str, opacity: float) -> str:
    return f"rgba({int(colour[1:3], 16)},{int(colour[3:5], 16)},{int(colour[5:], 16)},{opacity})"


def axis(title: str, options: Options, *, log: bool = False, **more: Any) -> Json:
    return {
        "title": {"text": escaped(title, 36 if options.compact else 60), "standoff": 8, "font": TITLE},
        "type": "log" if log else "linear",
        "automargin": True,
        "exponentformat": "SI",
        "minorloglabels": "complete",
        "ticklabelstandoff": 4,
        "ticks": "",
        "zeroline": False,
        **more,
    }


def chart(data: list[Json], x: Json, y: Json, **more: Any) -> Json:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "margin": {"l": 8, "r": 12, "t": 10, "b": 8},
        "barmode": "overlay",
        "hovermode": "closest",
        "showlegend": False,
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    }
    return {"data": data, "layout": layout | more}
