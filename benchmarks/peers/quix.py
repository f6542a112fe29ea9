"""Quix Streams, exactly once. Each partition keeps its own bins, so nothing is repartitioned.

usage: quix.py SERVERS STATE_FOLDER
"""

import sys
import uuid

from fetch import report
from quixstreams import Application, message_context


def profile(topic: str, events: int) -> list[list[float]]:
    app = Application(
        sys.argv[1],
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.25,
        state_dir=sys.argv[2],
        consumer_extra_config={"fetch.queue.backoff.ms": 5},
        loglevel="WARNING",
    )
    latest, left = {}, events

    def add(flight, state):
        nonlocal left
        left -= 1
        if not left:
            app.stop()
        delay = flight["arr_delay"]
        if delay is not None:
            key = str(int(flight["distance"] // 50))
            entries, mean, squares = state.get(key, (0, 0.0, 0.0))
            shift = (delay - mean) / (entries + 1)
            cell = latest[key, message_context().partition] = (
                entries + 1,
                mean + shift,
                squares + (delay - mean) * (delay - mean - shift),
            )
            state.set(key, cell)

    app.dataframe(app.topic(topic)).update(add, stateful=True)
    app.run()
    return [[int(key), *cell] for (key, _), cell in latest.items()]


report(profile)
