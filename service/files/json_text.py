"""Parsing JSON that must mean exactly one thing."""

import json
from collections import Counter
from typing import Any


class RepeatedKey(ValueError):
    def __init__(self, key: object) -> None:
        super().__init__(f"the key {key!r} appears twice in one object")


def parse(text: str | bytes) -> Any:
    """Raises JSONDecodeError, or another ValueError that names the cause."""
    try:
        return json.loads(text, object_pairs_hook=_object)
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise RepeatedKey(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return members
