"""Looking into a topic. Every function blocks for a few seconds at most, stores nothing, and may raise Problem."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

import numpy as np

import aggregators as ag
from schemas.api import Counters
from schemas.definition import Definition
from schemas.plan import Plan
from schemas.times import format_time
from schemas.topics import Fields, SeenField
from service.decoding import Decoders, NoRegistry, RegistryUnavailable
from service.discovery.fields import Observed, observe
from service.discovery.suggesting import suggest
from service.errors import Problem, Unavailable
from service.kafka.cluster import Cluster
from service.kafka.run import Run
from service.kafka.sample import latest_messages
from service.window import usable

MESSAGES = 5_000
_EXAMPLES = 3
_LONGEST_EXAMPLE = 60


def fields_of(cluster: Cluster, decoders: Decoders, topic: str, format: str) -> Fields:
    """The fields of the latest messages, each with a definition that suits it."""
    runs = _latest(cluster, topic)
    # Newest first, a message from each run in turn, in case the events are too large for all to be looked at.
    values = [value for row in zip_longest(*(run.values[::-1] for run in runs)) for value in row]
    with _registry_problems():
        findings = observe(decoders.events(format, values)[: 4 * MESSAGES])
    source = {"topic": topic} | ({} if format == "json" else {"format": format})
    return Fields(
        topic=topic,
        messages=sum(len(run.messages) for run in runs),
        events=findings.events,
        fields=[_described(field, source) for field in findings.fields],
        truncated=findings.truncated,
    )


def trial(cluster: Cluster, decoders: Decoders, definition: Definition) -> tuple[ag.Aggregator, dict[str, Any]]:
    """The definition filled from the latest messages, whatever its ``start``, and a snapshot's ``meta`` for that."""
    plan = Plan(definition, cluster.settings.limits)
    aggregator, counters, missing = plan.new(), Counters(), Counter[str]()
    offsets: dict[str, int] = {}
    now = time.time()
    for run in _latest(cluster, definition.topic):
        with _registry_problems():
            decoded = decoders.decode(definition.format, plan.fields, run.values, run)
        counters.overflowed += aggregator.fill_batch(decoded.batch, plan.weights(decoded.batch))
        counters.events += decoded.batch.rows
        counters.rejected += len(decoded.rejects)
        counters.tombstones += decoded.tombstones
        if definition.window:
            counters.unwindowed += int(np.count_nonzero(~usable(plan.times(decoded.batch), now)))
        missing.update(plan.missing(decoded.batch))
        offsets[str(run.partition)] = run.offset(-1) + 1
    meta = {"name": "preview", "generation": "preview", "as_of": format_time(now), "offsets": offsets, "lag": 0}
    return aggregator, meta | counters.model_dump() | {"missing": dict(missing)}


def _latest(cluster: Cluster, topic: str) -> list[Run]:
    cluster.settings.check_topic(topic)
    return latest_messages(cluster, topic, MESSAGES)


def _described(field: Observed, source: dict[str, str]) -> SeenField:
    numbers = field.numbers
    return SeenField(
        name=field.name,
        type=field.type,
        count=len(field.values),
        distinct=len(field.tally),
        min=float(numbers.min()) if len(numbers) else None,
        max=float(numbers.max()) if len(numbers) else None,
        examples=[text[:_LONGEST_EXAMPLE] for text, _ in field.tally.most_common(_EXAMPLES)],
        definition=source | {"aggregator": suggest(field)},
    )


@contextmanager
def _registry_problems() -> Iterator[None]:
    try:
        yield
    except NoRegistry as error:
        raise Problem(str(error)) from None
    except RegistryUnavailable as error:
        raise Unavailable(str(error)) from None
