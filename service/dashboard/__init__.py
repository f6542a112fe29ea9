"""The dashboard: its pages, and the routes that feed them. Those are its own, and no part of the public API."""

from fastapi import APIRouter

from service.dashboard import assets, routes

router = APIRouter(include_in_schema=False)
router.include_router(assets.router)
router.include_router(routes.router)
