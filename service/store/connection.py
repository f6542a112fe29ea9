"""The connection to Redis, a single server or a cluster, and the names of the keys."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from service.errors import Problem, Unavailable
from service.settings import Settings

log = logging.getLogger(__name__)

_ALIVE_FOR = 10


class Connection:
    """Connects at first use, and again after an outage. Safe to share between threads."""

    def __init__(self, settings: Settings, timeout: float) -> None:
        """A Redis that says nothing for ``timeout`` seconds is taken to be away."""
        if not settings.redis:
            raise Problem("say where Redis is, with --redis URL or HISTREAM_REDIS")
        self._url = settings.redis
        self._prefix = settings.namespace
        self._silent_until = 0.0
        # No retries: whoever calls must know that a write is in doubt.
        self._options: dict[str, Any] = {
            "socket_timeout": timeout,
            "socket_connect_timeout": min(timeout, 2),
            "retry": Retry(NoBackoff(), 0),
            "max_connections": 1_000,
        }
        try:
            parts = urlsplit(self._url)
            self._single = redis.Redis.from_url(self._url, **self._options)
            self._single.connection_pool.make_connection()
            # A "/", "?" or "#" in a password ends the address early, and errors would then quote its start.
            if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
                raise ValueError
        except (ValueError, TypeError):
            raise Problem(
                "--redis must be redis://[user:password@]host:port[/db], the same with rediss://, or unix:///path; "
                "percent-encode the password"
            ) from None

    def key(self, name: str) -> str:
        return f"{self._prefix}:{name}"

    def histogram_key(self, name: str) -> str:
        """The one hash that holds all of a histogram, so that it is written, evicted and deleted whole."""
        return self.key(f"histogram:{{{name}}}")

    @contextmanager
    def client(self) -> Iterator[Any]:
        """The client, with any failure of Redis raised as Unavailable."""
        if time.monotonic() < self._silent_until:
            raise Unavailable("Redis does not answer: timed out")
        try:
            yield self._client
        except (redis.RedisError, RedisClusterException) as error:
            if isinstance(error, redis.TimeoutError):  # spare those queued behind this call the same wait
                self._silent_until = time.monotonic() + 1
            if isinstance(error, redis.ReadOnlyError):  # after a failover, the same address leads to the new primary
                self._single.connection_pool.disconnect(inuse_connections=False)
            raise unavailable(error) from error

    def ping(self) -> None:
        with self.client() as client:
            client.exists(self.key("revision"))

    def announce_worker(self) -> None:
        with self.client() as client:
            client.set(self.key("worker-alive"), 1, ex=_ALIVE_FOR)

    def any_worker(self) -> bool:
        """Whether a worker has announced itself in the last ten seconds."""
        with self.client() as client:
            return bool(client.exists(self.key("worker-alive")))

    @cached_property
    def _client(self) -> Any:
        try:
            info: Any = self._single.info()
        except redis.exceptions.NoPermissionError:
            info = {}
        if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
            log.warning(
                "Redis may evict histograms: its maxmemory-policy is %s; set it to noeviction", info["maxmemory_policy"]
            )
        if info.get("cluster_enabled"):
            self._single.close()
            return redis.RedisCluster.from_url(self._url, **self._options)
        return self._single


def unavailable(error: Exception) -> Unavailable:
    if isinstance(error, redis.exceptions.OutOfMemoryError):
        return Unavailable("Redis is out of memory")
    if isinstance(error, redis.ResponseError | redis.AuthenticationError):
        return Unavailable(f"Redis refuses: {str(error)[:200]}")
    return Unavailable(f"Redis does not answer: {error}")
