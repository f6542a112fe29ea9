"""What is asked of a drawing, and what it consists of."""

from dataclasses import dataclass, field
from typing import Any, Literal

Json = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """How to draw. An option that does not suit a panel is left out there.

    An axis that is left at None is logarithmic if its bins are. ``smooth`` is a bandwidth. ``compact`` is for a
    chart a few hundred pixels wide, and keeps less detail.
    """

    log_x: bool | None = None
    log_y: bool | None = None
    rebin: int = 1
    smooth: float | Literal["auto"] | None = None
    method: Literal["mean", "regression", "robust"] = "mean"
    compact: bool = False


@dataclass(frozen=True)
class Tile:
    """A single statistic, and how it is written."""

    label: str
    value: float | None
    text: str
    caption: str = ""


@dataclass
class Panel:
    """One chart, or else some tiles. Text in ``figure`` is escaped for plotly, and all other text is plain.

    ``path`` leads from the whole to the part that is drawn. ``flows`` tell of entries outside the bins, and ``notes``
    of anything else that was merged or left out. ``options`` names those that have an effect here.
    """

    figure: Json | None = None
    tiles: list[Tile] = field(default_factory=list)
    title: str = ""
    path: str = ""
    description: str = ""
    flows: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Drawing:
    """The panels of one aggregator. ``more`` counts the parts that there was no room for."""

    panels: list[Panel]
    more: int
    empty: bool
