"""Average, AbsoluteErr, Deviate and Track: running means and variances.

A row is a group of one, so filling and merging share one formula, that of Chan, Golub and LeVeque. The state is the
fragment's own numbers, so a document holds it exactly.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregators.aggregator import Statistical
from aggregators.batch import Batch
from aggregators.engine.arguments import ArgumentError, QuantityLike, positive
from aggregators.engine.arrays import as_cells
from aggregators.engine.filling import Fill
from aggregators.engine.kernel import Cells, Floats, Kernel, Matrix, Out, inlined
from aggregators.engine.node import Links
from aggregators.errors import nearest, quoted
from aggregators.primitives.summary import Summary


@inlined
def _moved(mean: float, variance: float, share: float, delta: float) -> tuple[float, float]:
    """The mean and variance once a point that is ``delta`` from the mean has ``share`` of all the weight."""
    return mean + share * delta, (1.0 - share) * (variance + share * delta * delta)


@inlined
def _pooled(
    entries: float, mean: float, variance: float, share: float, new_mean: float, new_variance: float
) -> tuple[float, float]:
    """The same for a group, and for any numbers: in an empty cell, NaN, infinite or too far apart to subtract."""
    if math.isfinite(new_mean - mean):
        mean, variance = _moved(mean, variance, share, new_mean - mean)
        return mean, variance + share * new_variance
    if entries == 0.0:
        return new_mean, new_variance if math.isfinite(new_mean) else math.nan
    if math.isfinite(mean) and math.isfinite(new_mean):
        return (1.0 - share) * mean + share * new_mean, math.inf
    return mean + new_mean, math.nan


@Kernel
def _fill_average(state: Out[Matrix], cells: Cells, weights: Floats, values: Floats, skip: bool) -> None:
    for i in range(cells.size):
        if cells[i] >= 0:
            cell, weight = np.uint32(cells[i]), weights[i] if weights.size else 1.0
            entries, mean = state[cell, 0], state[cell, 1]
            share, delta = weight / (entries + weight), values[i] - mean
            if abs(delta) < math.inf:
                mean = _moved(mean, 0.0, share, delta)[0]
            elif skip and not math.isfinite(values[i]):
                continue
            else:
                mean = _pooled(entries, mean, 0.0, share, values[i], 0.0)[0]
            state[cell, 0], state[cell, 1] = entries + weight, mean


@Kernel
def _fill_deviate(state: Out[Matrix], cells: Cells, weights: Floats, values: Floats, skip: bool) -> None:
    for i in range(cells.size):
        if cells[i] >= 0:
            cell, weight = np.uint32(cells[i]), weights[i] if weights.size else 1.0
            entries, mean, variance = state[cell, 0], state[cell, 1], state[cell, 2]
            share, delta = weight / (entries + weight), values[i] - mean
            if abs(delta) < math.inf:
                mean, variance = _moved(mean, variance, share, delta)
            elif skip and not math.isfinite(values[i]):
                continue
            else:
                mean, variance = _pooled(entries, mean, variance, share, values[i], 0.0)
            state[cell, 0], state[cell, 1], state[cell, 2] = entries + weight, mean, variance


@Kernel
def _merge_means(state: Out[Matrix], other: Matrix, source: Cells, target: Cells, factors: Floats) -> None:
    deviates = state.shape[1] > 2
    for i in range(source.size):
        cell, origin = target[i], source[i]
        weight, entries = other[origin, 0] * factors[i], state[cell, 0]
        if weight > 0.0:
            ours, theirs = (state[cell, 2], other[origin, 2]) if deviates else (0.0, 0.0)
            mean, variance = _pooled(
                entries, state[cell, 1], ours, weight / (entries + weight), other[origin, 1], theirs
            )
            state[cell, 0], state[cell, 1] = entries + weight, mean
            if deviates:
                state[cell, 2] = variance


class Mean(Summary, abstract=True):
    """The summaries that a Bin can fill with sums."""

    _merge_cells = _merge_means

    def _add_sums(self, rows: Cells, sums: Matrix) -> NDArray[np.bool_]:
        """Add what ``binning.tally`` summed about each cell's mean. Returns the cells that must be filled row by row.

        Those are where the sums are not finite, as about an empty cell's mean, or where the rows so outweigh what gave
        the mean that taking its square from their squares could cancel more than three digits.
        """
        center, skipped, distances, squares = sums.T
        count = rows - skipped
        sound = np.isfinite(squares) & (count <= 1000 * self._state[: self._size, 0])
        with np.errstate(all="ignore"):
            shift = distances / count
            groups = np.column_stack((count, center + shift, np.maximum(squares / count - shift * shift, 0.0)))
        cells = as_cells(np.flatnonzero(sound))
        _merge_means(self._state, groups, *Links.between(cells, cells))
        again: NDArray[np.bool_] = ~sound
        return again


class Average(Mean):
    """The weighted mean of a quantity."""

    mean = Statistical()
    _STORED = ("entries", "mean")
    _EMPTY = (0.0, math.nan)
    _fill_rows = _fill_average


class AbsoluteErr(Mean):
    """The weighted mean of a quantity's distance from zero."""

    mae = Statistical()
    _STORED = ("entries", "mae")
    _EMPTY = (0.0, math.nan)
    _fill_rows = _fill_average

    def _input(self, batch: Batch) -> Any:
        return np.abs(super()._input(batch))


