"""``histream up --demo``: real flights, replayed into a few histograms."""

import csv
import gzip
import itertools
import json
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import httpx

from service.errors import Problem
from service.kafka.producer import Sender
from service.settings import Settings

log = logging.getLogger(__name__)

TOPIC = "flights"
_FOLDER = Path(__file__).parent
_HEAD_START = 3_000
_PER_SECOND = 200
_MINUTES = 30  # the embedded broker keeps every message in memory


def start(settings: Settings, url: str) -> list[str]:
    """Define the histograms, and replay on a thread. Returns lines that tell the user what to try."""
    sender = Sender(settings)
    sender.ensure_topic(TOPIC, 2)
    _define(settings, url)
    flights = itertools.cycle(_flights())
    for flight in itertools.islice(flights, _HEAD_START):
        sender.send(TOPIC, flight)
    sender.close()
    threading.Thread(target=_replay, args=[Sender(settings), flights], name="replay", daemon=True).start()
    token = ' -H "Authorization: Bearer $HISTREAM_TOKEN"' if settings.token else ""
    return [
        f"Replaying flights of 2013 into the topic {TOPIC!r}, {_PER_SECOND} a second for {_MINUTES} minutes.",
        f"Try:  curl{token} '{url}/v1/histograms/delay/snapshot?wait=10s'",
    ]


def _define(settings: Settings, url: str) -> None:
    headers = {"Authorization": f"Bearer {settings.token.get_secret_value()}"} if settings.token else {}
    with httpx.Client(base_url=url, headers=headers, timeout=30, trust_env=False) as api:
        for path in _definitions():
            try:
                response = api.put(f"/v1/histograms/{path.stem}", content=path.read_bytes())
            except httpx.HTTPError:
                raise Problem(f"the demo cannot define {path.stem}: {url} does not answer") from None
            if response.status_code == httpx.codes.CONFLICT:
                log.warning("leaving your own histogram %s as it is", path.stem)
            elif response.is_error:
                raise Problem(f"the demo cannot define {path.stem}: {response.json()['detail']}")


def _definitions() -> list[Path]:
    """A wheel has a copy of ``examples/histograms``; a checkout has the original."""
    packaged = _FOLDER / "histograms"
    return sorted((packaged if packaged.is_dir() else _FOLDER.parents[1] / "examples" / "histograms").glob("*.json"))


def _flights() -> list[bytes]:
    def typed(text: str) -> int | str | None:
        return int(text) if text.removeprefix("-").isdigit() else text or None

    with gzip.open(_FOLDER / "flights.csv.gz", "rt", newline="") as file:
        return [json.dumps({key: typed(text) for key, text in row.items()}).encode() for row in csv.DictReader(file)]


def _replay(sender: Sender, flights: Iterator[bytes]) -> None:
    try:
        for _ in range(_MINUTES * 120):
            for flight in itertools.islice(flights, _PER_SECOND // 2):
                sender.send(TOPIC, flight)
            time.sleep(0.5)
        sender.close()
        log.info("the replay has ended; the histograms stay up")
    except Problem as problem:
        log.error("the replay has stopped: %s", problem)
