"""The parameters that reads share, and the reading of one histogram by them."""

import difflib
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import BeforeValidator, WithJsonSchema

from schemas.api import NAME_PATTERN
from schemas.times import DURATION_PATTERN, parse_duration, parse_time
from service.api.context import Context, Shared
from service.errors import Problem
from service.kafka.cluster import Survey
from service.merging.result import Result
from service.merging.selection import Selection
from service.merging.waiting import wait_for

_LONGEST_WAIT = 3600.0

Duration = Annotated[
    float | None, BeforeValidator(parse_duration), WithJsonSchema({"type": "string", "pattern": DURATION_PATTERN})
]
Instant = Annotated[
    float | None, BeforeValidator(parse_time), WithJsonSchema({"type": "string", "format": "date-time"})
]

Name = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples={"a name": {"value": "example"}})]
Wait = Annotated[Duration, Query(description="First wait, at most this long, until all the topic holds is counted.")]
Last = Annotated[Duration, Query(description="Only the panes that overlap this long before now, as in `15m`.")]


@dataclass(frozen=True)
class Asked:
    """A read of one histogram, after its wait."""

    context: Context
    name: str
    selection: Selection
    waited: Survey | None

    def read(self) -> Result:
        """Blocks."""
        return self.context.results.read(self.name, self.selection, self.waited)


async def waited(context: Context, names: list[str], seconds: float | None) -> dict[str, Survey | Problem]:
    if seconds is None:
        return {}
    if seconds > _LONGEST_WAIT:
        raise Problem("wait may be 1h at most")
    return await wait_for(context.results, names, seconds)


async def waited_for(context: Context, name: str, seconds: float | None) -> Survey | None:
    """Raises TimedOut."""
    outcome = (await waited(context, [name], seconds)).get(name)
    if isinstance(outcome, Problem):
        raise outcome
    return outcome


_NAMES = (
    *("wait", "from", "to", "last", "half_life", "path", "step", "format", "rebin", "peel", "smooth", "method"),
    *("of", "q", "hpd", "bias", "mean", "baseline_from", "baseline_to"),
)


def _refuse_misspellings(request: Request) -> None:
    """A mistyped range must not pass for all time. Other strangers are let be: proxies and scrapers add some."""
    for given in list(request.query_params)[:50]:
        if given not in _NAMES and (near := difflib.get_close_matches(given[:40].lower(), _NAMES, 1, 0.75)):
            raise Problem(f"there is no parameter {given[:40]!r}; did you mean {near[0]!r}?")


async def _asked(
    request: Request,
    context: Shared,
    name: Name,
    wait: Wait = None,
    start: Annotated[Instant, Query(alias="from", description="Only panes that start at this time or later.")] = None,
    to: Annotated[Instant, Query(description="Only panes that start before this time.")] = None,
    last: Last = None,
    half_life: Annotated[Duration, Query(description="Halve a pane's weight for each such time since its end.")] = None,
    path: Annotated[str, Query(description="A node inside collections and categories, as in `a/b`.")] = "",
) -> Asked:
    _refuse_misspellings(request)
    selection = Selection(start, to, last, half_life, path)
    return Asked(context, name, selection, await waited_for(context, name, wait))


Read = Annotated[Asked, Depends(_asked)]
