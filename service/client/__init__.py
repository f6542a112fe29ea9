"""A Python client of histream's HTTP API."""

from service.client.client import Client
from service.client.errors import Refused, Unreachable
from service.client.results import Series, Snapshot, Snapshots, Step, Table

__all__ = ["Client", "Refused", "Series", "Snapshot", "Snapshots", "Step", "Table", "Unreachable"]
