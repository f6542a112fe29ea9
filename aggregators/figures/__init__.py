"""Pictures of aggregators, as plotly figures in plain dicts. Nothing here needs plotly, and users' text stays text."""

from aggregators.figures.choosing import draw
from aggregators.figures.notebook import figure, mime_bundle
from aggregators.figures.panel import Drawing, Options, Panel, Tile
from aggregators.figures.timeline import timeline

__all__ = ["Drawing", "Options", "Panel", "Tile", "draw", "figure", "mime_bundle", "timeline"]
