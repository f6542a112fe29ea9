"""Dates as spreadsheets write them, turned into the ISO 8601 that expressions read."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

LOCAL = re.compile(
    r"(?P<day>\d\d?([/.-])\d\d?\2\d{4}|\d\d?/\d\d?/\d\d|\d{4}[/.]\d\d?[/.]\d\d?|\d\d?[ -][A-Z][a-z]{2,8}[ -]\d{4}"
    r"|[A-Z][a-z]{2,8} \d\d?, \d{4})(?P<time>,? \d\d?:\d\d.{0,20})?"
)
_PLAIN_DAYS = ("%Y/%m/%d", "%d.%m.%Y", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")
"""Those that can be read in only one way, unlike 01/02/2024."""


def by_format(text: str, formats: Iterable[str]) -> str | None:
    """``text`` by the first of these ``strptime`` formats that fits. It is a date alone if the format is."""
    for form in formats:
        with suppress(ValueError, re.error):
            moment = datetime.strptime(text, form)
            return moment.isoformat() if re.search("%[HIXcz]", form) else moment.date().isoformat()
    return None


def in_digits(text: str, formats: Iterable[str]) -> bool:
    """Whether ``text`` is no number but a date, such as 20240131, exactly as one of these formats writes it."""
    for form in formats if text.isdigit() and len(text) >= 6 else ():
        with suppress(ValueError, re.error):
            if datetime.strptime(text, form).strftime(form) == text:
                return True
    return False


def if_plain(text: str) -> str | None:
    """``text``, which matches LOCAL, unless its day and its month could be swapped."""
    time = _time_format(text)
    return by_format(text, (day + time for day in _PLAIN_DAYS))


def suggested_format(text: str) -> str:
    """One way to read ``text``, which matches LOCAL."""
    parts = re.match(r"(\d+)([/-])(\d+)\2(\d+)", text)
    if parts is None:
        return "%d/%m/%Y"
    order = ("%m", "%d") if int(parts[3]) > 12 else ("%d", "%m")
    return parts[2].join((*order, "%Y" if len(parts[4]) == 4 else "%y")) + _time_format(text)


def _time_format(text: str) -> str:
    time = re.search(r"(,? )\d\d?:\d\d(:\d\d)?(\.\d+)?( ?[AP]M)?$", text)
    if time is None:
        return ""
    gap, seconds, fraction, half = time.groups()
    clock = ("%I" if half else "%H") + ":%M" + (":%S" if seconds else "") + (".%f" if fraction else "")
    return gap + clock + (half[:-2] + "%p" if half else "")
