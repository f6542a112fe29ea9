"""Definitions: defaults, refusals, limits and the JSON Schema."""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aggregators as ag
import schemas
from schemas.definition import DefinitionError, json_schema, parse_definition
from schemas.limits import Limits
from schemas.nodes import BUILT_IN
from schemas.plan import Plan
from tests.aggregators.mutation import mutants
from tests.aggregators.trees import CONTAINERS, EVENTS, LEAVES, filled, through_text, trees

COUNT = {"type": "Count"}
BIN = {"type": "Bin", "num": 10, "low": 0, "high": 1, "quantity": "x"}
REGULAR, PAIR = {"num": 4, "low": 1, "high": 2}, {"binnedQuantity": "x", "averagedQuantity": "y"}
PLANE = {"xquantity": "x", "yquantity": "y"}
ALIASES = {
    "Histogram": REGULAR | {"quantity": "x", "selection": "y > 0"},
    "SparselyHistogram": {"binWidth": 1, "quantity": "x"},
    "Profile": REGULAR | PAIR,
    "ProfileErr": REGULAR | PAIR,
    "SparselyProfile": {"binWidth": 1, "origin": 0.5} | PAIR,
    "SparselyProfileErr": {"binWidth": 1} | PAIR,
    "TwoDimensionallyHistogram": PLANE | {axis + key: value for axis in "xy" for key, value in REGULAR.items()},
    "TwoDimensionallySparselyHistogram": PLANE | {"xbinWidth": 1, "ybinWidth": 2},
    "LogBin": REGULAR | {"quantity": "x"},
    "Partition": {"thresholds": [1, 2], "quantity": "x", "closed": "right"},
}
PRIMITIVES = [*LEAVES, *CONTAINERS]
VALIDATOR = jsonschema_rs.validator_for(json_schema())


def parse(aggregator=COUNT, limits=None, **keys):
    return parse_definition({"topic": "events", "aggregator": aggregator, **keys}, limits or Limits())


def nested(levels, wrap=lambda node: {"type": "Select", "quantity": "x", "cut": node}):
    node = COUNT
    for _ in range(levels - 1):
        node = wrap(node)
    return node


def test_defaults_are_filled_in():
    assert parse(BIN, window={"size": "5m"}).to_json() == {
        "topic": "events",
        "aggregator": BIN | {"name": "x"} | dict.fromkeys(["value", "underflow", "overflow", "nanflow"], COUNT),
        "start": "earliest",
        "nonfinite": "skip",
        "format": "json",
        "window": {"size": "5m", "retain": "24h", "time": "_timestamp"},
    }


@pytest.mark.parametrize("number", ["1e999", "-1e999", "NaN"])
def test_a_weight_that_is_not_finite_is_not_taken_for_a_field(number):
    with pytest.raises(DefinitionError, match="weight: must be a finite number"):
        parse(BIN, weight=json.loads(number))


def test_the_same_data():
    plain = parse(BIN, window={"size": "1m"}, start="2020-01-01T01:00:00+01:00")
    spelled = BIN | {"num": 10.0, "name": "x", "value": COUNT}
    extras = {"description": "New", "weight": 1, "where": None, "$schema": "definition.schema.json"}
    assert plain.same_data(parse(spelled, window={"size": "60s"}, start="2020-01-01T00:00:00Z", **extras))
    assert not parse(BIN).same_data(parse(BIN | {"num": 11}))
    assert not parse(BIN).same_data(parse(BIN, nonfinite="keep"))


def test_a_topic_may_be_optional():
    definition = parse_definition({"aggregator": COUNT}, Limits(), topic_required=False)
    assert parse_definition(definition.to_json(), Limits(), topic_required=False) == definition
    with pytest.raises(DefinitionError, match="topic: is required"):
        parse_definition(definition.to_json(), Limits())


def test_every_type_has_an_example_here():
    assert set(BUILT_IN) == {*PRIMITIVES, *ALIASES}


@pytest.mark.parametrize("name", ALIASES)
def test_an_alias_expands_as_in_the_library(name):
    built = Plan(parse({"type": name} | ALIASES[name], nonfinite="keep"), Limits()).new()
    assert filled(built, EVENTS) == filled(getattr(ag, name)(**ALIASES[name]), EVENTS)


