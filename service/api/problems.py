"""Errors as RFC 9457 problem documents."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from aggregators.views import ViewError
from schemas.api import ProblemDocument
from schemas.definition import DefinitionError
from service.errors import Problem

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
RESPONSES: dict[int | str, dict[str, Any]] = {
    kind: {"description": description, "content": {MEDIA_TYPE: {"schema": ProblemDocument.model_json_schema()}}}
    for kind, description in (("4XX", "The request is refused."), ("5XX", "A server is away, or a wait ran out."))
}


def document(status: int, detail: str) -> dict[str, Any]:
    detail = detail.encode(errors="backslashreplace").decode()
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}


def document_of(error: Exception) -> dict[str, Any]:
    """What the client is told. An error that is not meant for users is logged instead."""
    if isinstance(error, Problem):
        return document(error.status, str(error))
    if isinstance(error, DefinitionError):
        errors = [{"path": path, "detail": detail} for path, detail in error.problems]
        return document(422, str(error)) | {"errors": errors}
    if isinstance(error, ViewError):
        return document(422, str(error))
    if isinstance(error, RequestValidationError):
        return document(422, "; ".join(map(_parameter_error, error.errors()[:5])))
    if isinstance(error, HTTPException):
        causes = {404: "there is no such route: see /docs", 405: "this route does not take that method: see /docs"}
        return document(error.status_code, causes.get(error.status_code, error.detail))
    log.error("a request failed", exc_info=error)
    return document(500, "histream failed; its log has the cause")


def response(problem: Mapping[str, Any], headers: Mapping[str, str] | None = None) -> Response:
    retry = {"Retry-After": "1"} if problem["status"] == 503 else {}
    return Response(json.dumps(problem), problem["status"], {**retry, **(headers or {})}, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> Response:
        return response(document_of(error), getattr(error, "headers", None))

    for kind in (Problem, DefinitionError, ViewError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, answer)


def _parameter_error(error: Mapping[str, Any]) -> str:
    name = next((part for part in reversed(error["loc"]) if isinstance(part, str)), "request")
    return f"{name}: {error['msg'].removeprefix('Value error, ')}"
