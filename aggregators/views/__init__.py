"""Pure functions that answer questions about an aggregator. See docs/views.md."""

from aggregators.views.descend import descend
from aggregators.views.errors import ViewError

__all__ = ["ViewError", "descend"]
