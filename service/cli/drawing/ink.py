"""The styles and the few building blocks that all drawings share."""

from rich.table import Table
from rich.text import Text

from service.cli.text import printable

MARK = "cyan"
ASIDE = "yellow"
"""For what lies outside the bins, and what went wrong."""
FAINT = "dim"


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def label(text: str, width: int, style: str = "") -> Text:
    """A category or a name, cut to fit. One that would not show is quoted."""
    shown = plain(text[:500] if text.strip() else repr(text), style)
    shown.truncate(width, overflow="ellipsis")
    return shown


def grid(*, header: bool = False, expand: bool = False) -> Table:
    return Table(box=None, show_header=header, header_style=FAINT, pad_edge=False, expand=expand)
