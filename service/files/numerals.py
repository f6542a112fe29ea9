"""Numbers as people and spreadsheets write them."""

import re
from typing import NamedTuple

Number = int | float
EXACT = 2**53
"""Below this, a float holds every integer."""

_PLAIN_SIGNS = str.maketrans(
    {
        **{0xFF10 + digit: str(digit) for digit in range(10)},
        **dict.fromkeys(map(ord, "\u2212\uff0d"), "-"),
        **dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " "),
        0xFF0E: ".",
        0x2019: "'",
    }
)
_NEGATIVE = re.compile(r"\(([0-9.,' ]+)\)|([0-9.,' ]+)-")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I)
_ADDRESS_OR_PHONE = re.compile(r"([12]?[0-9]{1,2}\.){3}[12]?[0-9]{1,2}|\+[0-9 ]{8,}")
_INTEGERS = range(-(2**63), 2**64)


def _grammar(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{groups}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?[0-9])(?P<whole>{whole})?(?P<fraction>[{mark}][0-9]*)?(?P<power>[eE][+-]?[0-9]+)?"
    )


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")


class Readings(NamedTuple):
    """What a cell is worth if the decimal mark is a point, and if it is a comma. None where that makes no number."""

    point: Number | None
    comma: Number | None

    @property
    def numeric(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def mark(self) -> str | None:
        """The decimal mark, if this cell proves it."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","


def readings(cell: str) -> Readings:
    """A trimmed cell as a number. ``007`` is none, nor is an integer beyond 64 bits: they are names."""
    text = cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)
    if len(text) > 400 or _ADDRESS_OR_PHONE.fullmatch(text):
        return Readings(None, None)
    if _INFINITE.fullmatch(text):
        return Readings(float(text), float(text))
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    return Readings(_value(_POINT.fullmatch(text)), _value(_COMMA.fullmatch(text)))


def _value(parts: re.Match[str] | None) -> Number | None:
    if parts is None:
        return None
    whole = parts["sign"] + (parts["whole"] or "0").replace(parts["group"] or " ", "")
    fraction = (parts["fraction"] or "")[1:]
    if not (parts["fraction"] or parts["power"]):
        return int(whole) if int(whole) in _INTEGERS else None
    if not (parts["power"] or fraction.strip("0")) and abs(int(whole)) >= EXACT and int(whole) in _INTEGERS:
        return int(whole)  # an id that a spreadsheet gave a ".0"
    return float(f"{whole}.{fraction}{parts['power'] or ''}")
