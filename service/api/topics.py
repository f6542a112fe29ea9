"""Routes that look into topics."""

from fastapi import APIRouter

router = APIRouter()
