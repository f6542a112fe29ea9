"""The histograms as Prometheus metrics."""

from functools import cache
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.api.context import Context, Shared
from service.api.parameters import Last, NameInQuery, Wait, asked_of_many
from service.api.responses import respond
from service.exposition.scrape import Scraper

router = APIRouter(prefix="/v1", tags=["Results"])

Names = list[NameInQuery]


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
    asked = await asked_of_many(request, context, name, wait, last)

    def gather() -> Response:
        body = _scraper(context).scrape(asked.names, request.query_params.get("last"), asked.late, chosen=bool(name))
        return respond(request, body, CONTENT_TYPE_PLAIN_0_0_4)

    return await run_sync(gather)