@pytest.mark.parametrize(
    ("keys", "path", "message"),
    [
        ({"aggregator": BIN | {"type": "bin"}}, "aggregator.type", "did you mean 'Bin'"),
        ({"aggregator": BIN | {"value": {"type": "Deviat"}}}, "aggregator.value.type", "did you mean 'Deviate'"),
        ({"aggregator": BIN | {"hihg": 2}}, "aggregator.hihg", "unknown key: did you mean 'high'"),
        ({"aggregator": BIN | {"value": {"type": "Sum"}}}, "aggregator.value.quantity", "is required"),
        ({"aggregator": BIN | {"value": "Count"}}, "aggregator.value", "must be an object"),
        ({"aggregator": BIN | {"num": "10"}}, "aggregator.num", "valid integer, not '10'"),
        ({"aggregator": BIN | {"num": 0}}, "aggregator.num", "greater than or equal to 1"),
        ({"aggregator": BIN | {"high": 0}}, "aggregator.high", "greater than low"),
        ({"aggregator": BIN | {"low": float("nan")}}, "aggregator.low", "finite"),
        ({"aggregator": BIN | {"quantity": "[x, y]"}}, "aggregator.quantity", "vector"),
        ({"aggregator": BIN | {"quantity": "sqr(x)"}}, "aggregator.quantity", "sqrt"),
        ({"aggregator": BIN | {"name": "\ud800"}}, "aggregator.name", "surrogate"),
        ({"aggregator": {"type": "Index", "values": [BIN, COUNT]}}, "aggregator.values", "use Branch"),
        ({"aggregator": {"type": "Branch", "values": [COUNT, BIN | {"low": 5}]}}, "aggregator.values[1].high", "low"),
        ({"aggregator": {"type": "Label", "pairs": {"a b": {}}}}, "aggregator.pairs['a b'].type", "is required"),
        ({"aggregator": {"type": "Count", "transform": "x"}}, "aggregator.transform", "only `weight`"),
        ({"aggregator": {"type": "Bag", "quantity": "[x, y]", "range": "N3"}}, "aggregator.range", "'N2'"),
        (
            {"aggregator": {"type": "Track", "quantity": "x", "weighting": {"kind": "mclain"}}},
            "aggregator.weighting.kind",
            "'mcclain'",
        ),
        ({"wehre": "x"}, "wehre", "did you mean 'where'"),
        ({"topic": "a b"}, "topic", "not a Kafka topic"),
        ({"start": "lastest"}, "start", "did you mean 'latest'"),
        ({"start": "2999-01-01T00:00:00Z"}, "start", "future"),
        ({"start": "2020-01-01"}, "start", "RFC 3339"),
        ({"nonfinite": "skipp"}, "nonfinite", "did you mean 'skip'"),
        ({"window": {"size": "0s"}}, "window.size", "at least 1ms"),
        ({"window": {"size": "1h", "retain": "1m"}}, "window.retain", "at least as long as size"),
    ],
)
def test_a_refusal_gives_the_path_and_the_cause(keys, path, message):
    with pytest.raises(DefinitionError) as refusal:
        parse(**keys)
    ((found, text),) = refusal.value.problems
    assert (found, str(refusal.value)) == (path, f"{path}: {text}")
    assert message in text


