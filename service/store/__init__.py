"""All state, in Redis. Nothing outside this package knows a key or a field."""

from service.store.catalog import Catalog
from service.store.connection import Connection
from service.store.reading import Changes, Copy, Glance, Reading
from service.store.records import Beat, Head, Record, Reject, Start, UnreadableState
from service.store.writing import Outcome, Update, Verdict, Write, write

__all__ = [
    "Beat",
    "Catalog",
    "Changes",
    "Connection",
    "Copy",
    "Glance",
    "Head",
    "Outcome",
    "Reading",
    "Record",
    "Reject",
    "Start",
    "UnreadableState",
    "Update",
    "Verdict",
    "Write",
    "write",
]
