"""What a definition adds to its aggregator."""

import math

from pytest import approx

from aggregators.batch import Batch
from schemas.limits import Limits
from tests.aggregators.trees import plan

SUM = {"type": "Sum", "quantity": "request.size"}
EVENTS = [
    {"request": {"size": 1}, "status": 200, "w": 2, "at": "2024-05-01T12:00:00Z"},
    {"request": {"size": 10}, "status": 500, "w": 2, "at": 1714564800_500},
    {"request": {"size": 100}, "status": 200, "w": math.inf, "at": "noon"},
    {"request": {"size": 1000}, "status": 200, "w": -1},
    {"request": {"size": 10000}, "status": 200},
    {"status": 200, "w": 4},
]


def counted(plan):
    aggregator, batch = plan.new(), Batch.from_rows(EVENTS)
    aggregator.fill_batch(batch, plan.weights(batch))
    return aggregator.entries, aggregator.sum


def test_where_weight_and_nonfinite():
    assert counted(plan(SUM)) == (5, 11111)
    assert counted(plan(SUM, where="status == 200")) == (4, 11101)
    assert counted(plan(SUM, weight="w")) == (4, 22)
    assert counted(plan(SUM, weight=0.5)) == (2.5, 5555.5)
    assert counted(plan(SUM, where="status == 200", weight="w")) == (2, 2)
    assert counted(plan(SUM, weight="w", nonfinite="keep")) == approx((math.inf, math.nan), nan_ok=True)


def test_fields_missing_and_times():
    node = {"type": "Branch", "values": [SUM, {"type": "Count", "transform": "weight ** 2"}]}
    windowed = plan(node, where="status == 200", weight="w", window={"time": "at  # the client's clock"})
    batch = Batch.from_rows(EVENTS)
    assert windowed.fields == {("request", "size"), ("status",), ("w",), ("at",)}
    assert windowed.missing(batch) == {"at": 3, "request.size": 1, "w": 1}
    assert windowed.times(batch) == approx([1714564800, 1714564800.5, *[math.nan] * 4], nan_ok=True, rel=0)


def test_the_cell_limit_and_the_stream_are_applied():
    batch = Batch.from_columns({"x": [f"id{number}" for number in range(100)]})
    assert plan({"type": "Categorize", "quantity": "x"}, Limits(cells=12)).new().fill_batch(batch) == 90

    seeded = plan({"type": "Sample", "quantity": "x", "limit": 5, "randomSeed": 1})
    samples = [seeded.new(stream) for stream in (0, 0, 1)]
    for sample in samples:
        sample.fill_batch(batch)
    assert samples[0].values == samples[1].values != samples[2].values
