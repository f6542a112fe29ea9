"""Logging to standard error, one safe line a record."""

import logging
import time

_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(0x20), *range(0x7F, 0xA0))}


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return super().formatMessage(record).translate(_ESCAPES)


def configure(process: str, level: str) -> None:
    """Send this process's logs to standard error, labelled ``process``."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(f"%(asctime)s %(levelname)s {process}: %(message)s", "%Y-%m-%dT%H:%M:%S"))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for chatty in ("httpx", "httpx2", "httpcore", "numba"):  # httpx logs URLs, which can hold passwords
        logging.getLogger(chatty).setLevel(logging.WARNING)


class News:
    """True of a message unless it was true of it in the last half minute."""

    def __init__(self) -> None:
        self._said: dict[str, float] = {}

    def __call__(self, message: str) -> bool:
        now = time.monotonic()
        said = {old: then for old, then in self._said.items() if now - then < 30}
        self._said = {message: now} | said
        return message not in said


class Complaints:
    """Logs a warning that keeps recurring only twice a minute."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._news = News()

    def warn(self, message: str) -> None:
        if self._news(message):
            self._log.warning("%s", message)
