"""The table that every benchmark adds rows to."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Our figure beside another from the same run. The target is on their ratio: at least, or ``at_most``."""

    work: str
    ours: float
    beside: str
    theirs: float
    unit: str
    target: float | None = None
    at_most: bool = False
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        return f"{'≤' if self.at_most else '≥'} {self.target:g}: {'met' if met else 'MISSED'}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def show(rows: Iterable[Row]) -> None:
    """Print the rows as a Markdown table."""
    print("| work | histream | beside | theirs | unit | ratio | target | note |")
    print("| --- | ---: | --- | ---: | --- | ---: | --- | --- |")
    for row in rows:
        figures = (_figure(row.ours), row.beside, _figure(row.theirs), row.unit, _figure(row.ratio))
        print("|", " | ".join((row.work, *figures, row.verdict, row.note)), "|", flush=True)
