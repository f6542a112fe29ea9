"""Text and numbers in figures."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# plotly reads tags and entities in all text, %{...} in templates, and $...$ as TeX where a page has MathJax.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


def shortened(text: str, longest: int = 80) -> str:
    """On one line, and cut in the middle, since ids and paths often differ only at one end."""
    if len(text) > longest:
        text = text[: longest // 2] + "…" + text[-(longest - longest // 2 - 1) :]
    return "".join(it if it.isprintable() else " " if it.isspace() else "\ufffd" for it in text)


def escaped(text: str, longest: int = 80) -> str:
    """Text that plotly shows as it is."""
    return shortened(text, longest).translate(_ENTITIES)


def written(number: float, digits: int = 4) -> str:
    """With ``digits`` significant digits, but never fewer than those before the point."""
    if not math.isfinite(number):
        return "n/a" if math.isnan(number) else "∞" if number > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(number) < 1e15:
        return f"{number:,.0f}"
    return f"{number + 0.0:,.{digits}g}"


def percent(share: float, digits: int = 3) -> str:
    """Never 100% for less than all."""
    digits = next((it for it in range(digits, 12) if share >= 1 or written(100 * share, it) != "100"), 12)
    return f"{written(100 * share, digits)}%" if math.isfinite(share) else "n/a"


def entries(count: float) -> str:
    return "1 entry" if count == 1 else f"{written(count)} entries"


def listed(numbers: ArrayLike) -> Any:
    """An array as JSON holds it, with None for what is not finite."""
    array = np.asarray(numbers, float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()