class Deviate(Mean):
    """The weighted mean and variance of a quantity, without a correction for bias."""

    mean, variance = Statistical(), Statistical()
    _STORED = ("entries", "mean", "variance")
    _EMPTY = (0.0, math.nan, math.nan)
    _fill_rows = _fill_deviate


WEIGHTINGS = {"equal": 1.0, "exponential": 0.1, "learning": 0.6, "learning2": 0.5, "harmonic": 10.0, "mcclain": 0.1}
"""The kinds of weighting of a Track, and the rate that each has by default."""


@inlined
def _influence(kind: int, rate: float, t: float) -> float:
    """w(t) of the weighting at that place in WEIGHTINGS. McClain's recurrence is in its closed form."""
    if kind == 0:
        return 1.0 / t
    if kind == 1:
        return rate
    if kind == 2:
        return math.pow(t, -rate)
    if kind == 3:
        return 1.0 / (1.0 + rate * (t - 1.0))
    if kind == 4:
        return rate / (rate + t - 1.0)
    return -rate / math.expm1(t * math.log1p(-rate))


@Kernel
def _fill_track(
    state: Out[Matrix], cells: Cells, weights: Floats, values: Floats, skip: bool, kind: int, rate: float
) -> None:
    for i in range(cells.size):
        cell = cells[i]
        if cell >= 0 and (not skip or math.isfinite(values[i])):
            weight = weights[i] if weights.size else 1.0
            entries = state[cell, 0]
            share = min(_influence(kind, rate, entries + 1.0), 1.0)
            if weight != 1.0:
                share = weight * share / (1.0 - share + weight * share)
            mean, variance = _pooled(entries, state[cell, 1], state[cell, 2], share, values[i], 0.0)
            state[cell, 0], state[cell, 1], state[cell, 2] = entries + weight, mean, variance


class Track(Summary):
    """A mean and variance in which recent events count for more. ``weighting`` is ``{"kind": K, "rate": r}``.

    An event's weight multiplies the odds of its influence, which makes ``equal`` exactly the weighted mean. The result
    depends on the order of events, and Tracks merge in proportion to their entries.
    """

    mean, variance = Statistical(), Statistical()
    _STORED = ("entries", "mean", "variance")
    _EMPTY = (0.0, math.nan, math.nan)
    _merge_cells = _merge_means

    def __init__(
        self, quantity: QuantityLike, weighting: Mapping[str, Any] | None = None, *, name: str | None = None
    ) -> None:
        super().__init__(quantity, name=name)
        if not isinstance(weighting, Mapping | None):
            raise ArgumentError(
                "weighting", f"must be like {{'kind': 'exponential', 'rate': 0.1}}, not {quoted(weighting)}"
            )
        given = dict(weighting or {"kind": "exponential"})
        kind, rate = given.pop("kind", None), given.pop("rate", None)
        if given:
            raise ArgumentError("weighting", f"has only 'kind' and 'rate', not {quoted(next(iter(given)))}")
        if kind not in WEIGHTINGS:
            raise ArgumentError("weighting.kind", f"cannot be {quoted(kind)}: {nearest(str(kind), WEIGHTINGS)}")
        rate = WEIGHTINGS[kind] if rate is None else positive("weighting.rate", rate)
        if rate > 1 and kind in ("exponential", "learning", "mcclain"):
            raise ArgumentError("weighting.rate", f"must be at most 1 for {kind!r}, not {rate!r}")
        self._kind, self._rate = list(WEIGHTINGS).index(kind), rate

    def _fill(self, fill: Fill, cells: Cells, weights: Floats) -> None:
        _fill_track(self._state, cells, weights, fill.inputs[id(self)], fill.skip, self._kind, self._rate)