@pytest.mark.parametrize(
    ("keys", "setting"),
    [
        ({"aggregator": BIN | {"num": 10**9}}, "CELLS"),
        ({"aggregator": BIN | {"num": 10**30}}, "CELLS"),
        ({"aggregator": nested(16, lambda node: BIN | {"num": 10**6, "value": node})}, "CELLS"),
        ({"aggregator": {"type": "Categorize", "quantity": "x", "value": BIN | {"num": 10**7}}}, "CELLS"),
        ({"aggregator": {"type": "Sample", "quantity": "x", "limit": 10**9}}, "CELLS"),
        ({"aggregator": {"type": "Frequent", "quantity": "x", "limit": 10**6}}, "CELLS"),
        ({"aggregator": BIN | {"num": 5000, "value": {"type": "Distinct", "quantity": "x"}}}, "CELLS"),
        (
            {
                "aggregator": nested(
                    4, lambda n: {"type": "Stack", "quantity": "x", "thresholds": [*range(99)], "value": n}
                )
            },
            "DEFINITION_NODES",
        ),
        (
            {"aggregator": nested(16, lambda node: {"type": "Fraction", "quantity": "x", "value": node})},
            "DEFINITION_NODES",
        ),
        ({"aggregator": nested(17)}, "DEFINITION_DEPTH"),
        ({"aggregator": nested(1900)}, "DEFINITION_DEPTH"),
        ({"aggregator": {"type": "Branch", "values": [COUNT] * 2000}}, "DEFINITION_NODES"),
        (
            {"aggregator": {"type": "Branch", "values": [ALIASES["LogBin"] | {"type": "LogBin", "num": 9999}] * 99}},
            "DEFINITION_BYTES",
        ),
        ({"description": "é" * 140_000}, "DEFINITION_BYTES"),
        ({"where": "x" * 2001}, "EXPRESSION_LENGTH"),
        ({"window": {"size": "1s", "retain": "1d"}}, "PANES"),
        ({"aggregator": BIN | {"num": 20_000}, "window": {"size": "1m", "retain": "1d"}}, "PANE_CELLS"),
    ],
)
def test_a_limit_refuses_by_name_before_memory_is_spent(keys, setting):
    tracemalloc.start()
    try:
        with pytest.raises(DefinitionError, match=rf"\(HISTREAM_MAX_{setting}\)"):
            parse(**keys)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "keys",
    [
        {"aggregator": nested(16)},
        {"aggregator": nested(16, lambda node: {"type": "Label", "pairs": {"type": node}})},
        {"aggregator": {"type": "Branch", "values": [BIN] * 999}},
        {"aggregator": {"type": "Branch", "values": [COUNT] * 1999}},
        {"aggregator": BIN | {"num": 1000, "value": BIN | {"num": 1000}}},
        {"window": {"size": "1m", "retain": "7d"}},
    ],
)
def test_what_is_just_within_the_limits_passes_again_with_its_defaults(keys):
    definition = parse(**keys)
    assert parse_definition(definition.to_json(), Limits()) == definition


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=2)
@given(st.data(), st.integers(0, 10**6))
def test_a_damaged_definition_is_refused_or_else_works(name, data, seed):
    node = {"type": name} | ALIASES[name] if name in ALIASES else data.draw(trees(name, PRIMITIVES, depth=1))
    original = {"topic": "t", "aggregator": node, "weight": "w", "window": {"size": "1h", "time": "x"}}
    assert VALIDATOR.is_valid(original)
    limits = Limits(cells=20_000)
    for mutant in mutants(original, 60, seed):
        try:
            definition = parse_definition(mutant, limits)
        except DefinitionError as error:
            assert len(str(error).encode().splitlines()) == 1
            continue
        stored = through_text(definition.to_json())
        assert VALIDATOR.is_valid(stored)
        assert parse_definition(stored, limits) == definition
        through_text(filled(Plan(definition, limits).new(), EVENTS[:3]).to_json())


def test_the_schema_refuses_too():
    for node in (BIN | {"hihg": 1}, BIN | {"num": 0}, BIN | {"value": {"type": "Sum"}}, {"type": "bin"}):
        assert not VALIDATOR.is_valid({"topic": "t", "aggregator": node})
    assert not VALIDATOR.is_valid({"aggregator": COUNT})


def test_the_kept_schema_is_current():
    """Made in a process of its own, where no test has registered a plug-in."""
    generated = json.loads(subprocess.check_output([sys.executable, "-m", "schemas.definition"]))
    kept = json.loads((Path(schemas.__file__).parent / "definition.schema.json").read_text())
    assert kept == generated, "run: python -m schemas.definition > schemas/definition.schema.json"


@pytest.mark.parametrize(
    ("node", "default"),
    [
        ({"type": "Count"}, {"transform": "identity"}),
        ({"type": "SparselyHistogram", "binWidth": 1, "quantity": "x"}, {"selection": "unweighted"}),
    ],
)
def test_the_specifications_names_for_defaults_are_not_fields(node, default):
    spelled, bare = (parse_definition({"topic": "t", "aggregator": it}, Limits()) for it in (node | default, node))
    assert spelled.same_data(bare)
