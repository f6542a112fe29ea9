"""Routes for probes."""

from fastapi import APIRouter

from service.api.context import Shared

router = APIRouter(tags=["Service"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
def ready(context: Shared) -> dict[str, str]:
    """Redis answers. Kafka need not: snapshots are served without it."""
    context.connection.ping()
    return {"status": "ok"}
