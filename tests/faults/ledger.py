"""An independent account of what each histogram must hold.

Every event has an id, and a random mark. A histogram counts the events and sums the marks by id, in its total and in
each pane, so that one event lost or counted twice shows, even if another makes up for it.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from schemas.times import format_time, parse_time

BINS = 31
PANES = 150
EPOCH = 1_700_000_000
AGGREGATOR = {
    "type": "Bin",
    "num": BINS,
    "low": 0,
    "high": BINS,
    "quantity": f"id % {BINS}",
    "value": {"type": "Sum", "quantity": "mark"},
}
WINDOW = {"size": "1s", "retain": "1h", "time": f"{EPOCH} + id % {PANES}"}
WHOLE_WINDOW = {"from": format_time(EPOCH)}
JUNK = -1  # the id of a message that must be rejected


@dataclass
class Account:
    """One histogram: the ``(id, mark)`` that it counted of what Kafka no longer has, and where it goes on from."""

    starts: dict
    banked: list = field(default_factory=list)
    lost: int = 0


class Ledger:
    def __init__(self):
        self.log = defaultdict(list)  # by partition: (offset, id, mark) of each committed message
        self.accounts = {}

    def due(self, name, offsets):
        """The ``(id, mark)`` that a histogram at these offsets must have counted."""
        account = self.accounts[name]
        rows = list(account.banked)
        for partition, entries in list(self.log.items()):
            start, end = account.starts.get(partition, 0), offsets.get(str(partition), 0)
            rows += [entry[1:] for entry in entries if start <= entry[0] < end]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)

    def bank(self, name, offsets, starts):
        """Kafka is about to forget what the histogram has counted up to ``offsets``."""
        account = self.accounts[name]
        account.banked, account.starts = self.due(name, offsets).tolist(), starts

    def audit(self, name, snapshot):
        """A snapshot, however far it has come, holds exactly what lies before its offsets."""
        meta = snapshot["meta"]
        due = self.due(name, meta["offsets"])
        events = due[due[:, 0] != JUNK]
        assert _cells(snapshot) == _by_bin(events), f"{name} is wrong at {meta}"
        assert (meta["events"], meta["rejected"]) == (len(events), len(due) - len(events)), meta

    def audit_panes(self, name, series):
        due = self.due(name, series["meta"]["offsets"])
        found = {round(parse_time(step["start"])) - EPOCH: _cells(step["snapshot"]) for step in series["series"]}
        for pane in range(PANES):
            expected = _by_bin(due[(due[:, 0] != JUNK) & (due[:, 0] % PANES == pane)])
            assert found.get(pane, [(0, 0)] * BINS) == expected, f"pane {pane} of {name} is wrong"


def _cells(snapshot):
    return [(cell["entries"], cell["sum"]) for cell in snapshot["data"]["values"]]


def _by_bin(events):
    bins = events[:, 0] % BINS
    return list(zip(np.bincount(bins, minlength=BINS), np.bincount(bins, events[:, 1], BINS), strict=True))
