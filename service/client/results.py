"""What reads return."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

from schemas.api import Meta

if TYPE_CHECKING:
    from aggregators import Aggregator


class _Counted:
    document: dict[str, Any]

    @cached_property
    def aggregator(self) -> Aggregator:
        """The counts, as an object of the ``aggregators`` library. It can be added and scaled, but not filled."""
        import aggregators  # slow to import, and a caller that wants only JSON never needs it

        return aggregators.from_json(self.document)


@dataclass(frozen=True)
class Snapshot(_Counted):
    """A histogram at one moment. ``document`` is the JSON as it came."""

    document: dict[str, Any] = field(repr=False)
    meta: Meta

    @classmethod
    def of(cls, document: dict[str, Any]) -> Snapshot:
        return cls(document, Meta.model_validate(document["meta"]))


@dataclass(frozen=True)
class Snapshots:
    """Many histograms by name, and why each of the others could not be read."""

    snapshots: dict[str, Snapshot]
    errors: dict[str, str]


@dataclass(frozen=True)
class Step(_Counted):
    """The events from ``start`` up to ``end``."""

    start: datetime
    end: datetime
    document: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Series:
    steps: list[Step]
    meta: Meta


@dataclass(frozen=True)
class Table:
    """A flat row for each cell. Numbers that are not finite are the text ``"nan"``, ``"inf"`` or ``"-inf"``."""

    rows: list[dict[str, Any]]
    meta: Meta
