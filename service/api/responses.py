"""Answers with a body that is already encoded."""

import gzip
from collections.abc import Mapping

from fastapi import Request, Response

JSON = "application/json"
HEADERS = {"Cache-Control": "no-cache", "Vary": "Accept-Encoding", "X-Content-Type-Options": "nosniff"}
GZIP = {"Content-Encoding": "gzip"}


def takes_gzip(request: Request) -> bool:
    for coding in request.headers.get("accept-encoding", "").lower().replace(" ", "").split(","):
        name, _, quality = coding.partition(";q=")
        if name == "gzip":
            return not quality or bool(quality.strip("0."))
    return False


def holds(request: Request, etag: str) -> bool:
    """Whether the client's copy is current."""
    offered = {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}
    return "*" in offered or etag.removeprefix("W/") in offered


def respond(
    request: Request, body: bytes, media_type: str = JSON, headers: Mapping[str, str] | None = None
) -> Response:
    """Compressed if that is worth it, which takes time: call it off the event loop."""
    if len(body) > 1024 and takes_gzip(request):
        return Response(gzip.compress(body, 3), 200, {**HEADERS, **GZIP, **(headers or {})}, media_type)
    return Response(body, 200, {**HEADERS, **(headers or {})}, media_type)
