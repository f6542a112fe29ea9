"""``histream up``: everything on one machine."""
