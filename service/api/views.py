"""Routes that give views of a histogram."""

from fastapi import APIRouter

router = APIRouter()
