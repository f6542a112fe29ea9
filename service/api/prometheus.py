"""The histograms as Prometheus metrics."""

from functools import cache
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import StringConstraints

from schemas.api import NAME_PATTERN
from service.api.context import Context, Shared
from service.api.parameters import Last, Wait, waited
from service.api.responses import respond
from service.errors import Problem
from service.exposition.scrape import Scraper
from service.merging.selection import Selection

router = APIRouter(prefix="/v1", tags=["Results"])

Names = list[Annotated[str, StringConstraints(pattern=NAME_PATTERN)]]


@cache
def _scraper(context: Context) -> Scraper:
    return Scraper(context.catalog, context.results, context.settings)


@router.get("/prometheus", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def prometheus(
    request: Request,
    context: Shared,
    name: Annotated[Names | None, Query(description="Only these; may repeat.")] = None,
    wait: Wait = None,
    last: Last = None,
) -> Response:
    """Every histogram as metrics. One that cannot be given whole is named by `histream__left_out`."""
    as_written = request.query_params["last"] if Selection(last=last).windowed else None
    names = list(dict.fromkeys(name)) if name else await run_sync(context.results.names)
    late = {name: it for name, it in (await waited(context, names, wait)).items() if isinstance(it, Problem)}
    scraper = _scraper(context)
    return await run_sync(
        lambda: respond(request, scraper.scrape(names, as_written, late, chosen=bool(name)), CONTENT_TYPE_PLAIN_0_0_4)
    )
