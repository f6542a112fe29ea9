"""A worker's own metrics, and the small server that shows them."""

import threading
import time
from collections.abc import Iterable, Mapping
from http.server import ThreadingHTTPServer

from prometheus_client import REGISTRY, Counter, Gauge, MetricsHandler
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from service.kafka.cluster import Partition
from service.ports import listen

_MESSAGES = Counter("histream_worker_messages", "Messages decoded, again if they were read again.", ["topic"])
_EVENTS = Counter("histream_worker_events", "Events decoded, again if they were read again.", ["topic"])
_REJECTS = Counter("histream_worker_rejected_messages", "Messages that could not be read.", ["topic"])
_CHECKPOINTS = Counter("histream_worker_checkpoints", "Checkpoints that Redis confirmed.")
_BYTES = Counter("histream_worker_checkpoint_bytes", "Bytes of those checkpoints.")
_AGE = Gauge(
    "histream_worker_checkpoint_age_seconds", "Time since Redis last confirmed all that this worker had to write."
)
RELOADS = Counter("histream_worker_reloads", "Copies dropped because a write was refused or in doubt.")

_HUNG_AFTER = 120.0


class Pulse(Collector):
    """What the loop last said of itself. It writes; the server's threads read."""

    def __init__(self) -> None:
        self.looped = self.saved = time.monotonic()
        self.lags: Mapping[Partition, int] = {}
        _AGE.set_function(lambda: time.monotonic() - self.saved)

    def collect(self) -> Iterable[GaugeMetricFamily]:
        lag = GaugeMetricFamily(
            "histream_worker_lag",
            "Offsets not yet checkpointed by the slowest histogram.",
            labels=["topic", "partition"],
        )
        for partition, offsets in self.lags.items():
            lag.add_metric([partition.topic, str(partition.number)], offsets)
        yield lag


def count(topic: str, messages: int, events: int, rejects: int) -> None:
    _MESSAGES.labels(topic).inc(messages)
    _EVENTS.labels(topic).inc(events)
    _REJECTS.labels(topic).inc(rejects)


def confirmed(size: int) -> None:
    if size:
        _CHECKPOINTS.inc()
        _BYTES.inc(size)


def serve(host: str, port: int, pulse: Pulse) -> None:
    """Serve ``/metrics``, and ``/healthz``, which fails if the loop has hung. Raises Problem if the port is busy."""

    class Handler(MetricsHandler):
        def do_GET(self) -> None:
            if self.path == "/healthz":
                self.send_response(200 if time.monotonic() - pulse.looped < _HUNG_AFTER else 503)
                self.end_headers()
            else:
                super().do_GET()

    REGISTRY.register(pulse)
    server = ThreadingHTTPServer((host, port), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(host, port, "--metrics-port")
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
