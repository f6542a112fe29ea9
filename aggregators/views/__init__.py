"""Pure functions that answer questions about an aggregator. See docs/views.md."""

from aggregators.views.columnar import Level, Place, Table
from aggregators.views.descend import descend
from aggregators.views.errors import ViewError
from aggregators.views.modulus import modulus
from aggregators.views.rebin import rebin
from aggregators.views.table import table

__all__ = ["Level", "Place", "Table", "ViewError", "descend", "modulus", "rebin", "table"]
