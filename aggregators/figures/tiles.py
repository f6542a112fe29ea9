"""Figures for single statistics."""

import math

from aggregators.figures.measures import cells_of
from aggregators.figures.panel import Tile
from aggregators.figures.text import entries, written
from aggregators.grid import Grid

_WORDS = {"xmean": "mean of x", "ymean": "mean of y", "xvariance": "variance of x", "yvariance": "variance of y"}


def tile(grid: Grid, label: str = "") -> Tile:
    """The main statistic of a grid without levels. Under a ``label``, the caption says what that is."""
    measure = cells_of(grid).whole()
    value = float(measure.values[0])
    remarks = [measure.label] if label and not measure.counts else []
    if measure.low is not None and measure.high is not None and math.isfinite(measure.low[0]):
        interval = f"{measure.error} {measure.text(measure.low[0])} to {measure.text(measure.high[0])}"
        remarks.append(interval if measure.share else f"± {written(measure.high[0] - value, 2)}")
    if not measure.counts and not label:
        remarks.append(entries(measure.entries[0]))
    return _tile(label or measure.label, value, measure.text(value), ", ".join(remarks))


def all_tiles(grid: Grid) -> list[Tile]:
    """The main statistic, then any others."""
    statistics = {key: float(values[0]) for key, values in grid.statistics().items() if key != "entries"}
    statistics.pop({"Covary": "correlation", "Moments": "mean"}.get(grid.type, next(iter(statistics), "")), None)
    if "variance" in statistics:
        variance = statistics.pop("variance")
        statistics = {"standard deviation": math.sqrt(variance) if variance >= 0 else math.nan} | statistics
    return [tile(grid), *(_tile(_WORDS.get(key, key), value, written(value)) for key, value in statistics.items())]


def _tile(label: str, value: float, text: str, caption: str = "") -> Tile:
    return Tile(label, value if math.isfinite(value) else None, text, caption)
